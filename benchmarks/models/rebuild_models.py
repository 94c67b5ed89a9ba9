"""Refit the shipped models from the public annotated spectra.

python -m benchmarks rebuild_models DATA [--out conf/models] [--only PART...]
"""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from benchmarks.common.arguments import parser_for
from benchmarks.models import annotated, likelihoods
from peplik.conf._presets import PRESETS
from peplik.pipeline._io import atomic
from peplik.pipeline._likelihood._model import likelihood_json
from peplik.pipeline._prediction import Predictor, fit_predictor
from peplik.pipeline._prediction._retention_index import fit_retention_network

MODELS = Path(__file__).resolve().parents[2] / "conf" / "models"
KINDS = ("learned", "kinetic")
# In a whole ion-trap spectrum, nearly every ion would match some weaker peak by chance.
PEAKS = 150


def fit_predictors(sets: Mapping[str, annotated.Annotated], kind: str) -> dict[str, Predictor]:
    """One predictor of `kind` for each activation."""

    def fit(activation: str, start: Predictor | None) -> Predictor:
        spectra = sets[activation]
        return fit_predictor(
            start,
            activation,
            kind,
            spectra.peptides,
            spectra.charges,
            annotated.strongest(spectra.peaks, PEAKS),
            annotated.TOLERANCES[activation],
            np.unique(spectra.sources, return_inverse=True)[1],
            max_spectra=len(spectra.charges),
        )

    # There are more beam-type peptides, so the trap network starts from what they teach.
    beam = fit("beam", None)
    return {"beam": beam, "trap": fit("trap", beam if kind == "learned" else None)}


def rebuild_predictors(data: Path, out: Path = MODELS) -> None:
    sets = {name: annotated.load(data, *files) for name, files in annotated.FILES.items()}
    for kind in KINDS:
        for activation, predictor in fit_predictors(sets, kind).items():
            path = out / f"predictor-{activation}-{kind}.npz"
            with atomic(path) as draft:
                np.savez_compressed(draft, **predictor.to_arrays())
            print(f"wrote {path}", flush=True)


def rebuild_likelihoods(data: Path, out: Path = MODELS) -> None:
    """Around the predictors that are in `out`."""
    models = {}
    for name in likelihoods.SOURCES:
        preset = PRESETS[name]
        stored = out / f"predictor-{preset.activation}-{preset.predictor or KINDS[0]}.npz"
        predictor = Predictor.from_arrays(np.load(stored))
        models[name] = likelihoods.fit_likelihood(name, predictor, data)
    for name, lender in likelihoods.BORROWED.items():
        models[name] = likelihoods.borrow_likelihood(name, models[lender])
    for name, model in models.items():
        path = out / f"likelihood-{name}.json"
        with atomic(path) as draft:
            draft.write_text(json.dumps(likelihood_json(model)) + "\n")
        print(f"wrote {path}", flush=True)


def rebuild_retention(data: Path, out: Path = MODELS) -> None:
    peptides, times, sources = annotated.load_retention(data)
    network = fit_retention_network(peptides, times, np.unique(sources, return_inverse=True)[1])
    with atomic(out / "retention.npz") as draft:
        np.savez_compressed(draft, weights=network.weights)
    print(f"wrote {out / 'retention.npz'}", flush=True)


PARTS = {
    "predictors": rebuild_predictors,
    "likelihoods": rebuild_likelihoods,
    "retention": rebuild_retention,
}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("data", type=Path, help="the public data folder")
    parser.add_argument("--out", type=Path, default=MODELS)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for part in arguments.only:
        PARTS[part](arguments.data, arguments.out)

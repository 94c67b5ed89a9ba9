"""Refit the shipped models from the public annotated spectra.

python -m benchmarks rebuild_models DATA [--out conf/models]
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
        )

    # There are more beam-type peptides, so the trap network starts from what they teach.
    beam = fit("beam", None)
    return {"beam": beam, "trap": fit("trap", beam if kind == "learned" else None)}


def rebuild_predictors(data: Path, out: Path = MODELS) -> None:
    sets = {name: annotated.load(data, *files) for name, files in annotated.FILES.items()}
    out.mkdir(parents=True, exist_ok=True)
    for kind in KINDS:
        for activation, predictor in fit_predictors(sets, kind).items():
            path = out / f"predictor-{activation}-{kind}.npz"
            with atomic(path) as draft:
                np.savez_compressed(draft, **predictor.to_arrays())
            print(f"wrote {path}", flush=True)


def rebuild_likelihoods(data: Path, out: Path = MODELS) -> None:
    """Around the predictors that are in `out`."""
    for name, preset in PRESETS.items():
        stored = out / f"predictor-{preset.activation}-{preset.predictor or KINDS[0]}.npz"
        model = likelihoods.fit_likelihood(name, Predictor.from_arrays(np.load(stored)), data)
        path = out / f"likelihood-{name}.json"
        with atomic(path) as draft:
            draft.write_text(json.dumps(likelihood_json(model)) + "\n")
        print(f"wrote {path}", flush=True)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("data", type=Path, help="the public data folder")
    parser.add_argument("--out", type=Path, default=MODELS)
    arguments = parser.parse_args()
    rebuild_predictors(arguments.data, arguments.out)
    rebuild_likelihoods(arguments.data, arguments.out)

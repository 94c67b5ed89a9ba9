"""What each part of the method is worth: PSMs with that part alone taken away.

    python -m benchmarks ablation DATA --work WORK

The starting likelihood is fitted again, on the annotated spectra, for each change that bears on it.
"""

import dataclasses
import functools
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import datasets, measure
from benchmarks.models import likelihoods
from peplik.conf._presets import PRESETS
from peplik.jobs import Compute, Settings
from peplik.jobs._commands._driver import identify
from peplik.jobs._runtime import connect
from peplik.jobs._stages import digest_inputs, plan_job
from peplik.pipeline._confidence import q_values
from peplik.pipeline._likelihood import save_model
from peplik.pipeline._likelihood._model import shipped_model
from peplik.pipeline._prediction import shipped_predictor

# A count at one threshold moves with every decoy near it. The mean over many moves less.
LEVELS = np.arange(0.01, 0.101, 0.005)
OF_THE_LIKELIHOOD = {
    "Predicted intensities (a flat ladder instead)": {"ladder_share": 1.0},
    "The learned predictor (the kinetic one instead)": {"kind": "kinetic"},
    "A flat ladder mixed into the prediction": {"ladder_share": 0.0},
    "Deisotoping": {"deisotope": False},
    "Bins by intensity rank": {"rank_bins": False},
    "Local noise density": {"local_noise": False},
    "Leaving out ions beyond the observed range": {"clip_to_range": False},
    "σ by intensity, with outliers": {"robust_errors": False},
    "The prior on μ": {"mu_precision": 0.0},
    "Summing over matchings (the best one instead)": {"summed": False},
}
OF_THE_RUN = {
    "Fragment recalibration": {"recalibrate": False},
    "Adapting the predictor": {"adapt_predictor": False},
    "The candidate's prior": {"candidate_prior": False},
    "The calibrated score (softmax odds instead)": {"calibrated_score": False},
    "All refitting": {"refit": False},
}
VARIANTS = {"Nothing": {}, **OF_THE_LIKELIHOOD, **OF_THE_RUN}


def settings_of(run, **options):
    fixed = ("Carbamidomethyl@C", *[f"{datasets.TMT}@K,N-term"] * run.tmt)
    return Settings(preset=run.preset, precursor_tol=run.precursor_tol, fixed_mod=fixed, **options)


def best_hits(run, settings, cores, model, changes):
    """The rank-1 rows of a search whose model and method may differ from the preset's."""
    compute = Compute(workers=cores)
    with connect(compute, []) as workers, tempfile.TemporaryDirectory() as folder:
        fasta = digest_inputs({"fasta": [str(run.fasta)]}, workers)
        save_model(model, Path(folder, "start.npz"))
        settings = dataclasses.replace(settings, model=f"{folder}/start.npz")
        job = plan_job("search", [*map(str, run.files)], fasta, settings, workers)
        method = dataclasses.replace(PRESETS[run.preset].method, **changes)
        job = dataclasses.replace(job, method=method)
        psms = identify(job, Path(folder, "out"), False, compute, workers).psms
    return psms.filter(psms["rank"].to_numpy() == 1)


@functools.cache
def starting_model(variant, preset, data):
    if variant not in OF_THE_LIKELIHOOD:
        return shipped_model(preset)
    changes = dict(VARIANTS[variant])
    predictor = shipped_predictor(PRESETS[preset].activation, changes.pop("kind", None))
    return likelihoods.fit_likelihood(preset, predictor, data, changes)


def mean_count(variant, run, arguments):
    changes = {name: value for name, value in VARIANTS[variant].items() if name != "kind"}
    settings = settings_of(run, refit=changes.pop("refit", True))
    model = starting_model(variant, run.preset, arguments.data)
    hits = best_hits(run, settings, arguments.cores, model, changes)
    is_decoy = hits["is_decoy"].to_numpy()
    q = q_values(hits["score"].to_numpy(), is_decoy)[~is_decoy]
    return np.mean([np.sum(q <= level) for level in LEVELS])


def main():
    arguments = datasets.parser(__doc__).parse_args()
    runs = [datasets.load(name, arguments.data, arguments.work) for name in arguments.runs]
    counts = {
        name: np.array([mean_count(name, run, arguments) for run in runs]) for name in VARIANTS
    }
    whole = counts.pop("Nothing")
    rows = [["Nothing: PSMs", *(f"{count:.0f}" for count in whole), ""]]
    for name, each in counts.items():
        changes = each / whole - 1
        rows.append([name, *(f"{change:+.0%}" for change in changes), f"{changes.mean():+.1%}"])
    title = "PSMs, averaged over FDRs of 1% to 10%"
    measure.print_table(title, ["Taken away", *arguments.runs, "Mean"], rows)

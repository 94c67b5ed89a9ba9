"""Fitting a preset's likelihood on the annotated spectra, as `peplik train` does."""

import dataclasses
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.models import annotated
from peplik.conf._presets import PRESETS, resolve
from peplik.jobs import Compute, Settings
from peplik.jobs._runtime import connect
from peplik.jobs._stages import digest_inputs, train_on_labels
from peplik.pipeline._likelihood import Model, error_scale
from peplik.pipeline._spectra import write_mgf

# Only whole spectra show noise. None are from a Q-TOF, so that preset gets Orbitrap spectra with
# mass errors of a Q-TOF's usual size added: 12 ppm at m/z 1000.
SOURCES = {"trap-cid": "trap_cid", "paper": "trap_cid", "hcd": "hcd", "qtof": "hcd"}
QTOF_SIGMA = 0.012
# The 3+ spectra have some 700 peaks. Pooled, they leave one within reach of every ion, and the
# paper's fit then takes noise for signal, with a σ three times too wide.
PAPER_PEAKS = 200
# No spectra are from electron transfer either. Those presets borrow the likelihood of their usual
# analyser, made more lenient: it counts on less from the rules, and allows wider mass errors.
BORROWED = {"etd": "trap-cid", "ethcd": "hcd"}
BORROWED_BETA, BORROWED_SIGMA = 0.75, 1.5


def borrow_likelihood(preset, model):
    parameters = {
        charge: dataclasses.replace(
            each,
            beta=BORROWED_BETA * each.beta,
            # A peak of middling predicted intensity keeps its odds.
            mu=each.mu + (1 - BORROWED_BETA) * each.beta * 0.7,
            sigma=BORROWED_SIGMA * each.sigma,
        )
        for charge, each in model.parameters.items()
    }
    return Model(preset, model.predictor, parameters, PRESETS[preset].fragment_tol)


def fit_likelihood(preset, predictor, data, changes=None):
    """A model of `preset` around `predictor`, with any `changes` made to its method."""
    plan = resolve(Settings(precursor_tol="3Da"), preset)
    plan = dataclasses.replace(plan, method=dataclasses.replace(plan.method, **changes or {}))
    batch = annotated.read_repaired(data, SOURCES[preset])
    if preset == "paper":
        batch = batch._replace(peaks=annotated.strongest(batch.peaks, PAPER_PEAKS))
    if preset == "qtof":
        mz = batch.peaks.mz
        mz += np.random.default_rng(0).normal(0, QTOF_SIGMA * error_scale(mz, plan))
    with tempfile.TemporaryDirectory() as folder, connect(Compute(), []) as workers:
        write_mgf(Path(folder, "annotated.mgf"), batch)
        inputs = digest_inputs({"spectra": [f"{folder}/annotated.mgf"]}, workers)
        start = Model(preset, predictor, {}, str(plan.fragment_tol))
        return train_on_labels(
            inputs, start, plan, with_predictor=False, folder=Path(folder), workers=workers
        )

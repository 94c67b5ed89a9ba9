"""Spectra with their peptides, and what is learned from them before the likelihood is fitted."""

import dataclasses
from typing import NamedTuple

import numpy as np

from peplik.conf._presets import Plan
from peplik.kernels._arrays import Floats, Ints
from peplik.pipeline._candidates import Candidates, Source
from peplik.pipeline._likelihood import (
    MAX_CHARGE_CLASS,
    Calibration,
    Examples,
    Model,
    calibration_statistics,
    match_peaks,
)
from peplik.pipeline._prediction import Predictor, adaptation_statistics
from peplik.pipeline._spectra import Cleaned

_LENIENCE = 2.0


class TrainingPsms(NamedTuple):
    """Cleaned spectra with the candidates that a model is fitted on.

    `candidates.spectrum` counts rows of `spectra`. The other arrays have an entry for each
    candidate.
    """

    spectra: Cleaned
    candidates: Candidates
    file: Ints
    fold: Ints
    log_odds: Floats  # as in `Examples`

    @property
    def charge_class(self) -> Ints:
        return np.minimum(self.candidates.charge, MAX_CHARGE_CLASS)

    def take(self, rows: Ints) -> "TrainingPsms":
        candidates = self.candidates.take(rows)
        used, spectrum = np.unique(candidates.spectrum, return_inverse=True)
        return TrainingPsms(
            self.spectra.take(used),
            candidates._replace(spectrum=spectrum),
            self.file[rows],
            self.fold[rows],
            self.log_odds[rows],
        )

    @property
    def spectrum_file(self) -> Ints:
        return self.file[np.unique(self.candidates.spectrum, return_index=True)[1]]


def training_examples(
    hits: TrainingPsms, source: Source, predictor: Predictor, calibration: Calibration, plan: Plan
) -> Examples:
    return Examples(
        calibration.apply(hits.spectra, hits.spectrum_file),
        source.theoretical(hits.candidates, predictor, plan),
        hits.candidates.spectrum,
        hits.log_odds,
    )


def mass_error_sums(
    hits: TrainingPsms, source: Source, model: Model, files: int, plan: Plan
) -> Floats:
    """The statistics that `calibrate` takes."""
    sums = np.zeros((files, 6))
    for charge in np.unique(hits.charge_class).tolist():
        part = hits.take(np.flatnonzero(hits.charge_class == charge))
        parameters = model.for_charge(charge)
        # Under the model's own σ, the peaks of a shifted run would count for little.
        lenient = dataclasses.replace(parameters, sigma=_LENIENCE * parameters.sigma)
        evidence = lenient.evidence(part.spectra, plan)
        theoretical = source.theoretical(part.candidates, model.predictor, plan)
        scoring = parameters.scoring(plan.method)
        _, matches, _ = match_peaks(evidence, theoretical, part.candidates.spectrum, scoring)
        sums += calibration_statistics(evidence, theoretical, matches, part.spectrum_file, files)
    return sums


def intensity_sums(hits: TrainingPsms, predictor: Predictor, plan: Plan) -> Floats:
    """The statistics that `adapt` takes."""
    candidates = hits.candidates
    return adaptation_statistics(
        predictor,
        candidates.peptides.take(candidates.peptide),
        candidates.charge,
        hits.spectra.take(candidates.spectrum).peaks,
        plan.fragment_tol,
    )

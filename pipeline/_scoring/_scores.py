"""Scoring the candidates of a block, each spectrum by the fit that it took no part in."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from peplik.conf._presets import Plan
from peplik.kernels._arrays import Floats, Ints
from peplik.kernels._likelihood import Scores, empty_scores, score_pairs
from peplik.pipeline._candidates import Candidates, SpectrumSource
from peplik.pipeline._likelihood import Calibration, Model, no_calibration
from peplik.pipeline._prediction import Retention
from peplik.pipeline._scoring._prior import Prior, Traits, default_prior, traits_of
from peplik.pipeline._spectra import Block

FOLDS = 3
_FOLD_BAND = 3.0015


class ScoringModel(NamedTuple):
    """All that is fitted to score a spectrum: likelihood, m/z calibration and prior terms."""

    model: Model
    calibration: Calibration
    prior: Prior
    retention: Retention | None = None


class CandidateScores(NamedTuple):
    """Likelihood results for the candidates of one block. Each array has one entry for each."""

    scores: Scores
    traits: Traits
    log_prior: Floats


def starting_model(model: Model, files: int, plan: Plan) -> ScoringModel:
    """What scores a run that nothing has been learned from."""
    return ScoringModel(model, no_calibration(files), default_prior(files, plan))


def fold_of(precursor_mz: Floats, folds: int = FOLDS) -> Ints:
    """Folds are bands of m/z, so the repeated spectra of one precursor stay together."""
    return (precursor_mz // _FOLD_BAND).astype(np.int64) % folds


def score_candidates(
    block: Block,
    candidates: Candidates,
    source: SpectrumSource,
    folds: Sequence[ScoringModel],
    plan: Plan,
) -> CandidateScores:
    """`folds` holds a fit for each fold, or one for all."""
    precursor_mz = block.precursor_mz[candidates.spectrum]
    traits = traits_of(candidates, precursor_mz, plan)
    priors = [fitted.prior.log_odds(traits, block.file, plan) for fitted in folds]
    fold = fold_of(precursor_mz, len(folds))
    log_prior = np.choose(fold, priors)
    if any(fitted.retention for fitted in folds):
        seconds = block.retention_time[candidates.spectrum]
        elutions = candidates.elutions(seconds, np.full(len(fold), block.file))
        for number, fitted in enumerate(folds):
            rows = np.flatnonzero(fold == number)
            if fitted.retention:
                log_prior[rows] += fitted.retention.log_odds(elutions.take(rows))
    return CandidateScores(likelihoods(block, candidates, source, folds, plan), traits, log_prior)


def likelihoods(
    block: Block,
    candidates: Candidates,
    source: SpectrumSource,
    folds: Sequence[ScoringModel],
    plan: Plan,
) -> Scores:
    scores = empty_scores(len(candidates.spectrum))
    fold = fold_of(block.precursor_mz, len(folds))[candidates.spectrum]
    for number, (model, calibration, *_) in enumerate(folds):
        own = np.flatnonzero(fold == number)
        if not len(own):
            continue
        # Each peptide is predicted once for all the spectra that list it.
        ion = candidates.peptide[own] << 8 | candidates.charge[own]
        _, firsts, peptide = np.unique(ion, return_index=True, return_inverse=True)
        theoretical = source.theoretical(candidates.take(own[firsts]), model.predictor, plan)
        charges = np.minimum(candidates.charge[own], max(model.parameters))
        for charge in np.unique(charges).tolist():
            rows = own[charges == charge]
            spectra, spectrum = np.unique(candidates.spectrum[rows], return_inverse=True)
            parameters = model.for_charge(charge)
            observed = calibration.apply(block.spectra.take(spectra), block.file)
            pairs = (spectrum, peptide[charges == charge])
            found = score_pairs(
                parameters.evidence(observed, plan),
                theoretical,
                pairs,
                parameters.scoring(plan.method),
            )
            for column, values in zip(scores, found, strict=True):
                column[rows] = values
    return scores

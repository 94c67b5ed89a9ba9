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
from peplik.pipeline._scoring._further import without_hidden_ions
from peplik.pipeline._scoring._precursors import PrecursorEvidence, precursor_evidence
from peplik.pipeline._scoring._prior import Prior, Traits, default_prior, traits_of
from peplik.pipeline._scoring._shift_prior import DEFAULT_SHIFT_PRIOR, ShiftPrior
from peplik.pipeline._scoring._site_prior import SitePrior
from peplik.pipeline._spectra import Block

FOLDS = 3
_FOLD_BAND = 3.0015
_MIN_SCORED = 8


class ScoringModel(NamedTuple):
    """All that is fitted to score a spectrum: likelihood, m/z calibration and prior terms."""

    model: Model
    calibration: Calibration
    prior: Prior
    retention: Retention | None = None
    shifts: ShiftPrior = DEFAULT_SHIFT_PRIOR  # in an open search
    sites: SitePrior | None = None


class CandidateScores(NamedTuple):
    """Likelihood results for the candidates of one block. Each array has one entry for each."""

    scores: Scores
    precursors: PrecursorEvidence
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
    scores = likelihoods(block, candidates, source, folds, plan)
    return CandidateScores(scores, *_priors(block, candidates, folds, plan))


def score_contenders(
    block: Block,
    candidates: Candidates,
    source: SpectrumSource,
    folds: Sequence[ScoringModel],
    plan: Plan,
) -> tuple[Candidates, CandidateScores]:
    """Those that could still win, by their preliminary score and their prior, with their scores.

    A spectrum also keeps enough others for its background and its reported ranks.
    """
    precursors, traits, log_prior = _priors(block, candidates, folds, plan)
    rank, behind = standing(candidates.spectrum, candidates.preliminary + log_prior)
    settings = plan.settings
    least = max(_MIN_SCORED, (settings.shortlist or 0) // 4, settings.report_ranks or 0)
    # Without a preliminary score, nothing is known to be behind.
    rows = np.flatnonzero((rank < least) | ~(behind > plan.method.contender_margin))
    if len(rows) < len(rank):
        candidates, precursors = candidates.take(rows), precursors.take(rows)
        traits, log_prior = traits.take(rows), log_prior[rows]
    scores = likelihoods(block, candidates, source, folds, plan)
    return candidates, CandidateScores(scores, precursors, traits, log_prior)


def standing(spectrum: Ints, total: Floats) -> tuple[Ints, Floats]:
    """Each candidate's rank from 0 in its spectrum, and how far it is behind the best."""
    order, first = np.lexsort((-total, spectrum)), np.searchsorted(spectrum, spectrum)
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order)) - first
    return rank, total[order[first]] - total


def _priors(
    block: Block, candidates: Candidates, folds: Sequence[ScoringModel], plan: Plan
) -> tuple[PrecursorEvidence, Traits, Floats]:
    precursors = precursor_evidence(block, candidates, plan)
    traits = traits_of(candidates, precursors, plan)
    priors = [fitted.prior.log_odds(traits, block.file, plan) for fitted in folds]
    for prior, fitted in zip(priors, folds, strict=True):
        if plan.settings.open and plan.component == 1:
            prior += fitted.shifts.log_odds(candidates, traits.mass, fitted.prior, plan)
        if fitted.sites:
            prior += fitted.sites.log_odds(candidates.peptides)[candidates.peptide]
    log_prior = np.choose(fold_of(precursors.mz, len(folds)), priors)
    if any(fitted.retention for fitted in folds):
        # A further peptide may have been learned from where it was the first, at its own m/z.
        fold = fold_of(precursors.own_mz, len(folds))
        elutions = candidates.elutions(precursors.retention_time, np.full(len(fold), block.file))
        for number, fitted in enumerate(folds):
            rows = np.flatnonzero(fold == number)
            if fitted.retention:
                log_prior[rows] += fitted.retention.log_odds(elutions.take(rows))
    return precursors, traits, log_prior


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
            predicted, which = theoretical, peptide[charges == charge]
            if plan.component > 1:
                predicted = without_hidden_ions(block, predicted, (spectra[spectrum], which), plan)
                which = np.arange(len(which))
            found = score_pairs(
                parameters.evidence(observed, plan),
                predicted,
                (spectrum, which),
                parameters.scoring(plan.method),
            )
            for column, values in zip(scores, found, strict=True):
                column[rows] = values
    return scores

"""Posterior error probabilities from the ratio of decoys to targets at each score.

A wrong hit is as likely to be a decoy as a target, so where a share `pep` of the targets is wrong,
a hit is a decoy with probability pep / (1 + pep). That likelihood is maximised over curves whose
logit is piecewise linear and falling. Neighbouring slopes are drawn together, so a small run gets
a plain logistic curve and a large one gets whatever shape it shows.
"""

import numpy as np

from peplik.kernels._arrays import Floats, Ints
from peplik.pipeline._scoring import probability

_HIT_QUANTILES = np.linspace(0, 1, 11)
# The curve falls where the decoys thin out, which may be a narrow part of all hits.
_DECOY_QUANTILES = np.array([0.5, 0.75, 0.9, 0.97, 0.99, 0.997])
_BINS_PER_SEGMENT = 16
_SCORE_LIMIT = 1e9
# Standard deviations of the priors. The last two only matter where the data says nothing.
_LOG_SLOPE_CHANGE = 0.25
_LOG_SLOPE = 1.0
_INTERCEPT = 10.0


def peps_of_counts(scores: Floats, targets: Ints, decoys: Ints, unseen: int = 1) -> Floats:
    """The chance that a target is wrong, at each of the distinct, rising `scores`.

    `unseen` is the counterpart of the +1 in the FDR: a further wrong hit, which could be any.
    """
    floor = unseen / (targets.sum() + 1)
    if len(scores) < 2 or not decoys.any() or not targets.any():
        return np.full(len(scores), min((decoys.sum() + unseen) / (targets.sum() + 1), 1.0))
    scores = np.clip(scores, -_SCORE_LIMIT, _SCORE_LIMIT)
    hits = targets + decoys
    tail = _quantiles(scores, decoys, _DECOY_QUANTILES)
    knots = np.union1d(_quantiles(scores, hits, _HIT_QUANTILES), tail)
    place = np.interp(scores, knots, np.arange(len(knots)))
    _, bins = np.unique(np.floor(place * _BINS_PER_SEGMENT), return_inverse=True)
    totals, decoy_totals = (np.bincount(bins, each).astype(np.float64) for each in (hits, decoys))
    centres = np.bincount(bins, hits * scores) / totals

    origin = tail[2]
    unit = origin - tail[0] or np.median(np.diff(knots))
    knots = (knots - origin) / unit
    parameters = _fit(_spans((centres - origin) / unit, knots), decoy_totals, totals)
    at_knots = _logits(parameters, _spans(knots, knots))
    fitted = probability(np.interp((scores - origin) / unit, knots, at_knots))
    peps: Floats = np.minimum.accumulate(np.minimum(floor + (1 - floor) * fitted, 1.0))
    return peps


def _quantiles(scores: Floats, counts: Ints, shares: Floats) -> Floats:
    below = np.cumsum(counts)
    quantiles: Floats = scores[np.searchsorted(below, np.maximum(shares * below[-1], 1))]
    return quantiles


def _spans(points: Floats, knots: Floats) -> Floats:
    """(points, segments): how much of each segment lies on the way from 0 to each point."""
    starts, ends = knots[:-1], knots[1:]
    spans: Floats = np.clip(points[:, None], starts, ends) - np.clip(0.0, starts, ends)
    return spans


def _logits(parameters: Floats, spans: Floats) -> Floats:
    """`parameters` holds the logit at 0, then the log of each segment's downward slope."""
    logits: Floats = parameters[0] - spans @ np.exp(parameters[1:])
    return logits


def _fit(spans: Floats, decoys: Floats, totals: Floats) -> Floats:
    """The posterior mode, by Fisher scoring with step halving."""
    segments = spans.shape[1]
    changes = np.diff(np.eye(segments), axis=0)
    precision = np.zeros((segments + 1, segments + 1))
    precision[0, 0] = _INTERCEPT**-2
    precision[1:, 1:] = changes.T @ changes / _LOG_SLOPE_CHANGE**2 + (segments * _LOG_SLOPE) ** -2

    def cost(parameters: Floats) -> float:
        log_pep = -np.logaddexp(0, -_logits(parameters, spans))
        misfit = totals @ np.log1p(np.exp(log_pep)) - decoys @ log_pep
        return float(misfit + parameters @ precision @ parameters / 2)

    parameters = np.zeros(segments + 1)
    current = cost(parameters)
    for _ in range(200):
        pep = probability(_logits(parameters, spans))
        share = pep / (1 + pep)
        by_logit = np.column_stack([np.ones(len(spans)), -spans * np.exp(parameters[1:])])
        by_log_pep = by_logit * (1 - pep)[:, None]
        gradient = by_log_pep.T @ (totals * share - decoys) + precision @ parameters
        curvature = (by_log_pep.T * (totals * share * (1 - share))) @ by_log_pep + precision
        step = np.linalg.lstsq(curvature, gradient)[0]
        step /= max(1.0, np.abs(step).max())
        while (proposed := cost(parameters - step)) > current and np.abs(step).max() > 1e-9:
            step /= 2
        if current - proposed < 1e-5:
            break
        parameters, current = parameters - step, proposed
    return parameters

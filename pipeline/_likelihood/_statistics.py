"""Training's two halves: the sufficient statistics of a partition, and the update from their sum.

With the summed likelihood this is EM; with the maximised one, the paper's alternation.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from peplik.conf._presets import Method, Plan
from peplik.kernels._arrays import Floats, Ints, owners
from peplik.kernels._intercept import MU_LIMIT
from peplik.kernels._likelihood import (
    Evidence,
    Scores,
    Scoring,
    Theoretical,
    empty_trace,
    normal_shares,
    score_pairs,
)
from peplik.pipeline._likelihood._parameters import BINS, ISOTOPE_STATES, Parameters
from peplik.pipeline._spectra import Cleaned

_MARKS = BINS * ISOTOPE_STATES
_MAX_BETA = 15.0
# The precision that each of an anchor's peaks puts on β.
_BETA_INFORMATION = 0.14


class Examples(NamedTuple):
    """Spectra with the candidates that may have made them, in order of spectrum."""

    spectra: Cleaned
    theoretical: Theoretical  # one for each candidate
    spectrum: Ints  # (candidates,)
    log_odds: Floats  # (candidates,) prior against "none of these"; infinite for a known label


class Matches(NamedTuple):
    """Pairs of peaks, with the probability that the theoretical one emitted the observed one."""

    theoretical: Ints
    observed: Ints
    probability: Floats


class Statistics(NamedTuple):
    """Sufficient statistics for one update of `Parameters`. Each field adds over partitions."""

    log_likelihood: Floats  # (1,)
    spectra: Floats  # (3,) their count; the count and the sum of the finite μ
    peaks: Floats  # (BINS, ISOTOPE_STATES) all observed peaks
    emitted: Floats  # (2, BINS, ISOTOPE_STATES) by singly and multiply charged ions
    errors: Floats  # (3, BINS) over the normal component: count, Σ (e/σ)², and its expectation
    gradient: Floats  # (2,) for β and the centre of μ, with each spectrum's μ profiled out
    information: Floats  # (2, 2)

    def plus(self, other: "Statistics") -> "Statistics":
        return Statistics._make(map(np.add, self, other))


class Anchor(NamedTuple):
    """A prior on the parameters: as if `peaks` peaks had come from `parameters`."""

    parameters: Parameters
    peaks: float


def match_peaks(
    evidence: Evidence, theoretical: Theoretical, spectrum: Ints, scoring: Scoring
) -> tuple[Scores, Matches, Floats]:
    """Scores, matches, and which theoretical peaks took part, for one candidate a `spectrum`."""
    trace = empty_trace(len(theoretical.mz))
    scores = score_pairs(
        evidence, theoretical, (spectrum, np.arange(len(spectrum))), scoring, trace
    )
    peak, edge = np.nonzero(trace.posteriors)
    matches = Matches(peak, trace.first[peak] + edge, trace.posteriors[peak, edge])
    return scores, matches, trace.scored.astype(np.float64)


def collect(examples: Examples, parameters: Parameters, plan: Plan) -> Statistics:
    spectra, theoretical = examples.spectra, examples.theoretical
    evidence, scoring = parameters.evidence(spectra, plan), parameters.scoring(plan.method)
    scores, matches, scored = match_peaks(evidence, theoretical, examples.spectrum, scoring)
    total, share = _mixture(scores.llr, examples)
    candidate = owners(theoretical.offsets)
    weight = matches.probability * share[candidate[matches.theoretical]]
    mark = evidence.mark[matches.observed].astype(np.int64)
    cell = theoretical.level[matches.theoretical].astype(np.int64) * _MARKS + mark
    peaks = np.bincount(evidence.mark, minlength=_MARKS).reshape(BINS, -1).astype(np.float64)
    noise = np.sum(peaks * np.log(parameters.f0[:, None] * parameters.noise_isotopes))

    finite = share * (np.abs(scores.mu) < MU_LIMIT)
    y, precision = theoretical.y, scoring.emission.precision
    p = scored / (1 + np.exp(-scores.mu[candidate] - parameters.beta * y))
    spread = p * (1 - p)
    v, vy, vyy = (np.bincount(candidate, spread * each, len(share)) for each in (1, y, y * y))
    v = np.maximum(v + precision, 1e-300)
    slope = np.sum(weight * y[matches.theoretical]) - np.sum(share[candidate] * p * y)
    cross = np.sum(finite * vy * precision / v)
    return Statistics(
        np.array([total + noise]),
        np.array([share.sum(), finite.sum(), np.sum(finite * scores.mu)]),
        peaks,
        np.bincount(cell, weight, 2 * _MARKS).reshape(2, BINS, -1).astype(float),
        _error_statistics(evidence, theoretical, matches._replace(probability=weight)),
        np.array([slope, precision * np.sum(finite * (scores.mu - parameters.mu))]),
        np.array(
            [
                [np.sum(finite * (vyy - vy * vy / v)), cross],
                [cross, np.sum(finite * precision * (1 - precision / v))],
            ]
        ),
    )


def _mixture(llr: Floats, examples: Examples) -> tuple[float, Floats]:
    """The log likelihood ratio of all the spectra, and each candidate's posterior."""
    labelled = np.isinf(examples.log_odds)
    terms = llr + np.where(labelled, 0.0, examples.log_odds)
    totals = np.zeros(len(examples.spectra.offsets) - 1)
    totals[examples.spectrum[labelled]] = -np.inf
    np.logaddexp.at(totals, examples.spectrum, terms)
    return float(totals.sum()), np.exp(terms - totals[examples.spectrum])


def _error_statistics(evidence: Evidence, theoretical: Theoretical, matches: Matches) -> Floats:
    peak = matches.observed
    z = (evidence.mz[peak] - theoretical.mz[matches.theoretical]) / evidence.sigma[peak]
    normal = evidence.height[peak] * np.exp(-z * z / 2)
    weight = matches.probability * normal / np.maximum(normal + evidence.floor[peak], 1e-300)
    limit = evidence.reach[peak] / evidence.sigma[peak]
    inside = np.empty(len(limit))
    normal_shares(limit, inside)
    truncated_variance = 1 - limit * np.sqrt(2 / np.pi) * np.exp(-limit * limit / 2) / inside
    bins = evidence.mark[peak] // ISOTOPE_STATES
    sums = [np.bincount(bins, weight * each, BINS) for each in (1, z * z, truncated_variance)]
    return np.array(sums, np.float64)


def update(old: Parameters, sums: Statistics, anchor: Anchor, plan: Plan) -> Parameters:
    """The parameters that best explain the statistics gathered under `old`."""
    method, (home, pull) = plan.method, anchor
    noise = np.maximum(sums.peaks - sums.emitted.sum(axis=0), 0.0)
    count, squares, expected = sums.errors
    squares = squares * old.sigma**2 + _sigma_pull(pull, method) * home.sigma**2
    expected = expected + _sigma_pull(pull, method)
    if not method.robust_errors:
        squares, expected = np.full(BINS, squares.sum()), expected.sum()
    emitted = sums.emitted.sum()

    stiffness = pull * _BETA_INFORMATION
    gradient = sums.gradient - stiffness * np.array([old.beta - home.beta, 0.0])
    step = np.linalg.solve(sums.information + np.diag([stiffness, 1e-9]), gradient)
    step /= max(1.0, np.abs(step).max())
    mean_mu = sums.spectra[2] / sums.spectra[1] if sums.spectra[1] else old.mu
    return Parameters(
        beta=float(np.clip(old.beta + step[0], 0.0, _MAX_BETA)),
        mu=float(old.mu + step[1] if method.mu_precision else mean_mu),
        sigma=np.minimum(np.sqrt(squares / expected), 2 * plan.fragment_tol.at(1000.0)),
        outliers=float((emitted - count.sum() + pull * home.outliers) / (emitted + pull))
        if method.robust_errors
        else 0.0,
        edges=old.edges,
        f0=_shares(noise.sum(axis=1) + pull * home.f0),
        f1=_shares(sums.emitted.sum(axis=(0, 2)) + pull * home.f1),
        noise_isotopes=_shares(noise + pull * home.noise_isotopes)
        if plan.sees_isotopes
        else old.noise_isotopes,
        ion_isotopes=_shares(sums.emitted + pull * home.ion_isotopes)
        if plan.sees_isotopes
        else old.ion_isotopes,
    )


def log_prior(parameters: Parameters, anchor: Anchor, method: Method) -> float:
    """The anchor's term of the objective that `update` climbs."""
    home, pull = anchor
    total = sum(
        np.sum(getattr(home, name) * np.log(getattr(parameters, name)))
        for name in ("f0", "f1", "noise_isotopes", "ion_isotopes")
    )
    misfit = np.log(parameters.sigma) + (home.sigma / parameters.sigma) ** 2 / 2
    total -= _sigma_pull(1.0, method) * np.sum(misfit)
    total -= _BETA_INFORMATION * (parameters.beta - home.beta) ** 2 / 2
    if method.robust_errors and home.outliers:
        total += home.outliers * np.log(parameters.outliers)
        total += (1 - home.outliers) * np.log1p(-parameters.outliers)
    return float(pull * total)


def _sigma_pull(pull: float, method: Method) -> float:
    """For each bin. Where all the bins share one σ, they share its anchor too."""
    return pull if method.robust_errors else pull / BINS


def halfway(one: Parameters, other: Parameters) -> Parameters:
    names = [field.name for field in dataclasses.fields(Parameters)]
    return Parameters(*((getattr(one, name) + getattr(other, name)) / 2 for name in names))


def _shares(counts: Floats) -> Floats:
    shares: Floats = counts / counts.sum(axis=-1, keepdims=True)
    return shares

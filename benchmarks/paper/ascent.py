"""The coordinate ascent of the paper's appendix: a reference for the exact maximiser.

Peaks within reach of each other form sets. The climb starts with one match in each, visits the
sets in random order, and gives each the configuration that is best, with μ refitted, while the
others stay. Only a set's best configuration of each size can win, so one enumeration of the set
serves every visit. That enumeration is exponential in the size of a set, which pooling keeps small.
"""

import math
from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Floats, Ints
from peplik.kernels._jit import helper, kernel
from peplik.kernels._likelihood import Evidence, Scoring, Theoretical

_TOLERANCE = 1e-10
_MODULUS, _MULTIPLIER = 2_147_483_647, 48_271  # Park and Miller's generator


class _Work(NamedTuple):
    """Scratch for one pair."""

    first: Ints  # by theoretical peak: the observed ones in reach are first to stop - 1
    stop: Ints
    choice: Ints
    starts: Ints  # by set: where its entries in `best` start
    counts: Ints  # by set: its matches now
    order: Ints
    taken: Ints  # by observed peak
    best: Floats  # by set and number of matches: the greatest weight
    profile: Floats  # by k: all that depends on k alone, or NaN until it is needed
    weights: Floats  # (theoretical, observed) from each row's first peak in reach


def ascend(
    evidence: Evidence,
    theoretical: Theoretical,
    pairs: tuple[Ints, Ints],
    scoring: Scoring,
    seed: int,
) -> tuple[Floats, Ints]:
    """The log likelihood ratio at which each pair's climb stops, and its count of matches."""
    if scoring.summed or scoring.clipped or scoring.emission.precision:
        raise ValueError("the ascent climbs the published score only")
    n, m = (int(np.diff(each.offsets).max(initial=0)) + 2 for each in (theoretical, evidence))
    first, stop, choice, starts, counts, order = np.zeros((6, n), np.int64)
    best, profile = np.zeros((2, 2 * n))
    taken, weights = np.zeros(m, np.int64), np.zeros((n, m))
    work = _Work(first, stop, choice, starts, counts, order, taken, best, profile, weights)
    llr, matched = np.empty(len(pairs[0])), np.empty(len(pairs[0]), np.int64)
    state = int(np.random.default_rng(seed).integers(1, _MODULUS))
    _ascend(evidence, theoretical, pairs, scoring, state, work, llr, matched)
    return llr, matched


@kernel
def _ascend(
    evidence: Evidence,
    theoretical: Theoretical,
    pairs: tuple[Ints, Ints],
    scoring: Scoring,
    state: int,
    work: _Work,
    llr: Floats,
    matched: Ints,
) -> None:
    beta = scoring.emission.beta
    for pair in range(len(llr)):
        low, high = evidence.offsets[pairs[0][pair]], evidence.offsets[pairs[0][pair] + 1]
        start, stop = theoretical.offsets[pairs[1][pair]], theoretical.offsets[pairs[1][pair] + 1]
        y, rows, first = theoretical.y[start:stop], 0, low
        for i in range(start, stop):
            while first < high and evidence.mz[first] + evidence.reach[first] < theoretical.mz[i]:
                first += 1
            j = first
            while j < high and evidence.mz[j] - evidence.reach[j] <= theoretical.mz[i]:
                z = (evidence.mz[j] - theoretical.mz[i]) / evidence.sigma[j]
                density = evidence.height[j] * math.exp(-z * z / 2) + evidence.floor[j]
                ratio = density * scoring.ratios[theoretical.level[i], evidence.mark[j]]
                work.weights[rows, j - first] = beta * y[i - start] + math.log(max(ratio, 1e-300))
                j += 1
            work.first[rows], work.stop[rows] = first - low, j - low
            rows += j > first
        sets = head = 0
        for row in range(1, rows + 1):
            if row == rows or work.first[row] >= work.stop[row - 1]:
                work.starts[sets + 1] = work.starts[sets] + row - head + 1
                _enumerate(work, head, row, work.best[work.starts[sets] : work.starts[sets + 1]])
                sets, head = sets + 1, row
        llr[pair], matched[pair], state = _climb(work, sets, y, beta, high - low, state)


@helper
def _enumerate(work: _Work, head: int, end: int, best: Floats) -> None:
    """Walk through every configuration of the rows from `head` to `end`, depth first."""
    for size in range(len(best)):
        best[size] = -math.inf
    # A row's choice runs through the peaks in its reach, and ends on `stop`: no peak.
    row, size, weight = head, 0, 0.0
    work.choice[row] = work.first[row] - 1
    while row >= head:
        peak = work.choice[row]
        if work.first[row] <= peak < work.stop[row]:
            work.taken[peak] = 0
            size, weight = size - 1, weight - work.weights[row, peak - work.first[row]]
        peak += 1
        while peak < work.stop[row] and work.taken[peak]:
            peak += 1
        work.choice[row] = peak
        if peak > work.stop[row]:
            row -= 1
            continue
        if peak < work.stop[row]:
            work.taken[peak] = 1
            size, weight = size + 1, weight + work.weights[row, peak - work.first[row]]
        if row + 1 == end:
            best[size] = max(best[size], weight)
        else:
            row += 1
            work.choice[row] = work.first[row] - 1


@helper
def _climb(
    work: _Work, sets: int, y: Floats, beta: float, m: int, state: int
) -> tuple[float, int, int]:
    for k in range(len(y) + 1):
        work.profile[k] = math.nan
    for group in range(sets):
        work.counts[group], work.order[group] = 1, group
    k, moved = sets, True
    while moved:
        moved = False
        for place in range(sets):
            state = state * _MULTIPLIER % _MODULUS
            other = place + state % (sets - place)
            group = work.order[other]
            work.order[other], work.order[place] = work.order[place], group
            best, now = work.best[work.starts[group] : work.starts[group + 1]], work.counts[group]
            top = best[now] + _profile(work.profile, k, y, beta, m)
            for count in range(len(best)):
                if best[count] > -math.inf:
                    value = best[count] + _profile(work.profile, k - now + count, y, beta, m)
                    if value > top + _TOLERANCE:
                        top, work.counts[group], moved = value, count, True
            k += work.counts[group] - now
    total = _profile(work.profile, k, y, beta, m)
    for group in range(sets):
        total += work.best[work.starts[group] + work.counts[group]]
    return total, k, state


@helper
def _profile(known: Floats, k: int, y: Floats, beta: float, m: int) -> float:
    """log((m − k)! / m!) plus the maximum over μ of k·μ − Σ softplus(μ + β·y)."""
    if math.isnan(known[k]):
        exponents = 0.0
        for each in y:
            exponents += beta * each
        value = -exponents if k else 0.0  # the limits at k = n and k = 0
        if 0 < k < len(y):
            mu, step = math.log(k / (len(y) - k)) - exponents / len(y), 1.0
            while abs(step) > 1e-6:
                mean = variance = 0.0
                for each in y:
                    p = 1 / (1 + math.exp(-mu - beta * each))
                    mean, variance = mean + p, variance + p * (1 - p)
                # Newton's step, damped so that it cannot overshoot.
                step = math.copysign(math.log1p(abs(k - mean) / variance), k - mean)
                mu += step
            value = k * mu
            for each in y:
                value -= math.log1p(math.exp(mu + beta * each))
        known[k] = value + math.lgamma(m - k + 1) - math.lgamma(m + 1)
    return float(known[k])

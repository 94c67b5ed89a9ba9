"""Amounts from measurements: reporter ions less their impurities, and proteins by MaxLFQ."""

import math

import numpy as np

from peplik.kernels._arrays import Floats, Ints
from peplik.kernels._jit import helper, kernel

_MAX_SWEEPS, _SETTLED = 5000, 1e-11
_HUBS = 24  # with more samples, each is compared only with the best covered and with the next


@kernel
def unmix(mixing: Floats, observed: Floats, amounts: Floats) -> None:
    """For each row, the least-squares `amounts` of at least 0 that `mixing` turns into `observed`.

    `mixing` is by reagent and channel. `amounts` starts at 0, and `observed` ends as the residuals.
    """
    for row in range(len(observed)):
        for _ in range(_MAX_SWEEPS):
            moved = total = 0.0
            for reagent in range(len(mixing)):
                along = length = 0.0
                for channel in range(len(mixing)):
                    along += mixing[reagent, channel] * observed[row, channel]
                    length += mixing[reagent, channel] ** 2
                change = max(along / length, -amounts[row, reagent])
                for channel in range(len(mixing)):
                    observed[row, channel] -= change * mixing[reagent, channel]
                amounts[row, reagent] += change
                moved, total = moved + abs(change), total + amounts[row, reagent]
            if moved <= _SETTLED * total:
                break


@helper
def _median(values: Floats, count: int) -> float:
    """Of the first `count`, which a Shell sort leaves in order."""
    gap = count
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for at in range(gap, count):
            value, place = values[at], at
            while place >= gap and values[place - gap] > value:
                values[place] = values[place - gap]
                place -= gap
            values[place] = value
    return float(values[(count - 1) // 2] + values[count // 2]) / 2


@helper
def _root(parents: Ints, sample: int) -> int:
    while parents[sample] != sample:
        parents[sample] = parents[parents[sample]]
        sample = parents[sample]
    return sample


@kernel
def max_lfq(offsets: Ints, logs: Floats, by_coverage: Ints, out: Floats) -> None:
    """Fill `out` (proteins, samples), which starts as NaN, from `logs` (precursors, samples).

    `offsets` says which precursors are each protein's, and `by_coverage` (proteins, samples) lists
    the samples, those with most of them first. Two samples' ratio is the median over the precursors
    that they share. The profile fits those ratios by least squares, weighted by their counts, and
    keeps the summed intensity of each set of connected samples (Cox et al. 2014).
    """
    samples = logs.shape[1]
    values, parents = np.empty(len(logs)), np.empty(samples, np.int64)
    level, summed, fitted = np.empty(samples), np.empty(samples), np.empty(samples)
    others, degree = np.empty((samples, samples), np.int64), np.empty(samples, np.int64)
    ratios, weights = np.empty((samples, samples)), np.empty((samples, samples))
    for protein in range(len(out)):
        first, stop = offsets[protein], offsets[protein + 1]
        for sample in range(samples):
            parents[sample], degree[sample] = sample, 0
            level[sample] = summed[sample] = fitted[sample] = 0.0
        for rank in range(samples):
            for earlier in range(rank):
                if _HUBS <= earlier < rank - 2:
                    continue
                one, other, count = by_coverage[protein, rank], by_coverage[protein, earlier], 0
                for row in range(first, stop):
                    values[count] = logs[row, one] - logs[row, other]
                    count += not math.isnan(values[count])
                if count:
                    ratio = _median(values, count)
                    parents[_root(parents, one)] = _root(parents, other)
                    for own, partner, sign in ((one, other, 1.0), (other, one, -1.0)):
                        edge = degree[own]
                        others[own, edge], ratios[own, edge] = partner, sign * ratio
                        weights[own, edge], degree[own] = count, edge + 1
        for _ in range(_MAX_SWEEPS):
            moved = 0.0
            for own in range(samples):
                total = weight = 0.0
                for edge in range(degree[own]):
                    total += weights[own, edge] * (level[others[own, edge]] + ratios[own, edge])
                    weight += weights[own, edge]
                if weight:
                    moved, level[own] = max(moved, abs(total / weight - level[own])), total / weight
            if moved <= _SETTLED:
                break
        for sample in range(samples):
            root = _root(parents, sample)
            fitted[root] += math.exp(level[sample])
            for row in range(first, stop):
                summed[root] += (
                    0.0 if math.isnan(logs[row, sample]) else math.exp(logs[row, sample])
                )
        for sample in range(samples):
            root = _root(parents, sample)
            if summed[root] > 0:
                out[protein, sample] = math.exp(level[sample]) * summed[root] / fitted[root]

"""The log likelihood ratio of spectrum pairs, against "every observed peak is noise"."""

import math
from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Bytes, Floats, Ints
from peplik.kernels._intercept import MAX_STEPS, Emission, best_count, best_sum, fill_odds
from peplik.kernels._jit import helper, kernel
from peplik.kernels._matchings import MAX_REACH, Graph, backward, forward, lay_out

_GRID_CELLS = 768


class Evidence(NamedTuple):
    """Observed spectra, with what each peak says about an ion that lands e away from it.

    Within `reach`, the density of e over that of noise is height · exp(−(e/σ)²/2) + floor.
    """

    offsets: Ints  # (n + 1,)
    mz: Floats  # ascending, and so are mz − reach and mz + reach
    reach: Floats
    sigma: Floats
    height: Floats
    floor: Floats
    mark: Bytes  # the column of `Scoring.ratios`


class Theoretical(NamedTuple):
    """Cleaned theoretical spectra."""

    offsets: Ints  # (n + 1,)
    mz: Floats  # ascending
    y: Floats  # normalised intensity
    level: Bytes  # the row of `Scoring.ratios`: 1 for a multiply charged ion


class Scoring(NamedTuple):
    emission: Emission
    ratios: Floats  # (levels, marks) f1 / f0
    summed: bool  # over all matchings, or the best one alone
    clipped: bool  # leave out theoretical peaks beyond the observed m/z range


class Scores(NamedTuple):
    llr: Floats  # (pairs,)
    mu: Floats  # (pairs,)
    matched: Ints  # (pairs,) the likeliest k
    error_ppm: Floats  # (pairs,) mean over the plausible matches


class Trace(NamedTuple):
    """Peak-level results, by theoretical peak. No two pairs may share a theoretical spectrum."""

    scored: Bytes  # (peaks,) 0 where clipped
    first: Ints  # (peaks,) the first observed peak in reach
    posteriors: Floats  # (peaks, MAX_REACH) that it emitted that peak and the following ones


def empty_scores(pairs: int) -> Scores:
    return Scores(np.empty(pairs), np.empty(pairs), np.empty(pairs, np.int64), np.empty(pairs))


def empty_trace(peaks: int) -> Trace:
    return Trace(np.zeros(peaks, np.uint8), np.zeros(peaks, np.int64), np.zeros((peaks, MAX_REACH)))


def score_pairs(
    evidence: Evidence,
    theoretical: Theoretical,
    pairs: tuple[Ints, Ints],
    scoring: Scoring,
    trace: Trace | None = None,
) -> Scores:
    """Score each (observed, theoretical) of `pairs`, filling `trace` if one is given."""
    count = len(pairs[0])
    out = empty_scores(count)
    size = int(np.diff(theoretical.offsets).max(initial=0)) + 2
    peak, first, reach, states = np.zeros((4, size), np.int64)
    graph = Graph(peak, first, reach, np.zeros((size, MAX_REACH)), np.zeros(size), states)
    work = np.zeros((8, max(size, MAX_STEPS)))
    done, cells = 0, 1 << 14
    trace = trace or empty_trace(0)
    while done < count:
        tables = np.empty((2, cells))
        done, cells = _score(
            evidence, theoretical, pairs, scoring, graph, work, tables, done, out, trace
        )
    return out


@kernel
def normal_shares(limits: Floats, out: Floats) -> None:
    """The share of a standard normal that lies within each of ±`limits`."""
    for i in range(len(limits)):
        out[i] = math.erf(limits[i] / math.sqrt(2.0)) if limits[i] < 8.5 else 1.0


@helper
def _lay_grid(evidence: Evidence, spectrum: int, grid: Ints) -> float:
    """For each cell of m/z, the first peak that may reach it. Return the cells per unit of m/z."""
    start, stop = evidence.offsets[spectrum], evidence.offsets[spectrum + 1]
    if start == stop:
        return 0.0
    scale = (len(grid) - 2) / (evidence.mz[stop - 1] + evidence.reach[stop - 1])
    for cell in range(len(grid)):
        grid[cell] = 0
    for j in range(start, stop - 1):
        beyond = (evidence.mz[np.uint64(j)] + evidence.reach[np.uint64(j)]) * scale + 1.000001
        grid[np.uint64(min(max(beyond, 0.0), len(grid) - 1.0))] += 1
    for cell in range(len(grid)):
        start += grid[cell]
        grid[cell] = start
    return float(scale)


@helper
def _connect(
    evidence: Evidence,
    spectrum: int,
    grid: tuple[Ints, float],
    ions: tuple[Floats, Bytes, Floats],
    ratios: Floats,
    graph: Graph,
) -> int:
    """Fill `graph` with the edges between one pair's peaks. Return its rows."""
    (cells, scale), (mz, level, odds) = grid, ions
    stop = evidence.offsets[spectrum + 1]
    rows = 0
    # A merge of the two lists would wait on each comparison. These look-ups overlap instead.
    for i in range(len(mz) if scale else 0):
        j = cells[np.uint64(min(max(mz[i] * scale, 0.0), len(cells) - 1.0))]
        j += (evidence.mz[np.uint64(j)] - mz[i] < -evidence.reach[np.uint64(j)]) & (j < stop - 1)
        while (evidence.mz[np.uint64(j)] - mz[i] < -evidence.reach[np.uint64(j)]) & (j < stop - 1):
            j += 1
        graph.peak[np.uint64(rows)], graph.first[np.uint64(rows)] = i, j
        rows += abs(evidence.mz[np.uint64(j)] - mz[i]) <= evidence.reach[np.uint64(j)]
    for row in range(rows):
        i, first = graph.peak[row], graph.first[row]
        seen = 0
        for j in range(first, min(stop, first + MAX_REACH)):
            error = evidence.mz[j] - mz[i]
            if error > evidence.reach[j]:
                break
            z = error / evidence.sigma[j]
            density = evidence.height[j] * math.exp(-0.5 * z * z) + evidence.floor[j]
            graph.weights[row, seen] = odds[i] * density * ratios[level[i], evidence.mark[j]]
            seen += 1
        graph.reach[row] = seen
    return rows


@helper
def _mean_error(evidence: Evidence, mz: Floats, graph: Graph, rows: int, even_odds: float) -> float:
    total = weighted = 0.0
    for row in range(rows):
        for edge in range(graph.reach[row]):
            weight = graph.weights[row, edge] / (graph.weights[row, edge] + even_odds)
            total += weight
            weighted += weight * (evidence.mz[graph.first[row] + edge] / mz[graph.peak[row]] - 1)
    return 1e6 * weighted / total if total > 0 else 0.0


@kernel
def _score(
    evidence: Evidence,
    theoretical: Theoretical,
    pairs: tuple[Ints, Ints],
    scoring: Scoring,
    graph: Graph,
    work: Floats,
    tables: Floats,
    done: int,
    out: Scores,
    trace: Trace,
) -> tuple[int, int]:
    """Score pairs from `done` on. Return where it stopped, and the table size needed there."""
    table, flow, shares = tables[0], tables[1], work[5]
    grid, gridded, scale = np.empty(_GRID_CELLS, np.int64), -1, 0.0
    for pair in range(done, len(pairs[0])):
        spectrum, candidate = pairs[0][pair], pairs[1][pair]
        lightest, heaviest = evidence.offsets[spectrum], evidence.offsets[spectrum + 1] - 1
        m = heaviest + 1 - lightest
        start, stop = theoretical.offsets[candidate], theoretical.offsets[candidate + 1]
        if scoring.clipped and m > 0:
            low = evidence.mz[lightest] - evidence.reach[lightest]
            high = evidence.mz[heaviest] + evidence.reach[heaviest]
            while start < stop and theoretical.mz[start] < low:
                start += 1
            while start < stop and theoretical.mz[stop - 1] > high:
                stop -= 1
        mz, odds = theoretical.mz[start:stop], work[6, : stop - start]
        sums = fill_odds(theoretical.y[start:stop], scoring.emission.beta, odds)
        if spectrum != gridded:
            gridded, scale = spectrum, _lay_grid(evidence, spectrum, grid)
        ions = (mz, theoretical.level[start:stop], odds)
        rows = _connect(evidence, spectrum, (grid, scale), ions, scoring.ratios, graph)
        cells = lay_out(graph, rows)
        if cells > len(table):
            return pair, 2 * cells
        forward(graph, rows, scoring.summed, table)

        last = cells - rows - 1
        gain, max_matched = work[7], 0
        gain[0] = 0.0
        while max_matched < rows and table[last + max_matched + 1] > 1e-290:
            max_matched += 1
            step = table[last + max_matched] / table[last + max_matched - 1] / (m - max_matched + 1)
            gain[max_matched] = gain[max_matched - 1] + math.log(step / graph.scales[max_matched])
        gain = gain[: max_matched + 1]
        llr, k, mu = best_count(gain, odds, sums, scoring.emission, work)
        if scoring.summed:
            inner = math.log(1.0 / sums[1]) if k == 0 and scoring.emission.precision == 0 else mu
            start_mu = inner if stop > start else mu
            total, climbed = best_sum(gain, odds, start_mu, scoring.emission, shares)
            if total >= llr - 1e-8:
                llr, mu = total, climbed
            else:
                llr, mu = best_sum(gain, odds, mu, scoring.emission, shares)
        out.llr[pair], out.mu[pair], out.matched[pair] = llr, mu, k
        out.error_ppm[pair] = _mean_error(evidence, mz, graph, rows, m * math.exp(-mu))

        if len(trace.scored):
            for cell in range(cells):
                flow[cell] = 0.0
            for count in range(max_matched + 1):
                flow[last + count] = shares[count] if scoring.summed else count == k
            backward(graph, rows, scoring.summed, table, flow, trace.posteriors[start:stop])
            for peak in range(start, stop):
                trace.scored[peak] = 1
            for row in range(rows):
                trace.first[start + graph.peak[row]] = graph.first[row]
    return len(pairs[0]), 0

"""A fragment index: for each m/z bin, the forms of peptides that have an ion there.

Forms are in order of mass, a decoy after its target, and cut into slices that 16 bits can number.
A query adds each peak's weight to a byte for every form that lists it, so a slice's counters stay
in the processor's cache. The best few hundred forms then get the ladder score of `_shortlist`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peplik.kernels._arrays import PROTON, Bytes, Floats, Ints
from peplik.kernels._bisection import first_at_least
from peplik.kernels._decoys import NO_DECOY, decoy_order
from peplik.kernels._digest import MAX_MASS, MICRO, Digestion, PeptideTable
from peplik.kernels._forms import (
    MAX_FORMS,
    ROW,
    Variations,
    fill_prefixes,
    list_forms,
    may_hold,
    permute_prefixes,
)
from peplik.kernels._jit import helper, kernel
from peplik.kernels._shortlist import Queries, Shortlists, admit, ladder_scores, paint, tie_break

Bins = NDArray[np.uint32]
PAIRS_PER_SLICE = 1 << 15
# Of the fragment tolerance: few true ions lie further out, and every bin costs time.
_REACH = 0.6
_LEVELS_PER_NAT = 16
_STRIP = 64


class IndexedIons(NamedTuple):
    """Which singly charged ions are indexed: a series from the N-terminus, and one from the C."""

    firsts: Ints  # (2,) the shortest ion of each series, in residues
    counts: Ints  # (2,) how many follow from there
    shifts: Floats  # (2,) Da from the b ion and from the y ion
    bin_width: float
    bins: int  # bin 0 stands for no ion


class IndexPart(NamedTuple):
    """The slices of one range of mass. A pair is a target form and its decoy."""

    masses: Ints  # (pairs,) ascending, micro-Daltons
    rows: Ints  # (pairs,) in the peptide index
    forms: Ints  # (pairs,) the target's
    slices: Ints  # (slices + 1,) the first pair of each
    offsets: Bins  # (slices, bins + 1) into `postings`
    postings: NDArray[np.uint16]  # twice a pair's place in its slice, plus one for the decoy


class Lookups(NamedTuple):
    """For each query, disjoint runs of bins with the weight of the peak that asks for them."""

    offsets: Ints  # (n + 1,)
    runs: Bins  # (total, 3) first bin, stop, weight
    longest: int  # no query has more


class Hits(NamedTuple):
    """The forms that share most with each query so far, in no order."""

    counts: Ints  # (n,)
    thresholds: Ints  # (n,) the lowest score that can still be among the best
    scores: Bytes  # (n, 2 * kept)
    rows: Ints
    forms: Ints


@helper
def form_prefixes(
    table: PeptideTable,
    row: int,
    form: int,
    chemistry: tuple[Digestion, Variations],
    scale: float,
    work: Ints,
) -> int:
    """Put a target's or a decoy's `fill_prefixes` in `work[0]`, of 3 rows. Return its length."""
    sequence = table.residues[table.offsets[row] : table.offsets[row + 1]]
    target = work[form & 1]
    fill_prefixes(sequence, table.flags[row], form, chemistry[0], chemistry[1], scale, target)
    if form & 1:
        decoy_order(table.decoys[row], len(sequence), work[2])
        permute_prefixes(target, len(sequence), work[2], work[0])
    return len(sequence)


@helper
def _forms_of(
    table: PeptideTable, row: int, variations: Variations, combination: int, work: Ints, out: Ints
) -> int:
    if not may_hold(table.letters[row], variations, combination):
        return 0
    sequence = table.residues[table.offsets[row] : table.offsets[row + 1]]
    return list_forms(sequence, table.flags[row], variations, combination, work, out)


@kernel
def target_forms(
    table: PeptideTable, first: int, last: int, variations: Variations, combination: int, out: Ints
) -> int:
    """Fill `out`, as far as it goes, with the row and the form of each way to place a combination.

    Return how many rows `first:last` have, or -1 - row for one that has more than MAX_FORMS.
    """
    work, forms, found = np.empty((3, ROW), np.int64), np.empty(MAX_FORMS, np.int64), 0
    for row in range(first, last):
        count = _forms_of(table, row, variations, combination, work, forms)
        if count < 0:
            return -1 - row
        for each in range(min(count, out.shape[1] - found)):
            out[0, found + each], out[1, found + each] = row, forms[each]
        found += count
    return found


@kernel
def ion_bins(
    table: PeptideTable,
    rows: Ints,
    forms: Ints,
    chemistry: tuple[Digestion, Variations],
    ions: IndexedIons,
    out: Bins,
) -> None:
    """Fill `out`, which is (pairs, 2, ions) and zeroed, for each target and its decoy."""
    work = np.empty((3, ROW), np.int64)
    prefixes = work[0]
    scale = 2.0**32 / (ions.bin_width * MICRO)
    n_shift = int((PROTON + ions.shifts[0]) * MICRO * scale)
    c_shift = int((PROTON + ions.shifts[1]) * MICRO * scale)
    for pair in range(len(rows)):
        for decoy in range(1 if table.decoys[rows[pair]] == NO_DECOY else 2):
            form = forms[pair] | decoy
            length = form_prefixes(table, rows[pair], form, chemistry, scale, work)
            for ion in range(min(ions.counts[0], length - ions.firsts[0])):
                cell = (prefixes[ions.firsts[0] + ion] + n_shift) >> 32
                out[pair, decoy, ion] = cell if 0 < cell < ions.bins else 0
            for ion in range(min(ions.counts[1], length - ions.firsts[1])):
                cell = (prefixes[length] - prefixes[length - ions.firsts[1] - ion] + c_shift) >> 32
                out[pair, decoy, ions.counts[0] + ion] = cell if 0 < cell < ions.bins else 0


@kernel
def invert(bins: Bins, order: Ints, part: IndexPart) -> None:
    """Fill the zeroed `offsets`, and `postings`, from `ion_bins` of the pairs in `order`."""
    cells, width, total = bins.ravel(), bins.shape[2], 0
    for number in range(len(part.slices) - 1):
        pairs, offsets = order[part.slices[number] : part.slices[number + 1]], part.offsets[number]
        for pair in pairs:
            for ion in range(2 * width):
                own = cells[np.uint64(2 * width * pair + ion)]
                offsets[own] += 1
        # Each bin's end, which filling from the back then moves to its start.
        offsets[0] = 0
        for cell in range(len(offsets)):
            total += offsets[cell]
            offsets[cell] = total
        for place in range(len(pairs) - 1, -1, -1):
            for ion in range(2 * width):
                own = cells[np.uint64(2 * width * pairs[place] + ion)]
                if own:
                    offsets[own] -= 1
                    part.postings[offsets[own]] = 2 * place + (ion >= width)


@kernel
def plan_lookups(
    queries: Queries, isotopes: Bytes, pair_mz: Floats, max_peaks: int, ions: IndexedIons
) -> Lookups:
    """Each strong peak is read as singly charged, and as doubly charged where it may be.

    So is its complement to each of `pair_mz`, (n, any): what two complementary ions may add up to.
    """
    count = len(queries.charges)
    offsets = np.zeros(count + 1, np.int64)
    readings = 2 * (1 + pair_mz.shape[1])
    runs = np.empty((readings * min(len(queries.mz), count * max_peaks), 3), np.uint32)
    levels, tally = np.empty(len(queries.mz), np.uint8), np.empty(256, np.int64)
    asked_by = np.full(ions.bins, -1, np.int32)
    heaviest, total = 255 // (ions.counts[0] + ions.counts[1]), 0
    for query in range(count):
        start, stop = queries.offsets[query], queries.offsets[query + 1]
        top = 1
        for level in range(256):
            tally[level] = 0
        for peak in range(start, stop):
            levels[peak] = min(255, int(np.log(1.0 + queries.odds[peak]) * _LEVELS_PER_NAT))
            tally[levels[peak]] += 1
            top = max(top, levels[peak])
        lowest, room = 255, max_peaks
        while lowest > 0 and tally[lowest] <= room:
            room -= tally[lowest]
            lowest -= 1
        for reading in range(readings):
            complement, is_double, ties = reading >> 1, reading & 1, room
            for peak in range(start, stop):
                ties -= levels[peak] == lowest
                if levels[peak] < lowest or (levels[peak] == lowest and ties < 0):
                    continue
                mz, reach = queries.mz[peak], _REACH * queries.reach[peak]
                weight = heaviest * levels[peak] / top
                if is_double:
                    if isotopes[peak] == 0 and queries.charges[query] > 2:
                        weight *= 0.6
                    elif isotopes[peak] != 2:
                        continue
                    mz, reach = 2 * mz - PROTON, 1.5 * reach
                elif isotopes[peak] == 2:
                    continue
                if complement:  # The precursor's error adds to the peak's.
                    mz, reach = pair_mz[query, complement - 1] - mz, 1.3 * reach
                first = max(1, int((mz - reach) / ions.bin_width))
                last = min(ions.bins, int((mz + reach) / ions.bin_width) + 1)
                # No ion counts twice, so a counter cannot overflow.
                while first < last and asked_by[first] == query:
                    first += 1
                cell = first
                while cell < last and asked_by[cell] != query:
                    asked_by[cell] = query
                    cell += 1
                if first < cell and weight >= 0.5:
                    runs[total, 0], runs[total, 1], runs[total, 2] = first, cell, int(weight + 0.5)
                    total += 1
        offsets[query + 1] = total
    return Lookups(offsets, runs[:total], readings * max_peaks)


@helper
def _keep_best(hits: Hits, query: int, tally: Ints) -> None:
    """Raise the threshold until half the room is free. Equal scores stay or go together.

    So the forms that are left in the end do not depend on the order in which they came.
    """
    scores, left, threshold = hits.scores[query], hits.counts[query], hits.thresholds[query]
    for score in range(256):
        tally[score] = 0
    for hit in range(left):
        tally[scores[hit]] += 1
    while 2 * left > len(scores):
        left -= tally[threshold]
        threshold += 1
    left = 0
    for hit in range(hits.counts[query]):
        score = scores[hit]
        scores[left] = score
        hits.rows[query, left] = hits.rows[query, hit]
        hits.forms[query, left] = hits.forms[query, hit]
        left += score >= threshold
    hits.counts[query], hits.thresholds[query] = left, threshold


@helper
def _highest(counters: Bytes) -> int:
    highest = np.uint8(0)
    for place in range(len(counters)):
        highest = max(highest, counters[place])
    return int(highest)


@helper
def _count(
    lookups: Lookups,
    query: int,
    offsets: Bins,
    postings: NDArray[np.uint16],
    counters: Bytes,
    spans: Bins,
) -> None:
    runs = lookups.runs[lookups.offsets[query] : lookups.offsets[query + 1]]
    # These loads all miss the cache. In a loop of their own, their waits overlap.
    for run in range(len(runs)):
        first, stop = offsets[runs[run, 0]], offsets[runs[run, 1]]
        spans[run, 0], spans[run, 1] = first, stop
        spans[run, 2] = postings[first] if first < stop else 0
    for run in range(len(runs)):
        weight = runs[run, 2]
        for posting in range(spans[run, 0], spans[run, 1]):
            counters[postings[np.uint64(posting)]] += weight


@helper
def _collect(
    counters: Bytes, span: tuple[int, int], part: IndexPart, base: int, hits: Hits, query: int
) -> int:
    """Add the forms of `span` that reach the threshold. Return where the room ran out."""
    threshold, hit = hits.thresholds[query], hits.counts[query]
    for strip in range(span[0], span[1], _STRIP):
        scores = counters[strip : min(span[1], strip + _STRIP)]
        if _highest(scores) < threshold:
            continue
        for step in range(len(scores)):
            if scores[step] >= threshold:
                if hit == hits.scores.shape[1]:
                    return strip + step
                pair = base + ((strip + step) >> 1)
                hits.scores[query, hit], hits.rows[query, hit] = scores[step], part.rows[pair]
                hits.forms[query, hit] = part.forms[pair] | ((strip + step) & 1)
                hit += 1
                hits.counts[query] = hit
    return span[1]


@kernel
def search_part(part: IndexPart, lookups: Lookups, windows: Ints, hits: Hits) -> None:
    """Let the forms of one part compete for `hits`. `windows` are as in `Queries`."""
    counters, tally = np.zeros(2 * PAIRS_PER_SLICE, np.uint8), np.empty(256, np.int64)
    spans = np.empty((lookups.longest, 3), np.uint32)
    for number in range(len(part.slices) - 1):
        base, offsets = part.slices[number], part.offsets[number]
        masses = part.masses[base : part.slices[number + 1]]
        for query in range(len(windows)):
            if windows[query, 0, 0] > masses[-1] or windows[query, -1, 1] <= masses[0]:
                continue
            _count(lookups, query, offsets, part.postings, counters, spans)
            for window in range(windows.shape[1]):
                low = 2 * first_at_least(masses, 0, len(masses), windows[query, window, 0])
                high = 2 * first_at_least(masses, 0, len(masses), windows[query, window, 1])
                while low < high:
                    low = _collect(counters, (low, high), part, base, hits, query)
                    if 2 * hits.counts[query] > hits.scores.shape[1]:
                        _keep_best(hits, query, tally)
            for form in range(len(counters)):
                counters[form] = 0


@kernel
def rank_hits(
    queries: Queries,
    table: PeptideTable,
    first_row: int,
    chemistry: tuple[Digestion, Variations],
    hits: Hits,
    out: Shortlists,
) -> None:
    """Let the hits in one slice of the peptide index compete, by the score of `shortlist`."""
    scale = 2.0**32 / (queries.bin_width * MICRO)
    proton = int(PROTON * MICRO * scale)
    grid = np.zeros(int(MAX_MASS / queries.bin_width), np.uint8)
    work = np.empty((3, ROW), np.int64)
    prefixes = work[0]
    for query in range(len(queries.charges)):
        painted = False
        for hit in range(hits.counts[query]):
            row, form = hits.rows[query, hit] - first_row, hits.forms[query, hit]
            if not 0 <= row < len(table.keys) or (form & 1 and table.decoys[row] == NO_DECOY):
                continue
            if not painted:
                paint(queries, query, grid, painted)
                painted = True
            length = form_prefixes(table, row, form, chemistry, scale, work)
            doubly = queries.charges[query] > 2
            ladder = ladder_scores(grid, prefixes, length, proton, doubly, queries.shifts)[0]
            score = ladder << 31 | tie_break(table.keys[row], form)
            if score > out.scores[query, -1]:
                admit(out, query, score, first_row + row, form)
        if painted:
            paint(queries, query, grid, painted)

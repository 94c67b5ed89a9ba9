"""A cheap score over ladders of ions that picks the candidates worth predicting."""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import PROTON, Bytes, Floats, Floats32, Ints
from peplik.kernels._bisection import first_at_least
from peplik.kernels._decoys import NO_DECOY, REVERSED, decoy_order
from peplik.kernels._digest import HASH_BITS, MICRO, Digestion, PeptideTable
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

EMPTY = -(2**62)
_UNITS_PER_NAT = 16
SCORE_PER_NAT = 4 * _UNITS_PER_NAT  # as `ladder_scores` weighs a y ion
_MISS_COST = 6
_DOUBLY_SHARE = 11  # sixteenths of what a singly charged ion is worth
# log(1 + odds) in those units, by steps of log odds. Two calls to the C library for each cell
# would cost more than the ladders of a narrow window.
_LOWEST_NATS, _STEPS_PER_NAT = -4, 64
_NATS = _LOWEST_NATS + (np.arange(20 * _STEPS_PER_NAT - 4) + 0.5) / _STEPS_PER_NAT
_SOFTPLUS = (np.logaddexp(0.0, _NATS) * _UNITS_PER_NAT).astype(np.uint8)


class Queries(NamedTuple):
    """Spectra, each at one charge."""

    offsets: Ints  # (n + 1,)
    mz: Floats
    reach: Floats  # (peaks,) the fragment tolerance
    odds: Floats32  # (peaks,) that an ion at the peak's very m/z is no accident
    charges: Ints  # (n,)
    windows: Ints  # (n, windows, 2) disjoint peptide masses, micro-Daltons, half open
    bin_width: float
    shifts: Ints  # (ladders, 2) of each pair of ion series from b and y, as grid positions


class Shortlists(NamedTuple):
    """The best candidates so far, best first."""

    scores: Ints  # (n, size) EMPTY where there is none
    rows: Ints  # (n, size) in the whole index
    forms: Ints  # (n, size)


class Scratch(NamedTuple):
    grid: Bytes  # zeroed, spanning every m/z
    work: Ints  # (6, ROW)
    forms: Ints  # (MAX_FORMS,)


def new_scratch(cells: int) -> Scratch:
    return Scratch(
        np.zeros(cells, np.uint8), np.zeros((6, ROW), np.int64), np.empty(MAX_FORMS, np.int64)
    )


@helper
def paint(queries: Queries, query: int, grid: Bytes, erase: bool) -> None:
    """Write into each cell what a singly charged ion of that m/z is worth, or clear them again.

    Above charge 2 that includes the ion's doubly charged form, so one look-up serves for both.
    """
    per_mz, last = 1 / queries.bin_width, len(grid) - 1
    start, stop = queries.offsets[query], queries.offsets[query + 1]
    for peak in range(start, stop):
        centre, reach = queries.mz[peak] * per_mz, queries.reach[peak] * per_mz
        top = 0.0 if erase else (np.log(queries.odds[peak]) - _LOWEST_NATS) * _STEPS_PER_NAT
        fall = 2.5 * _STEPS_PER_NAT / (reach * reach)
        for spot in range(max(1, int(centre - reach)), min(last, int(centre + reach) + 1)):
            error, place = spot + 0.5 - centre, np.uint64(spot)
            step = min(max(0.0, top - fall * error * error), len(_SOFTPLUS) - 1)
            grid[place] = 0 if erase else max(grid[place], _SOFTPLUS[np.uint64(step)])
    if queries.charges[query] <= 2:
        return
    # From the top down, every cell is read before it is added to, and is added to once.
    proton, ceiling = int(PROTON * per_mz + 0.5), last
    for peak in range(stop - 1, start - 1, -1):
        centre, reach = queries.mz[peak] * per_mz, queries.reach[peak] * per_mz
        floor = max(proton + 1, 2 * int(centre - reach) - proton)
        for spot in range(min(ceiling, 2 * int(centre + reach) + 2 - proton) - 1, floor - 1, -1):
            place = np.uint64(spot)
            doubly = np.int64(grid[np.uint64((spot + proton) >> 1)]) * _DOUBLY_SHARE >> 4
            grid[place] = 0 if erase else min(255, grid[place] + doubly)
        ceiling = min(ceiling, floor)


@helper
def cell(grid: Bytes, position: int) -> int:
    # As unsigned, a negative position is a huge one: a single comparison bounds both ends.
    return np.int64(grid[min(np.uint64(position >> 32), np.uint64(len(grid) - 1))])  # type: ignore[return-value]


@helper
def ladder_scores(
    grid: Bytes, prefixes: Ints, length: int, proton: int, doubly: bool, shifts: Ints
) -> tuple[int, int]:
    """Scores of a peptide and its reversal. Masses are grid positions with 32 fractional bits."""
    target = decoy = 0
    for ladder in range(len(shifts)):
        start = proton + shifts[ladder, 0]
        pair = prefixes[length] + start + proton + shifts[ladder, 1]
        mirror = prefixes[1] + prefixes[length - 1] + start
        for site in range(1, length):
            b, decoy_b = prefixes[np.uint64(site)] + start, mirror - prefixes[np.uint64(site)]
            target += 3 * cell(grid, b) + 4 * cell(grid, pair - b)
            decoy += 3 * cell(grid, decoy_b) + 4 * cell(grid, pair - decoy_b)
    misses = _MISS_COST * (12 if doubly else 7) * (length - 1) * len(shifts)
    return target - misses, decoy - misses


@helper
def admit(out: Shortlists, query: int, score: int, row: int, form: int) -> None:
    # Entries move down from the first free place, which in a long shortlist is far from its end.
    taken, place = 0, out.scores.shape[1] - 1
    while out.scores[query, place] == EMPTY and taken < place:
        middle = (taken + place) >> 1
        if out.scores[query, middle] == EMPTY:
            place = middle
        else:
            taken = middle + 1
    scores, rows, forms = out.scores[query], out.rows[query], out.forms[query]
    while place > 0 and scores[np.uint64(place - 1)] < score:
        lower, upper = np.uint64(place), np.uint64(place - 1)
        scores[lower], rows[lower], forms[lower] = scores[upper], rows[upper], forms[upper]
        place -= 1
    scores[place], rows[place], forms[place] = score, row, form


@helper
def tie_break(key: int, form: int) -> int:
    """31 well-mixed bits, so that a tie favours neither targets nor decoys."""
    mixed = ((key ^ form ^ (form >> 25)) & 0x3FFF_FFFF) * 0x5BD1_E995
    return (((mixed ^ (mixed >> 29)) & 0x7FFF_FFFF) * 0x2545_F491 >> 24) & 0x7FFF_FFFF


@helper
def _compete(
    queries: Queries,
    query: int,
    table: PeptideTable,
    rows: tuple[int, int, int],
    chemistry: tuple[Digestion, Variations, int],
    scratch: Scratch,
    out: Shortlists,
) -> int:
    """Score the forms that one combination of modifications gives a range of the table's rows."""
    (first, last, first_row), (digestion, variations, combination) = rows, chemistry
    scale = 2.0**32 / (queries.bin_width * MICRO)
    proton, doubly = int(PROTON * MICRO * scale), queries.charges[query] > 2
    (grid, work, forms), shifts = scratch, queries.shifts
    prefixes, order, permuted = work[3], work[4], work[5]
    for row in range(first, last):
        if not may_hold(table.letters[row], variations, combination):
            continue
        sequence = table.residues[table.offsets[row] : table.offsets[row + 1]]
        length, flags, code = len(sequence), table.flags[row], table.decoys[row]
        count = list_forms(sequence, flags, variations, combination, work, forms)
        if count < 0:
            return row
        for place in range(count):
            form = forms[place]
            fill_prefixes(sequence, flags, form, digestion, variations, scale, prefixes)
            scores = ladder_scores(grid, prefixes, length, proton, doubly, shifts)
            if code not in (REVERSED, NO_DECOY):
                decoy_order(code, length, order)
                permute_prefixes(prefixes, length, order, permuted)
                scores = scores[0], ladder_scores(grid, permuted, length, proton, doubly, shifts)[0]
            for decoy in range(1 if code == NO_DECOY else 2):
                if (scores[decoy] + 1) << 31 <= out.scores[query, -1]:
                    continue
                score = scores[decoy] << 31 | tie_break(table.keys[row], form | decoy)
                if score > out.scores[query, -1]:
                    admit(out, query, score, first_row + row, form | decoy)
    return -1


@kernel
def shortlist(
    queries: Queries,
    table: PeptideTable,
    first_row: int,
    digestion: Digestion,
    variations: Variations,
    scratch: Scratch,
    out: Shortlists,
) -> int:
    """Let one slice of the index compete for the shortlists.

    Return -1, or the row of a peptide that has more than MAX_FORMS forms of one mass.
    """
    for query in range(len(queries.charges)):
        painted = False
        for combination in range(len(variations.totals)):
            for window in range(queries.windows.shape[1]):
                low = queries.windows[query, window, 0] - variations.totals[combination]
                high = queries.windows[query, window, 1] - variations.totals[combination]
                first = first_at_least(
                    table.keys, 0, len(table.keys), min(max(low, 0), 2**34 - 1) << HASH_BITS
                )
                last = first_at_least(
                    table.keys, 0, len(table.keys), min(max(high, 0), 2**34 - 1) << HASH_BITS
                )
                if first >= last:
                    continue
                if not painted:
                    paint(queries, query, scratch.grid, painted)
                    painted = True
                rows, chemistry = (first, last, first_row), (digestion, variations, combination)
                row = _compete(queries, query, table, rows, chemistry, scratch, out)
                if row >= 0:
                    return row
        if painted:
            paint(queries, query, scratch.grid, painted)
    return -1

"""A cheap score over b and y ions that picks the candidates worth predicting."""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import PROTON, Bytes, Floats, Floats32, Ints
from peplik.kernels._decoys import NO_DECOY, REVERSED, decoy_order
from peplik.kernels._digest import HASH_BITS, MICRO, Digestion, PeptideTable, first_at_least
from peplik.kernels._forms import (
    MAX_FORMS,
    ROW,
    Variations,
    fill_prefixes,
    list_forms,
    permute_prefixes,
)
from peplik.kernels._jit import helper, kernel

EMPTY = -(2**62)
_UNITS_PER_NAT = 16
_MISS_COST = 6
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
    for peak in range(queries.offsets[query], queries.offsets[query + 1]):
        centre, reach = queries.mz[peak], queries.reach[peak]
        first = max(1, int((centre - reach) / queries.bin_width))
        top = 0.0 if erase else np.log(queries.odds[peak]) - _LOWEST_NATS
        for spot in range(first, min(len(grid) - 1, int((centre + reach) / queries.bin_width) + 1)):
            if erase:
                grid[spot] = 0
            else:
                error = ((spot + 0.5) * queries.bin_width - centre) / reach
                step = max(0.0, (top - 2.5 * error * error) * _STEPS_PER_NAT)
                grid[spot] = max(grid[spot], _SOFTPLUS[int(min(step, len(_SOFTPLUS) - 1))])


@helper
def cell(grid: Bytes, position: int) -> int:
    # As unsigned, a negative position is a huge one: a single comparison bounds both ends.
    return np.int64(grid[min(np.uint64(position >> 32), np.uint64(len(grid) - 1))])  # type: ignore[return-value]


@helper
def ladder_scores(
    grid: Bytes, prefixes: Ints, length: int, proton: int, doubly: bool
) -> tuple[int, int]:
    """Scores of a peptide and its reversal. Masses are grid positions with 32 fractional bits."""
    pair = prefixes[length] + 2 * proton
    mirror = prefixes[1] + prefixes[length - 1] + proton
    target = decoy = 0
    for site in range(1, length):
        b, decoy_b = prefixes[site] + proton, mirror - prefixes[site]
        target += 3 * cell(grid, b) + 4 * cell(grid, pair - b)
        decoy += 3 * cell(grid, decoy_b) + 4 * cell(grid, pair - decoy_b)
        if doubly:
            target += 2 * cell(grid, (b + proton) >> 1)
            target += 3 * cell(grid, (pair - b + proton) >> 1)
            decoy += 2 * cell(grid, (decoy_b + proton) >> 1)
            decoy += 3 * cell(grid, (pair - decoy_b + proton) >> 1)
    misses = _MISS_COST * (12 if doubly else 7) * (length - 1)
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
    while place > 0 and out.scores[query, place - 1] < score:
        out.scores[query, place] = out.scores[query, place - 1]
        out.rows[query, place] = out.rows[query, place - 1]
        out.forms[query, place] = out.forms[query, place - 1]
        place -= 1
    out.scores[query, place], out.rows[query, place], out.forms[query, place] = score, row, form


@helper
def tie_break(key: int, form: int) -> int:
    """31 well-mixed bits, so that a tie favours neither targets nor decoys."""
    mixed = ((key ^ form ^ (form >> 25)) & 0x3FFF_FFFF) * 0x5BD1_E995
    return (((mixed ^ (mixed >> 29)) & 0x7FFF_FFFF) * 0x2545_F491 >> 24) & 0x7FFF_FFFF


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
    scale = 2.0**32 / (queries.bin_width * MICRO)
    proton = int(PROTON * MICRO * scale)
    grid, work, forms = scratch
    prefixes, order, permuted = work[3], work[4], work[5]
    for query in range(len(queries.charges)):
        painted, doubly = False, queries.charges[query] > 2
        for combination in range(len(variations.totals)):
            for window in range(queries.windows.shape[1]):
                low = queries.windows[query, window, 0] - variations.totals[combination]
                high = queries.windows[query, window, 1] - variations.totals[combination]
                first = first_at_least(table.keys, min(max(low, 0), 2**34 - 1) << HASH_BITS)
                last = first_at_least(table.keys, min(max(high, 0), 2**34 - 1) << HASH_BITS)
                if first < last and not painted:
                    paint(queries, query, grid, painted)
                    painted = True
                for row in range(first, last):
                    sequence = table.residues[table.offsets[row] : table.offsets[row + 1]]
                    length, flags, code = len(sequence), table.flags[row], table.decoys[row]
                    count = list_forms(sequence, flags, variations, combination, work, forms)
                    if count < 0:
                        return row
                    for form in forms[:count]:
                        fill_prefixes(sequence, flags, form, digestion, variations, scale, prefixes)
                        scores = ladder_scores(grid, prefixes, length, proton, doubly)
                        if code not in (REVERSED, NO_DECOY):
                            decoy_order(code, length, order)
                            permute_prefixes(prefixes, length, order, permuted)
                            shuffled = ladder_scores(grid, permuted, length, proton, doubly)
                            scores = scores[0], shuffled[0]
                        for decoy in range(1 if code == NO_DECOY else 2):
                            if (scores[decoy] + 1) << 31 <= out.scores[query, -1]:
                                continue
                            score = scores[decoy] << 31 | tie_break(table.keys[row], form | decoy)
                            if score > out.scores[query, -1]:
                                admit(out, query, score, first_row + row, form | decoy)
        if painted:
            paint(queries, query, grid, painted)
    return -1

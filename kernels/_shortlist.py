"""A cheap score over b and y ions that picks the candidates worth predicting.

The index holds unmodified targets only. Variable modifications and decoys (the target reversed
between its two end residues) are made here, so they cost no memory and no build time.

A form packs one candidate's variation in an integer: bit 0 marks a decoy, and each further 10
bits hold a modification's rule, plus one, above its slot. Slots count residues of the target.
"""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import PROTON, Bools, Bytes, Floats, Floats32, Ints
from peplik.kernels._digest import (
    HASH_BITS,
    INSIDE_PROTEIN,
    MICRO,
    Digestion,
    PeptideTable,
    extend_hash,
    key_of,
    leucine,
)
from peplik.kernels._jit import helper, kernel

N_TERM_SLOT, C_TERM_SLOT = 61, 62
ON_RESIDUE, ON_N_TERM, ON_C_TERM, ON_PROTEIN_N_TERM = range(4)
MAX_RULES = 15
MAX_FORMS = 50_000
EMPTY = -(2**62)
_UNITS_PER_NAT = 16
_MISS_COST = 6


class Variations(NamedTuple):
    masses: Ints  # (rules,) micro-Daltons
    places: Ints  # (rules,) ON_RESIDUE and so on
    allowed: Bools  # (rules, 27) by residue
    combinations: Ints  # (combinations, max_variable_mods) ascending rules, padded with -1
    totals: Ints  # (combinations,) their mass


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


@helper
def _first_at_least(keys: Ints, key: int) -> int:
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) >> 1
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def _paint(queries: Queries, query: int, grid: Bytes, erase: bool) -> None:
    for peak in range(queries.offsets[query], queries.offsets[query + 1]):
        centre, reach = queries.mz[peak], queries.reach[peak]
        first = max(1, int((centre - reach) / queries.bin_width))
        for cell in range(first, min(len(grid) - 1, int((centre + reach) / queries.bin_width) + 1)):
            if erase:
                grid[cell] = 0
            else:
                error = ((cell + 0.5) * queries.bin_width - centre) / reach
                nats = np.log(1.0 + queries.odds[peak] * np.exp(-2.5 * error * error))
                grid[cell] = max(grid[cell], min(255, int(nats * _UNITS_PER_NAT)))


@helper
def _free_slots(sequence: Bytes, flags: int, variations: Variations, rule: int) -> int:
    place = variations.places[rule]
    if place == ON_RESIDUE:
        slots = 0
        for position in range(len(sequence)):
            slots |= int(variations.allowed[rule, sequence[position]]) << position
        return slots
    if place == ON_C_TERM:
        return int(variations.allowed[rule, sequence[-1]]) << C_TERM_SLOT
    if place == ON_PROTEIN_N_TERM and flags & INSIDE_PROTEIN:
        return 0
    return int(variations.allowed[rule, sequence[0]]) << N_TERM_SLOT


@helper
def _next_placement(rules: Ints, free: Ints, slots: Ints, depth: int) -> bool:
    """Advance `slots` to the next way to place `rules`, moving the one at `depth` first."""
    while 0 <= depth < len(rules):
        options = free[depth]
        for earlier in range(depth):
            options &= ~(1 << slots[earlier])
        slot = slots[depth] + 1
        if slot > C_TERM_SLOT or options >> slot == 0:
            depth -= 1
            continue
        while not (options >> slot) & 1:
            slot += 1
        slots[depth] = slot
        depth += 1
        if depth < len(rules):
            slots[depth] = slot if rules[depth] == rules[depth - 1] else -1
    return depth >= 0


@helper
def _cell(grid: Bytes, position: int) -> int:
    # As unsigned, a negative position is a huge one: a single comparison bounds both ends.
    return np.int64(grid[min(np.uint64(position >> 32), np.uint64(len(grid) - 1))])  # type: ignore[return-value]


@helper
def _ladder_scores(
    grid: Bytes, prefixes: Ints, length: int, proton: int, doubly: bool
) -> tuple[int, int]:
    """Scores of a target and its decoy. Masses are grid positions with 32 fractional bits."""
    pair = prefixes[length] + 2 * proton
    mirror = prefixes[1] + prefixes[length - 1] + proton
    target = decoy = 0
    for site in range(1, length):
        b, decoy_b = prefixes[site] + proton, mirror - prefixes[site]
        target += 3 * _cell(grid, b) + 4 * _cell(grid, pair - b)
        decoy += 3 * _cell(grid, decoy_b) + 4 * _cell(grid, pair - decoy_b)
        if doubly:
            target += 2 * _cell(grid, (b + proton) >> 1)
            target += 3 * _cell(grid, (pair - b + proton) >> 1)
            decoy += 2 * _cell(grid, (decoy_b + proton) >> 1)
            decoy += 3 * _cell(grid, (pair - decoy_b + proton) >> 1)
    misses = _MISS_COST * (12 if doubly else 7) * (length - 1)
    return target - misses, decoy - misses


@helper
def _decoy_is_a_target(table: PeptideTable, row: int) -> bool:
    start, length = table.offsets[row], table.offsets[row + 1] - table.offsets[row]
    state = 0
    for step in range(length):
        source = step if step in (0, length - 1) else length - 1 - step
        state = extend_hash(state, table.residues[start + source])
    key = key_of(table.keys[row] >> HASH_BITS, state)
    # Peptides of one mass are neighbours, so look close by first.
    low = max(0, row - 64) if table.keys[max(0, row - 64)] < key else 0
    high = row + 64 if table.keys[min(len(table.keys) - 1, row + 64)] >= key else len(table.keys)
    other = low + _first_at_least(table.keys[low:high], key)
    while other < len(table.keys) and table.keys[other] == key:
        at = table.offsets[other]
        same = table.offsets[other + 1] - at == length
        for step in range(length if same else 0):
            source = step if step in (0, length - 1) else length - 1 - step
            same &= leucine(table.residues[at + step]) == leucine(table.residues[start + source])
        if same:
            return True
        other += 1
    return False


@helper
def _admit(out: Shortlists, query: int, score: int, row: int, form: int) -> None:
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
def _tie_break(key: int, form: int) -> int:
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
    grid: Bytes,
    work: Ints,
    out: Shortlists,
) -> int:
    """Let one slice of the index compete for the shortlists.

    `grid` is zeroed scratch that spans every m/z, and `work` is (3, 64) scratch. Return -1, or
    the row of a peptide that has more than MAX_FORMS forms of one mass.
    """
    scale = 2.0**32 / (queries.bin_width * MICRO)
    proton = int(PROTON * MICRO * scale)
    prefixes, free, slots = work[0], work[1], work[2]
    for query in range(len(queries.charges)):
        painted = False
        for combination in range(len(variations.totals)):
            count = 0
            for rule in variations.combinations[combination]:
                count += rule >= 0
            rules = variations.combinations[combination, :count]
            for window in range(queries.windows.shape[1]):
                low = queries.windows[query, window, 0] - variations.totals[combination]
                high = queries.windows[query, window, 1] - variations.totals[combination]
                first = _first_at_least(table.keys, min(max(low, 0), 2**34 - 1) << HASH_BITS)
                last = _first_at_least(table.keys, min(max(high, 0), 2**34 - 1) << HASH_BITS)
                if first < last and not painted:
                    _paint(queries, query, grid, painted)
                    painted = True
                for row in range(first, last):
                    sequence = table.residues[table.offsets[row] : table.offsets[row + 1]]
                    length, flags = len(sequence), table.flags[row]
                    for depth in range(count):
                        repeated = depth > 0 and rules[depth] == rules[depth - 1]
                        free[depth] = (
                            free[depth - 1]
                            if repeated
                            else _free_slots(sequence, flags, variations, rules[depth])
                        )
                    slots[0] = -1
                    forms = 0
                    while _next_placement(rules, free, slots, count - 1 if forms else 0):
                        forms += 1
                        if forms > MAX_FORMS:
                            return row
                        mass = digestion.n_term[sequence[0]]
                        if not flags & INSIDE_PROTEIN:
                            mass += digestion.protein_n_term[sequence[0]]
                        for position in range(length):
                            mass += digestion.masses[sequence[position]]
                            prefixes[position + 1] = int(mass * scale)
                        prefixes[length] += int(digestion.c_term[sequence[-1]] * scale)
                        form = 0
                        for depth in range(count):
                            slot = slots[depth]
                            form |= ((rules[depth] + 1) << 6 | slot) << (1 + 10 * depth)
                            after = 0 if slot == N_TERM_SLOT else min(slot, length - 1)
                            for site in range(after + 1, length + 1):
                                prefixes[site] += int(variations.masses[rules[depth]] * scale)
                        doubly = queries.charges[query] > 2
                        scores = _ladder_scores(grid, prefixes, length, proton, doubly)
                        for decoy in range(2):
                            if (scores[decoy] + 1) << 31 <= out.scores[query, -1]:
                                continue
                            score = scores[decoy] << 31 | _tie_break(table.keys[row], form | decoy)
                            if score > out.scores[query, -1] and not (
                                decoy and _decoy_is_a_target(table, row)
                            ):
                                _admit(out, query, score, first_row + row, form | decoy)
        if painted:
            _paint(queries, query, grid, painted)
    return -1

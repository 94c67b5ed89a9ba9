"""The ladder score of peptides that carry what is left of the precursor's mass on one site.

A site is 0 for the N-terminus, n for the nth residue and length + 1 for the C-terminus. A shift
at LABILE was lost before fragmentation.
"""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import PROTON, Bytes, Floats, Ints
from peplik.kernels._decoys import NO_DECOY
from peplik.kernels._digest import MAX_MASS, MICRO, Digestion, PeptideTable
from peplik.kernels._forms import ROW, Variations
from peplik.kernels._fragment_index import Hits, form_prefixes
from peplik.kernels._jit import helper, kernel
from peplik.kernels._shortlist import (
    Queries,
    Shortlists,
    admit,
    cell,
    ladder_scores,
    paint,
    tie_break,
)

LABILE = -1
# From these bits up, a shortlisted form holds which of the precursor's masses it has, and its site
# plus one.
ISOTOPE_BITS, SITE_BITS = 52, 56
MIN_PLACED_SHIFT = 0.5  # Da. A smaller one is a precursor's error, or another precursor.
MIN_RESIDUE_MASS = -0.1  # Da: a residue may be missing, but no more than that
# Ladder units, of which a strong y ion gives about 400: the price of the choice among sites.
_PLACING_COST = 150
_ISOTOPE_COST = 100
_MODIFIED_COST = 60  # so that a variable modification does not merely take a part of the shift


class Precursors(NamedTuple):
    """What shifted peptides must fit. Each array has an entry for each query."""

    masses: Floats  # (n, isotope errors) the likeliest first
    to_beat: Ints  # a ladder score
    unshifted: Floats  # (n, windows, 2) the masses that need no shift


@helper
def _cleavage(grid: Bytes, b: int, y: int) -> int:
    return 3 * cell(grid, b) + 4 * cell(grid, y)


@helper
def _best_residue(
    grid: Bytes, prefixes: Ints, length: int, shift: int, ions: tuple[int, int, int]
) -> int:
    """Moving the shift past a cleavage takes it from that b ion to that y ion."""
    n_ion, c_ion, lightest = ions
    score = best = 0
    site = 1 if prefixes[1] - prefixes[0] + shift >= lightest else 0
    for cut in range(1, length):
        b, y = prefixes[cut] + n_ion, prefixes[length] - prefixes[cut] + c_ion
        score += _cleavage(grid, b, y + shift)
        score -= _cleavage(grid, b + shift, y)
        is_last = cut == length - 1
        weight = prefixes[cut + 1] - prefixes[cut] - is_last * prefixes[length + 1]
        fits = weight + shift >= lightest
        if score > best and (fits or is_last):
            best, site = score, cut + 1 if fits else length + 1
    return site


@kernel
def rank_shifted(
    queries: Queries,
    precursors: Precursors,
    series: Floats,
    table: PeptideTable,
    first_row: int,
    chemistry: tuple[Digestion, Variations],
    hits: Hits,
    out: Shortlists,
) -> None:
    """As `rank_hits`, each with the shift at its best site. `series` is `IndexedIons.shifts`."""
    scale = 2.0**32 / (queries.bin_width * MICRO)
    dalton = MICRO * scale
    proton = int(PROTON * dalton)
    n_ion, c_ion = proton + int(series[0] * dalton), proton + int(series[1] * dalton)
    ions = (n_ion, c_ion, int(MIN_RESIDUE_MASS * dalton))
    grid = np.zeros(int(MAX_MASS / queries.bin_width), np.uint8)
    work = np.empty((3, ROW), np.int64)
    prefixes, shifted = work[0], np.empty(ROW, np.int64)
    for query in range(len(queries.charges)):
        painted, doubly = False, queries.charges[query] > 2
        for hit in range(hits.counts[query]):
            row, form = hits.rows[query, hit] - first_row, hits.forms[query, hit]
            if not 0 <= row < len(table.keys) or (form & 1 and table.decoys[row] == NO_DECOY):
                continue
            if not painted:
                paint(queries, query, grid, painted)
                painted = True
            length = form_prefixes(table, row, form, chemistry, scale, work)
            mass, needs_shift = prefixes[length] / dalton, True
            for low, high in precursors.unshifted[query]:
                needs_shift &= not low <= mass < high
            ladder, site, chosen = precursors.to_beat[query], LABILE, 0
            if needs_shift:
                ladder = ladder_scores(grid, prefixes, length, proton, doubly, queries.shifts)[0]
            for isotope in range(precursors.masses.shape[1]):
                if abs(precursors.masses[query, isotope] - mass) <= MIN_PLACED_SHIFT:
                    continue
                shift = int(precursors.masses[query, isotope] * dalton) - prefixes[length]
                place = _best_residue(grid, prefixes, length, shift, ions)
                for cut in range(length + 1):
                    shifted[cut] = prefixes[cut] + shift * (cut >= min(place, length))
                placed = ladder_scores(grid, shifted, length, proton, doubly, queries.shifts)[0]
                placed -= _PLACING_COST + _ISOTOPE_COST * (isotope > 0)
                if placed > ladder:
                    ladder, site, chosen = placed, place, isotope
            ladder -= _MODIFIED_COST * (form > 1)
            score = ladder << 31 | tie_break(table.keys[row], form)
            if ladder > precursors.to_beat[query] and score > out.scores[query, -1]:
                form |= chosen << ISOTOPE_BITS | (site + 1) << SITE_BITS
                admit(out, query, score, first_row + row, form)
        if painted:
            paint(queries, query, grid, painted)

"""A database with a fragment index, which shortlists wide windows without scanning them."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from peplik.conf._presets import Plan
from peplik.conf._tolerance import Tolerance
from peplik.kernels._arrays import Bools, Floats, Ints
from peplik.kernels._digest import HASH_BITS, MAX_MASS, MICRO, PeptideTable
from peplik.kernels._fragment_index import (
    PAIRS_PER_SLICE,
    Hits,
    IndexedIons,
    IndexPart,
    invert,
    ion_bins,
    plan_lookups,
    rank_hits,
    search_part,
    target_forms,
)
from peplik.kernels._shortlist import Queries, Shortlists
from peplik.pipeline._candidates._database import Database, ladder_queries, too_many_forms
from peplik.pipeline._io import load_arrays
from peplik.pipeline._peptides import digestion_of, variations_of
from peplik.pipeline._spectra import Cleaned

_MAX_ION_MZ = 2000.0
_MIN_BIN_WIDTH = 0.01
_MAX_PEAKS = 100
# Forms that get a ladder score: at least, and for each place on the shortlist.
_MIN_HITS, _HITS_PER_PLACE = 150, 7


@dataclasses.dataclass(frozen=True)
class IndexedDatabase(Database):
    """A peptide index, and the fragment index in `fragments`, whose parts span `bounds` in Da.

    Windows no wider than `scanned` allows are still scanned. With None, none is.
    """

    fragments: Path
    bounds: tuple[tuple[int, int], ...]
    scanned: Tolerance | None

    def shortlists(self, spectra: Cleaned, charge: Ints, windows: Floats, plan: Plan) -> Shortlists:
        is_wide: Bools = np.ones(len(charge), np.bool_)
        if self.scanned:
            widths = windows[:, :, 1] - windows[:, :, 0]
            is_wide = (widths - 2.02 * self.scanned.at(windows[:, :, 1])).max(axis=1) > 0
        narrow = windows * ~is_wide[:, None, None]
        lists = super().shortlists(spectra, charge, narrow, plan)
        if is_wide.any():
            queries = ladder_queries(spectra, charge, windows - narrow, plan)
            kept = max(_MIN_HITS, _HITS_PER_PLACE * plan.shortlist)
            hits = self.hits(queries, spectra, np.zeros((len(charge), 0)), _MAX_PEAKS, kept, plan)
            chemistry = digestion_of(plan), variations_of(plan)
            for first_row, table in self.tables_of(hits):
                rank_hits(queries, table, first_row, chemistry, hits, lists)
        return lists

    def hits(
        self, queries: Queries, spectra: Cleaned, pair_mz: Floats, peaks: int, kept: int, plan: Plan
    ) -> Hits:
        """Up to `kept` forms for each query, by its strongest `peaks`. See `plan_lookups`."""
        lookups = plan_lookups(queries, spectra.isotopes, pair_mz, peaks, indexed_ions(plan))
        shape = (len(pair_mz), 2 * kept)
        counts, thresholds = np.zeros((2, len(pair_mz)), np.int64)
        rows, forms = np.empty((2, *shape), np.int64)
        hits = Hits(counts, thresholds, np.empty(shape, np.uint8), rows, forms)
        lowest, highest = queries.windows[:, 0, 0], queries.windows[:, -1, 1]
        for low, high in self.bounds:
            if ((lowest < high * MICRO) & (highest > low * MICRO)).any():
                part = load_arrays(part_path(self.fragments, low, high), IndexPart)
                search_part(part, lookups, queries.windows, hits)
        return hits

    def tables_of(self, hits: Hits) -> Iterator[tuple[int, PeptideTable]]:
        """As `tables`, for the slices of the peptide index that `hits` lie in."""
        rows = hits.rows[np.arange(hits.rows.shape[1]) < hits.counts[:, None]]
        ends = np.cumsum([each.rows for each in self.slices])
        return self.tables(np.flatnonzero(np.bincount(np.searchsorted(ends, rows, side="right"))))


def part_path(folder: Path, low: int, high: int) -> Path:
    return folder / f"part-{low}-{high}.arrays"


def indexed_ions(plan: Plan) -> IndexedIons:
    """The shortest ions are shared by too many peptides, and the longest are seldom seen."""
    # An ion trap loses the low m/z range, and its peaks each say less.
    firsts, counts = ((2, 3), (8, 10)) if plan.high_resolution else ((3, 3), (11, 13))
    width = max(
        plan.fragment_tol.at(1000.0) * (0.6 if plan.high_resolution else 0.3), _MIN_BIN_WIDTH
    )
    shifts = np.array(plan.ladders[0])
    return IndexedIons(np.array(firsts), np.array(counts), shifts, width, int(_MAX_ION_MZ / width))


def peptides_by_mass(database: Database) -> Floats:
    """The distinct peptides in each Dalton, which do not depend on how the index was built."""
    counts = np.zeros(MAX_MASS)
    tables = database.tables(np.arange(len(database.slices)))
    for (low, high, _), (_, table) in zip(database.slices, tables, strict=True):
        edges = np.arange(low, high + 1) * MICRO << HASH_BITS
        counts[low:high] = np.diff(np.searchsorted(table.keys, edges))
    return counts


def build_part(database: Database, low: int, high: int, plan: Plan) -> IndexPart:
    """The fragment index of the forms that weigh from `low` up to `high` Da."""
    ions, variations = indexed_ions(plan), variations_of(plan)
    chemistry = digestion_of(plan), variations
    ranges = np.clip(
        np.array([low, high]) * MICRO - variations.totals[:, None], 0, MAX_MASS * MICRO
    )
    spans = np.array([each[:2] for each in database.slices])[:, :, None] * MICRO
    is_wanted = ((ranges[:, 0] < spans[:, 1]) & (ranges[:, 1] > spans[:, 0])).any(axis=1)
    width = int(ions.counts.sum())
    columns, bins = [np.zeros((3, 0), np.int64)], [np.zeros((0, 2, width), np.uint32)]
    for first_row, table in database.tables(np.flatnonzero(is_wanted)):
        edges = np.searchsorted(table.keys, ranges << HASH_BITS).tolist()
        for combination, (first, last) in enumerate(edges):
            found = np.empty((2, last - first), np.int64)
            count = target_forms(table, first, last, variations, combination, found)
            if count < 0:
                raise too_many_forms(table, -1 - count)
            if count > last - first:
                found = np.empty((2, count), np.int64)
                target_forms(table, first, last, variations, combination, found)
            rows, forms = found[0, :count], found[1, :count]
            bins.append(np.zeros((count, 2, width), np.uint32))
            ion_bins(table, rows, forms, chemistry, ions, bins[-1])
            masses = (table.keys[rows] >> HASH_BITS) + variations.totals[combination]
            columns.append(np.stack([masses, first_row + rows, forms]))
    pairs, cells = np.hstack(columns), np.concatenate(bins)
    del bins
    order = np.argsort(pairs[0], kind="stable")
    count = -(-len(order) // PAIRS_PER_SLICE)
    part = IndexPart._make(
        [
            *(column[order] for column in pairs),
            np.arange(count + 1) * len(order) // max(count, 1),
            np.zeros((count, ions.bins + 1), np.uint32),
            np.empty(np.count_nonzero(cells), np.uint16),
        ]
    )
    invert(cells, order, part)
    return part

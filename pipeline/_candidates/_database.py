"""Candidates from a peptide index: the shortlist of each spectrum at each charge."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.conf._presets import Plan
from peplik.kernels._arrays import Floats, Ints, gather, offsets_of, owners
from peplik.kernels._digest import MAX_MASS, MICRO, MISSED_MASK, RAGGED, PeptideTable
from peplik.kernels._forms import MAX_FORMS
from peplik.kernels._shortlist import (
    EMPTY,
    SCORE_PER_NAT,
    Queries,
    Shortlists,
    new_scratch,
    shortlist,
)
from peplik.pipeline._candidates._source import Candidates, PredictingSource
from peplik.pipeline._io import load_arrays
from peplik.pipeline._peptides import (
    ProteinStore,
    digestion_of,
    spell_out,
    take_rows,
    variations_of,
)
from peplik.pipeline._spectra import Block, Cleaned
from peplik.pipeline._tables import DECOY_PREFIX

_MAX_GRID_CELLS = 4_000_000


class Slice(NamedTuple):
    """One file of a peptide index: `rows` peptides, of mass `low` up to `high` in whole Da."""

    low: int
    high: int
    rows: int


@dataclasses.dataclass(frozen=True)
class Database(PredictingSource):
    """A peptide index on disk, as a source of candidates. `slices` ascend in mass."""

    folder: Path
    slices: tuple[Slice, ...]
    proteins: ProteinStore
    groups: tuple[str, ...]  # the FASTA files' names, if each has an FDR of its own

    def candidates(self, block: Block, plan: Plan) -> Candidates:
        spectrum, charge, windows = block.queries(plan)
        lists = self.shortlists(block.spectra.take(spectrum), charge, windows, plan)
        return self.candidates_of(spectrum, charge, lists, plan)

    def candidates_of(
        self, spectrum: Ints, charge: Ints, lists: Shortlists, plan: Plan
    ) -> Candidates:
        """All that is on the shortlists of some spectra, each at one charge, with its peptides."""
        query, place = np.nonzero(lists.scores != EMPTY)
        scores, row, form = (column[query, place] for column in lists)
        order = np.lexsort((form, row))
        is_new = np.ones(len(order), np.bool_)
        is_new[1:] = (np.diff(row[order]) != 0) | (np.diff(form[order]) != 0)
        peptide = np.empty(len(order), np.int64)
        peptide[order] = np.cumsum(is_new) - 1
        table = self._rows(row[order[is_new]])
        peptides, modifications = spell_out(table, form[order[is_new]], plan)
        flags = table.flags[peptide].astype(np.int64)
        return Candidates(
            spectrum[query],
            charge[query],
            peptide,
            row,
            np.ascontiguousarray(place),
            (scores >> 31) / SCORE_PER_NAT,
            form & 1 == 1,
            flags & MISSED_MASK,
            flags & RAGGED != 0,
            modifications[peptide],
            np.full(len(row), np.nan),
            self._groups_of(table)[peptide],
            peptides,
        )

    def describe(self, block: Block, candidates: Candidates) -> dict[str, pa.Array]:
        rows, row = np.unique(candidates.entry, return_inverse=True)
        table = self._rows(rows)
        offsets, items = gather(table.protein_offsets, row)
        proteins = self.proteins.names()
        # Sorted, since the index keeps them in no order, and a protein may hold a peptide twice.
        listed = np.unique(owners(offsets) * len(proteins) + table.proteins[items])
        owner, protein = np.divmod(listed, len(proteins))
        columns = {}
        if self.groups:
            # Or else a variant's protein would take in the known one, and hide among its like.
            group = candidates.database
            is_own = proteins["database"].to_numpy()[protein] == group[owner]
            owner, protein = owner[is_own], protein[is_own]
            columns["database"] = pa.array(self.groups).take(group)
        named = proteins.take(protein).combine_chunks()
        names = named["accession"].combine_chunks().cast(pa.string())
        marks = pa.array(["", DECOY_PREFIX]).take(candidates.is_decoy[owner].astype(np.int8))
        offsets = offsets_of(np.bincount(owner, minlength=len(row)))
        marked = pc.binary_join_element_wise(marks, names, "")
        contaminants = np.bincount(owner[named["is_contaminant"].to_numpy()], minlength=len(row))
        return {
            "proteins": pa.ListArray.from_arrays(offsets, marked),
            "is_contaminant": pa.array(contaminants > 0),
            **columns,
        }

    def _groups_of(self, table: PeptideTable) -> Ints:
        """The number of the first FASTA file that holds each peptide; -1 without groups."""
        if not (self.groups and len(table.keys)):
            return np.full(len(table.keys), -1)
        files = self.proteins.names()["database"].to_numpy()[table.proteins]
        return np.minimum.reduceat(files, table.protein_offsets[:-1]).astype(np.int64)

    def tables(self, wanted: Ints) -> Iterator[tuple[int, PeptideTable]]:
        """The first row and the table of each wanted slice. One is mapped at a time."""
        first_rows = np.cumsum([0, *(each.rows for each in self.slices)])
        for number in wanted:
            path = slice_path(self.folder, *self.slices[number][:2])
            yield int(first_rows[number]), load_arrays(path, PeptideTable)

    def shortlists(self, spectra: Cleaned, charge: Ints, windows: Floats, plan: Plan) -> Shortlists:
        queries = ladder_queries(spectra, charge, windows, plan)
        windows = queries.windows / MICRO
        shape = (len(charge), plan.shortlist)
        lists = Shortlists(
            np.full(shape, EMPTY), np.zeros(shape, np.int64), np.zeros(shape, np.int64)
        )
        variations = variations_of(plan)
        shifts = np.unique(variations.totals)[:, None] / MICRO
        highs = np.array([each.high for each in self.slices])
        first = np.searchsorted(highs, (windows[:, 0, 0] - shifts).ravel() - 1e-3)
        last = np.searchsorted(highs, (windows[:, -1, 1] - shifts).ravel() + 1e-3)
        open_windows = np.bincount(first, minlength=len(highs) + 2)
        open_windows -= np.bincount(last + 1, minlength=len(highs) + 2)
        wanted = np.flatnonzero(np.cumsum(open_windows)[: len(highs)])
        digestion, scratch = digestion_of(plan), new_scratch(int(MAX_MASS / queries.bin_width))
        for first_row, table in self.tables(wanted):
            row = shortlist(queries, table, first_row, digestion, variations, scratch, lists)
            if row >= 0:
                raise too_many_forms(table, row)
        return lists

    def _rows(self, rows: Ints) -> PeptideTable:
        """A copy of the given rows, which must be in ascending order."""
        number = np.searchsorted(np.cumsum([each.rows for each in self.slices]), rows, side="right")
        wanted = np.unique(number) if len(rows) else np.zeros(1, np.int64)
        parts = [
            take_rows(table, rows[number == each] - first_row)
            for each, (first_row, table) in zip(wanted, self.tables(wanted), strict=True)
        ]
        return PeptideTable._make(map(np.concatenate, zip(*parts, strict=True)))._replace(
            offsets=offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
            protein_offsets=offsets_of(
                np.concatenate([np.diff(part.protein_offsets) for part in parts])
            ),
        )


def slice_path(folder: Path, low: int, high: int) -> Path:
    return folder / f"slice-{low}-{high}.arrays"


def ladder_queries(spectra: Cleaned, charge: Ints, windows: Floats, plan: Plan) -> Queries:
    """Spectra as the shortlist's kernel reads them. `windows` are in Da."""
    windows = np.clip(windows, 0, 2 * MAX_MASS)
    reach = plan.fragment_tol.at(spectra.mz)
    peak_count = np.diff(spectra.offsets)[owners(spectra.offsets)]
    odds = _intensity_odds(spectra, plan) / (peak_count * spectra.density * reach)
    bin_width = max(plan.fragment_tol.at(500.0) / 4, MAX_MASS / _MAX_GRID_CELLS)
    return Queries(
        spectra.offsets,
        spectra.mz,
        reach,
        odds.astype(np.float32),
        charge,
        np.rint(windows * MICRO).astype(np.int64),
        bin_width,
        np.rint(np.array(plan.ladders) * 2.0**32 / bin_width).astype(np.int64),
    )


def too_many_forms(table: PeptideTable, row: int) -> InputError:
    letters = bytes(table.residues[table.offsets[row] : table.offsets[row + 1]] + 65)
    return InputError(
        f"--variable-mod: {letters.decode()} has more than {MAX_FORMS:,} modified "
        "forms of one mass, which is the limit. Lower --max-variable-mods"
    )


def _intensity_odds(spectra: Cleaned, plan: Plan) -> Floats:
    """Roughly f1 / f0, without a model: the shortlist stays the same when the model is refitted."""
    if plan.method.rank_bins:
        odds: Floats = 0.5 / (1.03 - spectra.value) ** 1.2
        return odds
    return 0.3 + 5 * spectra.value**4

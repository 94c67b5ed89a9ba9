"""Candidates from a spectral library, with theoretical spectra made from its own."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from peplik.conf._presets import Plan
from peplik.kernels._arrays import Bools, Floats, Ints, Peptides, gather, offsets_of, owners
from peplik.kernels._likelihood import Theoretical
from peplik.pipeline._candidates._libraries import SearchLibrary
from peplik.pipeline._candidates._source import Candidates, join_candidates
from peplik.pipeline._io import load_arrays, load_table, save_arrays, save_table
from peplik.pipeline._peptides import parse_peptidoforms
from peplik.pipeline._prediction import Predictor
from peplik.pipeline._spectra import Block, clean_theoretical

SHARD_SUFFIX = ".shelf"  # as in the checkpoints of release 1.0


class _Shard(NamedTuple):
    """Some of a library's entries, sorted by mass."""

    mass: Floats
    charge: Ints
    is_decoy: Bools
    peptides: Peptides
    spectra: Theoretical


def write_shard(library: SearchLibrary, plan: Plan, stem: Path) -> None:
    table, peaks, charges = library
    shard = _Shard(
        table["peptide_mass"].to_numpy(),
        table["charge"].to_numpy().astype(np.int64),
        table["is_decoy"].to_numpy(),
        parse_peptidoforms(table["peptidoform"].combine_chunks()),
        clean_theoretical(peaks, charges, plan),
    )
    save_table(stem.with_suffix(".arrow"), table.select(["proteins"]).combine_chunks())
    save_arrays(stem.with_suffix(SHARD_SUFFIX), shard)


@dataclasses.dataclass(frozen=True)
class LibrarySource:
    """A spectral library on disk, in shards, as a source of candidates.

    A candidate's `entry` is its shard's number above 32 bits of row.
    """

    stems: Sequence[Path]

    def candidates(self, block: Block, plan: Plan) -> Candidates:
        spectrum, charge, windows = block.queries(plan)
        parts = []
        for number in range(len(self.stems)):
            shard = self._shard(number)
            spans = np.searchsorted(shard.mass, windows.ravel())
            offsets, row = gather(spans, np.arange(0, len(spans), 2))
            query = owners(offsets) // windows.shape[1]
            same_charge = shard.charge[row] == charge[query]
            row, query = row[same_charge], query[same_charge]
            used, peptide = np.unique(row, return_inverse=True)
            # A library holds only what has been seen, so a peptide's make-up says nothing more.
            zeros = np.zeros(len(row), np.int64)
            parts.append(
                Candidates(
                    spectrum[query],
                    charge[query],
                    peptide,
                    number << 32 | row,
                    zeros,
                    np.full(len(row), np.nan),
                    shard.is_decoy[row],
                    zeros,
                    zeros != 0,
                    zeros,
                    np.full(len(row), np.nan),
                    zeros - 1,
                    shard.peptides.take(used),
                )
            )
        joined = join_candidates(parts)
        return joined.take(np.argsort(joined.spectrum, kind="stable"))

    def theoretical(self, candidates: Candidates, predictor: Predictor, plan: Plan) -> Theoretical:
        parts = []
        for number, rows in self._by_shard(candidates.entry):
            spectra = self._shard(number).spectra
            offsets, items = gather(spectra.offsets, rows)
            parts.append(
                (np.diff(offsets), spectra.mz[items], spectra.y[items], spectra.level[items])
            )
        lengths, *columns = map(np.concatenate, zip(*parts, strict=True))
        offsets, items = gather(offsets_of(lengths), _unsorting(candidates.entry))
        return Theoretical(offsets, *(column[items] for column in columns))

    def describe(self, block: Block, candidates: Candidates) -> dict[str, pa.Array]:
        lists = [
            load_table(self.stems[number].with_suffix(".arrow"))["proteins"]
            .take(rows)
            .combine_chunks()
            for number, rows in self._by_shard(candidates.entry)
        ]
        return {"proteins": pa.concat_arrays(lists).take(_unsorting(candidates.entry))}

    def _shard(self, number: int) -> _Shard:
        return load_arrays(self.stems[number].with_suffix(SHARD_SUFFIX), _Shard)

    def _by_shard(self, entries: Ints) -> list[tuple[int, Ints]]:
        """The rows of `entries` on each shard, in ascending order. There is always one shard."""
        ordered = np.sort(entries)
        numbers = np.unique(ordered >> 32).tolist() or [0]
        return [(number, ordered[ordered >> 32 == number] & 0xFFFF_FFFF) for number in numbers]


def _unsorting(entries: Ints) -> Ints:
    return np.argsort(np.argsort(entries, kind="stable"))

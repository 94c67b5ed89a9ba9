"""What the FASTA files add to the tables: positions, flanks, genes, descriptions and coverage."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._chemistry import ALPHABET
from peplik.conf._settings import Settings
from peplik.kernels._arrays import Bools, Bytes, Ints, offsets_of, owners
from peplik.kernels._digest import STOP
from peplik.kernels._locate import Pairs, Sequences, locate
from peplik.pipeline._confidence._accessions import (
    Listed,
    as_lists,
    positions_in,
    unmarked_positions,
)
from peplik.pipeline._confidence._parsimony import any_of, distinct_pairs
from peplik.pipeline._io import load_table
from peplik.pipeline._peptides import ProteinStore, cleavage_table, is_contaminant_accession
from peplik.pipeline._tables import DECOY_PREFIX, TERMINUS, with_columns

_FLANKS = pa.array([*ALPHABET, TERMINUS])


class _Places(NamedTuple):
    """Where each of some peptides lies in a protein."""

    starts: Ints  # from 0, or -1 if it is not there
    before: Bytes  # the residues beside it, or STOP
    after: Bytes


@dataclasses.dataclass(frozen=True)
class Annotator:
    """The proteins of a job, if it has a FASTA file. It is small: workers map the store."""

    store: ProteinStore | None = None
    enzyme: str = Settings.enzyme  # chooses among the repeats of a peptide in a protein

    def with_positions(self, hits: pa.Table) -> pa.Table:
        """Fill the positions, flanks and `is_contaminant` of PSMs or peptides."""
        offsets, row, code, names = Listed.of(hits["proteins"])
        of_decoys = any_of(code[hits["is_decoy"].to_numpy()[row]], len(names))
        entry, is_contaminant = self._entries(names, of_decoys)
        hits = with_columns(hits, is_contaminant=any_of(row[is_contaminant[code]], len(hits)))
        if self.store is None:
            return hits
        starts, before, after = self._places(hits, row, entry[code])

        def lists(items: pa.Array) -> pa.Array:
            return pa.ListArray.from_arrays(offsets, items)

        return with_columns(
            hits,
            protein_starts=lists(pa.array(starts + 1, pa.int32(), starts < 0)),
            residues_before=lists(_FLANKS.take(pa.array(before, mask=starts < 0))),
            residues_after=lists(_FLANKS.take(pa.array(after, mask=starts < 0))),
        )

    def described(self, groups: pa.Table, peptides: Iterable[pa.Table]) -> pa.Table:
        """Add genes, descriptions, coverage and accepted PSMs, given the peptides that count."""
        offsets, row, code, names = Listed.of(groups["proteins"])
        is_decoy = groups["is_decoy"].to_numpy()[row]
        entry, is_contaminant = self._entries(names.take(code), is_decoy)
        group_of = np.full((len(names) + 1, 2), -1)
        group_of[code, is_decoy.astype(np.int64)] = row
        counts = pa.table({"group": row[:0], "file": pa.array([], pa.string()), "psms": row[:0]})
        held = [pa.table({"sequence": counts["file"], "group": row[:0]})]
        for table in peptides:
            listed = Listed.of(table["proteins"])
            side = table["is_decoy"].to_numpy()[listed.row].astype(np.int64)
            group = group_of[positions_in(listed.names, names)[listed.code], side]
            group, peptide = distinct_pairs(group[group >= 0], listed.row[group >= 0])
            counts = _with_counts(counts, group, table.take(peptide))
            held.append(pa.table({"sequence": table["sequence"].take(peptide), "group": group}))

        told = self._headers(np.where(is_decoy, -1, entry))
        group, psms = counts["group"].to_numpy(), counts["psms"].to_numpy()
        return with_columns(
            groups,
            genes=as_lists(row, told["gene"].combine_chunks(), len(groups)),
            descriptions=as_lists(row, told["description"].combine_chunks(), len(groups)),
            **self._coverage(groups, entry[offsets[:-1]], pa.concat_tables(held)),
            is_contaminant=any_of(row[is_contaminant], len(groups)),
            accepted_psms=np.bincount(group, psms, len(groups)).astype(np.int64),
            files=as_lists(group, counts["file"].combine_chunks(), len(groups)),
            accepted_psms_by_file=as_lists(group, pa.array(psms), len(groups)),
        )

    def _entries(self, names: pa.Array, is_decoy: Bools) -> tuple[Ints, Bools]:
        """Each accession's entry in the store, or -1, and whether it is a contaminant.

        A decoy has its target's. Other engines may write P02769 for sp|P02769|ALBU_BOVIN.
        """
        names = pc.if_else(
            is_decoy, pc.replace_substring_regex(names, f"^{DECOY_PREFIX}", ""), names
        )
        entry, is_contaminant = np.full(len(names), -1), np.zeros(len(names), np.bool_)
        if self.store is not None:
            stored = self.store.names()
            known = stored["accession"].combine_chunks()
            entry = _positions_of_few(names, known)
            if len(rest := np.flatnonzero(entry < 0)):
                short = pc.replace_substring_regex(known, r"^[A-Za-z]+\|([^|]+)(?:\|.*)?$", r"\1")
                both, others = pa.concat_arrays([known, short]), names.take(rest)
                found = positions_in(pc.replace_substring_regex(others, "^CON__", ""), both)
                found[is_decoy[rest]] = unmarked_positions(others.filter(is_decoy[rest]), both)
                entry[rest] = np.where(found < 0, -1, found % len(known))
            is_contaminant = stored["is_contaminant"].to_numpy()[entry] & (entry >= 0)
        rest = np.flatnonzero(entry < 0)
        is_contaminant[rest] = is_contaminant_accession(names.take(rest)).to_numpy(False)
        return entry, is_contaminant

    def _batches(self, entry: Ints) -> Iterator[tuple[Ints, Ints, Sequences]]:
        """For each batch of the store, the places in `entry` that are in it, and their rows."""
        order, first = np.argsort(entry), 0
        for batch in self.store.batches if self.store else ():
            assert self.store is not None
            start, stop = np.searchsorted(entry, [first, first + batch.proteins], sorter=order)
            if start < stop:
                residues = load_table(self.store.folder / batch.name)["residues"].chunk(0)
                proteins = Sequences(residues.offsets.to_numpy(), residues.values.to_numpy())
                yield order[start:stop], entry[order[start:stop]] - first, proteins
            first += batch.proteins

    def _places(self, hits: pa.Table, row: Ints, entry: Ints) -> _Places:
        peptides, is_decoy = _coded(hits["sequence"]), hits["is_decoy"].to_numpy()
        places = _Places(np.full(len(row), -1), *np.full((2, len(row)), STOP, np.uint8))
        for at, protein, proteins in self._batches(entry):
            starts = self._locate(Pairs(row[at], protein, is_decoy[row[at]]), peptides, proteins)
            first = proteins.offsets[protein] + starts
            beyond = first + np.diff(peptides.offsets)[row[at]]
            has_before, has_after = starts > 0, beyond < proteins.offsets[protein + 1]
            places.starts[at] = starts
            places.before[at[has_before]] = proteins.residues[first[has_before] - 1]
            places.after[at[has_after]] = proteins.residues[beyond[has_after]]
        return places

    def _coverage(self, groups: pa.Table, entry: Ints, held: pa.Table) -> dict[str, pa.Array]:
        """The `length` and `coverage` of each group's first protein, from the peptides `held`."""
        (length, residues), group = np.zeros((2, len(groups)), np.int64), held["group"].to_numpy()
        peptides, is_decoy = _coded(held["sequence"]), groups["is_decoy"].to_numpy()
        for side in (is_decoy, ~is_decoy):  # A decoy and its target have one entry.
            for at, protein, proteins in self._batches(np.where(side, entry, -1)):
                protein_of = np.full(len(groups), -1)
                protein_of[at] = protein
                rows = np.flatnonzero(protein_of[group] >= 0)
                covered = np.zeros(len(proteins.residues), np.bool_)
                pairs = Pairs(rows, protein_of[group[rows]], is_decoy[group[rows]])
                self._locate(pairs, peptides, proteins, covered)
                before = np.searchsorted(np.flatnonzero(covered), proteins.offsets)
                residues[at], length[at] = np.diff([before, proteins.offsets])[:, protein]
        return {
            "length": pa.array(length, mask=length == 0),
            "coverage": pa.array(residues / np.maximum(length, 1), mask=length == 0),
        }

    def _locate(
        self, pairs: Pairs, peptides: Sequences, proteins: Sequences, covered: Bools | None = None
    ) -> Ints:
        starts = np.empty(len(pairs.peptide), np.int64)
        sums = np.zeros(np.diff(proteins.offsets).max() + 1, np.uint32)
        covered = np.zeros(0, np.bool_) if covered is None else covered
        locate(pairs, peptides, proteins, cleavage_table(self.enzyme), sums, covered, starts)
        return starts

    def _headers(self, entry: Ints) -> pa.Table:
        """The `gene` and `description` of each entry, which are null for -1."""
        if self.store is None:
            return pa.table(
                dict.fromkeys(["gene", "description"], pa.nulls(len(entry), pa.string()))
            )
        names = self.store.names()["accession"].take(pa.array(entry, mask=entry < 0))
        told = self.store.entries(names.combine_chunks())
        return told.take(pc.index_in(names.cast(pa.string()), told["accession"]))


def _with_counts(counts: pa.Table, group: Ints, peptides: pa.Table) -> pa.Table:
    """Add the accepted PSMs of `peptides` to those of each group and file."""
    offsets = offsets_of(pc.list_value_length(peptides["files"]).to_numpy())
    more = [pc.list_flatten(peptides[name]) for name in ("files", "accepted_psms_by_file")]
    both = pa.concat_tables(
        [counts, pa.table([group[owners(offsets)], *more], counts.schema.names)]
    )
    sums = both.group_by(["group", "file"], use_threads=False).aggregate([("psms", "sum")])
    sums = sums.select(["group", "file", "psms_sum"]).rename_columns(counts.schema.names)
    return sums.sort_by([("group", "ascending"), ("file", "ascending")])


def _positions_of_few(names: pa.Array, known: pa.Array) -> Ints:
    """As `positions_in`, without a hash table of all that is `known`."""
    rows = np.flatnonzero(pc.is_in(known, names.cast(known.type)).to_numpy(False))
    return np.append(rows, -1)[positions_in(names, known.take(rows).cast(names.type))]


def _coded(sequences: pa.ChunkedArray) -> Sequences:
    texts = sequences.combine_chunks()
    joined = pc.binary_join(pa.ListArray.from_arrays([0, len(texts)], texts), "")[0].as_buffer()
    residues = np.minimum(np.frombuffer(joined, np.uint8) - np.uint8(ord("A")), np.uint8(STOP))
    return Sequences(offsets_of(pc.binary_length(texts).to_numpy()), residues)

"""The proteins of a search, in mapped files: those of its FASTA files, then any contaminants.

Entries are stored as they were read, in batches, and numbered in that order. What takes the whole
database to know is in one table beside them: which entries are searched, and under what name.
"""

import dataclasses
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import Bools, Bytes, Ints, offsets_of
from peplik.kernels._digest import STOP
from peplik.kernels._proteins import hash_compositions
from peplik.pipeline._io import load_table
from peplik.pipeline._peptides._fasta import DECOYS_SKIPPED, Proteins
from peplik.pipeline._peptides._headers import gene_and_description, is_contaminant_accession
from peplik.pipeline._peptides._reversals import find_reversals, same_values

CONTAMINANTS = Path(str(resources.files("peplik.conf").joinpath("contaminants.fasta")))
NAMES_FILE = "names.arrow"
_LETTERS = b"ABCDEFGHIJKLMNOPQRSTUVWXYZ*".ljust(256)
_WORDS = np.append(np.random.default_rng(0).integers(2**38, size=STOP), 0)
_ENTRY_SCHEMA = pa.schema(
    [
        *((name, pa.string()) for name in ("accession", "gene", "description", "sequence")),
        ("is_contaminant", pa.bool_()),
    ]
)


class Batch(NamedTuple):
    """One file of entries."""

    name: str
    proteins: int
    residues: int
    database: int  # the number of its FASTA file, or -1 for the built-in contaminants


@dataclasses.dataclass(frozen=True)
class ProteinStore:
    """Small and picklable: the entries stay in `folder`."""

    folder: Path
    batches: tuple[Batch, ...]
    skipped: Mapping[str, int] = dataclasses.field(default_factory=dict, compare=False)
    notes: tuple[str, ...] = ()

    def names(self) -> pa.Table:
        """By entry: `accession` (null if it is not searched), `is_contaminant` and `database`."""
        return load_table(self.folder / NAMES_FILE)

    def entries(self, wanted: pa.Array) -> pa.Table:
        """The `accession`, `gene`, `description`, `sequence` and `is_contaminant` of these."""
        names, reader = self.names(), _Reader(self)
        is_wanted = pc.is_in(names["accession"], wanted.drop_null().cast(pa.large_string()))
        rows = np.flatnonzero(is_wanted.to_numpy()).tolist()
        names = names.filter(is_wanted)
        told = [gene_and_description(*reader.header(row)) for row in rows]
        columns = [
            names["accession"].cast(pa.string()),
            *([each[part] for each in told] for part in (0, 1)),
            [reader.sequence(row).decode() for row in rows],
            names["is_contaminant"],
        ]
        return pa.table(columns, schema=_ENTRY_SCHEMA)

    def sequences(self, low: int, high: int) -> tuple[int, Ints, Bytes]:
        """The entries that start at residues `low` up to `high` of the whole store.

        Return the first one's number, offsets and residues. An entry that is not searched is empty.
        """
        first, before, lengths, parts = 0, 0, [np.zeros(0, np.int64)], [np.zeros(0, np.uint8)]
        for batch in self.batches:
            if before + batch.residues <= low:
                first += batch.proteins
            elif before < high:
                offsets, residues = _arrays(load_table(self.folder / batch.name))
                start, stop = np.searchsorted(offsets[:-1], [low - before, high - before])
                first += int(start)
                lengths.append(np.diff(offsets[start : stop + 1]))
                parts.append(residues[offsets[start] : offsets[stop]])
            before += batch.residues
        length, residues = np.concatenate(lengths), np.concatenate(parts)
        kept = self.names()["accession"][first : first + len(length)].is_valid().to_numpy()
        if not kept.all():
            length, residues = length * kept, residues[np.repeat(kept, length)]
        return first, offsets_of(length), residues


def batch_table(proteins: Proteins) -> pa.Table:
    compositions = np.empty(len(proteins.accessions), np.int64)
    hash_compositions(proteins.offsets, proteins.residues, _WORDS, compositions)
    return pa.table(
        {
            "accession": proteins.accessions,
            "description": proteins.descriptions,
            "residues": pa.LargeListArray.from_arrays(proteins.offsets, proteins.residues),
            "composition": compositions,
        }
    )


def _arrays(batch: pa.Table) -> tuple[Ints, Bytes]:
    residues = batch["residues"].chunk(0)
    return residues.offsets.to_numpy(), residues.values.to_numpy()


class _Reader:
    """Single entries by number. It maps a batch when it is first needed."""

    def __init__(self, store: ProteinStore) -> None:
        self._store = store
        self._firsts = offsets_of(np.array([batch.proteins for batch in store.batches]))
        self._mapped: dict[int, tuple[pa.Table, Ints, Bytes]] = {}

    def _find(self, row: int) -> tuple[int, pa.Table, Ints, Bytes]:
        number = int(self._firsts.searchsorted(row, side="right")) - 1
        if number not in self._mapped:
            table = load_table(self._store.folder / self._store.batches[number].name)
            self._mapped[number] = table, *_arrays(table)
        return row - int(self._firsts[number]), *self._mapped[number]

    def sequence(self, row: int) -> bytes:
        place, _, offsets, residues = self._find(row)
        return residues[offsets[place] : offsets[place + 1]].tobytes().translate(_LETTERS)

    def header(self, row: int) -> tuple[str, str]:
        place, table, *_ = self._find(row)
        return table["accession"][place].as_py(), table["description"][place].as_py()


def reconcile(store: ProteinStore) -> tuple[pa.Table, Counter[str], list[str]]:
    """The store's table of names, what it leaves out, and notes for the user."""
    reader, parts = _Reader(store), []
    for batch in store.batches:
        table = load_table(store.folder / batch.name)
        is_marked = pc.or_(
            is_contaminant_accession(table["accession"].chunk(0)),
            pc.starts_with(table["description"].chunk(0), "(CONTAMINANT)"),
        )
        parts.append(
            (
                table["accession"].chunk(0).cast(pa.large_string()),
                table["composition"].to_numpy().copy(),
                is_marked.to_numpy(zero_copy_only=False),
                np.full(batch.proteins, batch.database, np.int32),
            )
        )
    listed, *columns = zip(*parts, strict=True)
    accessions = pa.concat_arrays(listed)
    compositions, is_contaminant, database = map(np.concatenate, columns)
    own = int((database >= 0).sum())

    kept = np.ones(len(accessions), np.bool_)
    kept[:own] = ~find_reversals(
        compositions[:own], reader.sequence, lambda row: accessions[row].as_py()
    )
    skipped, notes = Counter({DECOYS_SKIPPED: int((~kept).sum())}), []
    if not kept.all():
        notes.append(
            f"{(~kept).sum():,} proteins, such as {accessions[int(kept.argmin())]}, are other "
            "proteins reversed. They are taken for decoys and left out: peplik makes its own."
        )

    for row in range(own, len(accessions)):
        text = reader.sequence(row)
        same = np.flatnonzero(compositions[:own] == compositions[row]).tolist()
        twins = [other for other in same if reader.sequence(other).strip(b"*") == text]
        is_contaminant[twins], kept[row] = True, not kept[twins].any()
    if own < len(accessions):
        _merge_by_name(accessions, own, kept, is_contaminant)

    renamed, copies = _tell_apart(accessions, kept, reader)
    kept[copies] = False
    skipped["repeat of a protein in the FASTA"] = len(copies)
    if renamed:
        rows = sorted(renamed)
        notes.append(
            f"{len(rows):,} proteins repeat the accession of a different protein. They are told "
            f"apart by a number, as in {renamed[rows[0]]}."
        )
        is_renamed = np.zeros(len(kept), np.bool_)
        is_renamed[rows] = True
        names = pa.array([renamed[row] for row in rows], pa.large_string())
        accessions = pc.replace_with_mask(accessions, pa.array(is_renamed), names)
    names = {
        "accession": pc.if_else(pa.array(kept), accessions, None),
        "is_contaminant": is_contaminant,
        # Contaminants are too few for an FDR of their own.
        "database": np.maximum(database, 0),
    }
    return pa.table(names), +skipped, notes


def _merge_by_name(accessions: pa.Array, own: int, kept: Bools, is_contaminant: Bools) -> None:
    """Let the user's entry stand for a built-in one whose UniProt accession or name it has."""
    built_in = {
        word: own + place
        for place, accession in enumerate(accessions[own:].to_pylist())
        for word in accession.split("|")[1:]
    }
    pattern = rf"(?:^|[_:|])({'|'.join(map(re.escape, built_in))})(?:\.\d+)?(?:\||$)"
    matches = pc.match_substring_regex(accessions[:own], pattern).to_numpy(zero_copy_only=False)
    for row in np.flatnonzero(matches & kept[:own]).tolist():
        for word in re.findall(pattern, accessions[row].as_py()):
            is_contaminant[row], kept[built_in[word]] = True, False


def _tell_apart(
    accessions: pa.Array, kept: Bools, reader: _Reader
) -> tuple[dict[int, str], Sequence[int]]:
    """New names for the entries that repeat an accession, and the rows that are mere copies."""
    coded, renamed, copies = accessions.dictionary_encode(), {}, []
    taken = set(accessions.filter(pc.match_substring(accessions, "#")).to_pylist())
    for rows in same_values(coded.indices.to_numpy().astype(np.int64)):
        accession, number = accessions[rows[0]].as_py(), 1
        seen: set[bytes] = set()
        for row in filter(kept.__getitem__, rows):
            if (text := reader.sequence(row)) in seen:
                copies.append(row)
            elif seen:
                number += 1
                while f"{accession}#{number}" in taken:
                    number += 1
                renamed[row] = f"{accession}#{number}"
            seen.add(text)
    return renamed, copies

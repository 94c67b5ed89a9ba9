"""What the FASTA files add to the tables: positions, flanks, genes, descriptions and coverage."""

import dataclasses
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import Bools, Ints, offsets_of, owners
from peplik.kernels._locate import Texts, locate
from peplik.pipeline._confidence._accessions import (
    Listed,
    as_lists,
    positions_in,
    unmarked_positions,
)
from peplik.pipeline._confidence._parsimony import any_of, distinct_pairs
from peplik.pipeline._io import load_table
from peplik.pipeline._tables import DECOY_PREFIX, TERMINUS, with_columns

_ENTRY_SCHEMA = pa.schema(
    [
        *((name, pa.string()) for name in ("gene", "description", "sequence")),
        ("is_contaminant", pa.bool_()),
    ]
)
# As MaxQuant, FragPipe and others mark them, after any mark of a decoy.
_CONTAMINANT = r"(?i)(?:^|[|_#])(?:con__|cont_|contam_|contaminant_|crap[_-]?\d)"
_FLANKS = pa.array([chr(code) if 65 <= code <= 90 else TERMINUS for code in range(256)])


@dataclasses.dataclass(frozen=True)
class ProteinStore:
    """The proteins of a job, in Arrow files that workers map. There may be none."""

    paths: Sequence[Path] = ()
    # Where the enzyme cuts, between any two letters. It chooses among repeats of a peptide.
    cuts: Bools = dataclasses.field(default_factory=lambda: np.ones((27, 27), np.bool_))

    def entries(self, names: pa.Array, is_decoy: Bools) -> pa.Table:
        """A row for each accession: a decoy's is its target's, and an unknown one's is null."""
        bare = pc.replace_substring_regex(names, f"^{DECOY_PREFIX}", "")
        names = pc.if_else(is_decoy, bare, names)
        parts, row = [_ENTRY_SCHEMA.empty_table()], np.full(len(names), -1)
        for loosely in (False, True):
            for path in self.paths:
                if len(missing := np.flatnonzero(row < 0)):
                    stored = load_table(path)
                    found = _rows(stored, names.take(missing), is_decoy[missing], loosely)
                    used, place = np.unique(found[found >= 0], return_inverse=True)
                    row[missing[found >= 0]] = sum(map(len, parts)) + place
                    parts.append(stored.select(_ENTRY_SCHEMA.names).take(used).cast(_ENTRY_SCHEMA))
        entries = pa.concat_tables(parts).take(pa.array(row, mask=row < 0))
        marked = pc.match_substring_regex(names, _CONTAMINANT)
        is_contaminant = pc.or_(entries["is_contaminant"].fill_null(False), marked)
        return with_columns(entries, is_contaminant=is_contaminant)

    def starts(
        self, peptides: pa.Table, proteins: Texts, protein: Ints, covered: Bools | None = None
    ) -> Ints:
        """The offset of each of `peptides` in its protein, or -1."""
        starts, is_decoy = np.empty(len(protein), np.int64), np.array(peptides["is_decoy"], bool)
        covered = np.zeros(0, np.bool_) if covered is None else covered
        locate(
            _texts(peptides["sequence"]), proteins, protein, is_decoy, self.cuts, covered, starts
        )
        return starts


def with_positions(hits: pa.Table, store: ProteinStore) -> pa.Table:
    """Fill the positions, flanks and `is_contaminant` of PSMs or peptides."""
    offsets, row, code, names = Listed.of(hits["proteins"])
    entries = store.entries(names, any_of(code[hits["is_decoy"].to_numpy()[row]], len(names)))
    is_contaminant = any_of(row[entries["is_contaminant"].to_numpy()[code]], len(hits))
    hits = with_columns(hits, is_contaminant=is_contaminant)
    if not store.paths:
        return hits
    proteins, peptides = (
        _texts(entries["sequence"]),
        hits.select(["sequence", "is_decoy"]).take(row),
    )
    starts = store.starts(peptides, proteins, code)
    first, lost = proteins.offsets[code] + starts, starts < 0
    beyond = first + pc.binary_length(peptides["sequence"]).to_numpy()

    def flanks(at: Ints, inside: Bools) -> pa.Array:
        letters = np.zeros(len(at), np.uint8)
        letters[inside & ~lost] = proteins.letters[at[inside & ~lost]]
        return pa.ListArray.from_arrays(offsets, _FLANKS.take(pa.array(letters, mask=lost)))

    return with_columns(
        hits,
        protein_starts=pa.ListArray.from_arrays(offsets, pa.array(starts + 1, pa.int32(), lost)),
        residues_before=flanks(first - 1, starts > 0),
        residues_after=flanks(beyond, beyond < proteins.offsets[code + 1]),
    )


def described_groups(
    groups: pa.Table, peptides: Iterable[pa.Table], store: ProteinStore
) -> pa.Table:
    """Add genes, descriptions, coverage and accepted PSMs, given the peptides that count."""
    offsets, row, code, names = Listed.of(groups["proteins"])
    is_decoy = groups["is_decoy"].to_numpy()[row]
    entries = store.entries(names.take(code), is_decoy)
    firsts = _texts(entries["sequence"].take(offsets[:-1]))
    covered = np.zeros(len(firsts.letters), np.bool_)
    group_of = np.full((len(names) + 1, 2), -1)
    group_of[code, is_decoy.astype(np.int64)] = row
    counts = pa.table({"group": row[:0], "file": pa.array([], pa.string()), "psms": row[:0]})
    for table in peptides:
        listed = Listed.of(table["proteins"])
        side = table["is_decoy"].to_numpy()[listed.row].astype(np.int64)
        group = group_of[positions_in(listed.names, names)[listed.code], side]
        group, peptide = distinct_pairs(group[group >= 0], listed.row[group >= 0])
        held = table.take(peptide)
        if store.paths:
            store.starts(held, firsts, group, covered)
        counts = _with_counts(counts, group, held)

    lengths = np.diff(firsts.offsets)
    residues = np.diff(np.searchsorted(np.flatnonzero(covered), firsts.offsets))
    of_targets = entries.select(["gene", "description"]).take(
        pa.array(np.arange(len(row)), mask=is_decoy)
    )
    group, psms = counts["group"].to_numpy(), counts["psms"].to_numpy()
    return with_columns(
        groups,
        genes=as_lists(row, of_targets["gene"].combine_chunks(), len(groups)),
        descriptions=as_lists(row, of_targets["description"].combine_chunks(), len(groups)),
        coverage=pa.array(residues / np.maximum(lengths, 1), mask=lengths == 0),
        is_contaminant=any_of(row[entries["is_contaminant"].to_numpy()], len(groups)),
        accepted_psms=np.bincount(group, psms, len(groups)).astype(np.int64),
        files=as_lists(group, counts["file"].combine_chunks(), len(groups)),
        accepted_psms_by_file=as_lists(group, pa.array(psms), len(groups)),
    )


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


def _rows(stored: pa.Table, names: pa.Array, is_decoy: Bools, loosely: bool) -> Ints:
    """`loosely` allows what other engines write: their own marks, and P02769 for sp|P02769|ALBU."""
    accessions = stored["accession"].combine_chunks().cast(pa.string())
    if not loosely:
        return positions_in(names, accessions)
    short = pc.replace_substring_regex(accessions, r"^[A-Za-z]+\|([^|]+)(?:\|.*)?$", r"\1")
    known = pa.concat_arrays([accessions, short])
    found = positions_in(pc.replace_substring_regex(names, "^CON__", ""), known)
    found[is_decoy] = unmarked_positions(names.filter(is_decoy), known)
    return np.where(found < 0, -1, found % max(len(stored), 1))


def _texts(column: pa.ChunkedArray) -> Texts:
    texts = column.fill_null("").cast(pa.large_string()).combine_chunks()
    offsets = offsets_of(pc.binary_length(texts).to_numpy())
    start = np.frombuffer(texts.buffers()[1], np.int64)[texts.offset] if len(texts) else 0
    letters = np.frombuffer(texts.buffers()[2] or b"", np.uint8)
    return Texts(offsets, letters[start : start + offsets[-1]].copy())

"""Protein accessions, and which candidates are decoys."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import Bools, Ints, offsets_of, owners
from peplik.pipeline._candidates._results._engine_results import keep_items
from peplik.pipeline._peptides import is_decoy_accession

DECOY_MARK = "DECOY_"


class ProteinStyle(NamedTuple):
    """How one results file writes its proteins and decoys."""

    separator: str  # between the accessions of one field; empty if a field holds just one
    tails: tuple[str, ...]  # what follows that separator inside an accession
    labels_decoys: bool  # an engine that was not told of the decoys labels everything a target
    names_proteins: bool


class _Accessions(NamedTuple):
    """Lists of accessions, flattened. Each array has an entry for each accession."""

    names: pa.Array
    row: Ints
    named: Bools
    marked: Bools  # as a decoy's
    rows: int

    @classmethod
    def of(cls, proteins: pa.Array) -> "_Accessions":
        coded = proteins.flatten().dictionary_encode()
        words = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(coded.dictionary), max_splits=1)
        names, codes = pc.list_element(words, 0), coded.indices.to_numpy()
        return cls(
            names.take(codes),
            owners(offsets_of(pc.list_value_length(proteins).to_numpy())),
            pc.binary_length(names).to_numpy()[codes] > 0,
            is_decoy_accession(names).to_numpy(zero_copy_only=False)[codes],
            len(proteins),
        )

    def in_row(self, chosen: Bools) -> Bools:
        return np.bincount(self.row[chosen], minlength=self.rows) > 0

    @property
    def leads(self) -> Bools:
        return np.diff(self.row, prepend=-1) > 0


def label_decoys(proteins: pa.Array, stated: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Each row's accessions, and whether it is a decoy by its proteins, or else as `stated`.

    A peptide of both a target and a decoy protein is a target, and keeps the targets alone.
    """
    found = _Accessions.of(proteins)
    has_decoy, has_target = found.in_row(found.marked), found.in_row(found.named & ~found.marked)
    is_decoy = np.where(has_decoy, ~has_target, stated.fill_null(False).to_numpy(False))
    kept = found.named & (is_decoy[found.row] | ~found.marked)
    return keep_items(proteins, found.names, kept), pa.array(is_decoy)


def protein_style(sample: pa.Table, separator: str) -> ProteinStyle:
    """A decoy's proteins are all marked. If most go on unmarked, the separator parts nothing."""
    fields, labels = sample["proteins"].combine_chunks(), sample["is_decoy"].combine_chunks()
    found = _Accessions.of(_split(fields, separator))
    follows = found.in_row(found.marked & found.leads)[found.row] & ~found.leads & found.named
    leads = pc.is_in(found.names, found.names.filter(found.leads)).to_numpy(zero_copy_only=False)
    is_tail = follows & ~found.marked & ~leads & bool(separator)
    tails: tuple[str, ...] = ()
    if 2 * found.in_row(is_tail).sum() > found.in_row(follows).sum():
        tails = tuple(sorted(pc.unique(found.names.filter(is_tail)).to_pylist()))
        if not (follows & found.marked).any():
            separator, tails = "", ()
    return ProteinStyle(separator, tails, bool(pc.any(labels).as_py()), bool(found.named.any()))


def proteins_and_decoys(
    table: pa.Table, peptidoforms: pa.Array, style: ProteinStyle, tally: Counter[str]
) -> tuple[pa.Array, pa.Array]:
    """Each row's accessions, and whether it is a decoy. The file's own label decides.

    Every decoy gets a marked accession, so that it stays a decoy among proteins and in exports.
    """
    proteins = _split(table["proteins"].combine_chunks(), style.separator, style.tails)
    found, labels = _Accessions.of(proteins), table["is_decoy"].combine_chunks()
    has_decoy, has_target = found.in_row(found.marked), found.in_row(found.named & ~found.marked)
    as_decoy = labels.fill_null(False).to_numpy(zero_copy_only=False)
    as_target = ~labels.fill_null(True).to_numpy(zero_copy_only=False)
    only_decoys = has_decoy & ~has_target
    is_decoy = as_decoy | (only_decoys & ~(as_target & style.labels_decoys))
    nameless = is_decoy & ~has_decoy & ~has_target & style.names_proteins
    counted = {
        "labelled decoys": as_decoy,
        "decoys of target proteins": as_decoy & has_target,
        "decoys without proteins": nameless,
        "targets of decoy proteins": as_target & only_decoys,
    }
    tally.update({name: int(rows.sum()) for name, rows in counted.items()})

    mixed = (has_decoy & has_target)[found.row]
    kept = found.named & (~mixed | (found.marked == is_decoy[found.row]))
    names = found.names
    if (unmarked := is_decoy[found.row] & ~found.marked).any():
        names = pc.if_else(unmarked, pc.binary_join_element_wise(DECOY_MARK, names, ""), names)
    proteins = keep_items(proteins, names, kept)
    if nameless.any():
        # Each such peptide stands for a protein, which if anything overstates the decoy groups.
        own = pc.replace_substring_regex(peptidoforms, r"\[[^\]]*\]|-", "")
        own = pc.binary_join_element_wise(DECOY_MARK, own, "")
        singles = pa.ListArray.from_arrays(np.arange(len(own) + 1, dtype=np.int32), own)
        proteins = pc.if_else(nameless, singles, proteins)
    return proteins, pa.array(is_decoy)


def _split(fields: pa.Array, separator: str, tails: tuple[str, ...] = ()) -> pa.Array:
    """Lists of the accessions in each row's fields."""
    if not separator:
        return fields
    parts = pc.split_pattern(fields.flatten(), separator)
    rows = parts.offsets.to_numpy()[offsets_of(pc.list_value_length(fields).to_numpy())]
    items = parts.flatten()
    if tails:
        starts = ~pc.is_in(pc.utf8_trim_whitespace(items), pa.array(tails)).to_numpy(False)
        starts[parts.offsets.to_numpy()[:-1]] = True
        glued = pa.ListArray.from_arrays(np.append(np.flatnonzero(starts), len(items)), items)
        items, rows = pc.binary_join(glued, separator), offsets_of(starts)[rows]
    return pa.ListArray.from_arrays(rows, items)

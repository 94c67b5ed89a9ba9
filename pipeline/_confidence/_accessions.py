"""Lists of accessions as flat arrays, and the target that a decoy's accession stands for."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import Ints, offsets_of, owners

# Where an accession may carry a decoy's mark: DECOY_P1, #REV#P1, sp|REV_P1|NAME or P1_reversed.
_MARK_PLACES = {
    r"^(?:#[A-Za-z]*#|[A-Za-z]+\d*[_:|-]_?)": "",
    r"\|[A-Za-z]+[_-]": "|",
    r"[_.:|-][A-Za-z]+$": "",
}


class Listed(NamedTuple):
    """A column of lists of accessions. A null list is an empty one."""

    offsets: Ints  # (rows + 1,)
    row: Ints  # of each item
    code: Ints  # of each item, in `names`
    names: pa.Array  # distinct

    @classmethod
    def of(cls, lists: pa.ChunkedArray) -> "Listed":
        offsets = offsets_of(pc.list_value_length(lists).fill_null(0).to_numpy())
        coded = pc.list_flatten(lists).combine_chunks().dictionary_encode()
        codes = coded.indices.to_numpy().astype(np.int64)
        return cls(offsets, owners(offsets), codes, coded.dictionary)


def as_lists(row: Ints, items: pa.Array, rows: int) -> pa.Array:
    """One list for each of `rows`, from items in order of `row`."""
    return pa.ListArray.from_arrays(offsets_of(np.bincount(row, minlength=rows)), items)


def positions_in(names: pa.Array, known: pa.Array) -> Ints:
    """The first place of each name among `known`, or -1."""
    return np.array(pc.index_in(names, known).fill_null(-1), np.int64)


def unmarked_positions(decoys: pa.Array, targets: pa.Array) -> Ints:
    """The place among `targets` of each accession, as it is or without its mark, or -1."""
    found = positions_in(decoys, targets)
    for pattern, rest in _MARK_PLACES.items():
        if len(missing := np.flatnonzero(found < 0)):
            unmarked = pc.replace_substring_regex(
                decoys.take(missing), pattern, rest, max_replacements=1
            )
            found[missing] = positions_in(unmarked, targets)
    return found

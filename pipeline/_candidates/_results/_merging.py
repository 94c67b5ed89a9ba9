"""One table of candidates from several engines or files."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import Ints, offsets_of, owners
from peplik.pipeline._candidates._results._pairing import CANDIDATE_SCHEMA
from peplik.pipeline._peptides import as_leucine

_TAGS = r"\[[^\]]*\]|-"


def merge_candidates(tables: Sequence[pa.Table]) -> pa.Table:
    """One row for each spectrum, charge and peptidoform with I = L, in that order.

    The row with the best evidence stands for its duplicates, and gets the proteins of them all.
    Nothing depends on the order of `tables` or of their rows.
    """
    table = pa.concat_tables([CANDIDATE_SCHEMA.empty_table(), *tables]).combine_chunks()
    if not len(table):
        return table
    column = {name: table[name].chunk(0) for name in table.column_names}
    coded = column["peptidoform"].dictionary_encode()
    spelling = coded.indices.to_numpy()
    # Names of modifications change too, which is harmless: no two differ only in I and L.
    alike = as_leucine(coded.dictionary)
    sequence = _sorted_codes(pc.replace_substring_regex(alike, _TAGS, ""))[spelling]
    keys = [
        _sorted_codes(column["file"]),
        column["spectrum_index"].to_numpy(),
        column["charge"].to_numpy(),
        _sorted_codes(alike)[spelling],
    ]
    listed_decoy = column["is_decoy"].to_numpy(zero_copy_only=False)
    is_decoy = ~np.isin(sequence, sequence[~listed_decoy])
    false_decoy = listed_decoy & ~is_decoy

    ties = {
        "evidence": -column["engine_evidence"].fill_null(-np.inf).to_numpy(),
        "engine": _sorted_codes(column["engine"]),
        "rank": column["engine_rank"],
        "score": column["engine_score"],
        "spelling": _sorted_codes(coded.dictionary)[spelling],
    }
    sortable = pa.table({**{str(place): key for place, key in enumerate(keys)}, **ties})
    order = pc.sort_indices(sortable, [(name, "ascending") for name in sortable.column_names])
    order = order.to_numpy().astype(np.int64)
    is_first = np.append(True, np.diff(np.stack(keys)[:, order]).any(axis=0))
    merged_row = np.empty(len(order), np.int64)
    merged_row[order] = np.cumsum(is_first) - 1
    chosen = order[is_first]

    # A decoy that is a target takes the proteins of the rows that list it as one.
    givers = np.flatnonzero(~false_decoy)
    sources = pa.table({"row": merged_row[givers], "giver": givers})
    if false_decoy.any():
        takers = pa.table({"row": merged_row[false_decoy], "sequence": sequence[false_decoy]})
        targets = _distinct_lists(column["proteins"], sequence, np.flatnonzero(~listed_decoy))
        borrowed = takers.join(targets, "sequence", join_type="inner", use_threads=False)
        sources = pa.concat_tables([sources, borrowed.select(["row", "giver"])])
    proteins = _union(
        column["proteins"].take(sources["giver"].to_numpy()), sources["row"].to_numpy(), len(chosen)
    )
    merged = {name: values.take(chosen) for name, values in column.items()}
    return pa.table(
        {**merged, "proteins": proteins, "is_decoy": is_decoy[chosen]}, CANDIDATE_SCHEMA
    )


def _sorted_codes(texts: pa.Array) -> Ints:
    """Equal for equal texts, and in their alphabetical order."""
    coded = texts.dictionary_encode("encode")
    return np.asarray(pc.rank(coded.dictionary).take(coded.indices), np.int64)


def _distinct_lists(proteins: pa.Array, sequence: Ints, rows: Ints) -> pa.Table:
    """One of `rows` for each sequence and list of proteins."""
    joined = _sorted_codes(pc.binary_join(proteins.take(rows), "\t"))
    rows = rows[np.unique(sequence[rows] << 32 | joined, return_index=True)[1]]
    return pa.table({"sequence": sequence[rows], "giver": rows})


def _union(lists: pa.Array, rows: Ints, count: int) -> pa.Array:
    """For each of `count` rows, the sorted distinct items of the lists that belong to it."""
    items = lists.flatten()
    row = rows[owners(offsets_of(pc.list_value_length(lists).to_numpy()))]
    first = np.unique(row << 32 | _sorted_codes(items), return_index=True)[1]
    offsets = offsets_of(np.bincount(row[first], minlength=count))
    return pa.ListArray.from_arrays(offsets, items.take(first))

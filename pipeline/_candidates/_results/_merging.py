"""One table of candidates from several engines or files."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import Ints, Peptides, offsets_of, owners
from peplik.pipeline._peptides import as_leucine

CANDIDATE_SCHEMA = pa.schema(
    [
        ("spectrum_index", pa.int64()),
        ("charge", pa.int32()),
        ("peptidoform", pa.string()),
        ("sequence_key", pa.int64()),
        ("peptide_mass", pa.float64()),
        ("missed", pa.int8()),
        ("modifications", pa.int8()),
        ("is_selected", pa.bool_()),  # as in `Located`
        ("proteins", pa.list_(pa.string())),
        ("is_decoy", pa.bool_()),
        ("source", pa.int32()),  # the place of its results file
        ("engine", pa.string()),
        ("engine_score", pa.float64()),
        ("engine_evidence", pa.float64()),
        ("engine_rank", pa.int32()),
    ]
)
_PLACES = 256
_RESIDUE_KEYS = np.random.default_rng(0).integers(1 << 63, size=(26, _PLACES), dtype=np.int64)
_RESIDUE_KEYS[[ord(letter) - ord("A") for letter in "IJ"]] = _RESIDUE_KEYS[ord("L") - ord("A")]


def sequence_keys(peptides: Peptides) -> Ints:
    """A 63-bit hash of each sequence, with I = L."""
    places = np.arange(len(peptides.residues)) - peptides.offsets[owners(peptides.offsets)]
    keys = _RESIDUE_KEYS[peptides.residues, places % _PLACES]
    return np.bitwise_xor.reduceat(keys, peptides.offsets[:-1])


def with_ranks(table: pa.Table) -> pa.Table:
    """Where a file states no rank, the place by score among its candidates for that search."""
    if not table["engine_rank"].null_count:
        return table
    keys = [table[name].to_numpy() for name in ("source", "spectrum_index", "charge")]
    worse = -table["engine_evidence"].fill_null(-np.inf).to_numpy()
    order = np.lexsort([worse, *keys])
    new_spectrum = np.append(True, np.diff(np.stack(keys)[:, order]).any(axis=0))
    # Ties share a rank, so that the order of the file favours neither targets nor decoys.
    new_score = new_spectrum | np.append(True, worse[order][1:] != worse[order][:-1])
    places = np.arange(len(order))
    first, tied = (np.maximum.accumulate(places * new) for new in (new_spectrum, new_score))
    ranks = np.empty(len(order), np.int32)
    ranks[order] = tied - first + 1
    filled = pc.coalesce(table["engine_rank"], pa.array(ranks))
    return table.set_column(table.column_names.index("engine_rank"), "engine_rank", filled)


def merge_candidates(tables: Sequence[pa.Table], elsewhere: pa.Table | None = None) -> pa.Table:
    """One row for each spectrum, charge and peptidoform with I = L, in that order.

    The row with the best evidence stands for its duplicates, and gets the proteins of them all.
    A decoy whose sequence is a target's, here or `elsewhere`, becomes that target.
    Nothing depends on the order of `tables` or of their rows.
    """
    own = sum(map(len, tables))
    others = CANDIDATE_SCHEMA.empty_table() if elsewhere is None else elsewhere
    if not own:
        return CANDIDATE_SCHEMA.empty_table()
    table = pa.concat_tables([*tables, others]).combine_chunks()
    column = {name: table[name].chunk(0) for name in table.column_names}
    coded = column["peptidoform"].dictionary_encode()
    spelling, sequence = coded.indices.to_numpy(), column["sequence_key"].to_numpy()
    listed_decoy = column["is_decoy"].to_numpy(zero_copy_only=False)
    is_decoy = ~np.isin(sequence, sequence[~listed_decoy])
    false_decoy = (listed_decoy & ~is_decoy)[:own]

    # Names of modifications change too, which is harmless: no two differ only in I and L.
    alike = _sorted_codes(as_leucine(coded.dictionary))[spelling]
    keys = [column["spectrum_index"].to_numpy(), column["charge"].to_numpy(), alike]
    ties = {
        "evidence": -column["engine_evidence"].fill_null(-np.inf).to_numpy(),
        "engine": _sorted_codes(column["engine"]),
        "rank": column["engine_rank"],
        "score": column["engine_score"],
        "spelling": column["peptidoform"],
    }
    sortable = pa.table({**{str(place): key for place, key in enumerate(keys)}, **ties})[:own]
    order = pc.sort_indices(sortable, [(name, "ascending") for name in sortable.column_names])
    order = order.to_numpy().astype(np.int64)
    is_first = np.append(True, np.diff(np.stack(keys)[:, order]).any(axis=0))
    merged_row = np.empty(own, np.int64)
    merged_row[order] = np.cumsum(is_first) - 1
    chosen = order[is_first]

    givers = np.flatnonzero(~false_decoy)
    rows = merged_row[givers]
    if len(takers := np.flatnonzero(false_decoy)):
        targets = np.flatnonzero(~listed_decoy & np.isin(sequence, sequence[takers]))
        wanted = pa.table({"row": merged_row[takers], "sequence": sequence[takers]})
        offered = _distinct_lists(column["proteins"], sequence, targets)
        borrowed = wanted.join(offered, "sequence", join_type="inner", use_threads=False)
        givers = np.append(givers, borrowed["giver"].to_numpy())
        rows = np.append(rows, borrowed["row"].to_numpy())
    proteins = _union(column["proteins"].take(givers), rows, len(chosen))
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
    rows = rows[np.unique(np.stack([sequence[rows], joined]), axis=1, return_index=True)[1]]
    return pa.table({"sequence": sequence[rows], "giver": rows})


def _union(lists: pa.Array, rows: Ints, count: int) -> pa.Array:
    """For each of `count` rows, the sorted distinct items of the lists that belong to it."""
    items = lists.flatten()
    row = rows[owners(offsets_of(pc.list_value_length(lists).to_numpy()))]
    first = np.unique(row << 32 | _sorted_codes(items), return_index=True)[1]
    offsets = offsets_of(np.bincount(row[first], minlength=count))
    return pa.ListArray.from_arrays(offsets, items.take(first))

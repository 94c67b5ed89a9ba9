"""`peptides.parquet`: the best PSM of each sequence, with I and L as one residue."""

import bisect

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import Ints
from peplik.pipeline._confidence._accessions import Listed, as_lists
from peplik.pipeline._confidence._parsimony import distinct_pairs
from peplik.pipeline._confidence._score_counts import scores_of
from peplik.pipeline._confidence._strata import HitKind, is_unrated
from peplik.pipeline._peptides import as_leucine

# What a peptide takes from its best PSM.
PSM_COLUMNS = [
    *("sequence", "peptidoform", "proteins", "is_decoy", "score", "q_value", "database"),
    *("file", "spectrum_index", "spectrum_id", "scan", "charge"),
]


def keyed_hits(psms: pa.Table) -> pa.Table:
    """The PSMs, stably sorted by a new column `key` that is the same for one peptide."""
    hits = psms.select([*PSM_COLUMNS, "kind"])
    key = as_leucine(hits["sequence"])
    return hits.append_column("key", key).sort_by("key")


def key_range(hits: pa.Table, first: str, beyond: str | None) -> pa.Table:
    """The rows of `keyed_hits` from the key `first` up to the key `beyond`, or to the end."""
    start = bisect.bisect_left(hits["key"], first, key=str)
    stop = len(hits) if beyond is None else bisect.bisect_left(hits["key"], beyond, key=str)
    return hits.slice(start, stop - start)


def best_per_peptide(hits: pa.Table, fdr: float) -> pa.Table:
    """One row for each key, in key order. Of PSMs that tie, the earliest in `hits` stands.

    A sequence that is listed both ways is a target, and its decoy rows are left out. So are
    the unrated rows of one that has rated rows. The column `kind` says only whether it is rated,
    and `files` and `accepted_psms_by_file` count its PSMs within `fdr`.
    """
    peptide = _ranks(hits["key"])
    unrated = is_unrated(hits)
    standing = 2 * unrated + hits["is_decoy"].to_numpy()
    order = np.lexsort((-scores_of(hits), standing, peptide))
    best = order[np.flatnonzero(np.diff(peptide[order], prepend=-1))]
    counted = standing == standing[best][peptide]
    table = hits.take(best)
    columns = {name: table[name] for name in PSM_COLUMNS}
    columns["psms"] = np.bincount(peptide[counted], minlength=len(best))
    columns["proteins"] = _unions(hits["proteins"].filter(counted), peptide[counted], len(best))
    columns["kind"] = (unrated[best] * HitKind.UNRATED).astype(np.int8)

    accepted = counted & (hits["q_value"].to_numpy() <= fdr)
    files = hits["file"].filter(accepted).combine_chunks().dictionary_encode()
    width = max(len(files.dictionary), 1)
    keys, counts = np.unique(
        peptide[accepted] * width + files.indices.to_numpy(), return_counts=True
    )
    columns["accepted_psms"] = np.bincount(peptide[accepted], minlength=len(best))
    columns["files"] = as_lists(keys // width, files.dictionary.take(keys % width), len(best))
    columns["accepted_psms_by_file"] = as_lists(keys // width, pa.array(counts), len(best))
    return pa.table(columns)


def _ranks(texts: pa.ChunkedArray) -> Ints:
    ranks: Ints = pc.rank(texts, tiebreaker="dense").to_numpy().astype(np.int64) - 1
    return ranks


def _unions(lists: pa.ChunkedArray, owner: Ints, count: int) -> pa.Array:
    """For each owner, the sorted union of its lists. I and L variants may differ in proteins."""
    _, row, code, names = Listed.of(lists)
    owner, rank = distinct_pairs(owner[row], _ranks(names)[code])
    return as_lists(owner, names.sort().take(rank), count)

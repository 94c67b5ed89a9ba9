"""`sites.parquet`: each modified position of a protein, with the PSM that places it best."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import Bools, Floats
from peplik.pipeline._confidence._fdr import q_values_of_counts
from peplik.pipeline._scoring import placed_sites
from peplik.pipeline._tables import PSM_SCHEMA, conformed, with_columns

_FROM_PSM = ["is_decoy", "score", "peptidoform", "file", "spectrum_index", "spectrum_id", "scan"]
SITE_SCHEMA = pa.schema(
    [
        PSM_SCHEMA.field("proteins"),
        ("positions", pa.list_(pa.int32())),  # beside `proteins`, from 1; null where not known
        ("residue", pa.string()),
        ("terminus", pa.string()),  # N-term or C-term, or null for the residue itself
        ("modification", pa.string()),
        ("probability", pa.float64()),
        ("false_localisation_rate", pa.float64()),
        ("q_value", pa.float64()),
        ("psms", pa.int64()),  # accepted
        *map(PSM_SCHEMA.field, _FROM_PSM),
    ],
    metadata={"peplik.format": "sites", "peplik.format_version": "1"},
)
SITE_COLUMNS = [
    *_FROM_PSM,
    *("proteins", "protein_starts", "sequence", "q_value"),
    *("localisation_probability", "site_probabilities"),
]


def sites_of(hits: pa.Table, fdr: float) -> pa.Table:
    """A row for each modification of each hit, with a `key` that is the same for one site."""
    found: list[tuple[int, str, str, str | None, str, float | None, list[int | None]]] = []
    names = ("site_probabilities", "sequence", "proteins", "protein_starts", "is_decoy")
    columns = zip(*(hits[name].to_pylist() for name in names), strict=True)
    for row, (text, sequence, proteins, starts, is_decoy) in enumerate(columns):
        for site, name, probability in placed_sites(text):
            terminus = {0: "N-term", len(sequence) + 1: "C-term"}.get(site)
            offset = min(max(site, 1), len(sequence)) - 1
            positions = [start and start + offset for start in starts or [None] * len(proteins)]
            known = [each for each in zip(proteins, positions, strict=True) if each[1]]
            place = min(known, default=(sequence.replace("I", "L"), offset))
            key = repr((place, terminus, name, is_decoy))
            found.append((row, key, sequence[offset], terminus, name, probability, positions))
    rows, *values = zip(*found, strict=True) if found else [()] * 7
    fields = [pa.field("key", pa.string())]
    fields += map(SITE_SCHEMA.field, ["residue", "terminus", "modification", "probability"])
    own = pa.table(values, pa.schema([*fields, SITE_SCHEMA.field("positions")]))
    table = hits.select([*_FROM_PSM, "proteins", "q_value"]).take(pa.array(rows, pa.int64()))
    accepted = (table["q_value"].to_numpy() <= fdr).astype(np.int64)
    return with_columns(table, psms=accepted, **dict(zip(own.column_names, own, strict=True)))


def best_per_site(sites: pa.Table) -> pa.Table:
    """One row for each key, with the site's best `score` and `q_value` and all of its `psms`.

    The rest is of the accepted PSM that is surest of the site, or else of the one that scores best.
    """
    key = pc.rank(sites["key"], tiebreaker="dense").to_numpy().astype(np.int64) - 1
    score, psms = sites["score"].to_numpy(), sites["psms"].to_numpy()
    sureness = np.where(psms > 0, np.nan_to_num(sites["probability"].to_numpy()), -1.0)
    own_score = sites["own_score" if "own_score" in sites.column_names else "score"].to_numpy()
    order = np.lexsort((-own_score, -sureness, key))
    firsts = np.flatnonzero(np.diff(key[order], prepend=-1))
    lowest_q = np.fmin.reduceat(sites["q_value"].to_numpy()[order], firsts)
    return with_columns(
        sites.take(order[firsts]),
        score=np.fmax.reduceat(score[order], firsts),
        q_value=pa.array(lowest_q, from_pandas=True),
        psms=np.add.reduceat(psms[order], firsts),
        own_score=own_score[order[firsts]],
    )


def site_table(sites: pa.Table, fdr: float) -> pa.Table:
    """From `best_per_site`, best score first.

    A site's q-value is the larger of its best PSM's, and of the ratio of decoy to target sites.
    The first holds the decoy that is added for safety, which a few dozen sites could not bear.
    """
    sites = sites.sort_by([("score", "descending"), ("key", "ascending")])
    is_decoy, q = sites["is_decoy"].to_numpy(), sites["q_value"].to_numpy().copy()
    rated = np.flatnonzero(np.isfinite(q))
    distinct, level = np.unique(sites["score"].to_numpy()[rated], return_inverse=True)
    decoys = np.bincount(level[is_decoy[rated]], minlength=len(distinct))
    q[rated] = np.maximum(
        q[rated], q_values_of_counts(np.bincount(level) - decoys, decoys, 0)[level]
    )
    counted = ~is_decoy & ((q <= fdr) | (len(rated) == 0))
    rate = false_localisation_rates(sites["probability"].to_numpy(), counted)
    columns = {"q_value": q, "false_localisation_rate": rate}
    filled = {name: pa.array(values, from_pandas=True) for name, values in columns.items()}
    return conformed(with_columns(sites, **filled), SITE_SCHEMA)


def false_localisation_rates(probability: Floats, counted: Bools) -> Floats:
    """For each site, the mean of 1 − p over the `counted` sites that are at least as probable."""
    errors = np.sort(1 - probability[counted & np.isfinite(probability)])
    count = np.searchsorted(errors, 1 - probability, side="right")
    mean = np.append(0.0, np.cumsum(errors))[count] / np.maximum(count, 1)
    return np.where((count > 0) & np.isfinite(probability), mean, 1 - probability)

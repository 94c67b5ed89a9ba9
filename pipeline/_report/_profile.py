"""The accepted hits by modification and along the gradient, as sums that add up across workers."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import Floats

_BIN_SECONDS = 5.0
_MAX_BINS = 50
_MAX_FILES = 200
# Errors are added as whole numbers of this, so that the order of adding does not matter.
_ERROR_STEP = 1e-4
_SUMS = ["hits", "measured", "error"]
GRADIENT_SCHEMA = pa.schema([("file", pa.string()), *((n, pa.int64()) for n in ("bin", *_SUMS))])
_SITES = {"": "N-term", "-": "C-term"}


def count_modifications(hits: pa.Table) -> Counter[tuple[str, str]]:
    """How many hits have each modification on each kind of site. A mass shift is none."""
    texts, shifted = hits["peptidoform"], hits["mass_shift"].fill_null(0.0).to_numpy() != 0
    if shifted.any():
        unshifted = pc.replace_substring_regex(texts, r"\{[^}]*}|\[[+-]\d+\.\d{4}]", "")
        texts = pc.if_else(shifted, unshifted, texts)
    # Without their unmodified residues, few peptidoforms differ.
    texts = pc.replace_substring_regex(
        texts, r"[-A-Z]*([-A-Z]\[[^]]*])|(\[[^]]*])|[-A-Z]+$", r"\1\2"
    )
    counts = Counter[tuple[str, str]]()
    for text, count in zip(
        *(each.to_pylist() for each in pc.value_counts(texts).flatten()), strict=True
    ):
        found = {
            (name, _SITES.get(site, site))
            for site, tags in re.findall(r"([-A-Z]?)\[((?:[^]]|]\[)*)]", text)
            for name in tags.split("][")
        }
        counts.update(dict.fromkeys(found, count))
    return counts


def along_gradient(hits: pa.Table, errors: Floats) -> pa.Table:
    """For each file and stretch of time: its hits, and the number and the sum of their `errors`."""
    seconds = np.asarray(hits["retention_time"].to_numpy(), np.float64)
    timed, measured = np.abs(seconds) < 1e7, np.abs(errors) < 1e6
    columns = [
        hits["file"].filter(timed),
        (seconds[timed] // _BIN_SECONDS).astype(np.int64),
        np.ones(timed.sum(), np.int64),
        measured[timed].astype(np.int64),
        np.rint(np.where(measured, errors, 0)[timed] / _ERROR_STEP).astype(np.int64),
    ]
    return merged_gradients([pa.table(columns, schema=GRADIENT_SCHEMA)])


def merged_gradients(parts: Sequence[pa.Table]) -> pa.Table:
    groups = pa.concat_tables(parts).group_by(["file", "bin"], use_threads=False)
    sums = groups.aggregate([(name, "sum") for name in _SUMS])
    columns = [sums["file"], sums["bin"], *(sums[f"{name}_sum"] for name in _SUMS)]
    return pa.table(columns, schema=GRADIENT_SCHEMA)


def gradient_chart(sums: pa.Table) -> dict[str, Any] | None:
    """Hits and mean errors in wider bins: first of all files, then of the first few one by one."""
    if not len(sums):
        return None
    bins, files = sums["bin"].to_numpy(), sums["file"].unique().sort()
    width = int(np.ptp(bins)) // _MAX_BINS + 1
    column = (bins - bins.min()) // width
    totals = np.zeros((len(_SUMS), len(files) + 1, column.max() + 1), np.int64)
    for total, name in zip(totals, _SUMS, strict=True):
        np.add.at(
            total[1:], (pc.index_in(sums["file"], files).to_numpy(), column), sums[name].to_numpy()
        )
        total[0] = total.sum(axis=0)
    hits, measured, error = totals[:, : _MAX_FILES + 1]
    means = (error * _ERROR_STEP / np.maximum(measured, 1)).round(4)
    return {
        "minutes": (bins.min() + width * np.arange(column.max() + 2)) * _BIN_SECONDS / 60,
        "files": files[:_MAX_FILES],
        "hits": hits,
        "errors": [
            pa.array(row, mask=count == 0) for row, count in zip(means, measured, strict=True)
        ],
    }

"""Normalising samples (each a file's channel), and rolling precursors up into protein groups."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from peplik.kernels._amounts import max_lfq
from peplik.kernels._arrays import Floats, Ints, offsets_of
from peplik.pipeline._peptides import as_leucine
from peplik.pipeline._quantification._precursors import (
    Channels,
    by_channel,
    matrix,
    precursor_keys,
    ranks_of,
)
from peplik.pipeline._quantification._schemas import PROTEIN_QUANTITY_SCHEMA

_MAX_CELLS = 20_000_000  # precursors times samples, to normalise by
_MIN_RATIOS = 5
_ROUNDS = 12


def normalisation(files: Iterable[pa.Table], rows: int, samples: int) -> Floats:
    """The log of each sample's loading, given the `measured` precursors of each file.

    Most precursors are taken not to change, so a sample's loading is the commonest ratio of its
    precursors to their means. `rows` bounds the number of distinct precursors.
    """
    step = rows * samples // _MAX_CELLS + 1
    _, _, logs = _side_by_side([own.filter(own["group"].to_numpy() % step == 0) for own in files])
    logs = logs[np.sum(np.isfinite(logs), axis=1) >= 2]
    loadings = np.zeros(logs.shape[1])
    comparable = np.flatnonzero(np.sum(np.isfinite(logs), axis=0) >= _MIN_RATIOS)
    for _ in range(_ROUNDS if len(comparable) else 0):
        means = np.nanmean(logs - loadings, axis=1)
        for sample in comparable:
            loadings[sample] = _commonest(logs[:, sample] - means)
        loadings[comparable] -= np.median(loadings[comparable])
    return loadings


def protein_quantities(
    files: Sequence[tuple[str, pa.Table]],
    channels: Channels,
    loadings: Floats,
    groups: pa.Table,
    wanted: range,
) -> pa.Table:
    """The rows of the `wanted` groups, from each file's name and `measured` precursors."""
    tables = [
        own[slice(*np.searchsorted(own["group"], [wanted.start, wanted.stop]))] for _, own in files
    ]
    precursors, listed, logs = _side_by_side(tables)
    present, protein = np.unique(precursors["group"].to_numpy(), return_inverse=True)
    offsets, seen = offsets_of(np.bincount(protein, minlength=len(present))), np.isfinite(logs)
    by_coverage = np.argsort(-_sums(protein, seen), axis=1, kind="stable")
    intensity = np.full(by_coverage.shape, np.nan)
    max_lfq(offsets, logs - loadings, by_coverage, intensity)
    sequence = protein * len(protein) + ranks_of(as_leucine(precursors["sequence"]))
    _, firsts, sequence = np.unique(sequence, return_index=True, return_inverse=True)
    peptides = _sums(protein[firsts], _sums(sequence, seen) > 0)

    parts = []
    for number, (file, _) in enumerate(files):
        rows = np.unique(protein[listed[number]])
        own = rows, slice(number * len(channels), (number + 1) * len(channels))
        named = groups.take(present[rows]).append_column("group", pa.array(rows, pa.int64()))
        parts.append(
            by_channel(named, file, channels, intensity=intensity[own], peptides=peptides[own])
        )
    table = pa.concat_tables(parts).sort_by("group")
    return table.select(PROTEIN_QUANTITY_SCHEMA.names).cast(PROTEIN_QUANTITY_SCHEMA)


def _side_by_side(files: Sequence[pa.Table]) -> tuple[pa.Table, list[Ints], Floats]:
    """The distinct precursors by group, each file's rows among them, and logs (those, samples)."""
    joined = pa.concat_tables(files)
    key = joined["group"].to_numpy() * len(joined) + ranks_of(precursor_keys(joined))
    _, firsts, row = np.unique(key, return_index=True, return_inverse=True)
    listed = np.split(row, np.cumsum([len(own) for own in files])[:-1])
    logs = np.full((len(firsts), len(files), joined["intensity"].type.list_size), np.nan)
    for number, (own, rows) in enumerate(zip(files, listed, strict=True)):
        logs[rows, number] = np.log(matrix(own, "intensity"))
    return joined.take(firsts), listed, logs.reshape(len(firsts), logs.shape[1] * logs.shape[2])


def _sums(owner: Ints, values: np.ndarray) -> Ints:
    sums = np.zeros((owner.max(initial=-1) + 1, values.shape[1]), np.int64)
    np.add.at(sums, owner, values)
    return sums


def _commonest(values: Floats) -> float:
    """The centre of the shortest half, refined. A changed third hardly moves it."""
    values = np.sort(values[np.isfinite(values)])
    half = len(values) // 2
    widths = values[half:] - values[: len(values) - half]
    start = int(np.argmin(widths))
    centre = np.median(values[start : start + half + 1])
    for _ in range(5):
        centre = np.median(values[np.abs(values - centre) <= 1.2 * widths[start] + 1e-12])
    return float(centre)

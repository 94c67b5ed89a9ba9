"""A file's MS3 scans on disk: their reporter region, and what links each to its MS2 spectrum."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import Ints, Peaks, offsets_of, owners
from peplik.pipeline._io import load_table, save_table
from peplik.pipeline._spectra._acquisition import analyser_of, isolation_target_of
from peplik.pipeline._spectra._ms1 import centroids
from peplik.pipeline._spectra._scan import Scan

REPORTER_RANGE = (112.0, 136.0)  # m/z: from below iTRAQ 113 to above TMTpro 135N
_SCHEMA = pa.schema(
    [
        ("spectrum_index", pa.int64()),
        ("retention_time", pa.float64()),
        ("parents", pa.list_(pa.string())),
        ("isolation_target", pa.float64()),  # of the MS2 spectrum, if a Thermo filter gives it
        ("analyser", pa.string()),
        ("mz", pa.list_(pa.float64())),
        ("intensity", pa.list_(pa.float32())),
    ]
)
_LOOK_BACK = 100  # MS2 spectra, for an MS3 scan that names none
_ROUNDING = 0.011

Ms3Row = dict[str, object]


def ms3_row(position: int, scan: Scan) -> Ms3Row:
    peaks = centroids(scan)
    peaks = peaks[slice(*np.searchsorted(peaks[:, 0], REPORTER_RANGE))]
    described = position, scan.seconds, scan.parents, isolation_target_of(scan), analyser_of(scan)
    arrays = peaks[:, 0].astype(np.float64), peaks[:, 1].copy()
    return dict(zip(_SCHEMA.names, (*described, *arrays), strict=True))


def save_ms3(stem: Path, rows: Sequence[Ms3Row]) -> None:
    if rows:
        save_table(stem.with_suffix(".ms3"), pa.Table.from_pylist(rows, _SCHEMA))


def join_ms3(pieces: Sequence[Path], stem: Path) -> None:
    paths = [piece.with_suffix(".ms3") for piece in pieces]
    if tables := [load_table(path) for path in paths if path.exists()]:
        save_table(stem.with_suffix(".ms3"), pa.concat_tables(tables))


def load_ms3(stem: Path) -> tuple[pa.Table, Peaks] | None:
    """`stem` is a file's."""
    if not stem.with_suffix(".ms3").exists():
        return None
    table = load_table(stem.with_suffix(".ms3"))
    offsets = offsets_of(pc.list_value_length(table["mz"]).to_numpy())
    mz, intensity = (pc.list_flatten(table[name]).to_numpy() for name in ("mz", "intensity"))
    return table, Peaks(offsets, mz, intensity)


def ms2_parents(ms3: pa.Table, ms2: pa.Table) -> Ints:
    """For each MS3 scan, its spectrum's row among a file's MS2 spectra, which are in order, or -1.

    A reference decides. Without one it is the latest spectrum of the same isolation target, and
    without a target the scan just before.
    """
    parent = np.full(len(ms3), -1)
    named = pc.index_in(pc.list_flatten(ms3["parents"]), ms2["spectrum_id"].combine_chunks())
    counts = pc.list_value_length(ms3["parents"]).to_numpy()
    np.maximum.at(parent, owners(offsets_of(counts)), named.fill_null(-1).to_numpy())
    targets = pc.coalesce(ms2["isolation_target"], ms2["precursor_mz"]).to_numpy()
    own_targets = ms3["isolation_target"].to_numpy()
    positions, own_positions = (each["spectrum_index"].to_numpy() for each in (ms2, ms3))
    # Some writers sort scans by level, so times are the better order.
    key = (
        "spectrum_index"
        if any(t["retention_time"].null_count for t in (ms2, ms3))
        else "retention_time"
    )
    order = np.argsort(ms2[key].to_numpy(), kind="stable")
    before = np.searchsorted(ms2[key].to_numpy()[order], ms3[key].to_numpy(), "right")
    for scan in np.flatnonzero(parent < 0):
        recent = order[max(0, before[scan] - _LOOK_BACK) : before[scan]]
        if not np.isnan(own_targets[scan]):
            recent = recent[np.abs(targets[recent] - own_targets[scan]) <= _ROUNDING]
        else:
            recent = recent[(positions[recent] == own_positions[scan] - 1) & (counts[scan] == 0)]
        parent[scan] = recent[-1] if len(recent) else -1
    return parent

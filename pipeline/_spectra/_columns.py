"""Consecutive scans as columns: what every reader's work comes to, before it is checked."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from peplik.kernels._arrays import Bools, Ints, Peaks, offsets_of
from peplik.pipeline._spectra._acquisition import (
    activation_of,
    analyser_of,
    best_analyser,
    isolation_of,
    isolation_target_of,
)
from peplik.pipeline._spectra._scan import NO_PEAKS, Scan

SPECTRUM_SCHEMA = pa.schema(
    [
        ("spectrum_index", pa.int64()),  # among all scans of the file, from 0
        ("spectrum_id", pa.string()),
        ("scan", pa.int64()),
        ("retention_time", pa.float64()),  # seconds
        ("precursor_mz", pa.float64()),
        ("charges", pa.list_(pa.int32())),  # empty if unknown
        ("label", pa.string()),
        ("isolation_target", pa.float64()),  # the m/z at the window's centre, if stated
        ("isolation_low", pa.float64()),  # m/z; null where the file gives no window
        ("isolation_high", pa.float64()),
        ("activation", pa.string()),  # these three are empty where the file leaves doubt
        ("analyser", pa.string()),
        ("precursor_analyser", pa.string()),
    ]
)
SCAN_SCHEMA = SPECTRUM_SCHEMA.remove(0)
# A group is large enough to share the overhead, and small enough for any memory.
_GROUP_SCANS, _GROUP_PEAKS = 1024, 1 << 20


class ScanColumns(NamedTuple):
    """One scan or more. All but `other_levels` have an entry for each."""

    table: pa.Table  # SCAN_SCHEMA
    peaks: Peaks  # as they are stored, so not yet sorted or sound
    unusable: pa.Array  # the reason, where the file's own metadata gives one
    centroided: Bools  # as stated; if not, the peaks decide
    other_precursors: Ints
    other_levels: Sequence[tuple[int, Scan]]  # the MS1 and MS3 scans, after their rows


def in_columns(scans: Iterable[Scan]) -> Iterator[ScanColumns]:
    group, peaks = [], 0
    for scan in scans:
        group.append(scan)
        peaks += len(scan.mz)
        if len(group) == _GROUP_SCANS or peaks >= _GROUP_PEAKS:
            yield _columns(group)
            group, peaks = [], 0
    if group:
        yield _columns(group)


def _columns(scans: Sequence[Scan]) -> ScanColumns:
    columns = [
        [scan.name for scan in scans],
        [scan.number for scan in scans],
        [scan.seconds for scan in scans],
        [scan.precursor_mz for scan in scans],
        [scan.charges for scan in scans],
        [None] * len(scans),
        [isolation_target_of(scan) for scan in scans],
        *zip(*map(isolation_of, scans), strict=True),
        [activation_of(scan) for scan in scans],
        [analyser_of(scan) for scan in scans],
        [best_analyser(scan.instrument) for scan in scans],
    ]
    mz = [NO_PEAKS if scan.unusable else scan.mz for scan in scans]
    intensity = [NO_PEAKS if scan.unusable else scan.intensity for scan in scans]
    with np.errstate(all="ignore"):  # what overflows is dropped later
        peaks = Peaks(
            offsets_of(np.array([len(each) for each in mz])),
            np.concatenate(mz, dtype=np.float64),
            np.concatenate(intensity, dtype=np.float32, casting="unsafe"),
        )
    return ScanColumns(
        pa.table(columns, schema=SCAN_SCHEMA),
        peaks,
        pa.array([scan.unusable for scan in scans], pa.string()),
        np.array([scan.centroided for scan in scans]),
        np.array([scan.other_precursors for scan in scans]),
        [(row, scan) for row, scan in enumerate(scans) if scan.level in (1, 3)],
    )

"""A file's MS1 scans on disk, as centroids. A file without usable ones stores nothing.

`STEM.ms1-peaks` is a bare array of (m/z, intensity) in single precision, which holds an m/z to
0.06 ppm. `STEM.ms1` says where each scan lies in it, and is written last.
"""

import contextlib
import re
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import IO, NamedTuple, Self

import numpy as np

from peplik.conf._limits import MAX_MZ
from peplik.kernels._arrays import Floats, Floats32, Ints, offsets_of
from peplik.kernels._envelopes import Ms1Scans
from peplik.kernels._peak_lists import centroid, keep_sound_peaks
from peplik.pipeline._io import atomic, load_arrays, save_arrays
from peplik.pipeline._spectra._acquisition import analyser_of, compensation_voltage_of
from peplik.pipeline._spectra._scan import Scan

MS1_SUFFIXES = (".ms1-peaks", ".ms1")

_PARTIAL = re.compile(r" (?:SIM|Z) ")  # scans of a narrow range, in a Thermo filter
_PROFILE_SHARE = 0.3  # of the points, on an even grid
_MOBILITY_BIN = 1e-5  # relative
_SAMPLED_SCANS, _SAMPLED_PEAKS = 60, 40
_MAX_SCATTER = 30e-6  # from scan to scan; an ion trap's is over 100 ppm
_SCATTERS_TO_TOLERANCE = 8.0  # the scatter is that of strong peaks, and weak ones stray further
_MIN_TOLERANCE, _MAX_TOLERANCE = 10e-6, 40e-6


class _Index(NamedTuple):
    """All of `Ms1Scans` but the peaks."""

    seconds: Floats
    voltages: Floats
    starts: Ints
    stops: Ints
    earlier: Ints
    later: Ints
    tolerance: Floats  # (1,)


class _Listing(NamedTuple):
    """Scans in the order of their file."""

    scans: Floats  # (n, 3) the time, the compensation voltage and the number of peaks


class Ms1Writer(contextlib.ExitStack):
    """Streams scans to disk, so that memory holds one at a time."""

    def __init__(self, stem: Path) -> None:
        super().__init__()
        self._stem = stem
        self._stream: IO[bytes] | None = None
        self._scans: list[tuple[float, float, int]] = []

    def __enter__(self) -> Self:
        return self

    def add(self, scan: Scan) -> None:
        if scan.seconds is None or analyser_of(scan) == "trap" or _PARTIAL.search(scan.scan_filter):
            return
        peaks = centroids(scan)
        if not len(peaks):
            return
        if self._stream is None:
            draft = self.enter_context(atomic(self._stem.with_suffix(".ms1-peaks")))
            self._stream = self.enter_context(draft.open("wb"))
        self._stream.write(peaks.data)
        self._scans.append((scan.seconds, compensation_voltage_of(scan), len(peaks)))

    def finish(self) -> None:
        self.close()
        if self._scans:
            save_arrays(self._stem.with_suffix(".ms1-list"), _Listing(np.array(self._scans)))


def join_ms1(pieces: Sequence[Path], stem: Path) -> None:
    """Join what was written for the pieces of a file, and index it."""
    if written := [piece for piece in pieces if piece.with_suffix(".ms1-list").exists()]:
        with atomic(stem.with_suffix(".ms1-peaks")) as draft, draft.open("wb") as joined:
            for piece in written:
                with piece.with_suffix(".ms1-peaks").open("rb") as peaks:
                    shutil.copyfileobj(peaks, joined, 1 << 22)
        _write_index(stem, np.concatenate([_listed(piece) for piece in written]))


def index_ms1(stem: Path) -> None:
    """Index what was written for a whole file."""
    if stem.with_suffix(".ms1-list").exists():
        _write_index(stem, _listed(stem))


def _listed(stem: Path) -> Floats:
    return load_arrays(stem.with_suffix(".ms1-list"), _Listing).scans


def has_ms1(stem: Path) -> bool:
    """`stem` is a file's."""
    return stem.with_suffix(".ms1").exists()


def load_ms1(stem: Path) -> Ms1Scans | None:
    """Mapped. `stem` is a file's."""
    if not has_ms1(stem):
        return None
    *columns, tolerance = load_arrays(stem.with_suffix(".ms1"), _Index)
    return Ms1Scans._make([_map_peaks(stem), *columns, float(tolerance[0])])


def _map_peaks(stem: Path) -> Floats32:
    return np.asarray(np.memmap(stem.with_suffix(".ms1-peaks"), np.float32, "c")).reshape(-1, 2)


def centroids(scan: Scan) -> Floats32:
    """(n, 2) sound peaks in ascending m/z, however the scan was stored."""
    with np.errstate(all="ignore"):  # the kernel drops what overflows
        mz, intensity = scan.mz.astype(np.float64), scan.intensity.astype(np.float32)
    offsets, unsorted, even = np.array([0, len(mz)]), np.zeros(1, np.bool_), np.zeros(1, np.int64)
    keep_sound_peaks(offsets, mz, intensity, MAX_MZ, unsorted, even)
    is_profile = scan.profile or (not scan.centroided and even[0] > _PROFILE_SHARE * len(mz))
    mz, intensity = mz[: offsets[1]], intensity[: offsets[1]]
    if unsorted[0]:
        count = len(mz)
        mz, intensity = _summed_in_bins(mz, intensity)
        # An ion-mobility frame repeats each ion at every drift time, a little apart.
        is_profile |= len(mz) < 0.8 * count
    count = centroid(mz, intensity) if is_profile else len(mz)
    return np.stack([mz[:count], intensity[:count]], axis=1, dtype=np.float32)


def _summed_in_bins(mz: Floats, intensity: Floats32) -> tuple[Floats, Floats32]:
    bins = np.unique(np.floor(np.log(mz) / _MOBILITY_BIN), return_inverse=True)[1]
    sums = np.bincount(bins, intensity)
    capped = np.minimum(sums, np.finfo(np.float32).max).astype(np.float32)
    return np.bincount(bins, mz * intensity) / sums, capped


def _write_index(stem: Path, scans: Floats) -> None:
    offsets = offsets_of(scans[:, 2].astype(np.int64))
    order = np.argsort(scans[:, 0], kind="stable")
    earlier, later = np.full((2, len(scans)), -1)
    for voltage in np.unique(scans[:, 1]):
        series = np.flatnonzero(scans[order, 1] == voltage)
        earlier[series[1:]], later[series[:-1]] = series[:-1], series[1:]
    spans = offsets[order], offsets[order + 1]
    index = _Index(scans[order, 0], scans[order, 1], *spans, earlier, later, np.zeros(1))
    scatter = _scatter(_map_peaks(stem), index)
    if scatter > _MAX_SCATTER:
        stem.with_suffix(".ms1-peaks").unlink()
        return
    index.tolerance[0] = np.clip(_SCATTERS_TO_TOLERANCE * scatter, _MIN_TOLERANCE, _MAX_TOLERANCE)
    save_arrays(stem.with_suffix(".ms1"), index)


def _scatter(peaks: Floats32, index: _Index) -> float:
    """How far, relatively, a strong peak typically moves from one scan to the next."""
    followed = np.flatnonzero(index.later >= 0)
    moves = [np.zeros(0)]
    for scan in followed[:: len(followed) // _SAMPLED_SCANS + 1]:
        own, following = (
            peaks[index.starts[i] : index.stops[i]] for i in (scan, index.later[scan])
        )
        strong = own[np.argsort(own[:, 1], kind="stable")[-_SAMPLED_PEAKS:], 0].astype(np.float64)
        place = np.searchsorted(following[:, 0], strong)
        around = following[np.clip([place - 1, place], 0, len(following) - 1), 0]
        moves.append(np.abs(around / strong - 1).min(axis=0))
    recurring = np.concatenate(moves)
    recurring = recurring[recurring < 5e-4]
    return float(np.median(recurring)) if len(recurring) >= _SAMPLED_PEAKS else 2e-6

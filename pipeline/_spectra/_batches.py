"""The usable scans of a file, as batches of flat arrays, with a count of all that is left out."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from peplik.conf._errors import InputError
from peplik.conf._limits import MAX_MZ, MAX_PEAKS
from peplik.kernels._arrays import Ints, Peaks, offsets_of
from peplik.kernels._peak_lists import keep_sound_peaks
from peplik.pipeline._spectra._acquisition import (
    ELECTRON_ACTIVATIONS,
    activation_of,
    analyser_of,
    best_analyser,
    isolation_of,
    isolation_target_of,
)
from peplik.pipeline._spectra._formats import read_scans
from peplik.pipeline._spectra._scan import (
    ELECTRON,
    EMPTY,
    NEGATIVE,
    NO_PEAKS,
    NO_PRECURSOR,
    PROFILE,
    Reading,
    Scan,
)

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
BATCH_SIZE = 5000
_BAD_PEAK = "peak that is negative, too large or not a number"
_OTHER_PRECURSOR = "further precursor of a spectrum"
_REMEDIES = {
    PROFILE: 'Centroid the spectra first: msconvert --filter "peakPicking vendor msLevel=1-"',
    ELECTRON: "peplik models CID and HCD only: use an engine that scores c and z ions",
    NEGATIVE: "peplik identifies positive ions only",
}
_PATIENCE = 2000  # spectra of the kinds above, before any usable one, that end the reading
_GROUP = 256  # scans tidied at once: enough to share the overhead, few enough to stay in cache
_PROFILE_POINTS, _PROFILE_SHARE = 200, 0.6


class SpectrumBatch(NamedTuple):
    """Spectra as read, not yet cleaned: a row of `table` and a list of `peaks` for each."""

    table: pa.Table  # SPECTRUM_SCHEMA, one row a usable MS2 spectrum
    peaks: Peaks

    def take(self, rows: Ints) -> "SpectrumBatch":
        return SpectrumBatch(self.table.take(rows), self.peaks.take(rows))


class Usable(NamedTuple):
    """A scan that can be searched, with its position in its file."""

    position: int
    scan: Scan  # with its peaks sorted, positive and finite


def read_spectra(
    path: Path, skipped: Counter[str], batch_size: int = BATCH_SIZE
) -> Iterator[SpectrumBatch]:
    """Stream batches of `batch_size` spectra, the last one smaller, and add to `skipped`."""
    return read_batches(Reading(path), skipped, batch_size, lambda *_: None)


def read_batches(
    reading: Reading, skipped: Counter[str], batch_size: int, keep: Callable[[int, Scan], None]
) -> Iterator[SpectrumBatch]:
    """As `read_spectra`, and `keep` is given each MS1 and MS3 scan with its position."""
    own: Counter[str] = Counter()
    spectra = _usable_scans(reading, own, keep)
    reported: Counter[str] = Counter()
    while True:
        chosen = list(itertools.islice(spectra, batch_size))
        for reason in _REMEDIES:
            if own[reason]:
                reading.note(f"each {reason} is skipped. {_REMEDIES[reason]}.")
        skipped.update(own - reported)
        reported = own.copy()
        if not chosen:
            return
        yield _batch(chosen)


def _numbered(reading: Reading, keep: Callable[[int, Scan], None]) -> Iterator[tuple[int, Scan]]:
    for position, scan in enumerate(read_scans(reading)):
        if scan.level in (1, 3):
            keep(position, scan)
            scan.mz = scan.intensity = NO_PEAKS  # a group of these would fill the memory
        yield position, scan


def _usable_scans(
    reading: Reading, skipped: Counter[str], keep: Callable[[int, Scan], None]
) -> Iterator[Usable]:
    """`skipped` is for this file alone. A file with no usable scan is an error."""
    path, scans = reading.path, _numbered(reading, keep)
    found = False
    while group := list(itertools.islice(scans, _GROUP)):
        for _, scan in group:
            scan.unusable = scan.unusable or _fault(scan)
        _tidy(path, [scan for _, scan in group if not scan.unusable], skipped)
        for position, scan in group:
            if scan.unusable:
                skipped[scan.unusable] += 1
                continue
            found = True
            if scan.other_precursors:
                skipped[_OTHER_PRECURSOR] += scan.other_precursors
            yield Usable(position, scan)
        if not found and sum(skipped[reason] for reason in _REMEDIES) >= _PATIENCE:
            raise _nothing_usable(path, skipped, f" among its first {group[-1][0] + 1:,} scans")
    if not found:
        raise _nothing_usable(path, skipped, "")


def _fault(scan: Scan) -> str | None:
    if scan.charges and scan.charges[0] < 0:
        return NEGATIVE
    if activation_of(scan) in ELECTRON_ACTIVATIONS:
        return ELECTRON
    if not 1 < (scan.precursor_mz or 0) < MAX_MZ:
        return NO_PRECURSOR
    return None


def _tidy(path: Path, scans: Sequence[Scan], skipped: Counter[str]) -> None:
    """Clean each scan's peaks, and mark those that turn out to be empty or in profile mode."""
    if not scans:
        return
    lengths = np.array([len(scan.mz) for scan in scans])
    if lengths.max() > MAX_PEAKS:
        name = scans[int(lengths.argmax())].name
        raise InputError(f"{path}, spectrum '{name}': more peaks than the limit of {MAX_PEAKS:,}")
    with np.errstate(all="ignore"):  # the kernel drops what overflows
        mz = np.concatenate([scan.mz for scan in scans], dtype=np.float64)
        intensity = np.concatenate(
            [scan.intensity for scan in scans], dtype=np.float32, casting="unsafe"
        )
    offsets = offsets_of(lengths)
    unsorted, even = np.zeros(len(scans), np.bool_), np.zeros(len(scans), np.int64)
    if bad := keep_sound_peaks(offsets, mz, intensity, MAX_MZ, unsorted, even):
        skipped[_BAD_PEAK] += bad
    profile = (lengths >= _PROFILE_POINTS) & (even > _PROFILE_SHARE * lengths)
    for scan, (start, stop), to_sort, looks_profile in zip(
        scans,
        itertools.pairwise(offsets.tolist()),
        unsorted.tolist(),
        profile.tolist(),
        strict=True,
    ):
        scan.mz, scan.intensity = mz[start:stop], intensity[start:stop]
        if start == stop:
            scan.unusable = EMPTY
        elif looks_profile and not scan.centroided:
            scan.unusable = PROFILE
        elif to_sort:
            order = np.lexsort((scan.intensity, scan.mz))
            scan.mz, scan.intensity = scan.mz[order], scan.intensity[order]


def _batch(chosen: Sequence[Usable]) -> SpectrumBatch:
    scans = [each.scan for each in chosen]
    columns = [
        [each.position for each in chosen],
        [scan.name for scan in scans],
        [scan.number for scan in scans],
        [scan.seconds for scan in scans],
        [scan.precursor_mz for scan in scans],
        [scan.charges for scan in scans],
        [scan.label for scan in scans],
        [isolation_target_of(scan) for scan in scans],
        *zip(*map(isolation_of, scans), strict=True),
        [activation_of(scan) for scan in scans],
        [analyser_of(scan) for scan in scans],
        [best_analyser(scan.instrument) for scan in scans],
    ]
    peaks = Peaks(
        offsets_of(np.array([len(scan.mz) for scan in scans])),
        np.concatenate([scan.mz for scan in scans]),
        np.concatenate([scan.intensity for scan in scans]),
    )
    return SpectrumBatch(pa.table(columns, schema=SPECTRUM_SCHEMA), peaks)


def _nothing_usable(path: Path, skipped: Counter[str], extent: str) -> InputError:
    counts = ", ".join(f"{reason}: {count:,}" for reason, count in skipped.most_common())
    remedies = "".join(f". {_REMEDIES[reason]}" for reason in _REMEDIES if skipped[reason])
    return InputError(
        f"{path}: no usable MS2 spectrum{extent} ({counts or 'it holds no scans'}){remedies}"
    )

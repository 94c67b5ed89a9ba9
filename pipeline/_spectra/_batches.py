"""The usable scans of a file, as batches of flat arrays, with a count of all that is left out."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.conf._limits import MAX_MZ, MAX_PEAKS
from peplik.conf._log import log
from peplik.kernels._arrays import Bools, Ints, Peaks, end_to_end, offsets_of, owners
from peplik.kernels._peak_lists import keep_sound_peaks
from peplik.pipeline._spectra._columns import SPECTRUM_SCHEMA, ScanColumns
from peplik.pipeline._spectra._formats import read_scans
from peplik.pipeline._spectra._scan import (
    EMPTY,
    NEGATIVE,
    NO_PRECURSOR,
    PROFILE,
    Reading,
    Scan,
)

REMEDIES = {
    PROFILE: 'Centroid the spectra first: msconvert --filter "peakPicking vendor msLevel=1-"',
    NEGATIVE: "peplik identifies positive ions only",
}
_BAD_PEAK = "peak that is negative, too large or not a number"
_OTHER_PRECURSOR = "further precursor of a spectrum"
_PATIENCE = 2000  # spectra of the kinds above, before any usable one, that end the reading
_PROFILE_POINTS, _PROFILE_SHARE = 200, 0.6

Keep = Callable[[int, Scan], None]


class SpectrumBatch(NamedTuple):
    """Spectra as read, not yet cleaned: a row of `table` and a list of `peaks` for each."""

    table: pa.Table  # SPECTRUM_SCHEMA, one row a usable MS2 spectrum
    peaks: Peaks

    def take(self, rows: Ints) -> "SpectrumBatch":
        return SpectrumBatch(self.table.take(rows), self.peaks.take(rows))

    def between(self, start: int, stop: int) -> "SpectrumBatch":
        """Some rows, without a copy."""
        offsets, mz, intensity = self.peaks
        span = slice(offsets[start], offsets[stop])
        peaks = Peaks(offsets[start : stop + 1] - offsets[start], mz[span], intensity[span])
        return SpectrumBatch(self.table.slice(start, stop - start), peaks)


def read_spectra(
    path: Path, skipped: Counter[str], batch_size: int = 5000
) -> Iterator[SpectrumBatch]:
    """Stream batches of `batch_size` spectra, the last one smaller, and add to `skipped`."""
    reading = Reading(path)

    def numbered() -> Iterator[tuple[Ints, SpectrumBatch]]:
        before = 0
        for batch in _usable(reading, skipped, lambda *_: None):
            yield np.arange(before, before + len(batch.table)) // batch_size, batch
            before += len(batch.table)

    yield from (batch for _, batch in _regrouped(numbered()))
    for note in reading.notes:
        log.info("%s", note)


def read_stretches(
    reading: Reading, skipped: Counter[str], size: int, keep: Keep
) -> Iterator[tuple[int, SpectrumBatch]]:
    """The usable spectra among every `size` scans, after the number of that stretch.

    `keep` is given each MS1 and MS3 scan, with its position.
    """
    batches = _usable(reading, skipped, keep)
    return _regrouped((each.table["spectrum_index"].to_numpy() // size, each) for each in batches)


def _regrouped(keyed: Iterable[tuple[Ints, SpectrumBatch]]) -> Iterator[tuple[int, SpectrumBatch]]:
    """One batch for each key. Each spectrum has a key, and they ascend."""
    current, parts = -1, list[SpectrumBatch]()
    for keys, batch in keyed:
        distinct, starts = np.unique(keys, return_index=True)
        for key, start, stop in zip(distinct, starts, [*starts[1:], len(keys)], strict=True):
            if parts and key != current:
                yield current, _joined(parts)
                parts = []
            current = int(key)
            parts.append(batch.between(start, stop))
    if parts:
        yield current, _joined(parts)


def _joined(parts: list[SpectrumBatch]) -> SpectrumBatch:
    tables, peaks = zip(*parts, strict=True)
    return SpectrumBatch(pa.concat_tables(tables).combine_chunks(), end_to_end(peaks))


def _usable(reading: Reading, skipped: Counter[str], keep: Keep) -> Iterator[SpectrumBatch]:
    """A file with no usable scan is an error, and so is a piece with the wrong number of scans."""
    position, found, own = reading.first, False, Counter[str]()
    for scans in read_scans(reading):
        for row, scan in scans.other_levels:
            keep(position + row, scan)
        batch, reasons = _checked(reading.path, scans, position)
        position += len(scans.table)
        own.update(reasons)
        skipped.update(reasons)
        if len(batch.table):
            found = True
            yield batch
        is_hopeless = not found and sum(own[reason] for reason in REMEDIES) >= _PATIENCE
        if is_hopeless and reading.first == 0:
            raise _nothing_usable(reading.path, own, f" among its first {position:,} scans")
    if reading.count not in (None, position - reading.first):
        raise InputError(f"{reading.path}: a piece does not hold the scans that were counted")
    if not found and reading.count is None:
        raise _nothing_usable(reading.path, own, "")


def _checked(path: Path, scans: ScanColumns, first: int) -> tuple[SpectrumBatch, Counter[str]]:
    """The usable spectra, with their peaks sorted, positive and finite, and what was left out."""
    table, peaks, skipped = scans.table, scans.peaks, Counter[str]()
    usable = scans.unusable.is_null().to_numpy(zero_copy_only=False)
    if not usable.all():
        skipped.update(scans.unusable.drop_null().to_pylist())

    def skip(reason: str, faulty: Bools) -> None:
        skipped[reason] += int(np.count_nonzero(usable & faulty))
        usable[faulty] = False

    charged = owners(offsets_of(pc.list_value_length(table["charges"]).to_numpy()))
    negative = charged[pc.list_flatten(table["charges"]).to_numpy() < 0]
    skip(NEGATIVE, np.bincount(negative, minlength=len(table)) > 0)
    precursors = table["precursor_mz"].to_numpy()
    skip(NO_PRECURSOR, ~((precursors > 1) & (precursors < MAX_MZ)))

    lengths = np.diff(peaks.offsets)
    if lengths.max() > MAX_PEAKS:
        name = table["spectrum_id"][int(lengths.argmax())].as_py()
        raise InputError(f"{path}, spectrum '{name}': more peaks than the limit of {MAX_PEAKS:,}")
    unsorted, even = np.zeros(len(table), np.bool_), np.zeros(len(table), np.int64)
    skipped[_BAD_PEAK] += keep_sound_peaks(*peaks, MAX_MZ, unsorted, even)
    skip(EMPTY, np.diff(peaks.offsets) == 0)
    on_a_grid = (lengths >= _PROFILE_POINTS) & (even > _PROFILE_SHARE * lengths)
    skip(PROFILE, on_a_grid & ~scans.centroided)
    for row in np.flatnonzero(unsorted & usable):
        span = slice(*peaks.offsets[row : row + 2])
        order = np.lexsort((peaks.intensity[span], peaks.mz[span]))
        peaks.mz[span], peaks.intensity[span] = peaks.mz[span][order], peaks.intensity[span][order]
    skipped[_OTHER_PRECURSOR] += int(scans.other_precursors[usable].sum())

    positions = pa.array(np.arange(first, first + len(table)))
    batch = SpectrumBatch(pa.table([positions, *table.columns], schema=SPECTRUM_SCHEMA), peaks)
    return batch if usable.all() else batch.take(np.flatnonzero(usable)), +skipped


def _nothing_usable(path: Path, skipped: Counter[str], extent: str) -> InputError:
    counts = ", ".join(f"{reason}: {count:,}" for reason, count in skipped.most_common())
    remedies = "".join(f". {REMEDIES[reason]}" for reason in REMEDIES if skipped[reason])
    return InputError(
        f"{path}: no usable MS2 spectrum{extent} ({counts or 'it holds no scans'}){remedies}"
    )

"""What the text formats share: runs of peak lines between lines of other text."""

import re
from collections.abc import Iterator

import numpy as np

from peplik.conf._errors import InputError
from peplik.conf._limits import MAX_PEAKS
from peplik.kernels._arrays import Bytes, Floats, Ints
from peplik.kernels._parse import scan_peak_lines
from peplik.pipeline._io import count_lines, read_blocks
from peplik.pipeline._spectra._scan import FieldError, Reading, Scan

# A line's number and stripped text, then the m/z and intensity of the peak lines below it, if
# any, and the start of their text. A run that spans blocks goes on under a line of None.
Section = tuple[int, str | None, tuple[Floats, Floats, bytes] | None]

TOO_MANY_PEAKS = f"a spectrum has more peaks than the limit of {MAX_PEAKS:,}"
_NUMERIC = re.compile(r"[+-]?[.,]?\d")


def split_peaks(block: bytes) -> tuple[Bytes, Floats, Floats, Ints]:
    """Whole lines as an array, the m/z and intensity of their peaks, and the other lines.

    Each of those has its start, its end and the number of peaks above it.
    """
    lines = count_lines(block)
    mz, intensity, others = np.empty(lines), np.empty(lines), np.empty((lines, 3), np.int64)
    text = np.frombuffer(block, np.uint8).copy()
    peaks, count = scan_peak_lines(text, mz, intensity, others)
    return text, mz[:peaks], intensity[:peaks], others[:count]


def read_sections(reading: Reading) -> Iterator[Section]:
    lines_above = 0
    previous = b""
    for block in read_blocks(reading.path, reading.splice):
        if not block.endswith(b"\n"):
            _check_last_line(reading, lines_above + 1, previous[-1000:], block)
            block += b"\n"
        _, mz, intensity, others = split_peaks(block)
        starts, ends, above = others.T.tolist()
        above.append(len(mz))
        if above[0]:
            yield lines_above, None, (mz[: above[0]], intensity[: above[0]], block[:80])
        for row in range(len(others)):
            end, first, last = ends[row], above[row], above[row + 1]
            yield (
                lines_above + first + row + 1,
                block[starts[row] : end].decode().strip(),
                (mz[first:last], intensity[first:last], block[end + 1 : end + 81])
                if last > first
                else None,
            )
        lines_above += len(mz) + len(others)
        previous = block


class PeakRuns:
    """The peaks of the open spectrum, which comments or the end of a block may interrupt."""

    def __init__(self) -> None:
        self._runs: list[tuple[Floats, Floats]] = []
        self.count = 0

    def add(self, mz: Floats, intensity: Floats) -> None:
        self._runs.append((mz, intensity))
        self.count += len(mz)
        if self.count > MAX_PEAKS:
            raise FieldError(TOO_MANY_PEAKS)

    def move_to(self, scan: Scan) -> Scan:
        if len(self._runs) == 1:
            scan.mz, scan.intensity = self._runs[0]
        elif self._runs:
            scan.mz, scan.intensity = map(np.concatenate, zip(*self._runs, strict=True))
        self._runs, self.count = [], 0
        return scan


def refuse_broken_peak(line: str) -> None:
    """Other text may be a vendor's remark, but text that starts as a number was meant as a peak."""
    if _NUMERIC.match(line):
        raise FieldError(
            f"'{line[:60]}' is not an m/z and an intensity. Is the file damaged or cut short?"
        )


def _check_last_line(reading: Reading, number: int, above: bytes, last: bytes) -> None:
    """With no end mark, a missing line end is the only sign of a cut. Editors leave one too."""
    if last.isspace():
        return
    shapes = [
        [len(word.partition(b".")[2]) for word in line.split()[:2]]
        for line in [*above.splitlines()[-8:], last]
        if line[:1].isdigit()
    ]
    uniform = len(shapes) > 4 and all(shape == shapes[0] for shape in shapes[:-1])
    if last[:1] in b"SZI" or (uniform and shapes[-1][1:] < shapes[0][1:]):
        raise InputError(f"{reading.path}, line {number}: the file is cut short inside this line")
    reading.note("the last line has no line end. Check that the file is whole.")

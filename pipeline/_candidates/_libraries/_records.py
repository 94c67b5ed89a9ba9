"""Cut a library's text into records: a few lines that describe a spectrum, then its peaks.

Python sees only the describing lines. Arrow parses the peaks, a block at a time.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.conf._limits import MAX_MZ, MAX_PEAKS, MAX_RECORD_BYTES
from peplik.kernels._arrays import Floats, Ints
from peplik.pipeline._io import read_blocks

_NUMBER = r"(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_PEAK = rf"^{_NUMBER}[\s:]+[+-]?{_NUMBER}(?:\s|$)"
_SEVERAL_PEAKS = rf"^(?:{_NUMBER}\s+{_NUMBER}\s*;\s*)+(?:{_NUMBER}\s+{_NUMBER})?$"


class Record(NamedTuple):
    """One library spectrum: its line number, its header lines as text, and its peaks."""

    line: int
    head: list[str]
    peaks: Floats  # (n, 2) m/z and intensity


def read_records(path: Path, opening: str) -> Iterator[Record]:
    """Each record starts at a line that matches `opening`. The first is the text above them."""
    line, done, held = 1, 0, 0
    head: list[str] = []
    parts: list[Floats] = []
    for block in read_blocks(path):
        texts = pc.split_pattern(pa.array([block], pa.string()), "\n").flatten()
        texts = pc.utf8_trim_whitespace(texts)
        is_peak = np.asarray(pc.match_substring_regex(texts, r"^\.?\d"))
        places = np.flatnonzero(is_peak)
        peaks, sources = _peaks(path, texts.take(places), done + 1 + places)
        others = np.flatnonzero(~is_peak & (np.asarray(pc.binary_length(texts)) > 0))
        described = texts.take(others)
        words = described.to_pylist()
        word = peak = 0
        for start in np.flatnonzero(pc.match_substring_regex(described, opening)).tolist():
            number = done + 1 + int(others[start])
            stop = int(np.searchsorted(sources, number))
            yield _record(path, line, head + words[word:start], [*parts, peaks[peak:stop]])
            line, head, parts, word, peak, held = number, [], [], start, stop, 0
        head += words[word:]
        parts.append(peaks[peak:])
        done += len(texts) - 1
        held += len(block)
        if held > MAX_RECORD_BYTES:
            raise InputError(
                f"{path}, line {line}: this entry is larger than the limit of "
                f"{MAX_RECORD_BYTES >> 20} MB"
            )
    yield _record(path, line, head, parts)


def _record(path: Path, line: int, head: list[str], parts: list[Floats]) -> Record:
    peaks = np.concatenate(parts)
    if len(peaks) > MAX_PEAKS:
        raise InputError(f"{path}, line {line}: more peaks than the limit of {MAX_PEAKS:,}")
    return Record(line, head, peaks)


def _peaks(path: Path, texts: pa.Array, lines: Ints) -> tuple[Floats, Ints]:
    """The peaks on these lines, and the line of each."""
    several = pc.match_substring_regex(texts, _SEVERAL_PEAKS)
    if pc.any(several).as_py():
        joined = pc.replace_substring(pc.utf8_rtrim(texts, ";"), ";", "\n")
        lists = pc.split_pattern(pc.if_else(several, joined, texts), "\n")
        lines = lines[pc.list_parent_indices(lists).to_numpy()]
        texts = pc.utf8_trim_whitespace(lists.flatten())
    row = pc.index(pc.match_substring_regex(texts, _PEAK), False).as_py()
    if row >= 0:
        raise InputError(
            f"{path}, line {lines[row]}: expected an m/z and an intensity, "
            f"found '{texts[row].as_py()[:60]}'"
        )
    fields = pc.ascii_split_whitespace(pc.replace_substring(texts, ":", " "), max_splits=2)
    peaks = np.empty((len(texts), 2))
    for column in (0, 1):
        values = pc.replace_substring(pc.list_element(fields, column), ",", ".")
        peaks[:, column] = values.cast(pa.float64()).to_numpy()
    if (wrong := (peaks[:, 0] > MAX_MZ) | (np.abs(peaks[:, 1]) > 1e30)).any():
        raise InputError(f"{path}, line {lines[np.argmax(wrong)]}: the peak is out of range")
    return peaks, lines

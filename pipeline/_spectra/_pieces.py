"""Cutting a large plain file into pieces that workers read apart.

A piece is a stretch of scans, spliced between the file's own header and closing tags, so that its
reader sees a whole file. The cuts come from a quick search for the text that opens a scan, which
a comment can fool. So each piece checks its count of scans, and if anything is amiss the file is
read again from start to end.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from peplik.pipeline._io import Splice, is_seekable_text
from peplik.pipeline._spectra._formats import format_of

_BLOCK_BYTES = 1 << 22
_OVERLAP = 16  # longer than any mark
_MAX_HEADER_BYTES = 1 << 24
_MARKS = {
    "MGF": re.compile(rb"BEGIN IONS"),
    "MS2": re.compile(rb"\nS[ \t]"),
    "mzML": re.compile(rb"<spectrum\s"),
    "mzXML": re.compile(rb"<(?:scan\s|/scan>)"),
}
_CONTAINERS = re.compile(rb"<(indexedmzML|mzML|run|spectrumList|mzXML|msRun)[\s>]")


class Piece(NamedTuple):
    """Consecutive scans of a file."""

    first: int  # the position of the first
    scans: int
    splice: Splice
    stand_ins: int  # scans put in front, for those of an mzXML file that the first one lies in


def cut_into_pieces(path: Path, size: int) -> list[Piece]:
    """Pieces of `size` scans, the last one smaller. No pieces if the file has one reader."""
    name = format_of(path)
    if name not in _MARKS or not is_seekable_text(path):
        return []
    cuts: list[tuple[int, int]] = []
    count = depth = 0
    for offset, mark in _marks(path, _MARKS[name]):
        if mark == b"</scan>":
            depth -= 1
            continue
        if count % size == 0:
            cuts.append((offset + mark.startswith(b"\n"), depth))
        count, depth = count + 1, depth + (name == "mzXML")
    if len(cuts) < 2 or cuts[0][0] > _MAX_HEADER_BYTES:
        return []
    with path.open("rb") as file:
        header = file.read(cuts[0][0])
    containers = _CONTAINERS.findall(header) if name.startswith("mz") else []
    closing = b"".join(b"</%s>" % container for container in reversed(containers))
    pieces = []
    for number, (start, inside) in enumerate(cuts):
        splice: Splice = [(0, len(header)), b"<scan>" * inside]
        if number + 1 < len(cuts):
            stop, still_inside = cuts[number + 1]
            splice += [(start, stop), b"</scan>" * still_inside + closing]
        else:
            splice.append((start, path.stat().st_size))
        pieces.append(Piece(number * size, min(size, count - number * size), splice, inside))
    return pieces


def _marks(path: Path, pattern: re.Pattern[bytes]) -> Iterator[tuple[int, bytes]]:
    with path.open("rb") as file:
        for start in range(0, path.stat().st_size, _BLOCK_BYTES):
            file.seek(start)
            for found in pattern.finditer(file.read(_BLOCK_BYTES + _OVERLAP)):
                if found.start() < _BLOCK_BYTES:
                    yield start + found.start(), found[0]

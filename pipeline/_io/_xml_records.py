"""The records of an XML file, found by a kernel, for files in which lxml's nodes cost too much."""

import itertools
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from peplik.conf._errors import InputError
from peplik.conf._limits import MAX_RECORD_BYTES, MAX_XML_DEPTH
from peplik.kernels._arrays import Bytes, Ints
from peplik.kernels._tags import COLUMNS, DAMAGED, TOO_DEEP, name_code, scan_tags
from peplik.pipeline._io._text import Splice, read_chunks
from peplik.pipeline._io._xml import checked_root, depth_error, size_error


def scan_records(
    path: Path, records: Collection[str], min_bytes: int = 0, splice: Splice | None = None
) -> Iterator[tuple[Bytes, Ints, int]]:
    """Stream stretches that hold whole elements of these names, checking the file's nesting.

    Each is its text, which ends in a zero, the rows of `scan_tags`, and the lines above it.
    """
    checked_root(path)
    codes = np.array([name_code(name) for name in records])
    stack = np.zeros((MAX_XML_DEPTH, 2), np.int64)
    held, depth, lines_above, wanted = bytearray(), 0, 0, min_bytes
    for chunk in itertools.chain(read_chunks(path, splice), [b""]):
        held += chunk
        if chunk and len(held) < wanted:
            continue
        held.append(0)
        text = np.frombuffer(held, np.uint8)
        rows = np.empty((np.count_nonzero(text == ord("<")) + 1, COLUMNS), np.int64)
        status, at, depth, count = scan_tags(text, codes, stack, depth, rows)
        line, held = lines_above + int(np.count_nonzero(text[:at] == ord("\n"))) + 1, held[at:-1]
        if status == TOO_DEEP:
            raise depth_error(path)
        if status == DAMAGED:
            near = held[:30].decode(errors="ignore")
            raise InputError(f"{path}, line {line}: the XML is damaged at {near!r}")
        if len(held) > MAX_RECORD_BYTES:
            raise size_error(path)
        if not chunk and (depth or held):
            raise InputError(f"{path}, line {line + held.count(10)}: the file is cut short")
        text[at] = 0
        yield text[: at + 1], rows[:count], lines_above
        # An open record is scanned again, so wait until the text has doubled.
        lines_above, wanted = line - 1, max(min_bytes, 2 * len(held))

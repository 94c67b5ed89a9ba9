"""The records of an mzML file, found by a kernel.

lxml would build a node for each of a spectrum's dozens of parameters, and take the GIL for every
one. Here Python meets only the tags that matter.
"""

import html
import itertools
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from peplik.conf._errors import InputError
from peplik.conf._limits import MAX_RECORD_BYTES, MAX_XML_DEPTH
from peplik.kernels._tags import (
    BODY,
    COLUMNS,
    DAMAGED,
    END,
    NAME,
    START,
    TERM,
    TOO_DEEP,
    VALUE,
    VALUE_END,
    name_code,
    scan_tags,
)
from peplik.pipeline._io import checked_root, count_lines, depth_error, read_chunks, size_error
from peplik.pipeline._spectra._scan import Reading

Row = tuple[int, ...]  # the columns of kernels/_tags.py

_ATTRIBUTE = re.compile(r"""\s([^\s=]++)\s*+=\s*+(["'])(.*?)\2""", re.DOTALL)
_NOT_CONTENT = re.compile(rb"<!--.*?-->|<!\[CDATA\[|&#\w+;", re.DOTALL)


class Stretch(NamedTuple):
    """Some whole records: their text, and a row for each tag that was asked for."""

    text: bytes
    rows: list[Row]
    lines_above: int

    def value(self, row: Row) -> str:
        return html.unescape(self.text[row[VALUE] : row[VALUE_END]].decode())

    def attributes(self, row: Row) -> dict[str, str]:
        return attributes_of(self.text[row[START] : row[BODY]].decode())

    def base64(self, row: Row) -> bytes:
        content = self.text[row[BODY] : row[END]]
        return _NOT_CONTENT.sub(b"", content) if b"<" in content or b"&" in content else content

    def line(self, row: Row) -> int:
        return self.lines_above + count_lines(self.text[: row[START]]) + 1


def attributes_of(tag: str) -> dict[str, str]:
    found = {name: value for name, _, value in _ATTRIBUTE.findall(tag)}
    return {name: html.unescape(value) for name, value in found.items()} if "&" in tag else found


def read_records(
    reading: Reading, records: Collection[str], names: Collection[str], terms: Collection[int]
) -> Iterator[Stretch]:
    """Stream the elements named in `records`, with the tags inside them of these names or terms."""
    path = reading.path
    checked_root(path)
    record_codes = np.array([name_code(name) for name in records])
    codes, wanted_terms = [name_code(name) for name in (*records, *names)], list(terms)
    stack = np.zeros((MAX_XML_DEPTH, 2), np.int64)
    rest, pieces = b"", []
    depth = lines_above = 0
    for chunk in itertools.chain(read_chunks(path, reading.splice), [b""]):
        pieces.append(chunk)
        if chunk and sum(map(len, pieces)) < len(rest):
            continue  # an open record is scanned again, so wait until the text has doubled
        text, pieces = b"".join([rest, *pieces, b"\0"]), []
        array = np.frombuffer(text, np.uint8).copy()
        rows = np.empty((np.count_nonzero(array == ord("<")) + 1, COLUMNS), np.int64)
        status, at, depth, count = scan_tags(array, record_codes, stack, depth, rows)
        lines = int(np.count_nonzero(array[:at] == ord("\n")))
        if status == TOO_DEEP:
            raise depth_error(path)
        if status == DAMAGED:
            near = text[at:-1][:30].decode(errors="ignore")
            raise InputError(
                f"{path}, line {lines_above + lines + 1}: the XML is damaged at {near!r}"
            )
        rows = rows[:count]
        wanted = np.isin(rows[:, NAME], codes) | np.isin(rows[:, TERM], wanted_terms)
        # Unlike lists, tuples of numbers are soon left alone by the garbage collector.
        yield Stretch(text, list(zip(*rows[wanted].T.tolist(), strict=True)), lines_above)
        rest, lines_above = text[at:-1], lines_above + lines
        if len(rest) > MAX_RECORD_BYTES:
            raise size_error(path)
    if depth or rest:
        raise InputError(
            f"{path}, line {lines_above + count_lines(rest) + 1}: the file is cut short"
        )

"""The records of an mzML file, found by a kernel.

lxml would build a node for each of a spectrum's dozens of parameters, and take the GIL for every
one. Here Python meets only the tags that matter.
"""

import html
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from peplik.kernels._tags import (
    BODY,
    END,
    NAME,
    START,
    TERM,
    VALUE,
    VALUE_END,
    name_code,
)
from peplik.pipeline._io import (
    count_lines,
    scan_records,
)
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
    codes, wanted_terms = [name_code(name) for name in (*records, *names)], list(terms)
    for text, rows, lines_above in scan_records(reading.path, records, splice=reading.splice):
        wanted = np.isin(rows[:, NAME], codes) | np.isin(rows[:, TERM], wanted_terms)
        # Unlike lists, tuples of numbers are soon left alone by the garbage collector.
        listed = list(zip(*rows[wanted].T.tolist(), strict=True))
        yield Stretch(text.tobytes(), listed, lines_above)

"""Tables of text with a header line, a block at a time, split by Arrow."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.kernels._arrays import Bools, Ints
from peplik.pipeline._candidates._results._engine_results import numbers
from peplik.pipeline._io import read_blocks

_SEPARATORS = "\t,;"
_HEADER_LINES = 20


class Header(NamedTuple):
    """The line of a text table that names its columns."""

    line: int
    separator: str
    names: tuple[str, ...]  # in lower case


class Rows(NamedTuple):
    """A block of a text table's rows, split into fields, with each row's line number."""

    path: Path
    header: Header
    lines: pa.Array
    fields: pa.Array  # a list of strings for each row

    def text(self, *names: str) -> pa.Array | None:
        """The first of these columns that the table has."""
        for name in names:
            if name in self.header.names:
                return self.column(name)
        return None

    def column(self, name: str) -> pa.Array:
        starts = self.fields.offsets.to_numpy()
        places = starts[:-1] + self.header.names.index(name)
        values = self.fields.values.take(pa.array(places, mask=places >= starts[1:]))
        return pc.utf8_trim_whitespace(values.fill_null(""))

    def numbers(self, name: str) -> pa.Array:
        return numbers(self.path, self.column(name), self.lines, name)


def headers(head: str) -> Iterator[Header]:
    """The lines at the top of a file, each split as if it were the header."""
    for number, line in enumerate(head.split("\n")[:_HEADER_LINES], 1):
        separator = "\t" if "\t" in line else max(_SEPARATORS, key=line.count)
        names = [name.strip().strip('"').strip().lower() for name in line.split(separator)]
        while names and not names[-1]:
            names.pop()
        yield Header(number, separator, tuple(names))


def read_rows(path: Path, header: Header, needed: int, ragged: bool = False) -> Iterator[Rows]:
    """The rows below the header, which all have the first `needed` fields.

    Blank lines, comments and repeats of the header, as in joined files, are passed over.
    """
    done = 0
    earlier = pa.array([], pa.list_(pa.string()))
    for block in read_blocks(path):
        texts = pc.split_pattern(pa.array([block], pa.string()), "\n").flatten()
        lines = np.arange(done + 1, done + 1 + len(texts))
        done += len(texts) - 1
        start = pc.ascii_lower(pc.utf8_slice_codeunits(pc.utf8_ltrim(texts, '\t,; "'), 0, 40))
        passed = pc.or_(pc.equal(start, ""), pc.starts_with(start, "#"))
        passed = pc.or_(passed, pc.starts_with(start, "defaultdirection"))
        passed = pc.or_(passed, pc.starts_with(start, header.names[0] + header.separator))
        kept = ~passed.to_numpy(zero_copy_only=False) & (lines > header.line)
        if not kept.any():
            continue
        texts, lines = texts.filter(kept), lines[kept]
        if b'"' in block:
            fields = _split_quoted(path, texts, lines, header.separator)
        else:
            fields = pc.split_pattern(texts, header.separator)
        widths = pc.list_value_length(fields).to_numpy()
        wrong = widths < needed
        if not ragged:
            wrong |= _filled_from(fields, len(header.names))
        if kept[-1] and widths[-1] < len(header.names):  # a short line with no line end
            # Editors trim empty last fields. If no earlier row ends so, the line was cut.
            wrong[-1] |= _filled_from(earlier, widths[-1]).all()
        earlier = fields
        if wrong.any():
            row = np.argmax(wrong)
            raise InputError(
                f"{path}, line {lines[row]}: {widths[row]} fields where the header has "
                f"{len(header.names)}, so the file is cut short or damaged"
            )
        yield Rows(path, header, pa.array(lines), fields)


def _filled_from(fields: pa.Array, start: int) -> Bools:
    """Which rows have anything in the fields from `start` on."""
    rest = pc.utf8_trim_whitespace(pc.binary_join(pc.list_slice(fields, int(start)), ""))
    return np.asarray(pc.binary_length(rest)) > 0


def _split_quoted(path: Path, texts: pa.Array, lines: Ints, separator: str) -> pa.Array:
    rows = []
    for line, text in zip(lines, texts.to_pylist(), strict=True):
        try:
            rows.append(next(csv.reader([text], delimiter=separator, strict=True)))
        except csv.Error as error:
            if separator != "\t":
                raise InputError(f"{path}, line {line}: damaged quotes ({error})") from error
            rows.append(text.split(separator))  # engines write quotes in names as they are
    return pa.array(rows, pa.list_(pa.string()))

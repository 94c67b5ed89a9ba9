"""XML as columns: a kernel finds the tags, and each attribute becomes an Arrow array."""

import html
import itertools
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.conf._limits import MAX_RECORD_BYTES, MAX_XML_DEPTH
from peplik.kernels._arrays import Bytes, Ints
from peplik.kernels._attributes import attribute_spans
from peplik.kernels._tags import COLUMNS, DAMAGED, END, NAME, START, TOO_DEEP, name_code, scan_tags
from peplik.pipeline._io import checked_root, depth_error, read_chunks, size_error

_STRETCH_BYTES = 4 << 20


class Tags(NamedTuple):
    """A stretch of XML that holds whole records. A tag is known by the place of its `<`."""

    text: Bytes  # ends in a zero
    rows: Ints  # as in kernels/_tags.py, for the records and all inside them
    line_ends: Ints
    lines_above: int
    has_escapes: bool

    def named(self, name: str) -> Ints:
        return np.ascontiguousarray(self.rows[self.rows[:, NAME] == name_code(name), START])

    def inside(self, name: str, parent: str) -> tuple[Ints, Ints]:
        """The tags of one name that lie in an element of another, and which of those it is."""
        tags, parents = self.named(name), self.rows[self.rows[:, NAME] == name_code(parent)]
        owner = np.searchsorted(parents[:, START], tags) - 1
        held = tags < np.append(parents[:, END], 0)[owner]
        return tags[held], owner[held]

    def lines(self, tags: Ints) -> Ints:
        return self.lines_above + np.searchsorted(self.line_ends, tags) + 1

    def attributes(self, tags: Ints, *names: str) -> list[pa.Array]:
        """For each name its values, which are null where a tag lacks it."""
        spans = np.zeros((len(names), len(tags), 2), np.int64)
        attribute_spans(self.text, tags, np.array([name_code(name) for name in names]), spans)
        return [self._strings(each) for each in spans]

    def _strings(self, spans: Ints) -> pa.Array:
        # Every other string of this view is a value, and those between are the text around it.
        bounds = np.maximum.accumulate(np.append(spans.ravel(), 0)).astype(np.int32)
        view = pa.StringArray.from_buffers(2 * len(spans), *map(pa.py_buffer, (bounds, self.text)))
        values = view.take(pa.array(2 * np.arange(len(spans)), mask=spans[:, 0] == 0))
        if not self.has_escapes:
            return values
        escaped = pc.match_substring(values, "&").fill_null(False)
        plain = pa.array(map(html.unescape, values.filter(escaped).to_pylist()), pa.string())
        return pc.replace_with_mask(values, escaped, plain)


def read_tags(path: Path, records: Collection[str]) -> Iterator[Tags]:
    """Stream the elements of these names. The whole file is checked for its nesting."""
    checked_root(path)
    codes = np.array([name_code(name) for name in records])
    stack = np.zeros((MAX_XML_DEPTH, 2), np.int64)
    held, depth, lines_above, wanted = bytearray(), 0, 0, _STRETCH_BYTES
    for chunk in itertools.chain(read_chunks(path), [b""]):
        held += chunk
        if chunk and len(held) < wanted:
            continue
        has_escapes = b"&" in held
        held.append(0)
        text = np.frombuffer(held, np.uint8)
        rows = np.empty((np.count_nonzero(text == ord("<")) + 1, COLUMNS), np.int64)
        status, at, depth, count = scan_tags(text, codes, stack, depth, rows)
        line_ends = np.flatnonzero(text[:at] == ord("\n"))
        line, held = lines_above + len(line_ends) + 1, held[at:-1]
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
        yield Tags(
            text[: at + 1], np.asfortranarray(rows[:count]), line_ends, lines_above, has_escapes
        )
        # An open record is scanned again, so wait until the text has doubled.
        lines_above, wanted = line - 1, max(_STRETCH_BYTES, 2 * len(held))

"""XML as columns: a kernel finds the tags, and each attribute becomes an Arrow array."""

import html
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import Bytes, Ints
from peplik.kernels._attributes import attribute_spans
from peplik.kernels._tags import END, NAME, START, name_code
from peplik.pipeline._io import scan_records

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
    for text, rows, lines_above in scan_records(path, records, _STRETCH_BYTES):
        line_ends, has_escapes = np.flatnonzero(text == ord("\n")), bool(np.any(text == ord("&")))
        yield Tags(text, np.asfortranarray(rows), line_ends, lines_above, has_escapes)

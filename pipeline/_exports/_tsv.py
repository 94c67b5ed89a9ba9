"""Any result table as tab-separated text, one line a row."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from peplik.pipeline._exports._escape import AWKWARD_CELL, cell
from peplik.pipeline._tables import Kind, open_table, read_batches


def tsv(folder: Path, kind: Kind = "psms") -> Iterator[str]:
    with open_table(folder, kind) as table:
        yield "\t".join(table.schema_arrow.names) + "\n"
    for batch in read_batches(folder, kind):
        lines = pc.binary_join_element_wise(*map(_cells, batch.columns), "\t")
        yield "\n".join([*lines.to_pylist(), ""])


def _cells(column: pa.Array) -> pa.Array:
    if pa.types.is_list(column.type):
        column = pc.binary_join(column.cast(pa.list_(pa.string())), ";")
    if not pa.types.is_string(column.type):
        return column.cast(pa.string()).fill_null("")
    column = column.fill_null("")
    awkward = pc.match_substring_regex(column, AWKWARD_CELL)
    mended = pa.array(map(cell, column.filter(awkward).to_pylist()), pa.string())
    return pc.replace_with_mask(column, awkward, mended)

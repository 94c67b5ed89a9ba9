"""Any result table as tab-separated text, one line a row."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from peplik.pipeline._exports._escape import AWKWARD_CELL, cell
from peplik.pipeline._tables import Kind, accepted_at, open_table, read_batches

# A dash in these is a protein's end, and no formula.
_FLANKS = ("residues_before", "residues_after")
_ROWS_AT_ONCE = 20_000


def tsv(folder: Path, fdr: float | None, kind: Kind = "psms") -> Iterator[str]:
    with open_table(folder, kind) as table:
        names = table.schema_arrow.names
    yield tsv_header(names)
    for batch in read_batches(folder, kind, names):
        rows = pa.table(batch)
        yield from tsv_lines(rows if fdr is None else rows.filter(accepted_at(fdr)))


def tsv_header(names: Sequence[str]) -> str:
    return "\t".join(map(cell, names)) + "\n"


def tsv_lines(rows: pa.Table) -> Iterator[str]:
    for batch in rows.combine_chunks().to_batches(_ROWS_AT_ONCE):
        if len(batch):
            lines = pc.binary_join_element_wise(
                *map(_cells, batch.schema.names, batch.columns), "\t"
            )
            yield pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_py()
            yield "\n"


def _cells(name: str, column: pa.Array) -> pa.Array:
    is_text = pa.types.is_string(getattr(column.type, "value_type", column.type))
    if pa.types.is_list(column.type):
        items = column.values.cast(pa.string()).fill_null("")
        column = pc.binary_join(pa.ListArray.from_arrays(column.offsets, items), ";")
    column = column.cast(pa.string()).fill_null("")
    if not is_text or name in _FLANKS:
        return column
    awkward = pc.match_substring_regex(column, AWKWARD_CELL)
    mended = pa.array(map(cell, column.filter(awkward).to_pylist()), pa.string())
    return pc.replace_with_mask(column, awkward, mended)

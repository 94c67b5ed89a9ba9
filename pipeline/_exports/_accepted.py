"""The `accepted_*.tsv` tables: targets within an FDR, with a column for each file or channel."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import Ints, offsets_of, owners
from peplik.pipeline._exports._quantities import Sample, quantities_of, sample_names
from peplik.pipeline._tables import Kind, accepted_at, open_table

# What a reader looks for first. The other columns follow in their stored order.
_LEADING = {
    "psms": ("peptidoform", "charge", "proteins", "score", "q_value", "pep"),
    "peptides": ("sequence", "peptidoform", "proteins", "score", "q_value", "pep"),
    "proteins": ("proteins", "genes", "descriptions", "coverage", "peptides", "accepted_psms"),
}
_BY_FILE = ("files", "accepted_psms_by_file")


def accepted_rows(
    folder: Path, kind: Kind, row_groups: Sequence[int], fdr: float, samples: Sequence[Sample]
) -> pa.Table:
    """The accepted rows of some row groups, best first, with their amounts in `samples`."""
    with open_table(folder, kind) as file:
        parts = (file.read_row_group(each, use_threads=False) for each in row_groups)
        kept = [part.filter(accepted_at(fdr)) for part in parts]
        rows = pa.concat_tables([file.schema_arrow.empty_table(), *kept])
    rows = rows.select(list(dict.fromkeys([*_LEADING[kind], *rows.column_names])))
    rows = rows.sort_by([("score", "descending")])
    added: list[tuple[str, pa.Array]] = []
    if kind == "proteins":
        added += _psms_by_file(rows)
        rows = rows.drop_columns(list(_BY_FILE))
    amounts = quantities_of(folder, kind, rows, samples)
    added += zip(
        sample_names(samples), (pa.array(a, from_pandas=True) for a in amounts.T), strict=True
    )
    for name, column in added:
        rows = rows.append_column(
            f"{name} intensity" if name in rows.column_names else name, column
        )
    return rows


def _psms_by_file(groups: pa.Table) -> list[tuple[str, pa.Array]]:
    files, counts = (pc.list_flatten(groups[name]) for name in _BY_FILE)
    names = files.unique().sort()
    row = owners(offsets_of(pc.list_value_length(groups["files"]).to_numpy()))
    table: Ints = np.zeros((len(names), len(groups)), np.int64)
    table[pc.index_in(files, names).to_numpy(), row] = counts.to_numpy()
    columns = zip(names.to_pylist(), table, strict=True)
    return [(f"psms in {name}", pa.array(column)) for name, column in columns if len(names) > 1]

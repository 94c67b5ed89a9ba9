"""The amounts of PSMs, peptides and protein groups, as one column for each file or channel."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import Floats
from peplik.pipeline._peptides import as_leucine
from peplik.pipeline._tables import Kind, has_table, open_table, read_batches

_QUANTITY_TABLES: dict[Kind, Kind] = {
    "psms": "psm_quantities",
    "peptides": "peptide_quantities",
    "proteins": "protein_quantities",
}
_KEYS = {
    "psms": ("file", "spectrum_index", "component"),
    "peptides": ("sequence",),
    "proteins": ("proteins",),
}


class Sample(NamedTuple):
    """What is measured apart. The file is empty for PSMs, and the channel where there is none."""

    file: str
    channel: str


def samples_of(folder: Path, kind: Kind) -> list[Sample]:
    """In order of file, and then of channel as they first come."""
    found: dict[Sample, None] = {}
    if has_table(folder, table := _QUANTITY_TABLES[kind]):
        for batch in read_batches(folder, table, ["file", "channel"]):
            for key in _sample_keys(batch, table).unique().to_pylist():
                found[Sample(*key.split("\0"))] = None
    channels = list(dict.fromkeys(sample.channel for sample in found))
    return sorted(found, key=lambda sample: (sample.file, channels.index(sample.channel)))


def sample_names(samples: Sequence[Sample]) -> list[str]:
    one_file = len({sample.file for sample in samples}) == 1
    return [
        channel if one_file and channel else f"{file} {channel}".strip()
        for file, channel in samples
    ]


def quantities_of(folder: Path, kind: Kind, rows: pa.Table, samples: Sequence[Sample]) -> Floats:
    """`amounts_of` rows of a main table. A peptide's is the sum over its charges and forms."""
    return amounts_of(folder, _QUANTITY_TABLES[kind], rows, samples, _KEYS[kind])


def amounts_of(
    folder: Path, table: Kind, rows: pa.Table, samples: Sequence[Sample], key: Sequence[str]
) -> Floats:
    """(rows, samples): the sums in `table` by the columns `key`, or NaN if none was measured."""
    amounts = np.zeros((len(rows), len(samples)))
    if not amounts.size:
        return amounts
    keys = _row_keys(rows, key).combine_chunks()
    names = pa.array(["\0".join(sample) for sample in samples])
    for batch in _measured(folder, table, rows):
        row = pc.index_in(_row_keys(batch, key), keys).fill_null(-1).to_numpy()
        sample = pc.index_in(_sample_keys(batch, table), names).fill_null(-1).to_numpy()
        values = batch["corrected" if table == "psm_quantities" else "intensity"].fill_null(0)
        known = (row >= 0) & (sample >= 0)
        np.add.at(amounts, (row[known], sample[known]), values.to_numpy()[known])
    amounts[amounts <= 0] = np.nan
    return np.asarray(amounts[pc.index_in(keys, keys).to_numpy()])


def sequence_keys(table: pa.Table) -> pa.ChunkedArray:
    """The sequence of each `peptidoform`, with I = L."""
    return as_leucine(pc.replace_substring_regex(table["peptidoform"], r"\{[^}]*}|\[[^]]*]|-", ""))


def _measured(folder: Path, table: Kind, rows: pa.Table) -> Iterator[pa.Table]:
    """The row groups of a table of quantities that may bear on `rows`."""
    with open_table(folder, table) as file:
        for number in range(file.num_row_groups):
            described = file.metadata.row_group(number)
            if table != "psm_quantities" or _may_hold(described.to_dict(), rows):
                yield file.read_row_group(number, use_threads=False)


def _may_hold(row_group: dict[str, list[dict[str, Any]]], psms: pa.Table) -> bool:
    for column in row_group["columns"]:
        name, stored = column["path_in_schema"], column["statistics"]
        if name in ("file", "spectrum_index") and stored and stored["has_min_max"]:
            wanted = pc.min_max(psms[name]).as_py()
            if wanted["max"] < stored["min"] or wanted["min"] > stored["max"]:
                return False
    return True


def _sample_keys(rows: pa.Table | pa.RecordBatch, table: Kind) -> pa.Array:
    file = "" if table == "psm_quantities" else rows["file"]
    return pc.binary_join_element_wise(file, rows["channel"].fill_null(""), "\0")


def _row_keys(rows: pa.Table, key: Sequence[str]) -> pa.ChunkedArray:
    if key == _KEYS["peptides"]:
        return sequence_keys(rows)
    if key == _KEYS["proteins"]:
        return pc.binary_join(rows["proteins"], "\0")
    return pc.binary_join_element_wise(*(rows[name].cast(pa.string()) for name in key), "\0")

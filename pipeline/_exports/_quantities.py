"""The amounts of PSMs, peptides and protein groups, as one column for each file or channel."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import Floats
from peplik.pipeline._peptides import as_leucine, format_sequences, parse_peptidoforms
from peplik.pipeline._tables import Kind, has_table, open_table, read_batches

QUANTITY_TABLES: dict[Kind, Kind] = {
    "psms": "psm_quantities",
    "peptides": "peptide_quantities",
    "proteins": "protein_quantities",
}


class Sample(NamedTuple):
    """What is measured apart. The file is empty for PSMs, and the channel where there is none."""

    file: str
    channel: str


def samples_of(folder: Path, kind: Kind) -> list[Sample]:
    """In order of file, and then of channel as they first come."""
    found: dict[Sample, None] = {}
    if has_table(folder, QUANTITY_TABLES[kind]):
        for batch in read_batches(folder, QUANTITY_TABLES[kind], ["file", "channel"]):
            for key in _sample_keys(batch, kind).unique().to_pylist():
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
    """(rows, samples), with NaN for what was not measured.

    A peptide's amount is the sum over its charges and modified forms.
    """
    amounts = np.zeros((len(rows), len(samples)))
    if not amounts.size:
        return amounts
    keys = _row_keys(rows, kind).combine_chunks()
    names = pa.array(["\0".join(sample) for sample in samples])
    for batch in _measured(folder, kind, rows):
        row = pc.index_in(_row_keys(batch, kind), keys).fill_null(-1).to_numpy()
        sample = pc.index_in(_sample_keys(batch, kind), names).fill_null(-1).to_numpy()
        values = pc.coalesce(
            *(batch[n] for n in ("corrected", "intensity") if n in batch.schema.names)
        )
        known = (row >= 0) & (sample >= 0)
        np.add.at(amounts, (row[known], sample[known]), values.fill_null(0).to_numpy()[known])
    amounts[amounts <= 0] = np.nan
    return np.asarray(amounts[pc.index_in(keys, keys).to_numpy()])


def _measured(folder: Path, kind: Kind, rows: pa.Table) -> Iterator[pa.Table]:
    """The row groups of a table of quantities that may bear on `rows`."""
    with open_table(folder, QUANTITY_TABLES[kind]) as file:
        for number in range(file.num_row_groups):
            if kind != "psms" or _may_hold(file.metadata.row_group(number).to_dict(), rows):
                yield file.read_row_group(number, use_threads=False)


def _may_hold(row_group: dict[str, list[dict[str, Any]]], psms: pa.Table) -> bool:
    for column in row_group["columns"]:
        name, stored = column["path_in_schema"], column["statistics"]
        if name in ("file", "spectrum_index") and stored and stored["has_min_max"]:
            wanted = pc.min_max(psms[name]).as_py()
            if wanted["max"] < stored["min"] or wanted["min"] > stored["max"]:
                return False
    return True


def _sample_keys(table: pa.Table | pa.RecordBatch, kind: Kind) -> pa.Array:
    file = "" if kind == "psms" else table["file"].cast(pa.string())
    return pc.binary_join_element_wise(file, table["channel"].cast(pa.string()).fill_null(""), "\0")


def _row_keys(table: pa.Table, kind: Kind) -> pa.ChunkedArray:
    if kind == "psms":
        parts = (table[name].cast(pa.string()) for name in ("file", "spectrum_index", "component"))
        return pc.binary_join_element_wise(*parts, "\0")
    if kind == "proteins":
        return pc.binary_join(table["proteins"], "\0")
    coded = table["peptidoform"].combine_chunks().dictionary_encode()
    sequences = as_leucine(format_sequences(parse_peptidoforms(coded.dictionary)))
    return pa.chunked_array([sequences.take(coded.indices)])

"""A batch of library spectra."""

from typing import NamedTuple

import pyarrow as pa

from peplik.kernels._arrays import Ints, Peaks

LIBRARY_SCHEMA = pa.schema(
    [
        ("peptidoform", pa.string()),
        ("charge", pa.int32()),
        ("peptide_mass", pa.float64()),
        ("proteins", pa.list_(pa.string())),
        ("is_decoy", pa.bool_()),
    ]
)


class Library(NamedTuple):
    """Library spectra as read: a row of `table` and a list of `peaks` for each."""

    table: pa.Table  # LIBRARY_SCHEMA, one row a spectrum
    peaks: Peaks

    def take(self, rows: Ints) -> "Library":
        return Library(self.table.take(rows), self.peaks.take(rows))

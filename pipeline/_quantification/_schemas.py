"""The columns of the quantity tables. A quantity that could not be measured is null."""

import pyarrow as pa


def _schema(kind: str, *fields: tuple[str, pa.DataType]) -> pa.Schema:
    return pa.schema(fields, metadata={"peplik.format": kind, "peplik.format_version": "1"})


PSM_QUANTITY_SCHEMA = _schema(
    "psm_quantities",
    ("file", pa.string()),
    ("spectrum_index", pa.int64()),
    ("component", pa.int32()),
    ("channel", pa.string()),
    ("intensity", pa.float64()),  # as measured
    ("corrected", pa.float64()),  # for the reagents' impurities
    ("purity", pa.float64()),  # the precursor's share of its isolation window
)
PEPTIDE_QUANTITY_SCHEMA = _schema(
    "peptide_quantities",
    ("peptidoform", pa.string()),
    ("charge", pa.int32()),
    ("file", pa.string()),
    ("channel", pa.string()),  # null if label-free
    ("intensity", pa.float64()),  # not normalised
    ("is_transferred", pa.bool_()),
)
PROTEIN_QUANTITY_SCHEMA = _schema(
    "protein_quantities",
    ("proteins", pa.list_(pa.string())),
    ("file", pa.string()),
    ("channel", pa.string()),
    ("intensity", pa.float64()),  # normalised
    ("peptides", pa.int64()),  # the sequences that were measured here
)

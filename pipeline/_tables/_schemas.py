"""The columns of the tables in a result folder."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import Floats

# Marks the accessions of the decoys that peplik makes.
DECOY_PREFIX = "DECOY_"
# A stored score is a whole multiple of this, so a histogram of scores gives exact q-values.
SCORE_STEP = 0.001
# The flank of a peptide at either end of its protein.
TERMINUS = "-"

PSM_SCHEMA = pa.schema(
    [
        ("file", pa.string()),
        ("spectrum_index", pa.int64()),
        ("spectrum_id", pa.string()),
        ("scan", pa.int64()),
        ("retention_time", pa.float64()),  # seconds
        ("precursor_mz", pa.float64()),
        ("charge", pa.int32()),
        ("rank", pa.int32()),
        ("peptidoform", pa.string()),
        ("sequence", pa.string()),
        ("proteins", pa.list_(pa.string())),
        ("is_decoy", pa.bool_()),
        ("peptide_mass", pa.float64()),
        ("precursor_error_ppm", pa.float64()),  # observed less calculated, isotope error removed
        ("isotope_error", pa.int32()),
        ("missed_cleavages", pa.int32()),
        ("matched_peaks", pa.int32()),
        ("fragment_error_ppm", pa.float64()),  # mean over the matched peaks
        ("llr", pa.float64()),
        ("log_prior", pa.float64()),
        ("background", pa.float64()),
        ("posterior", pa.float64()),
        ("score", pa.float64()),
        ("q_value", pa.float64()),
        ("pep", pa.float64()),
        ("engine", pa.string()),  # these three are null unless rescoring
        ("engine_score", pa.float64()),
        ("engine_rank", pa.int32()),
        ("component", pa.int32()),  # 1 for a spectrum's first peptide; `rank` counts within it
        ("mass_shift", pa.float64()),  # null unless the search is open
        ("localisation_probability", pa.float64()),
        ("site_probabilities", pa.string()),
        ("protein_starts", pa.list_(pa.int32())),  # these three lie beside `proteins`
        ("residues_before", pa.list_(pa.string())),
        ("residues_after", pa.list_(pa.string())),
        ("is_contaminant", pa.bool_()),
        ("database", pa.string()),  # the FASTA file; null without --group-fdr
    ],
    metadata={"peplik.format": "psms", "peplik.format_version": "1"},
)
PEPTIDE_SCHEMA = pa.schema(
    [
        *map(PSM_SCHEMA.field, ["sequence", "peptidoform", "proteins", "is_decoy"]),
        *map(PSM_SCHEMA.field, ["score", "q_value", "pep"]),
        ("psms", pa.int64()),
        *map(PSM_SCHEMA.field, ["file", "spectrum_index", "spectrum_id", "scan", "charge"]),
        *map(PSM_SCHEMA.field, ["protein_starts", "residues_before", "residues_after"]),
        *map(PSM_SCHEMA.field, ["is_contaminant", "database"]),
        ("accepted_psms", pa.int64()),
    ],
    metadata={"peplik.format": "peptides", "peplik.format_version": "1"},
)
PROTEIN_SCHEMA = pa.schema(
    [
        ("proteins", pa.list_(pa.string())),
        ("subsumed_proteins", pa.list_(pa.string())),
        ("is_decoy", pa.bool_()),
        ("score", pa.float64()),
        ("q_value", pa.float64()),
        ("best_peptide", pa.string()),
        ("peptides", pa.int64()),
        ("unique_peptides", pa.int64()),
        ("psms", pa.int64()),
        ("genes", pa.list_(pa.string())),  # these two lie beside `proteins`
        ("descriptions", pa.list_(pa.string())),
        ("coverage", pa.float64()),  # these two are of the first protein
        ("length", pa.int32()),
        ("accepted_psms", pa.int64()),
        ("pep", pa.float64()),
        ("is_contaminant", pa.bool_()),
        ("files", pa.list_(pa.string())),
        ("accepted_psms_by_file", pa.list_(pa.int64())),  # beside `files`
        ("database", pa.string()),
    ],
    metadata={"peplik.format": "proteins", "peplik.format_version": "1"},
)


_DEFAULTS = {"component": 1, "is_contaminant": False}


def conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """`table` with just the columns of `schema`. One that it lacks is null, or has its default."""
    if table.schema.equals(schema, check_metadata=True):
        return table
    held = dict(zip(table.column_names, table.columns, strict=True))
    columns = [
        held[field.name]
        if field.name in held
        else pa.repeat(pa.scalar(_DEFAULTS.get(field.name), field.type), len(table))
        for field in schema
    ]
    return pa.table(columns, schema=schema)


def floats(table: pa.Table, name: str) -> Floats:
    """A writable copy of a column, with NaN for null."""
    return np.array(table[name].to_numpy(), np.float64)


def with_columns(table: pa.Table, **columns: Any) -> pa.Table:
    """`table` with these columns in place of any of their names, or else at its end."""
    return pa.table({**dict(zip(table.column_names, table.columns, strict=True)), **columns})


def accepted_at(fdr: float) -> pc.Expression:
    """The filter for targets within `fdr`."""
    return (pc.field("q_value") <= fdr) & ~pc.field("is_decoy")

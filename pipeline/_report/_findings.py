"""The bounded sets of protein groups, peptides, amounts and mass shifts that the page lists."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.pipeline._exports import quantities_of, sample_names, samples_of
from peplik.pipeline._report._rows import best_first
from peplik.pipeline._tables import (
    PEPTIDE_SCHEMA,
    PROTEIN_SCHEMA,
    has_table,
    read_batches,
    read_rows,
)

MAX_GROUPS = 5_000
MAX_PEPTIDES = 20_000
MAX_SAMPLES = 48
MAX_SHIFTS = 200
# Beyond these many, rows are listed only within the report's loosest FDR.
_MIN_ROWS = 500
_LOOSEST_FDR = 0.05
_GROUP_COLUMNS = [
    *("proteins", "genes", "descriptions", "coverage", "length", "is_contaminant", "is_decoy"),
    *("score", "q_value", "pep", "peptides", "unique_peptides", "accepted_psms"),
]
_PEPTIDE_COLUMNS = [
    *("sequence", "proteins", "protein_starts", "residues_before", "residues_after", "is_decoy"),
    *("score", "q_value", "pep", "psms", "accepted_psms"),
]


class Listed(NamedTuple):
    """The best targets of a table."""

    rows: pa.Table
    confident: int  # how many it has within the loosest FDR, or unrated


def best_groups(folder: Path) -> tuple[Listed, dict[str, Any] | None]:
    """The groups, and if they were quantified their amounts in the first few samples."""
    groups = _best_targets(folder, PROTEIN_SCHEMA, _GROUP_COLUMNS, MAX_GROUPS)
    if not (samples := samples_of(folder, "proteins")):
        return groups, None
    shown = samples[:MAX_SAMPLES]
    logs = np.log10(quantities_of(folder, "proteins", groups.rows, shown)).round(3)
    return groups, {
        "samples": sample_names(samples)[:MAX_SAMPLES],
        "sampleCount": len(samples),
        "logs": [pa.array(column, from_pandas=True) for column in logs.T],
    }


def best_peptides(folder: Path) -> Listed:
    return _best_targets(folder, PEPTIDE_SCHEMA, _PEPTIDE_COLUMNS, MAX_PEPTIDES)


def commonest_shifts(folder: Path) -> pa.Table | None:
    if not has_table(folder, "mass_shifts"):
        return None
    batch = next(read_batches(folder, "mass_shifts"), None)
    return None if batch is None else pa.table(batch[:MAX_SHIFTS])


def _best_targets(folder: Path, schema: pa.Schema, columns: list[str], limit: int) -> Listed:
    kept, confident = schema.empty_table().select(columns), 0
    is_confident = pc.field("q_value").is_null() | (pc.field("q_value") <= _LOOSEST_FDR)
    for rows in read_rows(folder, schema, columns):
        targets = rows.filter(~pc.field("is_decoy"))
        confident += len(targets.select(["q_value"]).filter(is_confident))
        kept = best_first(pa.concat_tables([kept, targets]))[:limit]
    rows = pa.concat_tables([kept[:_MIN_ROWS], kept[_MIN_ROWS:].filter(is_confident)])
    return Listed(rows.drop_columns("is_decoy"), confident)

"""The stored tables.

In: a result folder. Out: its tables and `run.json`, once their versions are checked, and the
schemas that they are written with.
"""

from peplik.pipeline._tables._result_folder import (
    MAIN_TABLES,
    Kind,
    has_table,
    open_parquet,
    open_table,
    read_batches,
    read_rows,
    read_run,
)
from peplik.pipeline._tables._schemas import (
    DECOY_PREFIX,
    PEPTIDE_SCHEMA,
    PROTEIN_SCHEMA,
    PSM_SCHEMA,
    SCORE_STEP,
    TERMINUS,
    accepted_at,
    conformed,
    floats,
    with_columns,
)

__all__ = [
    "DECOY_PREFIX",
    "MAIN_TABLES",
    "PEPTIDE_SCHEMA",
    "PROTEIN_SCHEMA",
    "PSM_SCHEMA",
    "SCORE_STEP",
    "TERMINUS",
    "Kind",
    "accepted_at",
    "conformed",
    "floats",
    "has_table",
    "open_parquet",
    "open_table",
    "read_batches",
    "read_rows",
    "read_run",
    "with_columns",
]

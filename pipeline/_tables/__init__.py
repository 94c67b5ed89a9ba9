"""The stored tables.

In: a result folder. Out: its tables and `run.json`, once their versions are checked, and the
schemas that they are written with.
"""

from peplik.pipeline._tables._result_folder import (
    Kind,
    open_parquet,
    open_table,
    read_batches,
    read_run,
)
from peplik.pipeline._tables._schemas import (
    DECOY_PREFIX,
    PEPTIDE_SCHEMA,
    PROTEIN_SCHEMA,
    PSM_SCHEMA,
    SCORE_STEP,
    conformed,
)

__all__ = [
    "DECOY_PREFIX",
    "PEPTIDE_SCHEMA",
    "PROTEIN_SCHEMA",
    "PSM_SCHEMA",
    "SCORE_STEP",
    "Kind",
    "conformed",
    "open_parquet",
    "open_table",
    "read_batches",
    "read_run",
]

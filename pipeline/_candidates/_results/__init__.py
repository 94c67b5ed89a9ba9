"""Other engines' results: reading them, pairing them with spectra, and merging them.

A file is cut into pieces and read in batches. A sample settles its conventions and how each of
its runs is paired. Every batch is then interpreted, paired and stored, and each stretch of spectra
merges what was stored for it. No step holds a whole file.
"""

from peplik.pipeline._candidates._results._conventions import (
    Conventions,
    interpret,
    rows_by_run,
    sample_of,
    settle,
)
from peplik.pipeline._candidates._results._cutting import Piece
from peplik.pipeline._candidates._results._engine_results import Declared
from peplik.pipeline._candidates._results._fixed import FixedMod, average_excess, with_fixed
from peplik.pipeline._candidates._results._habits import Habits
from peplik.pipeline._candidates._results._notation import rewrite, tagged
from peplik.pipeline._candidates._results._pairing import Pairing, find_pairings
from peplik.pipeline._candidates._results._proteins import label_decoys
from peplik.pipeline._candidates._results._read import cut_results, holds_results, read_piece
from peplik.pipeline._candidates._results._storage import (
    merge_stretch,
    paired_candidates,
    store_candidates,
)

__all__ = [
    "Conventions",
    "Declared",
    "FixedMod",
    "Habits",
    "Pairing",
    "Piece",
    "average_excess",
    "cut_results",
    "find_pairings",
    "holds_results",
    "interpret",
    "label_decoys",
    "merge_stretch",
    "paired_candidates",
    "read_piece",
    "rewrite",
    "rows_by_run",
    "sample_of",
    "settle",
    "store_candidates",
    "tagged",
    "with_fixed",
]

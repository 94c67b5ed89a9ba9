"""Where candidate peptides come from: a database, a library, or other engines' results.

In: a block of spectra and a `Source`. Out: `Candidates`, and their theoretical spectra.
"""

from peplik.pipeline._candidates._database import Database, Slice, slice_path
from peplik.pipeline._candidates._engine_source import (
    EngineCandidates,
    candidates_path,
)
from peplik.pipeline._candidates._fragment_index import (
    IndexedDatabase,
    build_part,
    indexed_ions,
    part_path,
    peptides_by_mass,
)
from peplik.pipeline._candidates._libraries import Library, read_library, with_decoys
from peplik.pipeline._candidates._library_source import SHARD_SUFFIX, LibrarySource, write_shard
from peplik.pipeline._candidates._open_database import (
    SHIFT_DECIMALS,
    OpenDatabase,
    shifted_shortlist,
    with_shift_at,
    with_shift_of,
)
from peplik.pipeline._candidates._results import (
    Conventions,
    Declared,
    FixedMod,
    Habits,
    Pairing,
    Piece,
    cut_results,
    find_pairings,
    holds_results,
    interpret,
    merge_stretch,
    paired_candidates,
    read_piece,
    rows_by_run,
    sample_of,
    settle,
    store_candidates,
)
from peplik.pipeline._candidates._source import (
    Candidates,
    PredictingSource,
    Source,
    SpectrumSource,
    join_candidates,
)

__all__ = [
    "SHARD_SUFFIX",
    "SHIFT_DECIMALS",
    "Candidates",
    "Conventions",
    "Database",
    "Declared",
    "EngineCandidates",
    "FixedMod",
    "Habits",
    "IndexedDatabase",
    "Library",
    "LibrarySource",
    "OpenDatabase",
    "Pairing",
    "Piece",
    "PredictingSource",
    "Slice",
    "Source",
    "SpectrumSource",
    "build_part",
    "candidates_path",
    "cut_results",
    "find_pairings",
    "holds_results",
    "indexed_ions",
    "interpret",
    "join_candidates",
    "merge_stretch",
    "paired_candidates",
    "part_path",
    "peptides_by_mass",
    "read_library",
    "read_piece",
    "rows_by_run",
    "sample_of",
    "settle",
    "shifted_shortlist",
    "slice_path",
    "store_candidates",
    "with_decoys",
    "with_shift_at",
    "with_shift_of",
    "write_shard",
]

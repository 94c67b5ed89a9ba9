"""Where candidate peptides come from: a database, a library, or other engines' results.

In: a block of spectra and a `Source`. Out: `Candidates`, and their theoretical spectra.
"""

from peplik.pipeline._candidates._database import Database, Slice, slice_path
from peplik.pipeline._candidates._engine_source import (
    EngineCandidates,
    candidates_path,
    inferred_traits,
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
from peplik.pipeline._candidates._results import (
    FixedMod,
    merge_candidates,
    pair_results,
    read_results,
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
    "Candidates",
    "Database",
    "EngineCandidates",
    "FixedMod",
    "IndexedDatabase",
    "Library",
    "LibrarySource",
    "PredictingSource",
    "Slice",
    "Source",
    "SpectrumSource",
    "build_part",
    "candidates_path",
    "indexed_ions",
    "inferred_traits",
    "join_candidates",
    "merge_candidates",
    "pair_results",
    "part_path",
    "peptides_by_mass",
    "read_library",
    "read_results",
    "slice_path",
    "with_decoys",
    "write_shard",
]

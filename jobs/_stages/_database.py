"""Stage: protein databases as a source of candidates."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from peplik.conf._compute import Compute
from peplik.conf._presets import Plan
from peplik.jobs._runtime import Workers
from peplik.jobs._stages._candidate_source import CandidateSource
from peplik.jobs._stages._indexing import open_index
from peplik.jobs._stages._inputs import Input
from peplik.jobs._stages._partitions import SECONDS_TO_SCORE, SECONDS_TO_SHORTLIST
from peplik.kernels._arrays import Floats
from peplik.pipeline._peptides import candidates_at, variations_of


def open_database(
    fasta: Sequence[Input], plan: Plan, compute: Compute, folder: Path, workers: Workers
) -> CandidateSource:
    """The index goes in the cache, or in `folder` where there is none."""
    variations_of(plan)  # Too many are refused before any work.
    index = open_index(fasta, plan, compute, folder, workers)
    seconds_at = partial(_seconds_at, index.peptides_by_mass.astype(np.float64), plan)
    notes = index.database.proteins.notes
    return CandidateSource(index.database, plan, seconds_at, index.skipped, notes=notes)


def _seconds_at(peptides_by_mass: Floats, plan: Plan, masses: Floats) -> Floats:
    candidates = candidates_at(peptides_by_mass, plan, masses)
    scored = np.minimum(candidates, plan.shortlist) + 5
    # Longer peptides have more ions.
    seconds = candidates * SECONDS_TO_SHORTLIST + scored * SECONDS_TO_SCORE
    return np.asarray(seconds * (masses / 1500 + 0.2), np.float64)

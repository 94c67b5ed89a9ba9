"""Stage: protein databases as a source of candidates."""

import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from peplik.conf._compute import Compute
from peplik.conf._errors import InputError
from peplik.conf._log import log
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
    index = open_index(fasta, plan, _index_cache(compute, folder), compute.memory_bytes, workers)
    seconds_at = partial(_seconds_at, index.peptides_by_mass.astype(np.float64), plan)
    return CandidateSource(index.database, plan, seconds_at, index.skipped)


def _index_cache(compute: Compute, fallback: Path) -> Path:
    folder = compute.cache_path / "indexes"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return folder
    except OSError as error:
        if compute.cache_dir:
            raise InputError(f"--cache-dir: cannot write to {folder}: {error.strerror}") from None
    log.warning("%s cannot be written, so this run's index will not be kept.", folder)
    return fallback


def _seconds_at(peptides_by_mass: Floats, plan: Plan, masses: Floats) -> Floats:
    candidates = candidates_at(peptides_by_mass, plan, masses)
    scored = np.minimum(candidates, plan.shortlist) + 5
    # Longer peptides have more ions.
    seconds = candidates * SECONDS_TO_SHORTLIST + scored * SECONDS_TO_SCORE
    return np.asarray(seconds * (masses / 1500 + 0.2), np.float64)

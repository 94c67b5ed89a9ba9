"""Building a peptide index on the workers, or finding it in the cache.

Each range of the stored proteins is digested into a sorted run, and each mass slice is merged from
its part of every run. No task holds more than a run or a slice.
"""

import itertools
import os
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from peplik.conf._compute import Compute
from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.conf._presets import Plan
from peplik.jobs._runtime import Workers
from peplik.jobs._stages._cache import cache_folder, cached, step
from peplik.jobs._stages._inputs import Input
from peplik.jobs._stages._proteins import open_proteins, proteins_identity
from peplik.kernels._arrays import Ints
from peplik.kernels._digest import HASH_BITS, MAX_MASS, MICRO, Digestion, PeptideTable
from peplik.pipeline._candidates import Database, Slice, slice_path
from peplik.pipeline._io import load_arrays, save_checked
from peplik.pipeline._peptides import (
    ProteinStore,
    check_room,
    digest_proteins,
    digestion_of,
    merge_tables,
    peptides_per_task,
    row_range,
    sample_database,
    with_decoys,
)

_INDEX_FORMAT = 5
_MIN_PEPTIDES_PER_RESIDUE = 0.15


class Index(NamedTuple):
    """A peptide index that is ready, with its histogram of masses and what digestion skipped."""

    database: Database
    peptides_by_mass: Ints  # in each Dalton, repeats between batches included
    skipped: dict[str, int]


def open_index(
    fasta: Sequence[Input],
    plan: Plan,
    compute: Compute,
    fallback: Path,
    workers: Workers,
) -> Index:
    """The index goes in the cache, or under `fallback` where there is none."""
    digestion, contaminants = digestion_of(plan), bool(plan.settings.contaminants)
    rules = [np.asarray(field).tolist() for field in digestion]
    identity = [_INDEX_FORMAT, proteins_identity(fasta, contaminants), rules]
    folder = cache_folder(compute, "indexes", identity, fallback)
    proteins = partial(open_proteins, fasta, contaminants, compute, fallback, workers)

    def build() -> dict[str, Any]:
        paths, memory = [each.path for each in fasta], compute.memory_bytes
        sample = sample_database(paths, digestion)
        check_room(sample, paths, folder, memory)
        rows = peptides_per_task(sample.peptides, memory)
        run_residues = int(rows / max(sample.peptides_per_residue, _MIN_PEPTIDES_PER_RESIDUE))
        built = _build(proteins(), run_residues, digestion, folder, memory, workers)
        if not built["slices"]:
            raise InputError(
                f"{', '.join(map(str, paths))}: no peptides of {digestion.min_length} to "
                f"{digestion.max_length} residues come of these proteins"
            )
        return built

    stored, store = cached(folder, build, workers), proteins()
    groups = tuple(each.name for each in fasta) if plan.settings.group_fdr else ()
    database = Database(folder, tuple(Slice(*each) for each in stored["slices"]), store, groups)
    log.info(
        "Database: %s proteins, %s distinct peptides before variable modifications and decoys",
        f"{stored['proteins']:,}",
        f"{sum(each.rows for each in database.slices):,}",
    )
    skipped = Counter(store.skipped) + Counter(stored["skipped"])
    return Index(database, np.array(stored["peptides_by_mass"]), skipped)


def _build(
    store: ProteinStore,
    run_residues: int,
    digestion: Digestion,
    folder: Path,
    memory: int,
    workers: Workers,
) -> dict[str, Any]:
    work = folder / "work" / str(run_residues)
    work.mkdir(parents=True, exist_ok=True)
    runs = range(0, sum(batch.residues for batch in store.batches), run_residues)
    by_mass, skipped = np.zeros(MAX_MASS, np.int64), Counter[str]()
    digest = partial(_digest, store, work, digestion, run_residues)
    for counts, massless in workers.map(digest, runs, "Digesting"):
        by_mass[: len(counts)] += counts
        skipped["peptides with B, X or Z, or too heavy"] += massless

    size = peptides_per_task(int(by_mass.sum()), memory)
    cuts = [0, *(np.flatnonzero(np.diff(np.cumsum(by_mass) // size)) + 1).tolist(), MAX_MASS]
    bounds = list(itertools.pairwise(cuts))
    joined = workers.map(partial(_join, folder, work, runs, digestion), bounds, "Indexing")
    skipped["short peptides with no decoy left"] = sum(each["dropped"] for each in joined)
    slices = zip(bounds, joined, strict=True)
    accessions = store.names()["accession"]
    return {
        "format_version": _INDEX_FORMAT,
        "proteins": len(accessions) - accessions.null_count,
        "slices": [(*each, merged["rows"]) for each, merged in slices if merged["rows"]],
        "files": {
            Path(name).name: value for each in joined for name, value in each["files"].items()
        },
        "peptides_by_mass": np.trim_zeros(by_mass, "b").tolist(),
        "skipped": +skipped,
    }


def _digest(
    store: ProteinStore, work: Path, digestion: Digestion, size: int, start: int
) -> tuple[Ints, int]:
    def digest() -> dict[str, Any]:
        first_protein, offsets, residues = store.sequences(start, start + size)
        table, massless = digest_proteins(offsets, residues, first_protein, digestion)
        return {
            "by_mass": np.bincount((table.keys >> HASH_BITS) // MICRO).tolist(),
            "massless": massless,
            "files": {f"{start}.run": save_checked(work / f"{start}.run", table)},
        }

    run = step(work / f"{start}.json", digest)
    return np.array(run["by_mass"], np.int64), run["massless"]


def _join(
    folder: Path, work: Path, runs: range, digestion: Digestion, masses: tuple[int, int]
) -> Any:
    """Write the slice of these masses, from a part of every run."""
    path = slice_path(folder, *masses)

    def join() -> dict[str, Any]:
        parts = []
        for start in runs:
            run = load_arrays(work / f"{start}.run", PeptideTable)
            first, stop = np.searchsorted(run.keys, np.array(masses) * MICRO << HASH_BITS)
            parts.append(row_range(run, first, stop))
        table, dropped = with_decoys(merge_tables(parts), digestion)
        return {
            "rows": len(table.keys),
            "dropped": dropped,
            "files": {os.path.relpath(path, work): save_checked(path, table)},
        }

    return step(work / f"{path.stem}.json", join)

"""Building a peptide index on the workers, or finding it in the cache.

Proteins are read in batches, each batch is digested into a sorted run, and each mass slice is
merged from its part of every run. No task holds more than a batch or a slice.

Caches live on scratch disks, which get purged file by file, and kernels trust what they read. So
every file has a checksum, which is compared before a later job uses it.
"""

import hashlib
import itertools
import json
import os
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.conf._presets import Plan
from peplik.jobs._runtime import Workers, remember, taking_turns
from peplik.jobs._stages._inputs import Input
from peplik.kernels._arrays import Bytes, Ints
from peplik.kernels._digest import HASH_BITS, MAX_MASS, MICRO, Digestion, PeptideTable
from peplik.pipeline._candidates import Database, Slice, slice_path
from peplik.pipeline._io import checksum, load_arrays, load_table, save_checked
from peplik.pipeline._peptides import (
    check_room,
    digest_proteins,
    digestion_of,
    fasta_spans,
    merge_tables,
    peptides_per_task,
    read_fasta,
    row_range,
    sample_database,
    with_decoys,
)

_INDEX_FORMAT = 3
_SPAN_BYTES = 32 << 20
_MIN_PEPTIDES_PER_RESIDUE = 0.15


class Index(NamedTuple):
    """A peptide index that is ready, with its histogram of masses and what digestion skipped."""

    database: Database
    peptides_by_mass: Ints  # in each Dalton, repeats between batches included
    skipped: dict[str, int]


class _Batch(NamedTuple):
    """The proteins that one task digests, with their residues end to end."""

    offsets: Ints
    residues: Bytes


def open_index(
    fasta: Sequence[Input], plan: Plan, cache: Path, memory: int, workers: Workers
) -> Index:
    digestion = digestion_of(plan)
    identity = [
        _INDEX_FORMAT,
        [each.sha256 for each in fasta],
        [np.asarray(f).tolist() for f in digestion],
    ]
    folder = cache / hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:24]

    def build() -> dict[str, Any]:
        return _build([each.path for each in fasta], digestion, folder, memory, workers)

    stored = cached(folder, build, workers)
    database = Database(folder, tuple(Slice(*each) for each in stored["slices"]))
    log.info(
        "Database: %s proteins, %s distinct peptides before variable modifications and decoys",
        f"{stored['proteins']:,}",
        f"{sum(each.rows for each in database.slices):,}",
    )
    return Index(database, np.array(stored["peptides_by_mass"]), stored["skipped"])


def cached(folder: Path, build: Callable[[], dict[str, Any]], workers: Workers) -> Any:
    """What `build` returns, or once returned. Its "files" are those in `folder`, with checksums.

    One job builds while others wait. A job that dies leaves parts for the next to finish.
    """
    manifest = folder / "index.json"
    check = partial(workers.map, label="Checking the index")

    def find_or_build() -> Any:
        stored = _intact(manifest, check)
        if stored is not None:
            shutil.rmtree(folder / "work", ignore_errors=True)
            return stored
        with taking_turns(folder, "building this index"):
            stored = _intact(manifest, check)
            if stored is None:
                if manifest.exists():
                    log.warning("The cached index in %s is damaged: building it again.", folder)
                    manifest.unlink()
                stored = remember(manifest, build)
            _sweep(folder, {"lock", manifest.name, *stored["files"]})
        return stored

    return workers.once(("index", folder), find_or_build)


def _sweep(folder: Path, kept: set[str]) -> None:
    """Remove the runs, and whatever a job that died or that sliced otherwise has left."""
    for path in folder.iterdir():
        if path.name not in kept and path.is_file():
            path.unlink(missing_ok=True)
    shutil.rmtree(folder / "work", ignore_errors=True)


def _intact(record: Path, each: Callable[..., Iterable[int | None]] = map) -> Any:
    """What `record` says, or None unless its files are all there and have their checksums."""
    try:
        stored = json.loads(record.read_bytes())
        paths = [record.parent / name for name in stored["files"]]
    except (FileNotFoundError, ValueError, LookupError, TypeError):
        return None
    return stored if list(each(checksum, paths)) == list(stored["files"].values()) else None


def step(record: Path, make: Callable[[], dict[str, Any]]) -> Any:
    """As `remember`, but done again if a file that it wrote has since been lost or damaged."""
    stored = _intact(record)
    if stored is None:
        record.unlink(missing_ok=True)
        stored = remember(record, make)
    return stored


def _build(
    paths: Sequence[Path], digestion: Digestion, folder: Path, memory: int, workers: Workers
) -> dict[str, Any]:
    sample = sample_database(paths, digestion)
    check_room(sample, paths, folder, memory)
    rows = peptides_per_task(sample.peptides, memory)
    batch_residues = int(rows / max(sample.peptides_per_residue, _MIN_PEPTIDES_PER_RESIDUE))
    work = folder / "work" / str(batch_residues)
    work.mkdir(parents=True, exist_ok=True)

    spans = [(path, span) for path in paths for span in fasta_spans(path, _SPAN_BYTES)]
    read = workers.map(partial(_read, work, batch_residues), enumerate(spans), "Reading proteins")
    skipped = sum((Counter(each["skipped"]) for each in read), Counter[str]())
    names, sizes = (
        [batch[field] for each in read for batch in each["batches"]] for field in (0, 1)
    )
    firsts = np.cumsum([0, *sizes]).tolist()
    batches = zip(names, firsts, strict=False)
    by_mass = np.zeros(MAX_MASS, np.int64)
    for counts, massless in workers.map(partial(_digest, work, digestion), batches, "Digesting"):
        by_mass[: len(counts)] += counts
        skipped["peptides with B, X or Z, or too heavy"] += massless
    if not by_mass.any():
        raise InputError(
            f"{', '.join(map(str, paths))}: no peptides of {digestion.min_length} to "
            f"{digestion.max_length} residues come of these proteins"
        )

    size = peptides_per_task(int(by_mass.sum()), memory)
    cuts = [0, *(np.flatnonzero(np.diff(np.cumsum(by_mass) // size)) + 1).tolist(), MAX_MASS]
    bounds = list(itertools.pairwise(cuts))
    join = partial(_join, folder, work, names, digestion)
    joined = workers.map(join, [None, *bounds], "Indexing")
    skipped["short peptides with no decoy left"] += sum(each["dropped"] for each in joined)
    slices = zip(bounds, joined[1:], strict=True)
    return {
        "format_version": _INDEX_FORMAT,
        "proteins": firsts[-1],
        "slices": [(*each, merged["rows"]) for each, merged in slices if merged["rows"]],
        "files": {
            Path(name).name: value for each in joined for name, value in each["files"].items()
        },
        "peptides_by_mass": np.trim_zeros(by_mass, "b").tolist(),
        "skipped": +skipped,
    }


def _read(work: Path, batch_residues: int, item: tuple[int, tuple[Path, tuple[int, int]]]) -> Any:
    number, (path, span) = item

    def read() -> dict[str, Any]:
        skipped, batches = Counter[str](), list[tuple[str, int]]()
        files: dict[str, int | None] = {}
        for proteins in read_fasta(path, skipped, batch_residues, span):
            name = f"{number}-{len(batches)}"
            contents = {
                f"{name}.proteins": _Batch(proteins.offsets, proteins.residues),
                f"{name}.arrow": pa.table({"accession": proteins.accessions}),
            }
            files |= {file: save_checked(work / file, each) for file, each in contents.items()}
            batches.append((name, len(proteins.accessions)))
        return {"batches": batches, "skipped": skipped, "files": files}

    return step(work / f"span-{number}.json", read)


def _digest(work: Path, digestion: Digestion, item: tuple[str, int]) -> tuple[Ints, int]:
    name, first_protein = item

    def digest() -> dict[str, Any]:
        batch = load_arrays(work / f"{name}.proteins", _Batch)
        table, massless = digest_proteins(*batch, first_protein, digestion)
        return {
            "by_mass": np.bincount((table.keys >> HASH_BITS) // MICRO).tolist(),
            "massless": massless,
            "files": {f"{name}.run": save_checked(work / f"{name}.run", table)},
        }

    run = step(work / f"{name}.json", digest)
    return np.array(run["by_mass"], np.int64), run["massless"]


def _join(
    folder: Path,
    work: Path,
    names: Sequence[str],
    digestion: Digestion,
    masses: tuple[int, int] | None,
) -> Any:
    """Write the slice of these masses, or for None the accessions, from a part of every batch."""
    path = slice_path(folder, *masses) if masses else folder / "accessions.arrow"

    def join() -> dict[str, Any]:
        table, dropped = (
            with_decoys(_merged(work, names, masses), digestion)
            if masses
            else (_accessions(work, names), 0)
        )
        return {
            "dropped": dropped,
            "rows": len(table[0]),
            "files": {os.path.relpath(path, work): save_checked(path, table)},
        }

    return step(work / f"{path.stem}.json", join)


def _merged(work: Path, names: Sequence[str], masses: tuple[int, int]) -> PeptideTable:
    parts = []
    for name in names:
        run = load_arrays(work / f"{name}.run", PeptideTable)
        first, stop = np.searchsorted(run.keys, np.array(masses) * MICRO << HASH_BITS)
        parts.append(row_range(run, first, stop))
    return merge_tables(parts)


def _accessions(work: Path, names: Sequence[str]) -> pa.Table:
    schema = pa.schema([("accession", pa.large_string())])
    tables = [load_table(work / f"{name}.arrow").cast(schema) for name in names]
    return pa.concat_tables(tables).combine_chunks()

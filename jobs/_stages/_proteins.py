"""Stage: reading FASTA files into a store of proteins, or finding it in the cache."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from peplik.conf._compute import Compute
from peplik.conf._errors import InputError
from peplik.jobs._runtime import Workers
from peplik.jobs._stages._cache import cache_folder, cached, step
from peplik.jobs._stages._inputs import Input
from peplik.pipeline._io import save_checked
from peplik.pipeline._peptides import (
    CONTAMINANTS,
    NAMES_FILE,
    Batch,
    ProteinStore,
    batch_table,
    fasta_spans,
    read_fasta,
    reconcile,
)

_STORE_FORMAT = 1
_SPAN_BYTES = 32 << 20
_BATCH_RESIDUES = 4_000_000


def proteins_identity(fasta: Sequence[Input], contaminants: bool) -> list[object]:
    built_in = contaminants and hashlib.sha256(CONTAMINANTS.read_bytes()).hexdigest()
    return [_STORE_FORMAT, [each.sha256 for each in fasta], built_in]


def open_proteins(
    fasta: Sequence[Input],
    contaminants: bool,
    compute: Compute,
    fallback: Path,
    workers: Workers,
) -> ProteinStore:
    """The store goes in the cache, or under `fallback` where there is none."""
    folder = cache_folder(compute, "proteins", proteins_identity(fasta, contaminants), fallback)
    paths = [each.path for each in fasta]
    build = partial(_build, paths, contaminants, folder, workers)
    stored = cached(folder, build, workers, "database")
    batches = tuple(Batch(*each) for each in stored["batches"])
    return ProteinStore(folder, batches, stored["skipped"], tuple(stored["notes"]))


def _build(
    paths: Sequence[Path], contaminants: bool, folder: Path, workers: Workers
) -> dict[str, Any]:
    (folder / "work").mkdir(exist_ok=True)
    spans: list[tuple[int, Path | None, tuple[int, int] | None]] = [
        (number, path, span)
        for number, path in enumerate(paths)
        for span in fasta_spans(path, _SPAN_BYTES)
    ]
    spans += [(-1, None, None)] * contaminants  # Each worker has its own copy of those.
    read = workers.map(partial(_read, folder), enumerate(spans), "Reading proteins")
    batches = tuple(Batch(*batch) for each in read for batch in each["batches"])
    if not any(batch.database >= 0 for batch in batches):
        raise InputError(f"{', '.join(map(str, paths))}: no target protein")
    (named,) = workers.map(_name, [ProteinStore(folder, batches)], "Comparing proteins")
    done = [*read, named]
    return {
        "format_version": _STORE_FORMAT,
        "batches": batches,
        "files": {Path(name).name: sum_ for each in done for name, sum_ in each["files"].items()},
        "skipped": sum((Counter(each["skipped"]) for each in done), Counter[str]()),
        "notes": named["notes"],
    }


def _read(folder: Path, item: tuple[int, tuple[int, Path | None, tuple[int, int] | None]]) -> Any:
    number, (database, path, span) = item

    def read() -> dict[str, Any]:
        skipped, batches, files = Counter[str](), list[Batch](), {}
        for proteins in read_fasta(path or CONTAMINANTS, skipped, _BATCH_RESIDUES, span):
            name = f"{number}-{len(batches)}.arrow"
            files[f"../{name}"] = save_checked(folder / name, batch_table(proteins))
            batches.append(Batch(name, len(proteins.accessions), len(proteins.residues), database))
        return {"batches": batches, "skipped": skipped, "files": files}

    return step(folder / "work" / f"span-{number}.json", read)


def _name(store: ProteinStore) -> dict[str, Any]:
    names, skipped, notes = reconcile(store)
    files = {NAMES_FILE: save_checked(store.folder / NAMES_FILE, names)}
    return {"files": files, "skipped": skipped, "notes": notes}

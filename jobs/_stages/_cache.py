"""Folders of files that are built once on the workers, and that later jobs find again.

Caches live on scratch disks, which get purged file by file, and kernels trust what they read. So
every file has a checksum, which is compared before a later job uses it.
"""

import hashlib
import json
import shutil
import tempfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from peplik.conf._compute import Compute
from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.jobs._runtime import Workers, remember, taking_turns
from peplik.pipeline._io import checksum


def cache_folder(compute: Compute, kind: str, identity: object, fallback: Path) -> Path:
    """Named by all that decides its content. It is under `fallback` where there is no cache."""
    folder, name = compute.cache_path / kind, hashlib.sha256(json.dumps(identity).encode())
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        if compute.cache_dir:
            raise InputError(f"--cache-dir: cannot write to {folder}: {error.strerror}") from None
        log.warning("%s cannot be written, so this run's %s will not be kept.", folder, kind)
        folder = fallback
    return folder / name.hexdigest()[:24]


def cached(
    folder: Path, build: Callable[[], dict[str, Any]], workers: Workers, noun: str = "index"
) -> Any:
    """What `build` returns, or once returned. Its "files" are those in `folder`, with checksums.

    One job builds while others wait. A job that dies leaves parts for the next to finish.
    """
    manifest = folder / f"{noun}.json"
    check = partial(workers.map, label=f"Checking the {noun}")

    def find_or_build() -> Any:
        stored = _intact(manifest, check)
        if stored is not None:
            shutil.rmtree(folder / "work", ignore_errors=True)
            return stored
        with taking_turns(folder, f"building this {noun}"):
            stored = _intact(manifest, check)
            if stored is None:
                if manifest.exists():
                    log.warning("The cached %s in %s is damaged: building it again.", noun, folder)
                    manifest.unlink()
                stored = remember(manifest, build)
            _sweep(folder, {"lock", manifest.name, *stored["files"]})
        return stored

    return workers.once((noun, folder), find_or_build)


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

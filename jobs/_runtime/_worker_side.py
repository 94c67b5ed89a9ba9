"""What runs in a remote worker around each task: the checks first, and its log lines after."""

import functools
import hashlib
import importlib.metadata
import importlib.resources
import logging
import os
import pickle
import socket
import threading
import time
from pathlib import Path
from typing import NamedTuple

from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.jobs._runtime._workers import Timed, run_group

# A network file system may take a moment to show a new file.
_VISIBLE_WITHIN_SECONDS = 3


class Witness(NamedTuple):
    """A worker sees `path` if it finds `proof`: the file itself, or a new file in the folder."""

    path: Path
    proof: Path
    size: int | None


class Expectation(NamedTuple):
    """What a worker must share with the driver: its build of peplik, and sight of the files."""

    build: str
    witnesses: tuple[Witness, ...]


@functools.cache
def build() -> str:
    """The version, with a digest of the code and models: two checkouts can share a version."""
    digest = hashlib.sha256()
    for package in ("conf", "jobs", "kernels", "pipeline"):
        folder = Path(str(importlib.resources.files(f"peplik.{package}")))
        for path in sorted(
            [*folder.rglob("*.py"), *folder.glob("*.tsv"), *folder.glob("models/*")]
        ):
            if path.is_file() and not path.name.startswith("."):
                digest.update(path.read_bytes())
    return f"{importlib.metadata.version('peplik')} (build {digest.hexdigest()[:8]})"


@functools.lru_cache(maxsize=64)
def verify(expectation: Expectation) -> None:
    """Raise InputError unless this process has the driver's peplik and sees its paths."""
    worker = f"the worker on {socket.gethostname()} (process {os.getpid()})"
    if build() != expectation.build:
        raise InputError(
            f"{worker} has peplik {build()}, but this is {expectation.build}. "
            "Start the workers again from the same installation."
        )
    deadline = time.monotonic() + _VISIBLE_WITHIN_SECONDS
    for witness in expectation.witnesses:
        while not _sees(witness):
            if time.monotonic() > deadline:
                raise InputError(
                    f"{worker} cannot see {witness.path}. Inputs, --out and --cache-dir must be "
                    "on a file system that every worker shares, under the same path."
                )
            time.sleep(0.2)


def _sees(witness: Witness) -> bool:
    try:
        size = witness.proof.stat().st_size
    except OSError:
        return False
    return witness.size in (None, size) and os.access(witness.path, os.R_OK)


def run_checked(
    drivers_build: str, stage: bytes | Path, group: bytes
) -> tuple[Timed, list[tuple[int, str]]]:
    """Run one bag partition. `stage` holds the expectation and the pickled task, or is their file.

    Checking here covers workers that join late.
    """
    task = _checked_task(drivers_build, stage)
    kept = _KeptLines()
    log.setLevel(logging.INFO)
    log.addHandler(kept)
    try:
        return run_group(pickle.loads(task), pickle.loads(group)), kept.lines
    finally:
        log.removeHandler(kept)


@functools.lru_cache(maxsize=32)
def _checked_task(drivers_build: str, stage: bytes | Path) -> bytes:
    own_file = (Witness(stage.parent, stage, None),) if isinstance(stage, Path) else ()
    verify(Expectation(drivers_build, own_file))
    expectation, task = pickle.loads(stage.read_bytes() if isinstance(stage, Path) else stage)
    verify(expectation)
    return bytes(task)


class _KeptLines(logging.Handler):
    """Keeps one thread's lines for the driver's log, which is the one that people read."""

    def __init__(self) -> None:
        super().__init__()
        self._thread = threading.get_ident()
        self.lines: list[tuple[int, str]] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.lines.append((record.levelno, record.getMessage()))

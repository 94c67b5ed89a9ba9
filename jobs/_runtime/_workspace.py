"""A job's output folder: its lock, its checkpoints, and publishing its results at one stroke.

All unfinished work lives in `OUT/.peplik/v<format>-<digest of the fingerprint>/`. A folder holds
a finished result exactly when it holds `run.json`, which leaves first and arrives last.
"""

import contextlib
import errno
import hashlib
import json
import os
import re
import shutil
import socket
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar, cast

from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.jobs._runtime._locks import take_lock
from peplik.jobs._runtime._workers import Workers
from peplik.pipeline._io import atomic

_Value = TypeVar("_Value")
_CHECKPOINT_FORMAT = 2
_RECORD = "run.json"
_FILES_PER_TASK = 200
# What a job may write. An earlier job's copy must not pass for part of a later result.
_RESULT_FILES = (
    "psms.parquet",
    "peptides.parquet",
    "proteins.parquet",
    "spectra.parquet",
    "sites.parquet",
    "mass_shifts.parquet",
    "psm_quantities.parquet",
    "peptide_quantities.parquet",
    "protein_quantities.parquet",
    "accepted_psms.tsv",
    "accepted_peptides.tsv",
    "accepted_proteins.tsv",
    "settings.toml",
    "report.html",
)


class Workspace:
    """Write checkpoints to `parts` and final files to `staged`, then `publish`."""

    def __init__(self, out: Path, fingerprint: str, finished: bool) -> None:
        self.out = out
        self.finished = finished
        """Whether `out` already holds the result for this fingerprint."""
        self._own = _checkpoint(out, fingerprint)
        self.parts = self._own / "parts"
        self.staged = self._own / "staged"

    def publish(self, workers: Workers | None = None) -> None:
        """Move the staged files, which include `run.json`, into `out`, and drop the parts."""
        staged = [path for path in self.staged.iterdir() if not path.name.startswith(".draft-")]
        if self.staged / _RECORD not in staged:
            raise RuntimeError(f"{_RECORD} was not staged")
        for path in filter(Path.is_file, staged):
            _sync(path)
        for name in (_RECORD, *_RESULT_FILES):
            (self.out / name).unlink(missing_ok=True)
        _remove(self.out / "scans")
        for path in staged:
            if path.is_dir():
                _remove(self.out / path.name)
            if path.name != _RECORD:
                path.replace(self.out / path.name)
        _sync(self.out)
        (self.staged / _RECORD).replace(self.out / _RECORD)
        _sync(self.out)
        self.finished = True
        parts = _set_aside(self._own)
        if workers is not None:
            _delete_on(workers, parts)
        shutil.rmtree(parts, ignore_errors=True)

    def keep_tables(self) -> None:
        """Stage the tables that `out` holds, for a result that differs in its record alone."""
        for name in _RESULT_FILES:
            if name.endswith((".parquet", ".tsv")) and (self.out / name).exists():
                try:
                    (self.staged / name).hardlink_to(self.out / name)
                except OSError:
                    shutil.copyfile(self.out / name, self.staged / name)

    def _prepare(self) -> None:
        for entry in self._own.parent.iterdir():
            if entry.name != "lock" and (self.finished or entry != self._own):
                _remove(entry)
        if self.finished:
            return
        _remove(self.staged)
        for draft in list(self.parts.rglob(".draft-*")):
            _remove(draft)
        if self._has_parts():
            log.info("Resuming from the finished parts in %s", self.out)
        self.parts.mkdir(parents=True, exist_ok=True)
        self.staged.mkdir(exist_ok=True)

    def _tidy(self) -> None:
        _remove(self.staged if self._has_parts() else self._own)

    def _has_parts(self) -> bool:
        return any(path.is_file() for path in self.parts.rglob("[!.]*"))


@contextlib.contextmanager
def open_workspace(
    out: Path, fingerprint: str, overwrite: bool, upgrade: Callable[[Path], None] | None = None
) -> Iterator[Workspace]:
    """Hold `out` for the job whose inputs and settings have this `fingerprint`.

    A finished result with another fingerprint is refused unless `overwrite`, and even then stays
    whole until `publish`. The paths of the workspace are absolute. `upgrade` rewrites the parts
    of a checkpoint in format 1; without it, those are discarded.
    """
    out = Path(out).absolute()
    with holding(out):
        workspace = Workspace(out, fingerprint, _is_finished(out, fingerprint, overwrite))
        if not overwrite:
            _refuse_newer_checkpoints(out)
        if upgrade and (old := _checkpoint(out, fingerprint, version=1)).is_dir():
            upgrade(old / "parts")
            _remove(workspace._own)
            old.replace(workspace._own)
        workspace._prepare()
        try:
            yield workspace
        finally:
            workspace._tidy()


@contextlib.contextmanager
def holding(out: Path) -> Iterator[None]:
    """Keep other jobs out of a folder. One that is made for this and stays empty is removed."""
    made = [folder for folder in (out, *out.parents) if not os.path.lexists(folder)]
    if os.path.isdir(out / ".peplik"):  # noqa: PTH112 (this one does not raise)
        made.append(out)  # by a job that was interrupted
    try:
        with _locked(out):
            yield
    finally:
        for folder in (out / ".peplik", *made):
            with contextlib.suppress(OSError):
                folder.rmdir()


def holds_work_of(out: Path, fingerprint: str) -> bool:
    """Whether `out` holds the result of this job, or a checkpoint of it in any format."""
    versions = range(1, _CHECKPOINT_FORMAT + 1)
    begun = any(_checkpoint(out, fingerprint, version).is_dir() for version in versions)
    return begun or _is_finished(out, fingerprint, overwrite=True)


def remember(path: Path, compute: Callable[[], _Value]) -> _Value:
    """The JSON value stored at `path`, which is computed and stored first if it is not there.

    The value always passes through JSON (tuples become lists, keys become strings), so that a
    resumed run sees just what an undisturbed one does.
    """
    try:
        text = path.read_text(encoding="utf-8")
    except FileNotFoundError:
        text = json.dumps(compute())
        with atomic(path) as draft:
            draft.write_text(text, encoding="utf-8")
    return cast(_Value, json.loads(text))


def _checkpoint(out: Path, fingerprint: str, version: int = _CHECKPOINT_FORMAT) -> Path:
    return out / ".peplik" / f"v{version}-{hashlib.sha256(fingerprint.encode()).hexdigest()[:16]}"


def _is_finished(out: Path, fingerprint: str, overwrite: bool) -> bool:
    try:
        record = json.loads((out / _RECORD).read_bytes())
    except FileNotFoundError:
        return False
    except ValueError:
        record = None
    if isinstance(record, dict) and record.get("fingerprint") == fingerprint:
        return True
    if not overwrite:
        raise InputError(
            f"{out} already holds a finished result from other inputs or settings. "
            "Choose another --out, or replace it with --overwrite."
        )
    return False


def _refuse_newer_checkpoints(out: Path) -> None:
    for entry in (out / ".peplik").iterdir():
        found = re.match(r"v(\d+)-", entry.name)
        if found and int(found[1]) > _CHECKPOINT_FORMAT:
            raise InputError(
                f"{out} holds the unfinished work of a newer peplik. "
                "Resume it with that version, or discard it with --overwrite."
            )


@contextlib.contextmanager
def _locked(out: Path) -> Iterator[None]:
    path = out / ".peplik" / "lock"
    descriptor = None
    while descriptor is None:
        descriptor = _try_lock(path, out)
    try:
        os.ftruncate(descriptor, 0)
        os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode())
        yield
    finally:
        path.unlink(missing_ok=True)
        os.close(descriptor)


def _try_lock(path: Path, out: Path) -> int | None:
    """A descriptor that holds the lock, or None if its last holder removed the file meanwhile."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        if error.errno == errno.ENOENT and out.is_dir() and error.filename == str(path):
            return None
        raise InputError(f"{out} cannot be the output folder: {error.strerror}") from None
    try:
        locked = take_lock(descriptor)
    except BlockingIOError:
        holder = os.read(descriptor, 200).decode(errors="replace") or "just started"
        os.close(descriptor)
        raise InputError(
            f"{out} is in use by another peplik job ({holder}). "
            "Wait for it, or choose another --out."
        ) from None
    if not locked:
        log.warning("The file system of %s has no locks: run only one job there at a time.", out)
    with contextlib.suppress(FileNotFoundError):
        if os.path.samestat(os.fstat(descriptor), path.stat()):
            return descriptor
    os.close(descriptor)
    return None


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some network file systems cannot sync a folder.
        if error.errno != errno.EINVAL:
            raise
    finally:
        os.close(descriptor)


def _remove(path: Path) -> None:
    if not path.is_dir() or path.is_symlink():
        path.unlink(missing_ok=True)
        return
    shutil.rmtree(_set_aside(path), ignore_errors=True)


def _set_aside(folder: Path) -> Path:
    """A kill during its removal must not leave a checkpoint whose record outlives its files."""
    return folder.replace(folder.with_name(f".draft-{os.urandom(6).hex()}"))


def _delete_on(workers: Workers, folder: Path) -> None:
    """One process would take longer to delete a large job's parts than many took to write them."""
    files = [f"{parent}/{name}" for parent, _, names in os.walk(folder) for name in names]
    count = len(files) // _FILES_PER_TASK
    # The result is complete, so losing the cluster now is no failure.
    with contextlib.suppress(ConnectionError):
        workers.map(_delete, [files[first::count] for first in range(count)], "Deleting parts")


def _delete(files: list[str]) -> None:
    for file in files:
        Path(file).unlink(missing_ok=True)

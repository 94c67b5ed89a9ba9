"""What a batch has learned of its files, kept for as long as their sizes and times stay."""

import contextlib
import json
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from peplik.conf._errors import InputError
from peplik.jobs._runtime import Workers
from peplik.jobs._stages import Input, checked_names, digest_inputs
from peplik.pipeline._io import atomic


class Ledger:
    """Facts about files, such as their digests, so that no night reads an old file again."""

    def __init__(self, stored: dict[str, Any]) -> None:
        self._stored = stored
        self.entries: dict[str, dict[str, Any]] = {}
        """Of the files that were asked about this time."""

    def fact(self, path: Path, name: str, find: Callable[[Path], Any]) -> Any:
        entry = self._entry(path)
        if name not in entry:
            entry[name] = find(path)
        return entry[name]

    def is_new(self, name: str) -> bool:
        return "sha256" not in self._entry(Path(name))

    def learn(self, names: Iterable[str], workers: Callable[[], Workers]) -> dict[str, str]:
        """Digest the files that are new or changed. Returns why some cannot be read."""
        readable, causes = [], {}
        for name in filter(self.is_new, dict.fromkeys(names)):
            try:
                readable += checked_names(name)
            except InputError as error:
                causes[name] = str(error)
        if readable:
            for each in digest_inputs({"": readable}, workers()):
                self._entry(each.path)["sha256"] = each.sha256
        return causes

    def digested(self, role: str, names: Iterable[str]) -> list[Input]:
        """Files that `learn` has digested."""
        return [
            Input(name, Path(name).absolute(), role, self._entry(Path(name))["sha256"])
            for name in names
        ]

    def _entry(self, path: Path) -> dict[str, Any]:
        """The stamp is taken before any reading, so a file that changes meanwhile is read again."""
        key = os.fspath(path.absolute())
        if key not in self.entries:
            stamp = None
            with contextlib.suppress(OSError):
                status = path.stat()
                stamp = [status.st_size, status.st_mtime_ns]
            old = self._stored.get(key)
            holds = stamp is not None and isinstance(old, dict) and old.get("stamp") == stamp
            self.entries[key] = dict(self._stored[key]) if holds else {"stamp": stamp}
        return self.entries[key]


@contextlib.contextmanager
def open_ledger(out: Path) -> Iterator[Ledger]:
    """The ledger in a batch's folder. One that is missing or damaged only costs time."""
    path, stored = out / ".batch-files.json", {}
    with contextlib.suppress(OSError, TypeError, ValueError):
        stored = dict(json.loads(path.read_bytes()))
    ledger = Ledger(stored)
    try:
        yield ledger
    finally:
        # A batch that has nothing to show leaves nothing behind.
        if ledger.entries != stored and any(out.glob("runs/[!.]*")):
            with contextlib.suppress(OSError), atomic(path) as draft:
                draft.write_text(json.dumps(ledger.entries), encoding="utf-8")

"""Stage: spectrum files into chunks, on the workers."""

import array
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from peplik.conf._log import log
from peplik.conf._remarks import Remarks
from peplik.jobs._runtime import Workers, remember
from peplik.jobs._stages._inputs import Input
from peplik.pipeline._spectra import Chunk, store_file


class RunSpectra(NamedTuple):
    """The spectra of a job, on disk."""

    files: list[str]  # as the user named them
    chunks: list[Chunk]  # in order of file and position

    @property
    def size(self) -> int:
        return sum(chunk.size for chunk in self.chunks)


def read_run_spectra(
    files: Sequence[Input], charges: Sequence[int], folder: Path, workers: Workers, remarks: Remarks
) -> RunSpectra:
    """`charges` are those to try where a spectrum states none."""
    paths = enumerate(each.path for each in files)
    largest_first = sorted(paths, key=lambda item: -item[1].stat().st_size)
    read = workers.map(partial(_read, charges, folder), largest_first, "Reading spectra")
    read.sort(key=lambda each: each["file"])
    chunks = [
        Chunk(folder / name, each["file"], *described)
        for each in read
        for name, *described in each["chunks"]
    ]
    for each in read:
        remarks.skipped.update(each["skipped"])
        for note in each.get("notes", ()):
            remarks.note(note)
    spectra = RunSpectra([each.name for each in files], chunks)
    log.info("Spectra: %s", f"{spectra.size:,}")
    return spectra


def _read(charges: Sequence[int], folder: Path, item: tuple[int, Path]) -> Any:
    file, path = item
    stem = folder / f"spectra-{file}"
    stored: dict[str, Any] = remember(
        stem.with_suffix(".json"), lambda: {"file": file, **store_file(path, charges, stem)}
    )
    # The driver holds these for every chunk, so they are packed.
    stored["chunks"] = [(*counts, array.array("f", masses)) for *counts, masses in stored["chunks"]]
    return stored

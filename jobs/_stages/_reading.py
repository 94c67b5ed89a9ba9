"""Stage: spectrum files into cleaned chunks, on the workers."""

import array
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from peplik.conf._log import log
from peplik.conf._presets import Plan
from peplik.jobs._runtime import Workers, remember
from peplik.jobs._stages._inputs import Input
from peplik.pipeline._spectra import Chunk, read_spectra, write_chunk


class RunSpectra(NamedTuple):
    """The spectra of a job, cleaned and on disk."""

    files: list[str]  # as the user named them
    chunks: list[Chunk]  # in order of file and position
    skipped: Counter[str]

    @property
    def size(self) -> int:
        return sum(chunk.size for chunk in self.chunks)


def read_run_spectra(
    files: Sequence[Input], plan: Plan, folder: Path, workers: Workers
) -> RunSpectra:
    paths = [each.path for each in files]
    largest_first = sorted(enumerate(paths), key=lambda item: -item[1].stat().st_size)
    read = workers.map(partial(_read, plan, folder), largest_first, "Reading spectra")
    read.sort(key=lambda each: each["file"])
    chunks = [
        Chunk(folder / f"spectra-{each['file']}-{number}", each["file"], *described)
        for each in read
        for number, described in enumerate(each["chunks"])
    ]
    skipped = sum((Counter(each["skipped"]) for each in read), Counter[str]())
    spectra = RunSpectra([each.name for each in files], chunks, skipped)
    log.info("Spectra: %s", f"{spectra.size:,}")
    return spectra


def _read(plan: Plan, folder: Path, item: tuple[int, Path]) -> Any:
    file, path = item

    def read() -> dict[str, Any]:
        skipped = Counter[str]()
        chunks = [
            write_chunk(batch, plan, folder / f"spectra-{file}-{number}")
            for number, batch in enumerate(read_spectra(path, skipped))
        ]
        return {"file": file, "chunks": chunks, "skipped": skipped}

    stored = remember(folder / f"spectra-{file}.json", read)
    # The driver holds these for every chunk, so they are packed.
    stored["chunks"] = [(*counts, array.array("f", masses)) for *counts, masses in stored["chunks"]]
    return stored

"""Stage: spectrum files into chunks, on the workers."""

import array
import itertools
import operator
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from peplik.conf._log import log
from peplik.conf._remarks import Remarks
from peplik.jobs._runtime import Workers, remember
from peplik.jobs._stages._inputs import Input
from peplik.pipeline._spectra import (
    REMEDIES,
    STRETCH_SCANS,
    WIDE_ISOLATION,
    Chunk,
    Piece,
    Stored,
    cut_into_pieces,
    join_pieces,
    store_file,
    store_piece,
)

# A smaller file is read too quickly to be worth sharing.
_MIN_SHARED_BYTES = 16 << 20
_MAX_SKIPPED_SHARE = 0.1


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
    stems = [folder / f"spectra-{file}" for file in range(len(files))]
    read = _store(
        [_File(each.path, stem, charges) for each, stem in zip(files, stems, strict=True)], workers
    )
    chunks = [
        Chunk(folder / name, file, *described)
        for file, stored in enumerate(read)
        for name, *described in stored["chunks"]
    ]
    _remark_on(files, read, remarks)
    spectra = RunSpectra([each.name for each in files], chunks)
    log.info("Spectra: %s", f"{spectra.size:,}")
    return spectra


class _File(NamedTuple):
    """A spectrum file to read, and the tasks that do it."""

    path: Path
    stem: Path
    charges: Sequence[int]

    def whole(self) -> Stored:
        return self._kept(partial(store_file, self.path, self.charges, self.stem))

    def piece(self, piece: Piece) -> Stored | None:
        store = partial(store_piece, self.path, self.charges, self.stem, piece)
        return remember(self.stem.with_suffix(f".piece-{piece.first}"), store)

    def joined(self, pieces: Sequence[Stored | None]) -> Stored:
        return self._kept(partial(join_pieces, self.path, self.charges, self.stem, pieces))

    def _kept(self, store: Callable[[], Stored]) -> Stored:
        stored = remember(self.stem.with_suffix(".json"), store)
        # The driver holds these for every chunk, so they are packed.
        stored["chunks"] = [(*counts, array.array("f", mass)) for *counts, mass in stored["chunks"]]
        return stored


def _store(files: Sequence[_File], workers: Workers) -> list[Stored]:
    """The chunks are the same whether a file is read whole or in pieces."""
    sizes = [file.path.stat().st_size for file in files]
    largest_first = sorted(range(len(files)), key=lambda number: -sizes[number])
    # Only a file that would keep the other workers waiting is cut. A cluster may yet grow.
    fair_share = max(_MIN_SHARED_BYTES, sum(sizes) / (4 * max(workers.cores, 1)))
    large = [
        number
        for number in largest_first
        if sizes[number] > fair_share and not files[number].stem.with_suffix(".json").exists()
    ]
    cut = partial(cut_into_pieces, size=STRETCH_SCANS)
    found = workers.map(cut, [files[n].path for n in large], "Cutting large files") if large else []
    pieces = {number: own for number, own in zip(large, found, strict=True) if own}
    whole = [number for number in largest_first if number not in pieces]
    tasks: list[Callable[[], Any]] = [files[number].whole for number in whole]
    tasks += [partial(files[number].piece, each) for number in pieces for each in pieces[number]]
    results = iter(workers.map(operator.call, tasks, "Reading spectra"))
    read = {number: next(results) for number in whole}
    joins = [
        partial(files[number].joined, list(itertools.islice(results, len(own))))
        for number, own in pieces.items()
    ]
    if joins:
        read.update(zip(pieces, workers.map(operator.call, joins, "Joining pieces"), strict=True))
    return [read[number] for number in range(len(files))]


def _remark_on(files: Sequence[Input], read: Sequence[Stored], remarks: Remarks) -> None:
    runs: dict[tuple[Path, int], str] = {}
    for file, stored in zip(files, read, strict=True):
        size = sum(chunk[3] for chunk in stored["chunks"])
        remarks.skipped.update(stored["skipped"])
        for note in stored.get("notes", ()):  # release 1.0 stored neither these nor `wide`
            remarks.note(note)
        for reason, remedy in REMEDIES.items():
            count = stored["skipped"].get(reason, 0)
            text = f"{file.name}: each {reason} is skipped, {count:,} in all. {remedy}."
            if count > _MAX_SKIPPED_SHARE * (count + size):
                remarks.warn("skipped_spectra", text)
            elif count:
                remarks.note(text)
        if 2 * stored.get("wide", 0) > size:
            remarks.note(
                f"{file.name}: most isolation windows span {WIDE_ISOLATION:g} m/z or more."
            )
            remarks.warn(
                "wide_isolation",
                f"{file.name} looks like data-independent acquisition. peplik takes each spectrum "
                "to have a selected precursor: use a DIA engine, or search pseudo-spectra.",
            )
        run = file.path.with_name(file.path.name.removesuffix(".gz")).with_suffix(""), size
        if (other := runs.setdefault(run, file.name)) != file.name:
            remarks.warn(
                "repeated_run",
                f"{other} and {file.name} look like one run in two forms, so its spectra count "
                "twice. Give only one of them.",
            )

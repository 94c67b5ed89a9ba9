"""Names and numbers that tell a result's files, and their spectra, apart."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath
from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Ints
from peplik.pipeline._exports._hits import Hit
from peplik.pipeline._tables import PSM_SCHEMA, read_rows


class Run(NamedTuple):
    """One spectrum file."""

    name: str  # fit for an identifier, and no other file's
    # The lowest and highest scan, if each spectrum has one of its own.
    scans: tuple[int, int] | None

    def number_of(self, hit: Hit) -> int:
        return int(hit["scan"] if self.scans else hit["spectrum_index"] + 1)


def runs_of(folder: Path) -> dict[str, Run]:
    """By file, in the table's order."""
    spans = {}
    for file, parts in itertools.groupby(_scans(folder), lambda part: part[0]):
        scans = np.sort(np.concatenate([part for _, part in parts]))
        are_own = scans[0] > 0 and np.diff(scans).all()
        spans[file] = (int(scans[0]), int(scans[-1])) if are_own else None
    names = run_names(spans)
    return {file: Run(names[file], span) for file, span in spans.items()}


def run_names(files: Iterable[str]) -> dict[str, str]:
    """Each file's bare name, which is numbered where several share it."""
    names = {file: re.sub(r"[^\w-]|^-", "_", PurePath(split_name(file)[0]).name) for file in files}
    uses = Counter(names.values())
    for file, name in names.items():
        if uses[name] > 1:
            names[file] = next(new for n in itertools.count(1) if not uses[new := f"{name}-{n}"])
            uses[names[file]] = 1
    return names


def split_name(file: str) -> tuple[str, str]:
    """A spectrum file's path without its extension, and the extension without any `.gz`."""
    plain = re.sub(r"\.gz$", "", file, flags=re.IGNORECASE)
    extension = PurePath(plain).suffix
    return plain.removesuffix(extension), extension


def _scans(folder: Path) -> Iterator[tuple[str, Ints]]:
    for rows in read_rows(folder, PSM_SCHEMA, ["file", "scan", "rank", "component"]):
        rows = rows.filter((rows["rank"].to_numpy() == 1) & (rows["component"].to_numpy() == 1))
        files, scans = rows["file"].combine_chunks().dictionary_encode(), rows["scan"].fill_null(0)
        for code, file in enumerate(files.dictionary.to_pylist()):
            yield file, scans.to_numpy()[files.indices.to_numpy() == code]

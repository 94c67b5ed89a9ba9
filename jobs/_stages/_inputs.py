"""Stage: checking a job's input files, and their digests."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from peplik.conf._errors import InputError
from peplik.jobs._runtime import Workers

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


class Input(NamedTuple):
    """One input file of a job, with its role (such as spectra or fasta) and its digest."""

    name: str  # as the user gave it
    path: Path  # absolute
    role: str
    sha256: str


def listed_names(paths: Paths | None) -> list[str]:
    listed = [] if paths is None else [paths] if isinstance(paths, str | os.PathLike) else paths
    return [os.fspath(path) for path in listed]


def checked_names(paths: Paths | None) -> list[str]:
    """The names of `paths`, each of which is a readable file that is given once."""
    names, seen = listed_names(paths), set()
    for name in names:
        try:
            if Path(name).exists() and not Path(name).is_file() and not Path(name).is_dir():
                raise InputError(f"{name}: not a regular file; workers must be able to reread it")
            with Path(name).open("rb") as file:
                if not file.read(1):
                    raise InputError(f"{name}: the file is empty")
        except OSError as error:
            raise InputError(f"{name}: cannot be read: {error.strerror}") from None
        if Path(name).resolve() in seen:
            raise InputError(f"{name}: the file is given twice")
        seen.add(Path(name).resolve())
    return names


def spectrum_names(spectra: Paths) -> list[str]:
    names = checked_names(spectra)
    if not names:
        raise InputError("give at least one spectrum file")
    return names


def searched_names(fasta: Paths, library: Paths | None) -> dict[str, list[str]]:
    names = {"fasta": checked_names(fasta), "library": checked_names(library)}
    if bool(names["fasta"]) == bool(names["library"]):
        raise InputError("give either --fasta or --library")
    return names


def digest_inputs(names: Mapping[str, Sequence[str]], workers: Workers) -> list[Input]:
    """`names` is by role."""
    listed = [(name, Path(name).absolute(), role) for role in names for name in names[role]]
    digests = workers.map(_sha256, [path for _, path, _ in listed], "Checking inputs")
    return [Input(*each, digest) for each, digest in zip(listed, digests, strict=True)]


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

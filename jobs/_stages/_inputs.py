"""Stage: checking a job's input files, and their digests."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from peplik.conf._errors import InputError
from peplik.jobs._runtime import Workers
from peplik.pipeline._spectra import refuse_vendor_data, spectrum_files_in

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
        refuse_vendor_data(Path(name))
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
    """The names of the files, with each folder replaced by the spectrum files in it."""
    names = checked_names([file for name in listed_names(spectra) for file in _files_of(name)])
    if not names:
        raise InputError("give at least one spectrum file")
    return names


def _files_of(name: str) -> list[str]:
    if not name or not os.path.isdir(name):  # noqa: PTH112 (this one does not raise)
        return [name]
    # A link beside its target is the same run.
    files = {path.resolve(): path for path in reversed(spectrum_files_in(Path(name)))}
    if not files:
        raise InputError(f"{name}: this folder holds no MGF, mzML, mzXML, MS2 or DTA file")
    return [str(path) for path in sorted(files.values())]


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

"""Intermediate files, which workers map into memory: named arrays, and Arrow tables."""

import json
import mmap
import os
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from peplik.pipeline._io._atomic import atomic

_Record = TypeVar("_Record", bound=tuple[Any, ...])
_ALIGNMENT = 64
_BLOCK_WORDS = 1 << 17


def save_arrays(path: Path, record: tuple[Any, ...]) -> None:
    """Store a named tuple whose fields are arrays, or named tuples of the same kind."""
    with atomic(path) as draft:
        _write_arrays(draft, record)


def load_arrays(path: Path, kind: type[_Record]) -> _Record:
    """Map a stored record. Its pages are read on demand, and writing to them changes no file."""
    return assemble_arrays(kind, map_arrays(path))


def map_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """The arrays of a stored record, by their dotted names."""
    with path.open("rb") as file:
        pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    layout = json.loads(pages[-8 - int.from_bytes(pages[-8:], "little") : -8])
    return {
        name: np.ndarray(shape, dtype, pages, offset)
        for name, (dtype, shape, offset) in layout.items()
    }


def assemble_arrays(kind: type[_Record], arrays: Mapping[str, NDArray[Any]]) -> _Record:
    return typing.cast(_Record, _assemble(kind, arrays, ""))


def save_table(path: Path, table: pa.Table) -> None:
    with atomic(path) as draft:
        _write_table(draft, table)


def load_table(path: Path) -> pa.Table:
    with pa.memory_map(str(path)) as mapped:
        return pa.ipc.open_file(mapped).read_all()


def save_checked(path: Path, content: tuple[Any, ...] | pa.Table) -> int | None:
    """Store arrays or a table, and return the file's `checksum`.

    This does not wait for the disk, so whoever reads the file after a crash must check it.
    """
    draft = path.with_name(f".draft-{os.urandom(6).hex()}")
    try:
        (_write_arrays if isinstance(content, tuple) else _write_table)(draft, content)
        value = checksum(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return value


def checksum(path: Path) -> int | None:
    """A sum of a file's words, weighted by block, or None if there is no such file.

    It finds accidents, not forgeries, and costs little more than reading: a digest would take
    longer than a small search.
    """
    words, total = np.empty(_BLOCK_WORDS, np.uint64), 0
    octets = words.view(np.uint8)
    try:
        with path.open("rb") as file:
            while size := file.readinto(octets.data):
                octets[size:] = 0
                total = (total * 1_000_003 + int(words.sum()) + size) % 2**64
    except FileNotFoundError:
        return None
    return total


def _write_arrays(path: Path, record: tuple[Any, ...]) -> None:
    layout = {}
    with path.open("wb") as file:
        for name, array in _leaves(record, ""):
            file.write(bytes(-file.tell() % _ALIGNMENT))
            layout[name] = (array.dtype.str, array.shape, file.tell())
            file.write(np.ascontiguousarray(array).data)
        footer = json.dumps(layout).encode()
        file.write(footer + len(footer).to_bytes(8, "little"))


def _write_table(path: Path, table: pa.Table) -> None:
    with path.open("wb") as file, pa.ipc.new_file(file, table.schema) as out:
        out.write_table(table)


def _leaves(record: Any, prefix: str) -> Iterator[tuple[str, NDArray[Any]]]:
    for name, value in record._asdict().items():
        if isinstance(value, tuple):
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _assemble(kind: Any, arrays: Mapping[str, NDArray[Any]], prefix: str) -> Any:
    return kind(
        *(
            arrays[prefix + name]
            if prefix + name in arrays
            else kind._field_defaults[name]  # a field that is newer than the file
            if name in kind._field_defaults
            else _assemble(typing.get_type_hints(kind)[name], arrays, f"{prefix}{name}.")
            for name in kind._fields
        )
    )

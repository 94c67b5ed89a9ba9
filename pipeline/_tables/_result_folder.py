"""Open the files of a result folder, refusing formats that this release does not know."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa
import pyarrow.parquet as pq

from peplik.conf._errors import InputError
from peplik.pipeline._tables._schemas import accepted_at, conformed

Kind = Literal[
    "psms",
    "peptides",
    "proteins",
    "sites",
    "mass_shifts",
    "psm_quantities",
    "peptide_quantities",
    "protein_quantities",
]
# Every result has these. The others depend on the settings.
MAIN_TABLES: tuple[Kind, ...] = ("psms", "peptides", "proteins")
_NEWEST_VERSION = 1
_BATCH_ROWS = 20_000


def read_run(folder: Path) -> dict[str, Any]:
    """The contents of `run.json`."""
    path = _existing(folder / "run.json")
    try:
        run = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: cannot be read as JSON: {error}") from error
    if not isinstance(run, dict):
        raise InputError(f"{path}: not a run record written by peplik")
    _check_version(path, run.get("format_version"))
    return run


def has_table(folder: Path, kind: Kind) -> bool:
    return (folder / f"{kind}.parquet").is_file()


def open_table(folder: Path, kind: Kind) -> pq.ParquetFile:
    """One of a result folder's tables, unread."""
    return open_parquet(folder / f"{kind}.parquet", kind)


def open_parquet(path: Path, kind: Kind) -> pq.ParquetFile:
    """As `open_table`, by the file's own path."""
    try:
        file = pq.ParquetFile(_existing(path))
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path}: not a whole Parquet file: {error}") from error
    metadata = file.schema_arrow.metadata or {}
    if metadata.get(b"peplik.format") != kind.encode():
        raise InputError(f"{path}: not a table of {kind} written by peplik")
    _check_version(path, metadata.get(b"peplik.format_version", b"").decode(errors="replace"))
    return file


def read_batches(
    folder: Path, kind: Kind, columns: Sequence[str] | None = None
) -> Iterator[pa.RecordBatch]:
    """A table's rows in order, in bounded memory."""
    with open_table(folder, kind) as file:
        try:
            # Asked for all row groups at once, pyarrow keeps what it has read ahead.
            for group in range(file.num_row_groups):
                yield from file.iter_batches(_BATCH_ROWS, [group], columns, use_threads=False)
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{folder / kind}.parquet: damaged: {error}") from error


def read_rows(
    folder: Path, schema: pa.Schema, columns: Sequence[str] | None = None, fdr: float | None = None
) -> Iterator[pa.Table]:
    """As `read_batches`, with the columns that older releases lacked; with `fdr`, accepted rows."""
    wanted = pa.schema(map(schema.field, columns or schema.names))
    read = list(dict.fromkeys([*wanted.names, "q_value", "is_decoy"]))
    for batch in read_batches(folder, schema.metadata[b"peplik.format"].decode(), read):
        rows = pa.table(batch)
        yield conformed(rows if fdr is None else rows.filter(accepted_at(fdr)), wanted)


def _existing(path: Path) -> Path:
    if not path.parent.is_dir():
        cause = "a file, not a result folder" if path.parent.exists() else "no such folder"
        raise InputError(f"{path.parent}: {cause}")
    if not path.is_file():
        raise InputError(f"{path.parent}: not a finished result folder: it has no {path.name}")
    return path


def _check_version(path: Path, version: object) -> None:
    if not str(version).isdecimal():
        raise InputError(f"{path}: has no format version, so peplik did not write it")
    if int(str(version)) > _NEWEST_VERSION:
        raise InputError(
            f"{path}: format version {version} is newer than this peplik reads "
            f"({_NEWEST_VERSION}). Upgrade peplik"
        )

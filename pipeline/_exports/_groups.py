"""The rows of `proteins.parquet`, for the formats that list protein groups."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from peplik.pipeline._tables import PROTEIN_SCHEMA, read_rows

Group = dict[str, Any]


def groups_of(folder: Path, fdr: float | None) -> Iterator[Group]:
    """Best first. With `fdr`, the accepted ones."""
    for rows in read_rows(folder, PROTEIN_SCHEMA, fdr=fdr):
        yield from rows.to_pylist()


def descriptions_of(folder: Path) -> dict[str, str]:
    """By accession, for the proteins that lead a group."""
    return {
        name: text
        for rows in read_rows(folder, PROTEIN_SCHEMA, ["proteins", "descriptions"])
        for group in rows.to_pylist()
        for name, text in zip(group["proteins"], group["descriptions"] or (), strict=False)
        if text
    }


def passes(row: dict[str, Any], fdr: float) -> bool:
    return row["q_value"] is not None and row["q_value"] <= fdr

"""Stage: the three `accepted_*.tsv`, sorted best first without any task holding a whole table."""

import math
import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from peplik.jobs._runtime import Workers
from peplik.kernels._arrays import Floats
from peplik.pipeline._confidence import scores_of
from peplik.pipeline._exports import Sample, accepted_rows, samples_of, tsv_header, tsv_lines
from peplik.pipeline._io import atomic, load_table, save_table
from peplik.pipeline._tables import MAIN_TABLES, Kind, open_table

_STAGE = "Writing accepted tables"
_MAX_SHARES = 1000
_MIN_GROUPS_PER_SHARE = 8
_ROWS_PER_SAMPLE = 1000
_SAMPLES_PER_RANGE = 100


class _Share(NamedTuple):
    """Some row groups of a table, and where their accepted rows are kept."""

    kind: Kind
    row_groups: range
    samples: Sequence[Sample]
    path: Path


class _Range(NamedTuple):
    """The rows of a table that score less than `above` and at least `lowest`."""

    shares: Sequence[Path]
    above: float | None
    lowest: float
    path: Path


def write_accepted(folder: Path, fdr: float, scratch: Path, workers: Workers) -> None:
    scratch = scratch / "accepted"
    scratch.mkdir(parents=True, exist_ok=True)
    shares = [share for kind in MAIN_TABLES for share in _shares(folder, kind, scratch)]
    sampled = dict(
        zip(
            (s.path for s in shares),
            workers.map(partial(_select, folder, fdr), shares, _STAGE),
            strict=True,
        )
    )
    ranges = {}
    for kind in MAIN_TABLES:
        paths = [share.path for share in shares if share.kind == kind]
        scores = np.sort(np.concatenate([sampled[path] for path in paths]))[::-1]
        cuts = sorted({*scores[_SAMPLES_PER_RANGE::_SAMPLES_PER_RANGE].tolist()}, reverse=True)
        ranges[folder / f"accepted_{kind}.tsv"] = [
            _Range(paths, above, lowest, scratch / f"{kind}-{number}.tsv")
            for number, (above, lowest) in enumerate(
                zip([None, *cuts], [*cuts, -np.inf], strict=True)
            )
        ]
    workers.map(_encode, [span for spans in ranges.values() for span in spans], _STAGE)
    workers.map(_join, [(out, [span.path for span in ranges[out]]) for out in ranges], _STAGE)


def _shares(folder: Path, kind: Kind, scratch: Path) -> list[_Share]:
    with open_table(folder, kind) as file:
        count = file.num_row_groups
    size = max(_MIN_GROUPS_PER_SHARE, math.ceil(count / _MAX_SHARES))
    samples = samples_of(folder, kind)
    return [
        _Share(kind, range(count)[first : first + size], samples, scratch / f"{kind}-{first}.arrow")
        for first in range(0, count or 1, size)
    ]


def _select(folder: Path, fdr: float, share: _Share) -> Floats:
    """Store a share's accepted rows, best first, and return an even sample of their scores."""
    rows = accepted_rows(folder, share.kind, share.row_groups, fdr, share.samples)
    save_table(share.path, rows)
    return scores_of(rows)[_ROWS_PER_SAMPLE // 2 :: _ROWS_PER_SAMPLE]


def _encode(span: _Range) -> None:
    parts = []
    for rows in map(load_table, span.shares):
        falling = -scores_of(rows)
        start = 0 if span.above is None else np.searchsorted(falling, -span.above, "right")
        parts.append(rows[start : np.searchsorted(falling, -span.lowest, "right")])
    rows = pa.concat_tables(parts).sort_by([("score", "descending")])
    with atomic(span.path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(tsv_header(rows.column_names) if span.above is None else "")
        file.writelines(tsv_lines(rows))


def _join(item: tuple[Path, Sequence[Path]]) -> None:
    out, pieces = item
    with atomic(out) as draft, draft.open("wb") as file:
        for path in pieces:
            with path.open("rb") as piece:
                shutil.copyfileobj(piece, file, 1 << 20)

"""Stage: the three `accepted_*.tsv`, sorted best first without any task holding a whole table."""

import contextlib
import math
import os
from collections import defaultdict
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
_MIN_GROUPS_PER_SHARE = 2
_ROWS_PER_SAMPLE = 1000
_SAMPLES_PER_RANGE = 100
# A whole number of pages, since two machines must never write to the same one.
_BLOCK_BYTES = 32 << 20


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


class _Block(NamedTuple):
    """Some bytes of a finished table, and the encoded ranges that they come from."""

    draft: Path
    start: int
    parts: Sequence[tuple[Path, int, int]]  # each with its start and size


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
    with contextlib.ExitStack() as stack:
        drafts = {stack.enter_context(atomic(out)): own for out, own in ranges.items()}
        blocks = [each for draft, own in drafts.items() for each in _blocks(draft, own)]
        workers.map(_copy, blocks, _STAGE)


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


def _blocks(draft: Path, spans: Sequence[_Range]) -> list[_Block]:
    """Create `draft` at its full size, and say what goes into each block of it."""
    blocks, end = defaultdict(list), 0
    for span in spans:
        start, end = end, end + span.path.stat().st_size
        for first in range(start - start % _BLOCK_BYTES, end, _BLOCK_BYTES):
            low, high = max(first, start), min(first + _BLOCK_BYTES, end)
            blocks[first].append((span.path, low - start, high - low))
    with draft.open("wb") as file:
        file.truncate(end)
    return [_Block(draft, first, parts) for first, parts in blocks.items()]


def _copy(block: _Block) -> None:
    with block.draft.open("r+b") as file:
        file.seek(block.start)
        for path, start, size in block.parts:
            with path.open("rb") as piece:
                piece.seek(start)
                file.write(piece.read(size))
        file.flush()
        os.fsync(file.fileno())

"""Stage: from scored parts to the three result tables. Rows stay on the workers throughout.

Workers sort the rank-1 hits by sequence, then each takes a range of sequences and returns score
histograms. The driver turns those into confidence curves. Workers apply the curves, encode pieces
of the tables and copy them into place_piece, and the driver adds the Parquet footers.
"""

import hashlib
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from peplik.jobs._runtime import Workers
from peplik.pipeline._confidence import (
    PSM_COLUMNS,
    ScoreCounts,
    Summary,
    best_per_peptide,
    key_range,
    keyed_hits,
    protein_evidence,
    protein_groups,
    with_confidence,
)
from peplik.pipeline._io import (
    atomic,
    finish_pieces,
    load_table,
    place_piece,
    reserve_pieces,
    save_table,
    write_piece,
)
from peplik.pipeline._tables import (
    PEPTIDE_SCHEMA,
    PROTEIN_SCHEMA,
    PSM_SCHEMA,
    conformed,
    open_parquet,
)

# Every range of sequences reads a little of every share, so neither may be too many.
_MAX_SHARES = 1000
_MIN_GROUPS_PER_SHARE = 4
_HITS_PER_RANGE = 200_000
_SAMPLES_PER_RANGE = 200


class _Stretch(NamedTuple):
    """Consecutive rows of the output: scored parts, or a row group of a finished table."""

    paths: Sequence[Path]
    row_group: int | None = None


class _Range(NamedTuple):
    """One task's peptide keys, from `first` up to `beyond`, which is None for the last."""

    number: int
    first: str
    beyond: str | None


def assess_confidence(
    groups: Sequence[Sequence[Path]],
    folder: Path,
    scratch: Path,
    workers: Workers,
    *,
    withheld: str | None = None,
) -> Summary:
    """Write `psms.parquet`, `peptides.parquet` and `proteins.parquet` into `folder`.

    Each group holds the Arrow parts of one stretch of a spectrum file, in any order, and groups
    come in output order. A part may also be a finished `psms.parquet`, which keeps its own order.
    What an interrupted call with the same arguments left in `scratch` is reused. `withheld` is a
    reason to leave all q-values and error probabilities null.
    """
    shares = list(enumerate(_shares(groups)))
    scratch = scratch / f"confidence-{_fingerprint(groups, withheld)}"
    scratch.mkdir(parents=True, exist_ok=True)
    folder.mkdir(parents=True, exist_ok=True)

    samples = workers.map(partial(_sort_hits, scratch), shares, "Sorting hits")
    ranges = _ranges(samples)
    counts = workers.map(partial(_find_peptides, scratch, len(shares)), ranges, "Finding peptides")
    psms, peptides = map(ScoreCounts.merged, zip(*counts, strict=True))
    rated = withheld is None
    if rated:
        _kept(scratch / "psms-curve.arrow", psms.curve)
        _kept(scratch / "peptides-curve.arrow", peptides.curve)

    peptide_pieces = workers.map(
        partial(_encode_peptides, scratch, rated), range(len(ranges)), "Rating peptides"
    )
    with atomic(folder / "proteins.parquet") as draft:
        # Grouping is one task, so it runs beside the longest stage.
        tasks: list[Callable[[], Any]] = [
            partial(_group_proteins, scratch, rated, len(ranges), draft),
            *(partial(_encode_psms, scratch, rated, *share) for share in shares),
        ]
        proteins, *psm_pieces = workers.map(operator.call, tasks, "Rating PSMs and proteins")
        _join(peptide_pieces, PEPTIDE_SCHEMA, folder / "peptides.parquet", workers)
        _join(psm_pieces, PSM_SCHEMA, folder / "psms.parquet", workers)
    return Summary.of(psms, peptides, proteins, withheld)


def _is_finished(part: Path) -> bool:
    return part.suffix == ".parquet"


def _shares(groups: Sequence[Sequence[Path]]) -> list[list[_Stretch]]:
    """The stretches that each task takes. There is always at least one task."""
    stretches = []
    for group in groups:
        if scored := [part for part in group if not _is_finished(part)]:
            stretches.append(_Stretch(scored))
        for part in filter(_is_finished, group):
            with open_parquet(part, "psms") as file:
                stretches += [
                    _Stretch([part], row_group) for row_group in range(file.num_row_groups)
                ]
    size = max(_MIN_GROUPS_PER_SHARE, math.ceil(len(stretches) / _MAX_SHARES))
    return [stretches[start : start + size] for start in range(0, len(stretches) or 1, size)]


def _fingerprint(groups: Sequence[Sequence[Path]], withheld: str | None) -> str:
    digest = hashlib.sha256(repr(withheld).encode())
    for group in groups:
        digest.update(repr(list(map(str, group))).encode())
        # A scored part never changes under its name, but a run may have been searched again.
        for status in map(Path.stat, filter(_is_finished, group)):
            digest.update(repr((status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()[:16]


def _ranges(samples: Sequence[pa.ChunkedArray]) -> list[_Range]:
    """Cut the sequences into ranges with about equal numbers of hits."""
    keys = pa.chunked_array([chunk for each in samples for chunk in each.chunks], pa.string())
    cuts = sorted({*keys.sort().to_pylist()[_SAMPLES_PER_RANGE::_SAMPLES_PER_RANGE]})
    bounds = zip(["", *cuts], [*cuts, None], strict=True)
    return [_Range(number, first, beyond) for number, (first, beyond) in enumerate(bounds)]


def _join(
    pieces: Sequence[tuple[Path, int]], schema: pa.Schema, path: Path, workers: Workers
) -> None:
    with atomic(path) as draft:
        starts = reserve_pieces([size for _, size in pieces], draft)
        copies = [
            partial(place_piece, piece, start, draft)
            for (piece, _), start in zip(pieces, starts, strict=True)
        ]
        finish_pieces(workers.map(operator.call, copies, f"Writing {path.name}"), schema, draft)


def _sort_hits(scratch: Path, share: tuple[int, list[_Stretch]]) -> pa.ChunkedArray:
    """Store a share's rank-1 hits in order of sequence, and return an even sample of the keys."""
    number, stretches = share

    def sort() -> pa.Table:
        tables = [PSM_SCHEMA.empty_table().select([*PSM_COLUMNS, "rank"])]
        tables += [_read(stretch, tables[0].column_names, best_only=True) for stretch in stretches]
        return keyed_hits(pa.concat_tables(tables))

    keys = _kept(scratch / f"hits-{number}.arrow", sort)["key"]
    step = _HITS_PER_RANGE // _SAMPLES_PER_RANGE
    # Staggered starts keep the samples of like shares from falling on the same few keys.
    return keys.take(np.arange(number * 389 % step, len(keys), step))


def _find_peptides(scratch: Path, shares: int, span: _Range) -> tuple[ScoreCounts, ScoreCounts]:
    """Store the peptides of a range, and return the histograms of its PSMs and its peptides."""
    hits = pa.concat_tables(
        key_range(load_table(scratch / f"hits-{share}.arrow"), span.first, span.beyond)
        for share in range(shares)
    )
    peptides = _kept(scratch / f"peptides-{span.number}.arrow", partial(best_per_peptide, hits))
    return ScoreCounts.of(hits), ScoreCounts.of(peptides)


def _encode_peptides(scratch: Path, rated: bool, number: int) -> tuple[Path, int]:
    curve = load_table(scratch / "peptides-curve.arrow") if rated else None
    peptides = load_table(scratch / f"peptides-{number}.arrow")
    peptides = with_confidence(peptides, curve, np.ones(len(peptides), bool))
    _kept(scratch / f"evidence-{number}.arrow", partial(protein_evidence, peptides))
    return _piece(scratch / f"peptides-{number}.parquet", [peptides], PEPTIDE_SCHEMA)


def _encode_psms(
    scratch: Path, rated: bool, number: int, stretches: list[_Stretch]
) -> tuple[Path, int]:
    def tables() -> Iterator[pa.Table]:
        curve = load_table(scratch / "psms-curve.arrow") if rated else None
        for stretch in stretches:
            psms = _read(stretch, PSM_SCHEMA.names)
            yield with_confidence(psms, curve, psms["rank"].to_numpy() == 1)

    return _piece(scratch / f"psms-{number}.parquet", tables(), PSM_SCHEMA)


def _group_proteins(scratch: Path, rated: bool, ranges: int, path: Path) -> ScoreCounts:
    evidence = [load_table(scratch / f"evidence-{number}.arrow") for number in range(ranges)]
    groups = _kept(scratch / "proteins.arrow", partial(protein_groups, evidence, compete=rated))
    write_piece([groups], PROTEIN_SCHEMA, path)
    return ScoreCounts.of(groups)


def _read(stretch: _Stretch, columns: list[str], *, best_only: bool = False) -> pa.Table:
    """Some columns of a stretch, in output order."""
    if stretch.row_group is not None:
        with open_parquet(stretch.paths[0], "psms") as file:
            psms = file.read_row_group(stretch.row_group, columns, use_threads=False)
        psms = conformed(psms, pa.schema(map(PSM_SCHEMA.field, columns)))
        order = np.arange(len(psms))
    else:
        psms = pa.concat_tables(load_table(path) for path in stretch.paths)
        keys = [psms[name].to_numpy() for name in ("rank", "component", "spectrum_index")]
        psms, order = psms.select(columns), np.lexsort(keys)
    return psms.take(order[psms["rank"].to_numpy()[order] == 1] if best_only else order)


def _kept(path: Path, make: Callable[[], pa.Table]) -> pa.Table:
    """The table at `path`, which is made first unless an earlier attempt left it."""
    if not path.exists():
        save_table(path, make().combine_chunks())
    return load_table(path)


def _piece(path: Path, tables: Iterable[pa.Table], schema: pa.Schema) -> tuple[Path, int]:
    """Encode a piece of a final table unless it exists, and return its path and size."""
    if not path.exists():
        with atomic(path) as draft:
            write_piece(tables, schema, draft)
    return path, path.stat().st_size

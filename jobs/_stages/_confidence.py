"""Stage: from scored parts to the three result tables. Rows stay on the workers throughout.

Workers sort the rank-1 hits by sequence, then each takes a range of sequences and returns score
histograms. The driver turns those into confidence curves. Workers apply the curves, encode pieces
of the tables and copy them into place_piece, and the driver adds the Parquet footers.
"""

import dataclasses
import hashlib
import itertools
import math
import operator
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._remarks import Remarks
from peplik.conf._settings import Settings
from peplik.jobs._runtime import Workers
from peplik.pipeline._confidence import (
    CHANCE_COLUMNS,
    PSM_COLUMNS,
    Annotator,
    RatedCounts,
    StrataCounts,
    Stratum,
    Summary,
    best_per_peptide,
    chance_hits,
    clear_groups,
    confidence_curves,
    count_strata,
    counted_peptides,
    few_decoys,
    handicaps,
    key_range,
    keyed_hits,
    merge_strata,
    merged_evidence,
    on_one_scale,
    protein_evidence,
    protein_groups,
    why_proteins_are_unrated,
    with_confidence,
    with_kinds,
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
_MIN_ROWS_PER_GROUP = 50_000
_HITS_PER_RANGE = 200_000
_SAMPLES_PER_RANGE = 200
# What the stored work holds changes with this.
_SCRATCH_FORMAT = 3


class _Stretch(NamedTuple):
    """Consecutive rows of the output: scored parts, or a row group of a finished table."""

    paths: Sequence[Path]
    row_group: int | None = None
    unrated: frozenset[str] | None = frozenset()  # files that get no q-values; None for all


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
    remarks: Remarks | None = None,
    *,
    withheld: str | None = None,
    unrated: Collection[str] = (),
    fdr: float = Settings.fdr,
    annotator: Annotator | None = None,
) -> Summary:
    """Write `psms.parquet`, `peptides.parquet` and `proteins.parquet` into `folder`.

    Each group holds the Arrow parts of one stretch of a spectrum file, in any order, and groups
    come in output order. A part may also be a finished `psms.parquet`, which keeps its own order.
    What an interrupted call with the same arguments left in `scratch` is reused. `withheld` is a
    reason to leave all q-values and error probabilities null. `unrated` names the files whose hits
    get none and count toward no others; in a finished table, those are the hits without one.
    `fdr` decides which PSMs count as accepted, and `annotator` gives positions and descriptions.
    """
    shares = list(enumerate(_shares(groups, frozenset(unrated) if withheld is None else None)))
    scratch = scratch / f"confidence-{_fingerprint(groups, withheld, sorted(unrated), fdr)}"
    scratch.mkdir(parents=True, exist_ok=True)
    folder.mkdir(parents=True, exist_ok=True)
    remarks, annotator = remarks or Remarks(), annotator or Annotator()

    sorted_hits = workers.map(partial(_sort_hits, scratch), shares, "Sorting hits")
    samples, counts, poorest = zip(*sorted_hits, strict=True)
    psms, ranges = _rated(scratch / "psms-curves.arrow", counts), _ranges(samples)
    if psms.strata and not len(psms.curves):
        withheld = withheld or "no run's results have decoys"
    if warning := few_decoys(poorest):
        remarks.warn("few_decoys", warning)
    find = partial(_find_peptides, scratch, len(shares), fdr, handicaps(psms.curves))
    peptides = _rated(
        scratch / "peptides-curves.arrow", workers.map(find, ranges, "Finding peptides")
    )

    peptide_pieces = workers.map(
        partial(_encode_peptides, scratch, annotator), range(len(ranges)), "Rating peptides"
    )
    with atomic(folder / "proteins.parquet") as draft:
        # Grouping is one task, so it runs beside the longest stage.
        tasks: list[Callable[[], Any]] = [
            partial(_group_proteins, scratch, annotator, fdr, len(ranges), draft),
            *(partial(_encode_psms, scratch, annotator, *share) for share in shares),
        ]
        (proteins, reason, clear), *psm_pieces = workers.map(
            operator.call, tasks, "Rating PSMs and proteins"
        )
        _join(peptide_pieces, PEPTIDE_SCHEMA, folder / "peptides.parquet", workers)
        _join(psm_pieces, PSM_SCHEMA, folder / "psms.parquet", workers)
    if reason:
        remarks.warn("few_decoys", f"Protein groups have no q-values: {reason}.")
    summary = Summary.of(psms, peptides, proteins, withheld, reason)
    return dataclasses.replace(summary, clear_groups=clear)


def _rated(path: Path, parts: Iterable[StrataCounts]) -> RatedCounts:
    strata = merge_strata(parts)
    return RatedCounts(strata, _kept(path, partial(confidence_curves, strata)))


def _is_finished(part: Path) -> bool:
    return part.suffix == ".parquet"


def _shares(
    groups: Sequence[Sequence[Path]], unrated: frozenset[str] | None
) -> list[list[_Stretch]]:
    """The stretches that each task takes. There is always at least one task."""
    stretches = []
    for group in groups:
        if scored := [part for part in group if not _is_finished(part)]:
            stretches.append(_Stretch(scored, None, unrated))
        for part in filter(_is_finished, group):
            with open_parquet(part, "psms") as file:
                stretches += [
                    _Stretch([part], row_group, unrated) for row_group in range(file.num_row_groups)
                ]
    size = max(_MIN_GROUPS_PER_SHARE, math.ceil(len(stretches) / _MAX_SHARES))
    return [stretches[start : start + size] for start in range(0, len(stretches) or 1, size)]


def _fingerprint(groups: Sequence[Sequence[Path]], *options: object) -> str:
    digest = hashlib.sha256(repr((_SCRATCH_FORMAT, *options)).encode())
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


def _sort_hits(
    scratch: Path, share: tuple[int, list[_Stretch]]
) -> tuple[pa.ChunkedArray, StrataCounts, pa.Table]:
    """Store a share's rank-1 hits in order of sequence.

    Returns an even sample of their keys, their histograms, and the count of the poorest.
    """
    number, stretches = share
    columns = [*PSM_COLUMNS, *CHANCE_COLUMNS, "rank", "component", "mass_shift"]
    tables = [_read(stretch, columns, pc.field("rank") == 1) for stretch in stretches]
    nothing = with_kinds(PSM_SCHEMA.empty_table().select(columns), np.zeros(0, bool))
    hits = pa.concat_tables([nothing, *tables])
    keys = _kept(scratch / f"hits-{number}.arrow", partial(keyed_hits, hits))["key"]
    step = _HITS_PER_RANGE // _SAMPLES_PER_RANGE
    # Staggered starts keep the samples of like shares from falling on the same few keys.
    sample = keys.take(np.arange(number * 389 % step, len(keys), step))
    return sample, count_strata(hits), chance_hits(hits)


def _find_peptides(
    scratch: Path, shares: int, fdr: float, handicap: Mapping[Stratum, float], span: _Range
) -> StrataCounts:
    """Store the peptides of a range, and return their histograms."""

    def find() -> pa.Table:
        hits = pa.concat_tables(
            key_range(load_table(scratch / f"hits-{share}.arrow"), span.first, span.beyond)
            for share in range(shares)
        )
        hits = with_confidence(hits, load_table(scratch / "psms-curves.arrow"))
        return best_per_peptide(on_one_scale(hits, handicap), fdr)

    return count_strata(_kept(scratch / f"peptides-{span.number}.arrow", find))


def _encode_peptides(scratch: Path, annotator: Annotator, number: int) -> tuple[Path, int]:
    curves = load_table(scratch / "peptides-curves.arrow")
    peptides = with_confidence(load_table(scratch / f"peptides-{number}.arrow"), curves)
    _kept(scratch / f"evidence-{number}.arrow", partial(protein_evidence, peptides))
    _kept(scratch / f"counted-{number}.arrow", partial(counted_peptides, peptides))
    tables = map(annotator.with_positions, [peptides])
    return _piece(scratch / f"peptides-{number}.parquet", tables, PEPTIDE_SCHEMA)


def _encode_psms(
    scratch: Path, annotator: Annotator, number: int, stretches: list[_Stretch]
) -> tuple[Path, int]:
    def tables() -> Iterator[pa.Table]:
        curves = load_table(scratch / "psms-curves.arrow")
        read = (_read(each, PSM_SCHEMA.names, span) for each in stretches for span in _spans(each))
        for rows in _coalesced(read):
            psms = with_confidence(rows, curves)
            # A finished run has its positions already.
            yield annotator.with_positions(psms) if psms["protein_starts"].null_count else psms

    return _piece(scratch / f"psms-{number}.parquet", tables(), PSM_SCHEMA)


def _coalesced(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Small row groups are slow to annotate, to write and to read."""
    waiting: list[pa.Table] = []
    for table in tables:
        waiting.append(table)
        if sum(map(len, waiting)) >= _MIN_ROWS_PER_GROUP:
            yield pa.concat_tables(waiting)
            waiting = []
    if waiting:
        yield pa.concat_tables(waiting)


def _group_proteins(
    scratch: Path, annotator: Annotator, fdr: float, ranges: int, path: Path
) -> tuple[RatedCounts, str | None, list[str]]:
    """Returns the groups' counts, any reason why they have no q-values, and the clear ones."""

    def stored(name: str) -> Iterator[pa.Table]:
        return (load_table(scratch / f"{name}-{number}.arrow") for number in range(ranges))

    def group() -> pa.Table:
        groups = protein_groups([evidence], compete=reason is None)
        return annotator.described(groups, stored("counted"))

    evidence = merged_evidence(list(stored("evidence")))
    reason = why_proteins_are_unrated(evidence)
    groups = _kept(scratch / "proteins.arrow", group)
    write_piece([conformed(groups, PROTEIN_SCHEMA)], PROTEIN_SCHEMA, path)
    strata = count_strata(groups)
    return RatedCounts(strata, confidence_curves(strata)), reason, clear_groups(groups, fdr)


def _spans(stretch: _Stretch) -> list[pc.Expression | None]:
    """Ranges of spectra with a bounded number of rows: an engine may list hundreds for each."""
    parts = stretch.paths if stretch.row_group is None else ()
    indices = [load_table(path)["spectrum_index"].to_numpy() for path in parts]
    if sum(map(len, indices)) <= _MIN_ROWS_PER_GROUP:
        return [None]
    ordered, index = np.sort(np.concatenate(indices)), pc.field("spectrum_index")
    step = _MIN_ROWS_PER_GROUP + 1000  # so that a span which ends at a whole spectrum is a group
    cuts = np.unique([*ordered[::step], ordered[-1] + 1]).tolist()
    return [(index >= low) & (index < high) for low, high in itertools.pairwise(cuts)]


def _read(stretch: _Stretch, columns: list[str], only: pc.Expression | None) -> pa.Table:
    """Some columns of `only` some rows of a stretch, in output order, and the `kind` of each."""

    schema = pa.schema(map(PSM_SCHEMA.field, columns))
    if stretch.row_group is not None:
        with open_parquet(stretch.paths[0], "psms") as file:
            psms = conformed(
                file.read_row_group(stretch.row_group, columns, use_threads=False), schema
            )
    else:
        psms = pa.concat_tables(conformed(load_table(path), schema) for path in stretch.paths)
    psms = psms if only is None else psms.filter(only)
    if stretch.row_group is not None:
        is_rated = psms["q_value"].is_valid().to_numpy()
    else:
        keys = [psms[name].to_numpy() for name in ("rank", "component", "spectrum_index")]
        psms, is_rated = psms.take(np.lexsort(keys)), np.ones(len(psms), bool)
    if stretch.unrated is None:
        is_rated = np.zeros(len(psms), bool)
    elif stretch.unrated:
        is_rated = is_rated & ~pc.is_in(psms["file"], pa.array(stretch.unrated)).to_numpy()
    return with_kinds(psms, is_rated)


def _kept(path: Path, make: Callable[[], pa.Table]) -> pa.Table:
    """The table at `path`, which is made first unless an earlier attempt left it."""
    if not path.exists():
        save_table(path, make().combine_chunks())
    return load_table(path)


def _piece(path: Path, tables: Iterable[pa.Table], schema: pa.Schema) -> tuple[Path, int]:
    """Encode a piece of a final table unless it exists, and return its path and size."""
    if not path.exists():
        with atomic(path) as draft:
            write_piece((conformed(table, schema) for table in tables), schema, draft)
    return path, path.stat().st_size

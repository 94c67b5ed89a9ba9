"""Histograms of a result's tables. Their size is bounded, and they add up across workers."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.conf._settings import Settings
from peplik.conf._tolerance import Tolerance
from peplik.kernels._arrays import Bools, Floats, Ints
from peplik.pipeline._confidence import ScoreCounts
from peplik.pipeline._report._profile import (
    GRADIENT_SCHEMA,
    along_gradient,
    count_modifications,
    merged_gradients,
)
from peplik.pipeline._tables import PSM_SCHEMA, Kind, conformed, floats, open_table

FDR_GRID = np.arange(201) / 2000
_BREAKDOWNS = ("file", "charge", "missed_cleavages", "isotope_error")
_COLUMNS = ["is_decoy", "score", "q_value", "precursor_error_ppm", "peptide_mass", *_BREAKDOWNS]
_COLUMNS += ["component", "mass_shift", "peptidoform", "retention_time"]
_MAX_SHARES = 1000
_MIN_ROWS_PER_SHARE = 100_000


class RowGroups(NamedTuple):
    """Row groups of one table: the work of one task."""

    folder: Path
    kind: Kind
    row_groups: Sequence[int]

    def read(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        with open_table(self.folder, self.kind) as file:
            for group in self.row_groups:
                try:
                    yield file.read_row_group(group, columns, use_threads=False)
                except (OSError, pa.ArrowException) as error:
                    path = self.folder / f"{self.kind}.parquet"
                    raise InputError(f"{path}: damaged: {error}") from error

    def psms(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        """With the columns that older releases lacked."""
        schema = pa.schema(map(PSM_SCHEMA.field, columns))
        return (conformed(rows, schema) for rows in self.read(columns))

    def best_hits(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        for psms in self.psms([*columns, "rank"]):
            yield psms.filter(psms["rank"].to_numpy() == 1)


class ReportView(NamedTuple):
    """The report's threshold for accepting a hit, and its unit of precursor error (Da or ppm)."""

    fdr: float | None  # that a hit must meet to count as accepted; None without q-values
    precursor_in_da: bool

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> "ReportView":
        accepted = record["summary"]["accepted"]
        fdr = record["settings"].get("fdr", Settings.fdr) if accepted else None
        if fdr == Settings.fdr and not accepted["1%"]["psms"]:
            fdr = 0.05
        tolerance = record["settings"].get("precursor_tol")
        return cls(fdr, bool(tolerance) and Tolerance.parse(tolerance, "run.json").da >= 0.5)

    def accepts(self, hits: pa.Table) -> Bools:
        """Without q-values, every target."""
        is_target: Bools = ~hits["is_decoy"].to_numpy()
        return is_target if self.fdr is None else is_target & (floats(hits, "q_value") <= self.fdr)


class HitHistograms(NamedTuple):
    """Histograms of the best hits' scores and precursor errors, and counts by file and trait."""

    scores: ScoreCounts
    errors: Ints  # (2, 65536) precursor errors of accepted hits and of decoys, by float16 code
    searched: Counter[str]  # by file
    accepted: Counter[tuple[str, Any]]  # by column and value
    modifications: Counter[tuple[str, str]]  # accepted hits, by name and site
    gradient: pa.Table
    plain: ScoreCounts  # of first peptides without a shift
    threshold: float  # the lowest of those that is accepted

    @classmethod
    def merged(cls, parts: Sequence["HitHistograms"]) -> "HitHistograms":
        scores, errors, searched, accepted, modifications, gradients, plain, thresholds = zip(
            *parts, strict=True
        )
        return cls(
            ScoreCounts.merged(scores),
            np.sum(errors, axis=0),
            sum(searched, Counter[str]()),
            sum(accepted, Counter[tuple[str, Any]]()),
            sum(modifications, Counter[tuple[str, str]]()),
            merged_gradients(gradients),
            ScoreCounts.merged(plain),
            min(thresholds),
        )


def row_groups_of(folder: Path, kind: Kind) -> list[RowGroups]:
    """In order of rows. There is always at least one."""
    with open_table(folder, kind) as file:
        groups, rows = file.num_row_groups, file.metadata.num_rows
    count = max(1, min(groups, _MAX_SHARES, rows // _MIN_ROWS_PER_SHARE))
    return [
        RowGroups(folder, kind, part.tolist()) for part in np.array_split(np.arange(groups), count)
    ]


def hit_histograms(view: ReportView, share: RowGroups) -> HitHistograms:
    scores = ScoreCounts(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))
    errors = np.zeros((2, 1 << 16), np.int64)
    searched, by_value = Counter[str](), Counter[tuple[str, Any]]()
    modifications, gradient = Counter[tuple[str, str]](), GRADIENT_SCHEMA.empty_table()
    plain, threshold = scores, np.inf
    for hits in share.best_hits(_COLUMNS):
        scores = ScoreCounts.merged([scores, ScoreCounts.of(hits)])
        accepted = view.accepts(hits)
        error = floats(hits, "precursor_error_ppm")
        if view.precursor_in_da:
            error = error * floats(hits, "peptide_mass") * 1e-6
        codes = np.clip(error, -6e4, 6e4).astype(np.float16).view(np.uint16)
        for counts, rows in zip(errors, (accepted, hits["is_decoy"].to_numpy()), strict=True):
            counts += np.bincount(codes[rows], minlength=len(counts))
        is_first, passed = hits["component"].to_numpy() == 1, hits.filter(accepted)
        searched.update(_value_counts(hits["file"].filter(is_first)))
        for name in (*_BREAKDOWNS, "component"):
            by_value.update({(name, key): n for key, n in _value_counts(passed[name]).items()})
        modifications += count_modifications(passed)
        gradient = merged_gradients([gradient, along_gradient(passed, error[accepted])])
        is_plain = is_first & ~(np.abs(floats(hits, "mass_shift")) > 0)
        plain_hits = hits.select(["score", "is_decoy"]).filter(is_plain)
        plain = ScoreCounts.merged([plain, ScoreCounts.of(plain_hits)])
        threshold = floats(hits, "score")[is_plain & accepted].min(initial=threshold)
    return HitHistograms(
        scores, errors, searched, by_value, modifications, gradient, plain, threshold
    )


def count_by_fdr(share: RowGroups) -> Ints:
    """The targets whose q-value is within each of `FDR_GRID`."""
    counts = np.zeros(len(FDR_GRID) + 1, np.int64)
    for rows in share.read(["is_decoy", "q_value"]):
        q = floats(rows, "q_value")[~rows["is_decoy"].to_numpy()]
        counts += np.bincount(np.searchsorted(FDR_GRID, q), minlength=len(counts))
    return np.cumsum(counts[:-1])


def error_values() -> Floats:
    """What each column of `HitHistograms.errors` stands for."""
    with np.errstate(invalid="ignore"):
        return np.arange(1 << 16, dtype=np.uint16).view(np.float16).astype(np.float64)


def _value_counts(column: pa.ChunkedArray) -> dict[Any, int]:
    found = pc.value_counts(column.drop_null())
    return dict(zip(*(each.to_pylist() for each in found.flatten()), strict=True))

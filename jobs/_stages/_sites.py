"""Stages: the rules that site localisation follows, and the tables of sites and of mass shifts."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from peplik.conf._open_search import is_open
from peplik.conf._presets import modification_rules
from peplik.conf._remarks import Remarks
from peplik.conf._settings import Settings
from peplik.jobs._runtime import Workers
from peplik.jobs._stages._candidate_source import CandidateSource
from peplik.kernels._arrays import Floats
from peplik.kernels._digest import MICRO
from peplik.pipeline._candidates import Database, EngineCandidates, candidates_path
from peplik.pipeline._confidence import (
    SHIFT_COLUMNS,
    SITE_COLUMNS,
    ShiftTally,
    best_per_site,
    shift_table,
    site_table,
    sites_of,
    tally_shifts,
)
from peplik.pipeline._io import atomic, load_table
from peplik.pipeline._peptides import fixed_masses, parse_peptidoforms
from peplik.pipeline._scoring import (
    MAX_ARRANGEMENTS,
    SiteRules,
    SiteTally,
    listed_site_rules,
    searched_site_rules,
    tally_sites,
)
from peplik.pipeline._spectra import Chunk
from peplik.pipeline._tables import accepted_at, open_table

_MAX_SHARES = 64
_PEPTIDES_AT_ONCE = 20_000


def site_rules(
    candidates: CandidateSource, chunks: Sequence[Chunk], workers: Workers
) -> SiteRules | None:
    """None for a library, which has spectra of its own arrangements alone."""
    if isinstance(candidates.source, Database):
        return searched_site_rules(candidates.plan)
    if not isinstance(candidates.source, EngineCandidates):
        return None
    # The chunks of one stretch share their candidates.
    stems = {(chunk.file, chunk.stretch): chunk.stem for chunk in chunks}.values()
    tallies = workers.map(_tally_listed, stems, "Finding modifications")
    return listed_site_rules(sum(map(Counter, tallies), Counter()), candidates.plan)


def _tally_listed(stem: Path) -> SiteTally:
    listed = pc.unique(load_table(candidates_path(stem))["peptidoform"])
    tally = Counter[tuple[int, bool, float]]()
    for first in range(0, len(listed), _PEPTIDES_AT_ONCE):
        tally.update(tally_sites(parse_peptidoforms(listed.slice(first, _PEPTIDES_AT_ONCE))))
    return tally


def write_modification_tables(
    folder: Path, settings: Settings, workers: Workers, remarks: Remarks
) -> None:
    """From the finished `psms.parquet`: the sites and, in an open search, the mass shifts."""
    with open_table(folder, "psms") as file:
        groups = range(file.num_row_groups)
    size = len(groups) // _MAX_SHARES + 1
    shares = [groups[first : first + size] for first in range(0, len(groups) or 1, size)]

    found = workers.map(partial(_sites, folder, settings.fdr), shares, "Finding sites")
    sites = best_per_site(pa.concat_tables(table for table, _ in found))
    _write(site_table(sites, settings.fdr), folder / "sites.parquet")
    if skipped := sum(count for _, count in found):
        reason = f"site localisation of hits with more than {MAX_ARRANGEMENTS:,} arrangements"
        remarks.skipped[reason] = skipped

    if is_open(settings):
        fixed = fixed_masses(modification_rules(settings)[0]).on_residue / MICRO
        task = partial(_shifts, folder, settings.fdr, fixed)
        tallies = workers.map(task, shares, "Counting mass shifts")
        total = ShiftTally._make(sum(each, Counter()) for each in zip(*tallies, strict=True))
        _write(shift_table(total), folder / "mass_shifts.parquet")


def _read(folder: Path, groups: range, columns: list[str], wanted: pc.Expression) -> pa.Table:
    with open_table(folder, "psms") as file:
        parts = [
            file.read_row_group(group, columns, use_threads=False).filter(wanted)
            for group in groups
        ]
        return pa.concat_tables(parts or [file.schema_arrow.empty_table().select(columns)])


def _sites(folder: Path, fdr: float, groups: range) -> tuple[pa.Table, int]:
    hits = _read(folder, groups, SITE_COLUMNS, pc.field("site_probabilities").is_valid())
    return best_per_site(sites_of(hits, fdr)), hits["localisation_probability"].null_count


def _shifts(folder: Path, fdr: float, fixed: Floats, groups: range) -> ShiftTally:
    return tally_shifts(_read(folder, groups, SHIFT_COLUMNS, accepted_at(fdr)), fixed)


def _write(table: pa.Table, path: Path) -> None:
    with atomic(path) as draft:
        pq.write_table(table, draft, compression="zstd")

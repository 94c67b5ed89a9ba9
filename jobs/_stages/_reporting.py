"""Stage: `report.html`. Workers read the tables; the driver gets histograms and a few rows."""

import contextlib
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._compute import Compute
from peplik.conf._errors import InputError
from peplik.jobs._runtime import Workers, connect
from peplik.jobs._stages._grouping import SpectrumGroup
from peplik.pipeline._likelihood import load_model
from peplik.pipeline._report import (
    HitHistograms,
    HitSelection,
    ReportData,
    ReportView,
    annotate,
    best_first,
    best_groups,
    best_peptides,
    by_charge_class,
    chosen_hits,
    commonest_shifts,
    count_by_fdr,
    find_spectra,
    hit_histograms,
    hits_to_draw,
    load_spectra,
    row_groups_of,
    save_spectra,
    write_page,
)
from peplik.pipeline._scoring import ScoringModel
from peplik.pipeline._tables import MAIN_TABLES, read_run

REPORT_PAGE = "report.html"
_STAGE = "Reporting"


def write_report_with_spectra(
    staged: Path,
    record: Mapping[str, Any],
    files: Sequence[str],
    groups: Sequence[tuple[SpectrumGroup, ScoringModel]],
    workers: Workers,
) -> None:
    """Add `spectra.parquet` and the page to the tables in `staged`."""
    view = ReportView.of(record)
    findings = _read_tables(staged, view, workers)
    drawn = hits_to_draw(findings.hits, view)
    of_file = [drawn.filter(pc.equal(drawn["file"], name)) for name in files]
    annotated = []
    for (chunks, plan, *_), fitted in groups:
        items = [(chunk, of_file[chunk.file]) for chunk in chunks if len(of_file[chunk.file])]
        found = workers.map(partial(find_spectra, fitted.calibration, plan), items, _STAGE)
        task = partial(annotate, fitted.model, plan)
        annotated += workers.map(task, by_charge_class(found), _STAGE)
    spectra = save_spectra(annotated, staged)
    write_page(staged / REPORT_PAGE, record, findings, spectra, groups[0][1].model)


def checked_record(folder: Path) -> dict[str, Any]:
    """`run.json`, with the parts that the report and the figures rest on."""
    record = read_run(folder)
    try:
        ReportView.of(record)
        operator.itemgetter("spectra_with_hit", "withheld")(record["summary"])
    except (LookupError, TypeError, AttributeError):
        raise InputError(
            f"{folder / 'run.json'}: damaged: its summary or its settings are missing"
        ) from None
    return record


def write_report(folder: Path, record: Mapping[str, Any], workers: Workers | None = None) -> None:
    """Write the page from nothing but the files in `folder`."""
    model = load_model(folder / "model.npz") if (folder / "model.npz").exists() else None
    spectra = load_spectra(folder)
    with contextlib.nullcontext(workers) if workers else connect(Compute(), []) as pool:
        findings = _read_tables(folder, ReportView.of(record), pool)
    write_page(folder / REPORT_PAGE, record, findings, spectra, model)


def _read_tables(folder: Path, view: ReportView, workers: Workers) -> ReportData:
    shares = {kind: row_groups_of(folder, kind) for kind in MAIN_TABLES}
    tasks: list[Callable[[], Any]] = [
        *(partial(task, folder) for task in (best_groups, best_peptides, commonest_shifts)),
        *(partial(hit_histograms, view, share) for share in shares["psms"]),
        *(partial(count_by_fdr, share) for kind in shares for share in shares[kind]),
    ]
    done = iter(workers.map(operator.call, tasks, _STAGE))
    (groups, amounts), peptides, shifts = next(done), next(done), next(done)
    tally = HitHistograms.merged([next(done) for _ in shares["psms"]])
    by_fdr: dict[str, Any] = {
        kind: np.sum([next(done) for _ in shares[kind]], axis=0) for kind in shares
    }
    choice = HitSelection.of(tally.scores)
    hits = pa.concat_tables(workers.map(partial(chosen_hits, choice), shares["psms"], _STAGE))
    return ReportData(tally, by_fdr, choice, best_first(hits), groups, amounts, peptides, shifts)

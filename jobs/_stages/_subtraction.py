"""Stage: taking each spectrum's best hit out of it, to look for a further peptide in the rest."""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from peplik.conf._presets import Plan
from peplik.conf._remarks import Remarks
from peplik.jobs._runtime import Workers, remember
from peplik.jobs._stages._grouping import SpectrumGroup
from peplik.jobs._stages._refit import Refit
from peplik.jobs._stages._scoring import ScoredPart
from peplik.pipeline._io import load_table
from peplik.pipeline._prediction import Predictor
from peplik.pipeline._scoring import FURTHER_SHORTLIST, default_prior, residual_spectra
from peplik.pipeline._spectra import (
    ASSUMED_ISOLATION_WIDTH,
    COST_STEP,
    Chunk,
    load_chunk,
    save_chunk,
)


def subtract_peptides(
    group: SpectrumGroup,
    parts: Sequence[ScoredPart],
    fit: Refit,
    workers: Workers,
    remarks: Remarks,
) -> tuple[SpectrumGroup, Refit]:
    """The residual spectra and the fit to start on them with. After the last peptide, none."""
    plan = group.plan
    if plan.component == plan.settings.peptides_per_spectrum:
        return group._replace(chunks=[]), fit
    scored = defaultdict(list)
    for part in parts:
        scored[part.chunk.stem].append(part.path)
    items = [(chunk.stem, chunk.file, scored[chunk.stem]) for chunk in group.chunks]
    task = partial(_subtract, fit.whole.model.predictor, plan)
    left = workers.map(task, items, "Subtracting")
    chunks = [
        _residual_chunk(old, each["size"], plan)
        for old, each in zip(group.chunks, left, strict=True)
        if each["size"]
    ]
    if plan.component == 1 and (assumed := sum(each["without_window"] for each in left)):
        remarks.note(
            f"{assumed:,} spectra state no isolation window: further peptides are looked for "
            f"within {ASSUMED_ISOLATION_WIDTH / 2:g} m/z of the precursor."
        )
    further = dataclasses.replace(plan, component=plan.component + 1, shortlist=FURTHER_SHORTLIST)
    if plan.component == 1:
        prior = default_prior(len(fit.whole.prior.centres), further)
        *folds, whole = (each._replace(prior=prior) for each in (*fit.folds, fit.whole))
        fit = Refit(folds, whole)
    folder = group.folder / "further"
    folder.mkdir(exist_ok=True)
    return group._replace(chunks=chunks, plan=further, folder=folder), fit


def _residual_chunk(old: Chunk, size: int, plan: Plan) -> Chunk:
    places = np.arange(0, size, COST_STEP) * len(old.masses) // size
    masses = [old.masses[place] for place in places.tolist()]
    charges = len(plan.settings.charges)
    return old._replace(stem=_next_stem(old.stem), size=size, charges=charges, masses=masses)


def _next_stem(stem: Path) -> Path:
    return stem.with_name(f"{stem.name}-rest")


def _subtract(predictor: Predictor, plan: Plan, item: tuple[Path, int, list[Path]]) -> Any:
    stem, file, parts = item

    def subtract() -> dict[str, Any]:
        psms = pa.concat_tables(map(load_table, parts))
        best = psms.filter(psms["rank"].to_numpy() == 1)
        left = residual_spectra(load_chunk(stem), file, best, predictor, plan)
        save_chunk(left, _next_stem(stem))
        return {"size": len(left.table), "without_window": left.table["isolation_low"].null_count}

    return remember(stem.with_suffix(".subtracted"), subtract)

"""Taking up what release 1.0 left in an output folder: a finished result, or a checkpoint.

That release named a job by its settings once they were resolved against a preset. A job of today
has that name too if it states them all, so it is enough to try the few ways to resolve them.
"""

import dataclasses
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from peplik.conf._tolerance import Tolerance
from peplik.jobs._runtime import holds_work_of
from peplik.jobs._stages._first_pass import FirstPassPsms
from peplik.jobs._stages._grouping import CLEANED_ONLY
from peplik.jobs._stages._planning import Job
from peplik.pipeline._io import (
    assemble_arrays,
    atomic,
    load_table,
    map_arrays,
    save_arrays,
    save_table,
)
from peplik.pipeline._likelihood import load_model
from peplik.pipeline._scoring import DEFAULT_WEIGHTS, PrecursorEvidence, ScoreFeatures
from peplik.pipeline._tables import PSM_SCHEMA, conformed

# Precursor tolerances, fragment tolerance and shortlist.
_PRESETS = {
    "trap-cid": (("3Da", "20ppm"), "0.7Da", 50),
    "hcd": (("20ppm",), "0.02Da", 30),
    "qtof": (("50ppm",), "0.05Da", 30),
    "paper": (("3Da",), "2Da", 50),
}


def as_begun(job: Job, out: Path) -> Job:
    """`job`, or the form of it that release 1.0 began or finished in `out`."""
    if not out.is_dir() or holds_work_of(out, job.fingerprint):
        return job
    return next((old for old in _resolutions(job) if holds_work_of(out, old.fingerprint)), job)


def upgrade_checkpoint(parts: Path) -> None:
    """Rewrite the parts in place. It can be interrupted and run again."""
    for path in parts.glob("spectra-*.json"):
        stored = json.loads(path.read_bytes())
        stored["chunks"] = [
            [f"{path.stem}-{number}", number, CLEANED_ONLY, *described[-3:]]
            for number, described in enumerate(stored["chunks"])
        ]
        _save_json(path, stored)
    for path in parts.glob("*.survey"):
        arrays = map_arrays(path)
        mz = arrays["precursor_mz"]
        known = {
            "mz": mz,
            "own_mz": mz,
            "drift": np.ones(len(mz)),
            "retention_time": arrays["retention_time"],
        }
        for name in PrecursorEvidence._fields:
            arrays[f"precursors.{name}"] = known.get(name, np.full(len(mz), np.nan))
        arrays["candidates.database"] = np.full(len(mz), -1)
        arrays["candidates.preliminary"] = np.full(len(mz), np.nan)
        found = assemble_arrays(FirstPassPsms, arrays)
        save_arrays(path.with_suffix(".first-pass"), found)
    for path in parts.glob("*.standing"):
        arrays = map_arrays(path)
        arrays |= {"delta_score": arrays["behind"], "hit": np.arange(len(arrays["behind"]))}
        features = assemble_arrays(ScoreFeatures, arrays)
        if (known := features.features.shape[1]) > 1:  # The published score has just one.
            padded = np.pad(features.features, [(0, 0), (0, len(DEFAULT_WEIGHTS) - known)])
            features = features._replace(features=padded)
        save_arrays(path.with_suffix(".features"), features)
    for path in [*parts.glob("*.ranked"), *parts.glob("*.psms")]:
        save_table(path, conformed(load_table(path), PSM_SCHEMA))
    # Shortlists point into an index of the old format, and shards hold them. Both are cheap.
    for path in [
        *parts.glob("*.candidates"),
        *parts.glob("hits-*.arrays"),
        *parts.glob("mixture-*.arrays"),
    ]:
        path.unlink()


def _resolutions(job: Job) -> Iterator[Job]:
    asked = job.settings
    model = load_model(Path(asked.model)) if asked.model else None
    for preset, (precursor_tols, fragment_tol, shortlist) in _PRESETS.items():
        if (model.preset if model else asked.preset) not in (None, preset):
            continue
        fragment = asked.fragment_tol or (model.fragment_tol if model else fragment_tol)
        for text in [asked.precursor_tol] if asked.precursor_tol else precursor_tols:
            precursor = Tolerance.parse(text, "--precursor-tol")
            isotopes = asked.isotope_errors or ((0, 1) if precursor.at(1000.0) < 0.5 else (0,))
            settings = dataclasses.replace(
                asked,
                preset=preset,
                precursor_tol=str(precursor),
                fragment_tol=str(Tolerance.parse(fragment, "--fragment-tol")),
                isotope_errors=tuple(sorted({*isotopes})),
                charges=tuple(sorted({*asked.charges})),
                shortlist=asked.shortlist or max(shortlist, asked.report_ranks or 0),
            )
            yield dataclasses.replace(job, settings=settings)


def _save_json(path: Path, value: object) -> None:
    with atomic(path) as draft:
        draft.write_text(json.dumps(value), encoding="utf-8")

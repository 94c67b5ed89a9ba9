"""Stage: what a job says of itself, in `run.json` and the closing lines of its log."""

import dataclasses
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from peplik.conf._log import log
from peplik.jobs._runtime import Workers
from peplik.jobs._stages._candidate_source import CandidateSource
from peplik.jobs._stages._planning import Job
from peplik.jobs._stages._reading import RunSpectra
from peplik.pipeline._confidence import Summary
from peplik.pipeline._io import atomic

RUN_FORMAT = 1
_PACKAGES = ("peplik", "dask", "numba", "numpy", "pyarrow")


def describe_job(
    job: Job,
    spectra: RunSpectra,
    candidates: CandidateSource,
    notes: Sequence[str],
    summary: Summary,
) -> dict[str, Any]:
    unmatched = Counter({"spectra with no candidate": spectra.size - summary.spectra_with_hit})
    skipped = spectra.skipped + Counter(candidates.skipped) + unmatched
    return {
        "format_version": RUN_FORMAT,
        "command": job.command,
        "fingerprint": job.fingerprint,
        "versions": {name: metadata.version(name) for name in _PACKAGES},
        "settings": dataclasses.asdict(candidates.plan.settings),
        "inputs": [
            {"name": each.name, "path": str(each.path), "role": each.role, "sha256": each.sha256}
            for each in job.inputs
        ],
        "spectra": spectra.size,
        "skipped": dict(sorted(skipped.items())),
        "notes": [*candidates.notes, *notes],
        "summary": summary.as_json(),
    }


def describe_time(workers: Workers, total: float) -> dict[str, Any]:
    return {
        "cores": workers.cores,
        "seconds": {label: round(s, 3) for label, s in {**workers.seconds, "total": total}.items()},
        "task_seconds": {label: round(s, 3) for label, s in workers.task_seconds.items()},
        "tasks": dict(workers.task_counts),
    }


def write_record(folder: Path, record: Mapping[str, Any]) -> None:
    with atomic(folder / "run.json") as draft:
        draft.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")


def announce(skipped: Mapping[str, int], summary: Summary, out: Path) -> None:
    for reason, count in skipped.items():
        log.info("Skipped %s: %s", reason, f"{count:,}")
    for line in summary.lines():
        log.info("%s", line)
    log.info("Results are in %s", out)

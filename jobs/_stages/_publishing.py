"""Stage: what a job says of itself, in `run.json` and at both ends of its log."""

import dataclasses
import json
import time
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from peplik.conf._errors import InputError
from peplik.conf._flags import as_flags
from peplik.conf._log import log
from peplik.conf._presets import Plan, modification_rules
from peplik.conf._remarks import Remarks, RunWarning
from peplik.conf._settings import Settings
from peplik.jobs._runtime import Workers
from peplik.jobs._stages._grouping import SpectrumGroup
from peplik.jobs._stages._planning import Job
from peplik.jobs._stages._reading import RunSpectra
from peplik.jobs._stages._reporting import write_report_with_spectra
from peplik.jobs._stages._settings_file import write_settings
from peplik.pipeline._confidence import Summary
from peplik.pipeline._io import atomic
from peplik.pipeline._likelihood import save_model
from peplik.pipeline._scoring import ScoringModel

RUN_FORMAT = 1
_PACKAGES = ("peplik", "dask", "numba", "numpy", "pyarrow")
_ALWAYS_SHOWN = ("enzyme", "specificity", "missed_cleavages", "fixed_mod", "variable_mod")
_FROM_THE_SPECTRA = ("preset", "precursor_tol", "fragment_tol", "isotope_errors")


def announce_settings(job: Job, remarks: Remarks) -> None:
    settings, searches_proteins = job.settings, job.command != "rescore" and job.inputs_of("fasta")
    shown = {
        name: value
        for name, value in vars(settings).items()
        if value != getattr(Settings, name) or (searches_proteins and name in _ALWAYS_SHOWN)
    }
    left_open = [f"--{name.replace('_', '-')}" for name in _FROM_THE_SPECTRA if name not in shown]
    rest = f"; from the spectra: {', '.join(left_open)}" if left_open else ""
    log.info("Settings: %s%s", as_flags(shown) or "the defaults", rest)
    if searches_proteins:
        _check_alkylation(settings, remarks)


def announce_plan(plan: Plan) -> None:
    log.info("In force: %s", as_flags({n: getattr(plan.settings, n) for n in _FROM_THE_SPECTRA}))


def _check_alkylation(settings: Settings, remarks: Remarks) -> None:
    fixed, variable = modification_rules(settings)
    if any("C" in rule.residues and not rule.terminus for rule in (*fixed, *variable)):
        return
    dropped = "--fixed-mod replaces the default Carbamidomethyl@C, so cysteines are searched bare."
    if fixed:
        wanted = {"fixed_mod": (*Settings.fixed_mod, *settings.fixed_mod)}
        remarks.warn("unsearched_modification", dropped, as_flags(wanted))
    else:
        remarks.note(dropped)


def write_result(
    job: Job,
    spectra: RunSpectra,
    fitted: Sequence[tuple[SpectrumGroup, ScoringModel]],
    summary: Summary,
    started: float,
    staged: Path,
    workers: Workers,
    remarks: Remarks,
) -> None:
    """Add the rest of a result to its staged tables."""
    largest, its_fit = fitted[0]
    write_settings(staged, job, remarks)
    save_model(its_fit.model, staged / "model.npz")
    record = _describe_job(job, largest.plan, spectra.size, summary, remarks)
    record |= describe_time(workers, time.perf_counter() - started)
    write_report_with_spectra(staged, record, spectra.files, fitted, workers)
    write_record(staged, record)


def _describe_job(
    job: Job, plan: Plan, spectra: int, summary: Summary, remarks: Remarks
) -> dict[str, Any]:
    """`plan` is that of the largest group of spectra."""
    remarks.skipped["spectra with no candidate"] = spectra - summary.spectra_with_hit
    return {
        "format_version": RUN_FORMAT,
        "command": job.command,
        "fingerprint": job.fingerprint,
        "versions": {name: metadata.version(name) for name in _PACKAGES},
        "settings": dataclasses.asdict(plan.settings),
        "inputs": [{**each._asdict(), "path": str(each.path)} for each in job.inputs],
        "spectra": spectra,
        **remarks.as_json(),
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


def announce_warnings(record: Mapping[str, Any], strict: bool) -> None:
    """The last lines of a log, whether the result is new or was already there."""
    warnings = [RunWarning(**each) for each in record.get("warnings", ())]
    for warning in warnings:
        log.warning("%s", warning)
    if strict and warnings:
        codes = ", ".join(dict.fromkeys(warning.code for warning in warnings))
        raise InputError(f"--strict: the results are written, but with warnings: {codes}")

"""Searching or rescoring many runs, each on its own, and then controlling the FDR across them."""

import contextlib
import dataclasses
import functools
import hashlib
import json
import os
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from peplik.conf._compute import Compute
from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.conf._remarks import Remarks
from peplik.conf._settings import Settings
from peplik.jobs._commands._batch_ledger import Ledger, open_ledger
from peplik.jobs._commands._batch_runs import results_finder, runs_by_name
from peplik.jobs._commands._driver import identify
from peplik.jobs._commands._rescore import refuse_search_settings
from peplik.jobs._commands._result import Result
from peplik.jobs._runtime import Workers, connect, holding, open_workspace, side_by_side
from peplik.jobs._stages import (
    Job,
    Paths,
    announce,
    announce_warnings,
    as_begun,
    checked,
    checked_names,
    conclude,
    describe_time,
    listed_names,
    plan_job,
    request_fingerprint,
    scans_of_runs,
    workers_for,
    write_record,
    write_report,
)
from peplik.pipeline._candidates import holds_results
from peplik.pipeline._peptides import read_fasta
from peplik.pipeline._tables import read_run

_Names = Mapping[str, Sequence[str]]  # of files, by role
_SEARCHED = ("fasta", "library")


@dataclasses.dataclass(frozen=True)
class BatchResult:
    """What `batch` returns.

    Attributes
    ----------
    pooled : Result
        The runs that succeeded, combined, with the FDR across them all.
    runs : mapping of str to Result
        Each of those runs by name, with its own FDR.
    failed : mapping of str to str
        For each run that could not be searched, by name, the cause.
    waiting : mapping of str to str
        For each run whose results have not arrived, by name, what it waits for. While every run
        waits, nothing is written, and `pooled` cannot be read.

    Examples
    --------
    >>> from pathlib import Path
    >>> from peplik.jobs import Settings, batch, simulate
    >>> _ = Path("db.fasta").write_text(">ALBU\\nLVNELTEFAKHLVDEPQNLIKLGEYGFQNALIVR")
    >>> hcd = Settings(preset="hcd")
    >>> run = simulate(out="run.mgf", fasta="db.fasta", spectra=20, settings=hcd)
    >>> result = batch(run, fasta="db.fasta", out="results", settings=hcd)
    >>> result.pooled.psms.num_rows == result.runs["run.mgf"].psms.num_rows
    True
    """

    pooled: Result
    runs: Mapping[str, Result]
    failed: Mapping[str, str]
    waiting: Mapping[str, str] = dataclasses.field(default_factory=dict, kw_only=True)


def batch(
    runs: Paths,
    *,
    fasta: Paths = (),
    library: str | os.PathLike[str] | None = None,
    rescore: bool = False,
    out: str | os.PathLike[str],
    settings: Settings | None = None,
    compute: Compute | None = None,
    overwrite: bool = False,
    strict: bool = False,
) -> BatchResult:
    """Search or rescore each run on its own, and then control the FDR across them all.

    Finished runs are not searched again, and a bad one does not stop the others.

    Parameters
    ----------
    runs : path or sequence of paths
        Folders, spectrum files or manifests. A manifest has a path on each line; lines with the
        same name after a tab are fractions of one run.
    fasta : path or sequence of paths, optional
        Protein databases. Give either this or `library`, unless rescoring, where it only annotates.
    library : path, optional
        A spectral library: MSP, SPTXT or mzSpecLib text.
    rescore : bool, default False
        Rescore each run with the results files beside it that share its stem, or with those in the
        manifest's third column. A run that has none yet waits.
    out : path
        The folder for the combined result. Each run's own goes in `out/runs/NAME`.
    settings : Settings, optional
        What to search for and how to score it.
    compute : Compute, optional
        Where the work runs; by default on all local cores. It changes no result, given one
        type of CPU.
    overwrite : bool, default False
        Replace a finished result of other inputs or settings.
    strict : bool
        Raise `InputError` if the result has warnings, once it is written.

    Returns
    -------
    BatchResult
        The combined result, each run's own, and in `failed` the runs that were bad.

    Raises
    ------
    InputError
        For a bad database, manifest or settings; if no run could be searched; or if `out` holds a
        result of another command, database or settings and `overwrite` is false.

    Examples
    --------
    >>> from pathlib import Path
    >>> from peplik.jobs import Settings, batch, simulate
    >>> _ = Path("db.fasta").write_text(">ALBU\\nLVNELTEFAKHLVDEPQNLIKLGEYGFQNALIVR")
    >>> hcd = Settings(preset="hcd")
    >>> run = simulate(out="run.mgf", fasta="db.fasta", spectra=20, settings=hcd)
    >>> _ = Path("bad.mgf").write_text("no spectra")
    >>> result = batch([run, "bad.mgf"], fasta="db.fasta", out="results", settings=hcd)
    >>> list(result.runs), list(result.failed)
    (['run.mgf'], ['bad.mgf'])
    """
    settings, compute = checked(settings, compute)
    folder, searched = Path(out), {"fasta": listed_names(fasta), "library": listed_names(library)}
    if rescore:
        refuse_search_settings(settings, library)
    elif bool(searched["fasta"]) == bool(searched["library"]):
        raise InputError("give either --fasta or --library")
    with contextlib.ExitStack() as stack:
        stack.enter_context(holding(folder.absolute() / "runs"))
        ledger = stack.enter_context(open_ledger(folder))
        files, waiting = _files_by_run(listed_names(runs), folder, rescore, ledger)

        @functools.cache
        def workers() -> Workers:
            """A night with nothing to do asks no queue for workers."""
            new = (name for own in files.values() for names in own.values() for name in names)
            readable = [name for name in filter(ledger.is_new, new) if os.access(name, os.R_OK)]
            inputs = {**searched, "spectra": readable}
            return stack.enter_context(workers_for(compute, inputs, folder))

        common = _common_job(searched, settings, rescore, ledger, workers)
        request = _request(common, settings)
        if not overwrite:
            _refuse_another_request(folder, request)
        jobs, failed = _jobs(common, files, ledger, workers)
        todo = [name for name in jobs if not _is_finished(jobs[name], folder / "runs" / name)]
        log.info("Runs: %d, of which %d are to be done", len(files) + len(waiting), len(todo))

        def attempt(name: str, own: Workers) -> str | None:
            log.info("Run %d of %d: %s", todo.index(name) + 1, len(todo), name)
            return _attempt(jobs[name], folder / "runs" / name, overwrite, compute, own)

        causes = side_by_side(attempt, todo, workers()) if todo else []
        failed |= {name: cause for name, cause in zip(todo, causes, strict=True) if cause}
        failed = dict(sorted(failed.items()))
        done = {name: Result(folder / "runs" / name) for name in jobs if name not in failed}
        result = BatchResult(Result(folder), done, failed, waiting=waiting)
        if done:
            _combine_runs(result, common, request, compute, workers)
        elif failed:
            cause = next(iter(failed.values()))
            raise InputError(f"no run could be searched. The first cause: {cause}")
    for name, awaited in waiting.items():
        log.info("Waiting: %s, for %s", name, awaited)
    for name, cause in failed.items():
        log.error("Not searched: %s: %s", name, cause)
    if done:
        announce_warnings(read_run(folder), strict)
    return result


def _files_by_run(
    sources: Sequence[str], out: Path, rescore: bool, ledger: Ledger
) -> tuple[dict[str, _Names], dict[str, str]]:
    """The files of each run that has them all, and what each of the others waits for."""
    find = results_finder(lambda path: ledger.fact(path, "holds_results", holds_results))
    files, waiting = dict[str, _Names](), {}
    for name, fractions in runs_by_name(sources, out).items():
        results, awaited = find(fractions) if rescore else ([], "")
        if awaited:
            waiting[name] = awaited
        else:
            files[name] = {"spectra": [str(each.path) for each in fractions], "psms": results}
    return files, waiting


def _common_job(
    searched: _Names,
    settings: Settings,
    rescore: bool,
    ledger: Ledger,
    workers: Callable[[], Workers],
) -> Job:
    """What every run's job shares. A wrong file here would fail each of them in turn."""
    names = [name for own in searched.values() for name in own]
    if any(map(ledger.is_new, names)):
        checked_names(names)
        for database in searched["fasta"]:
            next(read_fasta(Path(database), Counter(), 1))
        ledger.learn(names, workers)
    shared = [each for role, own in searched.items() for each in ledger.digested(role, own)]
    with connect(Compute(workers=1), []) as here:
        return plan_job("rescore" if rescore else "search", [], shared, settings, here)


def _request(common: Job, settings: Settings) -> str:
    """What must stay the same from night to night."""
    searched_first = sorted(common.inputs, key=lambda each: each.role not in _SEARCHED)
    request = request_fingerprint(settings, searched_first)
    return request if common.command == "search" else f"{common.command}-{request}"


def _jobs(
    common: Job, files: Mapping[str, _Names], ledger: Ledger, workers: Callable[[], Workers]
) -> tuple[dict[str, Job], dict[str, str]]:
    """Each run's job, as `search` or `rescore` would plan it, or why it has none."""
    names = {run: [*own["spectra"], *own["psms"]] for run, own in files.items()}
    unreadable = ledger.learn((name for own in names.values() for name in own), workers)
    searched = [each for each in common.inputs if each.role in _SEARCHED]
    of_settings = [each for each in common.inputs if each not in searched]
    jobs, failed = {}, {}
    for run, own in files.items():
        if causes := [unreadable[name] for name in names[run] if name in unreadable]:
            failed[run] = causes[0]
        else:
            spectra, psms = (ledger.digested(role, own[role]) for role in ("spectra", "psms"))
            inputs = [*spectra, *of_settings, *psms, *searched]
            jobs[run] = dataclasses.replace(common, inputs=inputs)
    return jobs, failed


def _earlier_record(out: Path) -> dict[str, Any]:
    with contextlib.suppress(InputError):
        return read_run(out)
    return {}


def _is_finished(job: Job, out: Path) -> bool:
    stored = _earlier_record(out).get("fingerprint")
    return stored == as_begun(job, out).fingerprint and not (out / ".peplik").exists()


def _only_gained_results(job: Job, out: Path) -> bool:
    """Whether the finished result lacks nothing but a results file that has arrived since."""
    record = _earlier_record(out)
    had = {each["sha256"] for each in record.get("inputs", ())}
    inputs = [each for each in job.inputs if each.role != "psms" or each.sha256 in had]
    return record.get("fingerprint") == dataclasses.replace(job, inputs=inputs).fingerprint


def _attempt(
    job: Job, out: Path, overwrite: bool, compute: Compute, workers: Workers
) -> str | None:
    """Why the run failed, if it did."""
    try:
        overwrite = overwrite or _only_gained_results(job, out)
        identify(job, out, overwrite, compute, workers, in_batch=True)
    except InputError as error:
        log.error("Run %s failed: %s", out.name, error)
        return str(error)
    except (OSError, MemoryError, CancelledError):
        raise  # A full disk or a lost cluster would fail the other runs too.
    except Exception as error:
        log.exception("Run %s failed. Please report it, with this traceback.", out.name)
        return f"an unexpected failure: {error!r}"
    return None


def _refuse_another_request(out: Path, request: str) -> None:
    """Otherwise the old runs would each be refused, and the new ones alone replace the whole."""
    if (out / "run.json").exists() and read_run(out).get("request") != request:
        raise InputError(
            f"{out} already holds a finished result of another command, database or settings. "
            "Choose another --out, or replace it with --overwrite."
        )


def _combine_runs(
    result: BatchResult, common: Job, request: str, compute: Compute, workers: Callable[[], Workers]
) -> None:
    started, out = time.perf_counter(), result.pooled.folder
    records = {name: run.run for name, run in result.runs.items()}
    members = [request, list(records), [record["fingerprint"] for record in records.values()]]
    identity = _digest([*members, result.failed, *filter(None, [result.waiting])])
    with open_workspace(out, identity, overwrite=True) as workspace:
        if workspace.finished:
            log.info("Nothing is new: %s is up to date.", out)
            return
        log.info("Across %d runs:", len(records))
        own, earlier = workers().afresh(), _earlier_record(out)
        if earlier.get("combined", {}).get("members") == _digest(members):
            log.info("Only the failed or waiting runs differ, so the tables are kept.")
            workspace.keep_tables()
            combined, summary = earlier["combined"], earlier["summary"]
        else:
            remarks, folders = Remarks(), [run.folder.absolute() for run in result.runs.values()]
            job = dataclasses.replace(common, settings=_agreed(common.settings, records, remarks))
            reasons = [record["summary"]["withheld"] for record in records.values()]
            found = conclude(
                job,
                [[folder / "psms.parquet"] for folder in folders],
                *(workspace.staged, workspace.parts, compute, own, remarks),
                scans=scans_of_runs(job, folders),
                withheld=reasons[0] if all(reasons) else None,
            )
            announce({}, found, out)
            combined, summary = {"members": _digest(members), **remarks.as_json()}, found.as_json()
        record = _describe_batch(result, records, combined)
        record |= {"fingerprint": identity, "request": request, "summary": summary}
        record |= describe_time(own, time.perf_counter() - started)
        write_report(workspace.staged, record, own)
        write_record(workspace.staged, record)
        workspace.publish()


def _differing(records: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """By run, the value of each setting that the runs settled in different ways."""
    first = next(iter(records.values()))["settings"]
    values = {
        # A run of an earlier release lacks the later settings.
        name: {
            run: each["settings"][name] for run, each in records.items() if name in each["settings"]
        }
        for name in first
    }
    return {
        name: own for name, own in values.items() if any(v != first[name] for v in own.values())
    }


def _agreed(asked: Settings, records: Mapping[str, Any], remarks: Remarks) -> Settings:
    """With `--auto` each run has chosen for itself. What they all chose holds for the whole."""
    differing = _differing(records)
    if differing:
        names = ", ".join(f"--{name.replace('_', '-')}" for name in differing)
        remarks.note(f"The runs differ in {names}: see `settings_by_run` in run.json.")
    if not asked.auto:
        return asked
    if "quantify" in differing:
        remarks.note(
            "The runs are quantified in different ways, so nothing is quantified across them."
        )
    chosen = next(iter(records.values()))["settings"]
    agreed: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in chosen.items()
        if name not in differing
    }
    return dataclasses.replace(asked, **agreed)


def _describe_batch(
    result: BatchResult, records: Mapping[str, Any], combined: Mapping[str, Any]
) -> dict[str, Any]:
    """`combined` holds what was said in combining the runs."""
    inputs = {each["path"]: each for record in records.values() for each in record["inputs"]}
    skipped = Counter[str]()
    for record in records.values():
        skipped.update(record["skipped"])
    first = next(iter(records.values()))
    return {
        **{key: first[key] for key in ("format_version", "versions", "settings")},
        "settings_by_run": _differing(records),
        "command": "batch",
        "inputs": list(inputs.values()),
        "spectra": sum(record["spectra"] for record in records.values()),
        "skipped": dict(skipped),
        "notes": [
            *(f"{name} was not searched: {cause}" for name, cause in result.failed.items()),
            *(f"{name} is waiting for {awaited}" for name, awaited in result.waiting.items()),
            *combined["notes"],
        ],
        "warnings": [
            {**warning, "message": f"{name}: {warning['message']}"}
            for name, record in records.items()
            for warning in record.get("warnings", ())
        ]
        + combined["warnings"],
        "runs": {name: record["summary"] for name, record in records.items()},
        "failed": result.failed,
        "waiting": result.waiting,
        "combined": combined,
    }


def _digest(identity: object) -> str:
    return hashlib.sha256(json.dumps(identity).encode()).hexdigest()

"""Searching many runs, each on its own, and then controlling the FDR across them."""

import dataclasses
import hashlib
import json
import os
import re
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from peplik.conf._compute import Compute
from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.conf._settings import Settings
from peplik.jobs._commands._driver import identify
from peplik.jobs._commands._result import Result
from peplik.jobs._runtime import Workers, holding, open_workspace
from peplik.jobs._stages import (
    Paths,
    announce,
    announce_warnings,
    assess_confidence,
    checked,
    checked_names,
    describe_time,
    digest_inputs,
    listed_names,
    plan_job,
    request_fingerprint,
    searched_names,
    setting_files,
    workers_for,
    write_record,
    write_report,
)
from peplik.pipeline._io import read_lines
from peplik.pipeline._peptides import read_fasta
from peplik.pipeline._spectra import is_spectrum_file
from peplik.pipeline._tables import read_run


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


def batch(
    runs: Paths,
    *,
    fasta: Paths = (),
    library: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str],
    settings: Settings | None = None,
    compute: Compute | None = None,
    overwrite: bool = False,
    strict: bool = False,
) -> BatchResult:
    """Search each run on its own, and then control the FDR across them all.

    Finished runs are not searched again, and a bad one does not stop the others.

    Parameters
    ----------
    runs : path or sequence of paths
        Folders, spectrum files or manifests. A manifest has a path on each line; lines with the
        same name after a tab are fractions of one run.
    fasta : path or sequence of paths, optional
        Protein databases. Give either this or `library`.
    library : path, optional
        A spectral library: MSP, SPTXT or mzSpecLib text.
    out : path
        The folder for the combined result. Each run's own goes in `out/runs/NAME`.
    settings : Settings, optional
        What to search for and how to score it.
    compute : Compute, optional
        Where the work runs; by default on all local cores. It never changes a result.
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
    searched, folder = searched_names(fasta, library), Path(out)
    files = _runs_by_name(listed_names(runs), folder)
    for database in searched["fasta"]:
        next(read_fasta(Path(database), Counter(), 1))  # A wrong file would fail every run in turn.
    done, failed = dict[str, Result](), dict[str, str]()
    readable = [name for names in files.values() for name in names if os.access(name, os.R_OK)]
    with (
        holding(folder.absolute() / "runs"),
        workers_for(compute, {**searched, "spectra": readable}, folder) as workers,
    ):
        shared = digest_inputs(searched, workers)
        model = digest_inputs(setting_files(settings), workers)
        request = request_fingerprint(settings, [*shared, *model])
        if not overwrite:
            _refuse_another_request(folder, request)
        for number, (name, spectra) in enumerate(files.items(), 1):
            log.info("Run %d of %d: %s", number, len(files), name)
            own = workers.afresh()
            try:
                job = plan_job("search", checked_names(spectra), shared, settings, own)
                done[name] = identify(job, folder / "runs" / name, overwrite, compute, own)
            except InputError as error:
                failed[name] = str(error)
                log.error("Run %s failed: %s", name, error)
            except (OSError, MemoryError):
                raise  # A full disk or a lost cluster would fail the other runs too.
            except Exception as error:
                failed[name] = f"an unexpected failure: {error!r}"
                log.exception("Run %s failed. Please report it, with this traceback.", name)
        if not done:
            raise InputError(
                f"no run could be searched. The first cause: {next(iter(failed.values()))}"
            )
        log.info("Across %d runs:", len(done))
        _combine_runs(done, failed, request, folder, workers.afresh())
    for name, cause in failed.items():
        log.error("Not searched: %s: %s", name, cause)
    announce_warnings(read_run(folder), strict)
    return BatchResult(Result(folder), done, failed)


def _refuse_another_request(out: Path, request: str) -> None:
    """Otherwise the old runs would each be refused, and the new ones alone replace the whole."""
    if (out / "run.json").exists() and read_run(out).get("request") != request:
        raise InputError(
            f"{out} already holds a finished result of another command, database or settings. "
            "Choose another --out, or replace it with --overwrite."
        )


def _runs_by_name(sources: Sequence[str], out: Path) -> dict[str, list[str]]:
    named: dict[str, list[str]] = {}
    alone: list[Path] = []
    listed: dict[str, tuple[Path, str]] = {}
    for path, name in (entry for source in sources for entry in _entries(Path(source))):
        # A file that is reached twice, as through a link, must not count twice.
        first, earlier_name = listed.get(os.path.realpath(path), (path, ""))
        if name and earlier_name and name != earlier_name:
            raise InputError(f"{path}: is listed for two runs, {earlier_name} and {name}")
        listed[os.path.realpath(path)] = first, name or earlier_name
    for path, name in listed.values():
        if name:
            named.setdefault(_folder_name(name), []).append(str(path))
        else:
            alone.append(path)
    for path in alone:
        name = _folder_name(path.name)
        # A namesake from another folder must not take the result of the file that came first.
        earlier = out / "runs" / name
        is_anothers = (earlier / "run.json").exists() and all(
            each["path"] != str(path) for each in read_run(earlier)["inputs"]
        )
        if name in named or is_anothers:
            name += f"-{hashlib.sha256(os.fsencode(path)).hexdigest()[:8]}"
        named[name] = [str(path)]
    if not named:
        raise InputError(f"{', '.join(sources) or 'batch'}: no spectrum files")
    return dict(sorted(named.items()))


def _entries(source: Path) -> Iterator[tuple[Path, str]]:
    """Each file, with the name of its run if a manifest gives one."""
    if source.is_dir():
        for path in sorted(source.rglob("*")):
            hidden = any(part.startswith(".") for part in path.relative_to(source).parts)
            if is_spectrum_file(path) and not path.is_dir() and not hidden:
                yield path.absolute(), ""
    elif is_spectrum_file(source):
        yield source.absolute(), ""
    else:
        yield from _manifest(source)


def _manifest(source: Path) -> list[tuple[Path, str]]:
    entries = []
    for _, line in read_lines(source):
        name, _, run = (field.strip().strip('"') for field in line.strip().partition("\t"))
        if name and not name.startswith("#"):
            entries.append(((source.parent / name).absolute(), run))
    if entries and not any(os.path.lexists(path) for path, _ in entries):
        raise InputError(
            f"{source}: not named as a spectrum file is, and as a manifest it lists no file that "
            f"exists. The first would be {str(entries[0][0])[:200]}"
        )
    return entries


def _folder_name(name: str) -> str:
    return re.sub(r"[^\w.+-]|^\.", "_", name)[:120]


def _combine_runs(
    done: Mapping[str, Result], failed: Mapping[str, str], request: str, out: Path, workers: Workers
) -> None:
    started, records = time.perf_counter(), [result.run for result in done.values()]
    members = [request, list(done), [record["fingerprint"] for record in records], failed]
    identity = hashlib.sha256(json.dumps(members).encode()).hexdigest()
    with open_workspace(out, identity, overwrite=True) as workspace:
        if workspace.finished:
            log.info("Nothing is new: %s is up to date.", out)
            return
        tables = [[result.folder.absolute() / "psms.parquet"] for result in done.values()]
        summary = assess_confidence(tables, workspace.staged, workspace.parts, workers)
        skipped = dict(sum((Counter(record["skipped"]) for record in records), Counter[str]()))
        inputs = {each["path"]: each for record in records for each in record["inputs"]}
        record = {
            **records[0],
            "command": "batch",
            "fingerprint": identity,
            "request": request,
            "inputs": list(inputs.values()),
            "spectra": sum(record["spectra"] for record in records),
            "skipped": skipped,
            "notes": [f"{name} was not searched: {cause}" for name, cause in failed.items()],
            "warnings": [
                {**warning, "message": f"{name}: {warning['message']}"}
                for name, each in zip(done, records, strict=True)
                for warning in each.get("warnings", ())
            ],
            "runs": {name: each["summary"] for name, each in zip(done, records, strict=True)},
            "failed": failed,
            "summary": summary.as_json(),
            **describe_time(workers, time.perf_counter() - started),
        }
        write_report(workspace.staged, record)
        write_record(workspace.staged, record)
        workspace.publish()
    announce({}, summary, out)

"""Stage: from what the user asked for to a job and its workers."""

import contextlib
import dataclasses
import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from peplik.conf._compute import Compute
from peplik.conf._config import validate
from peplik.conf._errors import InputError
from peplik.conf._open_search import is_open
from peplik.conf._presets import Method, resolve
from peplik.conf._settings import Settings, is_stated
from peplik.jobs._runtime import Workers, connect
from peplik.jobs._stages._inputs import Input, checked_names, digest_inputs
from peplik.pipeline._likelihood import plan_and_model
from peplik.pipeline._peptides import MIN_MEMORY

_REPORTED_RANKS = 5
# Settings that name a file, which counts by its content.
_FILE_SETTINGS = ("model", "impurities")


@dataclasses.dataclass(frozen=True)
class Job:
    """What is to be done, and to which files. Where it runs is no part of it."""

    command: str
    settings: Settings  # as the user gave them: the spectra settle the rest
    inputs: Sequence[Input]
    method: Method | None = None  # in place of the preset's, to measure what its parts are worth

    @property
    def fingerprint(self) -> str:
        """All that decides a result. Spectrum files' names do, being in the tables."""
        files = [(f.role, f.sha256, f.role == "spectra" and f.name) for f in self.inputs]
        method = vars(self.method) if self.method else {}
        return _digest([self.command, _differences(self.settings), method, files])

    def inputs_of(self, role: str) -> list[Input]:
        return [each for each in self.inputs if each.role == role]


def plan_job(
    command: str,
    spectra: Sequence[str],
    others: Sequence[Input],
    settings: Settings,
    workers: Workers,
) -> Job:
    """`others` are the databases, the library or the other engines' results."""
    if any(each.role in ("library", "psms") for each in others) and is_open(settings):
        raise InputError(
            "--open searches protein databases, not a library or other engines' results: "
            "use search with --fasta"
        )
    if command == "search" and settings.report_ranks is None:
        settings = dataclasses.replace(settings, report_ranks=_REPORTED_RANKS)
    if settings.model is not None:
        plan_and_model(settings, "")  # A bad model is refused before any work.
    inputs = digest_inputs({"spectra": spectra, **setting_files(settings)}, workers)
    return Job(command, settings, [*inputs, *others])


def setting_files(settings: Settings) -> dict[str, list[str]]:
    return {name: checked_names(getattr(settings, name)) for name in _FILE_SETTINGS}


def request_fingerprint(settings: Settings, inputs: Sequence[Input]) -> str:
    """What the runs of a batch share: the settings as they were given, and the files."""
    return _digest([_differences(settings), [(each.role, each.sha256) for each in inputs]])


def checked(settings: Settings | None, compute: Compute | None) -> tuple[Settings, Compute]:
    settings, compute = settings or Settings(), compute or Compute()
    validate(settings)
    validate(compute)
    resolve(settings, "hcd")  # What it refuses, it refuses for any preset.
    if compute.memory_bytes < MIN_MEMORY:
        raise InputError(f"--memory-limit: a worker needs at least {MIN_MEMORY / 1e6:.0f}MB")
    return settings, compute


@contextlib.contextmanager
def workers_for(
    compute: Compute, names: Mapping[str, Sequence[str]], out: Path | None
) -> Iterator[Workers]:
    """Workers that see the inputs and, if there is an output, it and the index cache."""
    written = [out.absolute(), *([compute.cache_path] if names.get("fasta") else [])] if out else []
    existing = [next(each for each in (path, *path.parents) if each.is_dir()) for path in written]
    inputs = [Path(name).absolute() for listed in names.values() for name in listed]
    with connect(compute, [*inputs, *existing]) as workers:
        yield workers


def _differences(settings: Settings) -> dict[str, object]:
    """Only what differs from the defaults counts, so a release that adds a setting changes none."""
    values = {name: tuple(v) if isinstance(v, list) else v for name, v in vars(settings).items()}
    return {
        name: value
        for name, value in values.items()
        if name not in _FILE_SETTINGS
        and (value != getattr(Settings, name) or (settings.auto and _binds_auto(name, value)))
    }


def _binds_auto(name: str, value: object) -> bool:
    """A default that is stated keeps `--auto` from choosing."""
    return is_stated(value) and not is_stated(getattr(Settings, name))


def _digest(identity: object) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()

"""Stage: from what the user asked for to a job, with its plan, its model and its workers."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from peplik.conf._compute import Compute
from peplik.conf._config import validate
from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.conf._presets import PRESETS, Plan, resolve
from peplik.conf._settings import Settings
from peplik.jobs._runtime import Workers, connect
from peplik.jobs._stages._inputs import Input, checked_names, digest_inputs, fingerprint
from peplik.pipeline._likelihood import Model, plan_and_model
from peplik.pipeline._peptides import MIN_MEMORY
from peplik.pipeline._spectra import infer_preset, precursor_is_accurate

_ACCURATE_PRECURSOR_TOL = "20ppm"
_REPORTED_RANKS = 5


@dataclasses.dataclass(frozen=True)
class Job:
    """What is to be done, and to which files. Where it runs is no part of it."""

    command: str
    asked: Settings  # as the user gave them; `plan` fills in the rest
    plan: Plan
    model: Model
    inputs: Sequence[Input]

    @property
    def fingerprint(self) -> str:
        return fingerprint(self.command, self.plan, self.inputs)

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
    if command == "search" and settings.report_ranks is None:
        settings = dataclasses.replace(settings, report_ranks=_REPORTED_RANKS)
    plan, model = plan_for(spectra, settings, workers)
    names = {"spectra": spectra, "model": checked_names(settings.model)}
    return Job(command, settings, plan, model, [*digest_inputs(names, workers), *others])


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


def plan_for(spectra: Sequence[str], settings: Settings, workers: Workers) -> tuple[Plan, Model]:
    """Resolve the settings, inferring from the spectra what they leave open."""
    paths = [Path(name).absolute() for name in spectra]
    preset = settings.preset
    if preset is None and settings.model is None:
        preset = _common_preset(spectra, workers.map(infer_preset, paths, "Inferring the preset"))
    plan, model = plan_and_model(settings, preset or "")
    if (
        settings.precursor_tol is None
        and model.preset == "trap-cid"
        and all(workers.map(precursor_is_accurate, paths, "Inferring the preset"))
    ):
        log.info("Precursors look accurate: their tolerance is %s.", _ACCURATE_PRECURSOR_TOL)
        accurate = dataclasses.replace(settings, precursor_tol=_ACCURATE_PRECURSOR_TOL)
        return plan_and_model(accurate, model.preset)
    return plan, model


def _common_preset(names: Sequence[str], inferred: Sequence[tuple[str, str]]) -> str:
    first_of = {
        preset: (name, reason)
        for name, (preset, reason) in reversed(list(zip(names, inferred, strict=True)))
    }
    if len({PRESETS[preset].activation for preset in first_of}) > 1:
        kinds = "; ".join(f"{name} looks like {preset}" for preset, (name, _) in first_of.items())
        raise InputError(f"{kinds}. Search them apart, as peplik batch does, or give --preset")
    # Between two beam-type presets, the wider tolerances serve both.
    preset = "qtof" if "qtof" in first_of else next(iter(first_of))
    log.info("Preset %s, inferred from the spectra: %s.", preset, first_of[preset][1])
    return preset

"""Stage: sorting a run's spectra into groups that one model and one tolerance suit."""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.conf._presets import PRESETS, Plan, resolve
from peplik.conf._remarks import Remarks
from peplik.conf._settings import Settings
from peplik.jobs._runtime import Workers
from peplik.jobs._stages._planning import Job
from peplik.kernels._arrays import end_to_end
from peplik.pipeline._likelihood import Model, load_model, plan_and_model
from peplik.pipeline._spectra import (
    Chunk,
    Instrument,
    SpectrumBatch,
    infer_instrument,
    load_chunk,
    read_spectra,
)

_SAMPLE = 500
_MAX_SAMPLED_CHUNKS = 20
_ACCURATE_PRECURSOR_TOL = "20ppm"
# For an analyser other than the preset's own, by whether it resolves fragments.
_FRAGMENT_TOLS = {False: "0.6Da", True: "0.02Da"}
CLEANED_ONLY = "cleaned"  # the kind of the chunks in a checkpoint of release 1.0
_ELECTRON_PRESETS = ("etd", "ethcd")


class SpectrumGroup(NamedTuple):
    """Spectra of one activation and analyser. Each group is refitted and scored on its own."""

    chunks: Sequence[Chunk]
    plan: Plan
    model: Model
    folder: Path  # for its parts
    instrument: Instrument | None  # None where there are no raw peaks to judge by
    tagged: int | None = None  # about how many of its spectra have a sequence tag

    @property
    def size(self) -> int:
        return _size(self.chunks)


def group_spectra(
    job: Job, chunks: Sequence[Chunk], folder: Path, workers: Workers, remarks: Remarks
) -> list[SpectrumGroup]:
    """The largest group comes first. What the user stated holds for all the groups it suits."""
    stated = job.settings.preset or job.settings.model
    is_uniform = len({chunk.kind for chunk in chunks}) == 1
    if any(chunk.kind == CLEANED_ONLY for chunk in chunks):
        return [SpectrumGroup(chunks, *plan_and_model(job.settings, ""), folder, None)]
    alike = _acquired_alike(chunks)
    verdicts = workers.map(_judge, alike, "Inferring the preset")
    kinds: dict[tuple[str, bool], list[tuple[Instrument, list[Chunk]]]] = defaultdict(list)
    for instrument, own in zip(verdicts, alike, strict=True):
        activation = instrument.preset.replace("qtof", "hcd")
        kinds[activation, instrument.resolves_fragments].append((instrument, own))
    members = list(kinds.values())
    # Where only the peaks set files apart, the user knows better.
    if stated and is_uniform:
        members = [[each for member in members for each in member]]
    members.sort(key=lambda member: -sum(_size(own) for _, own in member))
    instruments = [_consensus(member) for member in members]
    suited = [_suits(job.settings, instrument) for instrument in instruments]
    suited[0] |= not any(suited)

    groups = []
    for number, (member, instrument) in enumerate(zip(members, instruments, strict=True)):
        own = sorted(
            (chunk for _, each in member for chunk in each),
            key=lambda c: (c.file, c.stretch, c.kind),
        )
        settings = job.settings
        if not suited[number]:
            settings = dataclasses.replace(settings, preset=None, model=None, fragment_tol=None)
        plan, model = _plan_for(instrument, settings, mixed=len(members) > 1)
        if len(members) > 1:
            remarks.note(
                f"{_size(own):,} spectra are searched on their own, with preset {plan.preset} and "
                f"a fragment tolerance of {plan.fragment_tol}: {instrument.reason}."
            )
        place = folder / f"group-{number}" if number else folder
        place.mkdir(exist_ok=True)
        plan = dataclasses.replace(plan, method=job.method or plan.method)
        groups.append(SpectrumGroup(own, plan, model, place, instrument))
    return groups


def plan_for_files(
    names: Sequence[str], settings: Settings, workers: Workers
) -> tuple[Plan, Model]:
    """One plan for files that have not been read into chunks."""
    paths = [Path(name).absolute() for name in names]
    judged = workers.map(_judge_file, paths, "Inferring the preset")
    presets = {
        each.preset.replace("qtof", "hcd"): name
        for name, (each, _) in zip(names, judged, strict=True)
    }
    if len(presets) > 1 and not (settings.preset or settings.model):
        kinds = "; ".join(f"{name} looks like {preset}" for preset, name in presets.items())
        raise InputError(f"{kinds}. Take them apart, or give --preset")
    return _plan_for(max(judged, key=lambda each: each[1])[0], settings, mixed=False)


def _size(chunks: Sequence[Chunk]) -> int:
    return sum(chunk.size for chunk in chunks)


def _acquired_alike(chunks: Sequence[Chunk]) -> list[list[Chunk]]:
    """The chunks of each file and kind. Files that are too small to judge are judged together."""
    by_file, small = defaultdict(list), defaultdict[str, list[Chunk]](list)
    for chunk in chunks:
        by_file[chunk.file, chunk.kind].append(chunk)
    for key in [key for key, own in by_file.items() if _size(own) < _SAMPLE]:
        small[key[1]] += by_file.pop(key)
    return [*by_file.values(), *small.values()]


def _judge(chunks: Sequence[Chunk]) -> Instrument:
    chunks = chunks[:: len(chunks) // _MAX_SAMPLED_CHUNKS + 1]
    stride = max(1, _size(chunks) // _SAMPLE)
    tables, peaks = zip(
        *(load_chunk(chunk.stem).take(np.arange(0, chunk.size, stride)) for chunk in chunks),
        strict=True,
    )
    return infer_instrument(SpectrumBatch(pa.concat_tables(tables), end_to_end(peaks)))


def _judge_file(path: Path) -> tuple[Instrument, int]:
    sample = next(read_spectra(path, Counter(), _SAMPLE))
    return infer_instrument(sample), path.stat().st_size


def _consensus(judged: Sequence[tuple[Instrument, Sequence[Chunk]]]) -> Instrument:
    """The preset of most of the spectra. Precursors are accurate only if all are."""
    votes = Counter[str]()
    for instrument, chunks in judged:
        votes[instrument.preset] += _size(chunks)
    winner = next(each for each, _ in judged if each.preset == votes.most_common(1)[0][0])
    return winner._replace(accurate_precursors=all(each.accurate_precursors for each, _ in judged))


def _suits(settings: Settings, instrument: Instrument) -> bool:
    """Whether a stated preset, model or fragment tolerance is meant for such spectra."""
    model = load_model(Path(settings.model)) if settings.model else None
    preset = model.preset if model else settings.preset
    tolerance = settings.fragment_tol or (model and model.fragment_tol)
    if preset and (preset in _ELECTRON_PRESETS) != (instrument.preset in _ELECTRON_PRESETS):
        return False
    if not (preset or tolerance):
        return True
    stated = resolve(Settings(fragment_tol=tolerance or None), preset or instrument.preset)
    return stated.high_resolution == instrument.resolves_fragments


def _plan_for(instrument: Instrument, settings: Settings, mixed: bool) -> tuple[Plan, Model]:
    if settings.preset is None and settings.model is None:
        settings = dataclasses.replace(settings, preset=instrument.preset)
        if not mixed:
            log.info(
                "Preset %s, inferred from the spectra: %s.", settings.preset, instrument.reason
            )
        usual = resolve(Settings(), instrument.preset).high_resolution
        if settings.fragment_tol is None and usual != instrument.resolves_fragments:
            tolerance = _FRAGMENT_TOLS[instrument.resolves_fragments]
            settings = dataclasses.replace(settings, fragment_tol=tolerance)
    plan, model = plan_and_model(settings, "")
    is_wide = plan.precursor_tol.da > 0 and PRESETS[plan.preset].method.candidate_prior
    if settings.precursor_tol is None and is_wide and instrument.accurate_precursors:
        log.info("Precursors look accurate: their tolerance is %s.", _ACCURATE_PRECURSOR_TOL)
        accurate = dataclasses.replace(settings, precursor_tol=_ACCURATE_PRECURSOR_TOL)
        return plan_and_model(accurate, "")
    return plan, model

"""Stage: measuring the tolerances, checking the settings against a sample, and `--auto`."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from peplik.conf._compute import Compute
from peplik.conf._flags import as_flags
from peplik.conf._presets import Plan, resolve
from peplik.conf._remarks import Choice, Remarks, RunWarning
from peplik.conf._settings import Settings, is_stated
from peplik.conf._tolerance import Drift
from peplik.jobs._runtime import Workers, remember
from peplik.jobs._stages._first_pass import sample_strides
from peplik.jobs._stages._grouping import SpectrumGroup
from peplik.jobs._stages._planning import Job
from peplik.jobs._stages._proteins import open_proteins
from peplik.kernels._sequence_tags import Loci
from peplik.pipeline._confidence import Summary
from peplik.pipeline._likelihood import plan_and_model
from peplik.pipeline._peptides import ProteinStore
from peplik.pipeline._quantification import reporter_kit
from peplik.pipeline._scoring import (
    LONG_TAG,
    SILAC,
    Advice,
    TagSample,
    advise,
    best_loci,
    find_loci,
    join_samples,
    probe_of,
    tag_length,
    tag_sample,
)
from peplik.pipeline._spectra import Chunk, file_stem, has_ms1, load_block

_STAGE = "Checking the settings"
_SAMPLE, _MIN_PER_FILE, _MAX_SAMPLE = 2400, 100, 30_000
_RESIDUES_PER_TASK, _MAX_TASKS = 3_000_000, 200
_FURTHER_PEPTIDES = 3
# At high resolution, a long sequence tag is rarely there by chance.
_MIN_YIELD, _MIN_YIELD_OF_TAGGED = 0.015, 0.12
_MIN_EXPECTED = 4  # identifications, without which a run is too small to tell
_KIT_LABELS = {"itraq4": "iTRAQ4plex", "itraq8": "iTRAQ8plex", "tmt16": "TMTpro", "tmt18": "TMTpro"}
# What each group of spectra measures for itself. The rest is the run's, and its largest group's.
MEASURED = ("preset", "precursor_tol", "fragment_tol", "isotope_errors")


def diagnose(
    job: Job, groups: Sequence[SpectrumGroup], compute: Compute, workers: Workers, remarks: Remarks
) -> list[SpectrumGroup]:
    """The groups, with what was measured and chosen in their plans."""
    asked, diagnosed = job.settings, list[SpectrumGroup]()
    if job.command == "rescore" or groups[0].instrument is None:
        return list(groups)
    for group in groups:
        examine = partial(_examine, job, asked, group, not diagnosed, compute, workers)
        found = remember(group.folder / "diagnosis.json", examine)
        choices = [Choice(name, _frozen(value), why) for name, value, why in found["choices"]]
        for choice in choices if not diagnosed else ():
            remarks.choose(choice)
        for note in found["notes"]:
            remarks.note(note)
        for warning in found["warnings"]:
            remarks.warn(*warning)
        changes = {choice.setting: choice.value for choice in choices}
        common = {name: value for name, value in changes.items() if name not in MEASURED}
        asked = dataclasses.replace(asked, auto=False, **common)
        diagnosed.append(_replanned(group, asked, changes, found))
    return diagnosed


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _replanned(
    group: SpectrumGroup, asked: Settings, changes: dict[str, Any], found: Any
) -> SpectrumGroup:
    old = group.plan.settings
    kept = {name: getattr(old, name) for name in (*MEASURED, "model", "auto")}
    plan, model = plan_and_model(dataclasses.replace(asked, **kept | changes), "")
    plan = dataclasses.replace(
        plan,
        method=group.plan.method,
        window_follows_drift="precursor_tol" in changes,
        precursor_drifts=tuple(map(Drift._make, _frozen(found["precursor_drifts"]))),
        fragment_drifts=tuple(map(Drift._make, _frozen(found["fragment_drifts"]))),
    )
    return group._replace(plan=plan, model=model, tagged=found["tagged"])


def _examine(
    job: Job,
    asked: Settings,
    group: SpectrumGroup,
    is_largest: bool,
    compute: Compute,
    workers: Workers,
) -> dict[str, Any]:
    assert group.instrument is not None
    fasta, advice, tagged = job.inputs_of("fasta"), Advice(), None
    kit = workers.map(reporter_kit, [group.chunks], _STAGE)[0] if is_largest else None
    label = kit and _KIT_LABELS.get(kit, "TMT6plex")
    if fasta and group.plan.preset != "etd":  # Its ladders are not of b and y ions.
        adds = asked.auto if asked.contaminants is None else asked.contaminants
        store = open_proteins(fasta, adds, compute, group.chunks[0].stem.parent, workers)
        preset = "hcd" if group.instrument.resolves_fragments else "trap-cid"
        plain = resolve(Settings(charges=asked.charges), preset)
        residues = sum(batch.residues for batch in store.batches)
        sample, tagged = _sample(group.chunks, residues, plain, workers)
        step = max(_RESIDUES_PER_TASK, residues // _MAX_TASKS + 1)
        spans = [(low, low + step) for low in range(0, residues, step)]
        loci = best_loci(workers.map(partial(_locate, store, sample, plain), spans, _STAGE))
        probe = probe_of(sample.precursors, loci, plain.high_resolution)
        advice = advise(probe, asked, group.plan, label, len(job.inputs_of("spectra")))
    chosen = dataclasses.replace(asked, **{name: value for name, value, _ in advice.choices})
    if fasta and label and not _is_labelled(chosen):
        _advise_on_reporters(advice, asked, chosen, label)
    if asked.auto:
        advice.choices += _extras(chosen, bool(fasta), kit, group)
    return {**vars(advice), "tagged": tagged}


def _sample(
    chunks: Sequence[Chunk], residues: int, plan: Plan, workers: Workers
) -> tuple[TagSample, int]:
    """The sampled spectra that have a sequence tag, and about how many of all have a long one."""
    per_file = min(_MIN_PER_FILE, _MAX_SAMPLE // len({chunk.file for chunk in chunks}) + 1)
    strides = sample_strides(chunks, _SAMPLE, per_file)
    items = [pair for pair in zip(chunks, strides, strict=True) if pair[1]]
    size = sum(-(-chunk.size // stride) for chunk, stride in items)
    task = partial(_tag, tag_length(size, residues, plan), plan)
    samples, with_long = zip(*workers.map(task, items, _STAGE), strict=True)
    return join_samples(samples), round(sum(with_long) / size * sum(c.size for c in chunks))


def _tag(length: int, plan: Plan, item: tuple[Chunk, int]) -> tuple[TagSample, int]:
    chunk, stride = item
    block = load_block(chunk.stem, chunk.file, np.arange(0, chunk.size, stride), plan)
    samples = {each: tag_sample(block, each, plan) for each in {length, LONG_TAG}}
    return samples[length], len(samples[LONG_TAG].precursors.mz)


def _locate(store: ProteinStore, sample: TagSample, plan: Plan, span: tuple[int, int]) -> Loci:
    _, offsets, residues = store.sequences(*span)
    return find_loci(sample, offsets, residues, plan)


def _is_labelled(settings: Settings) -> bool:
    return any(rule.mass > 140 for rule in resolve(settings, "hcd").rules if rule.residues != "C")


def _advise_on_reporters(advice: Advice, asked: Settings, chosen: Settings, label: str) -> None:
    """For a sample that shows the label by its reporter ions alone."""
    fixed = (*(text for text in chosen.fixed_mod if text != "none"), f"{label}@K,N-term")
    evidence = f"the spectra hold reporter ions of {label}"
    if asked.auto and not is_stated(asked.fixed_mod):
        advice.choices = [each for each in advice.choices if each.setting != "fixed_mod"]
        advice.choices.append(Choice("fixed_mod", fixed, evidence))
    elif not any(label in warning.suggestion for warning in advice.warnings):
        message = f"{label} is not searched, but {evidence}. Expect many times the identifications."
        flags = as_flags({"fixed_mod": fixed})
        advice.warnings.append(RunWarning("unsearched_modification", message, flags))


def _extras(
    chosen: Settings, has_fasta: bool, kit: str | None, group: SpectrumGroup
) -> list[Choice]:
    """What `--auto` turns on where it applies."""
    extras = []
    if has_fasta:
        extras.append(Choice("contaminants", True, "any sample may hold them"))
    if chosen.specificity == "full" and not chosen.open and group.plan.method.calibrated_score:
        why = "the database is small enough to search whole isolation windows"
        extras.append(Choice("peptides_per_spectrum", _FURTHER_PEPTIDES, why))
    if kit:
        # Its first eleven channels are those of TMT.
        if kit in ("tmt6", "tmt10", "tmt11") and any("TMTpro" in text for text in chosen.fixed_mod):
            kit = "tmt16"
        extras.append(Choice("quantify", kit, "the spectra hold its reporter ions"))
    elif all(has_ms1(file_stem(chunk.stem)) for chunk in group.chunks):
        if any(set(pair) <= set(chosen.variable_mod) for pair in SILAC):
            extras.append(Choice("quantify", "silac", "the peptides are light and heavy"))
        elif not _is_labelled(chosen):
            extras.append(Choice("quantify", "label-free", "the files have MS1 scans"))
    return [each for each in extras if not is_stated(getattr(chosen, each.setting))]


def check_yield(groups: Sequence[SpectrumGroup], summary: Summary, remarks: Remarks) -> None:
    """Warn if the search explains few of the spectra that look like peptides."""
    if not summary.accepted:
        return
    spectra = sum(group.size for group in groups)
    tagged = sum(group.tagged or 0 for group in groups if group.plan.high_resolution)
    expected = max(_MIN_YIELD * spectra, _MIN_YIELD_OF_TAGGED * tagged)
    if (found := summary.accepted["5%"]["psms"]) < expected >= _MIN_EXPECTED:
        clear = f", although about {tagged:,} have a clear ladder of fragments" * bool(tagged)
        remarks.warn(
            "few_identifications",
            f"Only {found:,} of {spectra:,} spectra are identified at 5% FDR{clear}. "
            "Check that the database is of this sample's organism, and the other settings.",
            "--auto" * (not groups[0].plan.settings.auto and groups[0].tagged is not None),
        )

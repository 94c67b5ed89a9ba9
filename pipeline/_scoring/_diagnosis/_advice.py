"""From a probe to what is to be done: settings to take, and warnings about those that stay."""

import dataclasses
import math
from dataclasses import replace
from typing import Any

import numpy as np

from peplik.conf._flags import as_flags
from peplik.conf._presets import PRESETS, Plan
from peplik.conf._remarks import Choice, RunWarning
from peplik.conf._settings import Settings, is_stated
from peplik.conf._tolerance import Drift, Tolerance
from peplik.kernels._arrays import ISOTOPE_STEP, Bools
from peplik.pipeline._scoring._diagnosis._chemistry import best_chemistry
from peplik.pipeline._scoring._diagnosis._explanation import Probe, explain
from peplik.pipeline._scoring._diagnosis._mass_errors import MassErrors, measure_errors, narrowed

# Settings that are judged together, the code of their warning, and the gain that earns one.
_TOPICS = (
    (("fixed_mod",), "unsearched_modification", 0.0),
    (("enzyme", "missed_cleavages"), "enzyme", 0.1),
    (("specificity", "min_length", "max_length"), "enzyme", 0.3),
    (("variable_mod",), "unsearched_modification", 0.3),
)
_CLIPPED_GAIN = 0.15
_MIN_GAIN_NOTED = 0.03
_WELL_MEASURED = 50  # spectra
_USUAL_PPM = 20.0
_MIN_DA = 3.0  # A precursor of low accuracy is often an isotope peak, or an average mass.
_TIME_OF_FLIGHT_PPM = 8.0  # the spread of fragment errors that tells the two beam presets apart
_MAX_RESOLVED_DA = 0.15


@dataclasses.dataclass
class Advice:
    """What the sample says. It is stored as JSON, so that a resumed job decides alike."""

    choices: list[Choice] = dataclasses.field(default_factory=list)
    warnings: list[RunWarning] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    precursor_drifts: list[Drift] = dataclasses.field(default_factory=list)
    fragment_drifts: list[Drift] = dataclasses.field(default_factory=list)

    def weigh(
        self, code: str, finding: str, more: int, fewer: int, limit: float, flags: str
    ) -> None:
        """Warn if changing a setting gains `limit` or more, allowing for the sample's size."""
        gained = more - fewer
        times = more / max(fewer, 1)
        gain = f"about {times:.0f} times the" if times >= 3 else f"about {times - 1:.0%} more"
        text = f"{finding}: in a sample, {more} spectra are explained in place of {fewer}."
        text += f" Expect {gain} identifications."
        if gained >= 4 and gained - 1.5 * math.sqrt(gained) >= limit * fewer:
            self.warnings.append(RunWarning(code, text, flags))
        elif gained >= max(4, _MIN_GAIN_NOTED * fewer):
            self.notes.append(f"{text} Try: {flags}")


def advise(probe: Probe, asked: Settings, plan: Plan, label: str | None, files: int) -> Advice:
    """`plan` is what `asked` would be searched with. `label` is what reporter ions point to."""
    advice = Advice()
    best = best_chemistry(probe, asked, label, files)
    free = [name for names, *_ in _TOPICS for name in names if not is_stated(getattr(asked, name))]
    chosen = replace(asked, **{name: getattr(best, name) for name in free if asked.auto})
    # By the settings in force if they will do, so that a search that states them measures alike.
    found, most = explain(probe, chosen), explain(probe, best)
    errors = measure_errors(
        probe, found if 2 * found.count_right >= most.count_right else most, files
    )
    if errors is not None:
        _advise_on_chemistry(advice, narrowed(probe, errors), asked, chosen, best)
        _advise_on_precursors(advice, errors, asked, plan)
        _advise_on_fragments(advice, errors, asked, plan, probe.resolved)
    return advice


def _advise_on_chemistry(
    advice: Advice, probe: Probe, asked: Settings, chosen: Settings, best: Settings
) -> None:
    def without(names: tuple[str, ...], other: Settings) -> int:
        reverted = replace(best, **{name: getattr(other, name) for name in names})
        if names == ("fixed_mod",):  # A variable form of a label would stand in for the label.
            reverted = replace(reverted, variable_mod=other.variable_mod)
        return explain(probe, reverted).count_right

    for names, code, limit in _TOPICS:
        most = without(
            names, replace(best, variable_mod=asked.variable_mod) if limit == 0 else best
        )
        for name in names:
            if getattr(chosen, name) != getattr(asked, name):
                evidence = f"explains {most} sampled spectra, against {without(names, asked)}"
                advice.choices.append(Choice(name, getattr(chosen, name), evidence))
        wanted = {name: getattr(best, name) for name in names}
        if wanted := {name: each for name, each in wanted.items() if each != getattr(chosen, name)}:
            is_absent = "fixed_mod" in wanted and {*best.fixed_mod} <= {*chosen.fixed_mod}
            finding = _finding(wanted, chosen)
            code = "absent_modification" if is_absent else code
            fewer = without(
                names, replace(chosen, variable_mod=asked.variable_mod) if limit == 0 else chosen
            )
            advice.weigh(code, finding, most, fewer, limit, as_flags(wanted))


def _finding(wanted: dict[str, Any], chosen: Settings) -> str:
    for name in {"fixed_mod", "variable_mod"} & wanted.keys():
        old, new = getattr(chosen, name), wanted[name]
        changes = {"carry": set(new) - set(old), "lack": set(old) - {*new, "none"}}
        parts = [f"{verb} {' and '.join(sorted(each))}" for verb, each in changes.items() if each]
        return f"{'The' if name == 'fixed_mod' else 'Many'} peptides {' and '.join(parts)}"
    if "enzyme" in wanted:
        return f"The peptides look cut by {wanted['enzyme']}, not {chosen.enzyme}"
    if wanted.keys() <= {"min_length", "max_length"}:
        return "Many peptides are of a length that is not searched"
    if "specificity" in wanted:
        return "Many peptides have an end that the enzyme does not make"
    return "Many peptides have more missed cleavages than are allowed"


def _measures(asked: Settings, plan: Plan) -> bool:
    return asked.refit and plan.method.recalibrate


def _advise_on_precursors(advice: Advice, errors: MassErrors, asked: Settings, plan: Plan) -> None:
    precursor, tolerance, count = errors.precursor, errors.precursor_tol, len(errors.isotope)
    if tolerance.da:
        tolerance = Tolerance(da=max(tolerance.da, _MIN_DA))
        evidence = f"{count} sampled precursors are of low accuracy"
        enough = tolerance
    else:
        tolerance = Tolerance(ppm=max(tolerance.ppm, _USUAL_PPM * (count < _WELL_MEASURED)))
        low, high = (f([drift.offset for drift in precursor.drifts]) for f in (min, max))
        offsets = f"{low:+.1f}" if high - low < 0.1 else f"{low:+.1f} to {high:+.1f}"
        evidence = (
            f"{count} sampled precursors are off by {offsets} ppm, "
            f"and spread by {precursor.spread_ppm:.1f} ppm around that"
        )
        enough = Tolerance(ppm=5 * math.ceil((max(-low, high) + tolerance.ppm) / 5))
    measured = asked.precursor_tol is None and _measures(asked, plan)
    if measured:
        advice.choices.append(Choice("precursor_tol", str(tolerance), evidence))
    # A drift within the spread is left to the refit, which learns it from other spectra's hits.
    largest = max(
        (abs(each.offset) + sum(map(abs, each.slopes)) for each in precursor.drifts), default=0
    )
    if _measures(asked, plan) and largest > max(1.0, precursor.spread_ppm):
        advice.precursor_drifts += precursor.drifts
    window = tolerance if measured else plan.precursor_tol
    isotopes = plan.isotope_errors
    if asked.isotope_errors is None and _measures(asked, plan):
        isotopes = errors.isotope_errors if window.at(1000.0) < 0.5 else (0,)
        counts = ", ".join(
            f"{np.sum(errors.isotope[errors.is_core] == n)} on {n}" for n in isotopes
        )
        advice.choices.append(Choice("isotope_errors", isotopes, f"sampled precursors: {counts}"))

    def within(tolerance: Tolerance, isotopes: tuple[int, ...], is_corrected: bool) -> int:
        gap = precursor.left + errors.isotope * ISOTOPE_STEP if is_corrected else precursor.measured
        misses = np.abs(gap[:, None] - np.array(isotopes) * ISOTOPE_STEP).min(axis=1)
        return int(np.sum((misses <= tolerance.at(precursor.mass)) & errors.is_core))

    held = within(window, isotopes, measured)
    finding = (
        f"The precursor tolerance of {window} clips the errors ({evidence}). A wider one is better"
    )
    flags = as_flags({"precursor_tol": str(enough)})
    advice.weigh(
        "precursor_tolerance",
        finding,
        within(enough, isotopes, measured),
        held,
        _CLIPPED_GAIN,
        flags,
    )
    flags = as_flags({"isotope_errors": errors.isotope_errors})
    more = within(window, errors.isotope_errors, measured)
    finding = "Many precursors are isotope peaks that were not allowed"
    advice.weigh("precursor_tolerance", finding, more, held, 2 * _CLIPPED_GAIN, flags)


def _advise_on_fragments(
    advice: Advice, errors: MassErrors, asked: Settings, plan: Plan, resolved: bool
) -> None:
    fragment, tolerance = errors.fragment, plan.fragment_tol
    spread = 1.4826 * float(np.median(np.abs(fragment.left)))
    evidence = f"{len(fragment.left)} sampled fragments spread by {spread:.4f} Da"
    evidence += f", or {fragment.spread_ppm:.1f} ppm" * resolved
    enough = Tolerance(da=math.ceil(500 * spread) / 100)
    is_open = _measures(asked, plan) and asked.model is None and plan.high_resolution == resolved
    if is_open and asked.preset is None and plan.preset in ("hcd", "qtof") and resolved:
        preset = "qtof" if fragment.spread_ppm > _TIME_OF_FLIGHT_PPM else "hcd"
        advice.choices.append(Choice("preset", preset, evidence))
        if asked.fragment_tol is None:
            tolerance = Tolerance.parse(PRESETS[preset].fragment_tol, "the preset")
    if is_open and asked.fragment_tol is None:
        widest = _MAX_RESOLVED_DA if resolved else 1.0
        tolerance = Tolerance(da=min(max(tolerance.da, enough.da), widest))
        advice.choices.append(Choice("fragment_tol", str(tolerance), evidence))
    offset = max((abs(drift.offset) for drift in fragment.drifts), default=0.0)
    # A small drift is left to the refit, which has far more peaks to measure it by.
    if _measures(asked, plan) and offset > max(250 * tolerance.at(1000.0), fragment.spread_ppm):
        advice.fragment_drifts += fragment.drifts
        advice.notes.append(f"Fragments are off by up to {offset:.0f} ppm, which is corrected.")
    missed = np.abs(fragment.left if advice.fragment_drifts else fragment.measured)
    is_inside: Bools = missed <= tolerance.at(fragment.mass)
    enough = Tolerance(da=round(enough.da + 1e-3 * offset * (not advice.fragment_drifts), 2))
    if is_inside.mean() < 0.7 and np.count_nonzero(~is_inside) >= 5:
        message = (
            f"The fragment tolerance of {tolerance} misses {1 - is_inside.mean():.0%} of the "
            f"fragments, for {evidence}. Expect far more identifications with a wider one."
        )
        flags = as_flags({"fragment_tol": str(enough)})
        advice.warnings.append(RunWarning("fragment_tolerance", message, flags))

"""The MS2 format (McDonald et al. 2004)."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from peplik.conf._errors import InputError
from peplik.kernels._arrays import PROTON
from peplik.pipeline._spectra._acquisition import named_activation
from peplik.pipeline._spectra._peak_text import PeakRuns, read_sections, refuse_broken_peak
from peplik.pipeline._spectra._scan import FieldError, Reading, Scan, parse_charges, parse_number

_SAME_ION = 0.05  # m/z values this close are one ion, tried at several charges
_HYDROGEN_SLACK = 0.001  # writers add a proton, a hydrogen atom or 1.008


class _Precursor(NamedTuple):
    """One charge and m/z that an MS2 file states for a spectrum."""

    charge: int
    mz: float | None
    rounding: float  # how far the printed digits may have moved the m/z


def read_ms2(reading: Reading) -> Iterator[Scan]:
    scan = None
    precursors: list[_Precursor] = []
    areas: list[float] = []
    peaks = PeakRuns()
    number = 0
    try:
        for number, line, run in read_sections(reading):  # noqa: B007
            kind, *words = (line or "").split() or [""]
            kind = kind.upper()
            if kind == "S":
                if scan:
                    yield peaks.move_to(_settle(scan, precursors, areas))
                scan, precursors, areas = _open(words), [], []
            elif scan is None:
                if kind == "Z":
                    raise FieldError("this Z line has no S line above it")
            elif kind == "Z":
                if peaks.count and precursors:
                    raise FieldError("a Z line follows the peaks, so an S line is missing")
                precursors += _precursors(words)
            elif kind == "I":
                _note(scan, words, areas)
            elif line:
                refuse_broken_peak(line)
            if run and scan:
                peaks.add(run[0], run[1])
    except FieldError as error:
        raise InputError(f"{reading.path}, line {number}: {error}") from None
    if scan:
        yield peaks.move_to(_settle(scan, precursors, areas))


def _open(words: list[str]) -> Scan:
    if len(words) < 2 or not re.fullmatch(r"[0-9]{1,18}", words[0]):
        raise FieldError("an S line holds two scan numbers and the precursor m/z")
    precursor = parse_number(words[2], "precursor m/z") if len(words) > 2 else None
    return Scan(f"scan={int(words[0])}", int(words[0]), precursor_mz=precursor)


def _precursors(words: list[str]) -> list[_Precursor]:
    charge, mass = [*words, "", ""][:2]
    protonated = parse_number(mass, "M+H")
    rounding = 0.5 * 0.1 ** len(mass.replace(",", ".").partition(".")[2])
    return [
        _Precursor(
            z,
            (protonated - PROTON) / z + PROTON if protonated and z > 0 else None,
            rounding / abs(z) + _HYDROGEN_SLACK,
        )
        for z in parse_charges(charge)
    ]


def _note(scan: Scan, words: list[str], areas: list[float]) -> None:
    if len(words) < 2:
        return
    key = words[0].lower()
    if key in ("rtime", "rettime"):
        minutes = parse_number(words[1], "retention time")
        scan.seconds = None if minutes is None else 60 * minutes
    elif key == "activationtype":
        scan.activation = named_activation(words[1])
    elif key == "filter" or (key == "instrumenttype" and not scan.scan_filter):
        scan.scan_filter = " ".join(words[1:])
    elif key == "ez" and len(words) > 4:
        areas.append(parse_number(words[4], "peak area") or 0.0)


def _settle(scan: Scan, precursors: list[_Precursor], areas: list[float]) -> Scan:
    """Choose between the S line's m/z and the Z lines' masses.

    A mass that is only the S line's value, rounded, adds nothing. One that differs was measured
    in the survey scan, while the S line holds the isolation target, so the mass is the better.
    Of several ions, the most abundant is kept where that is known, else the nearest.
    """
    stated = scan.precursor_mz or 0.0
    if precursors:
        if len(areas) == len(precursors):
            best = precursors[areas.index(max(areas))]
        else:
            best = min(precursors, key=lambda each: abs((each.mz or stated) - stated))
        chosen = best.mz or stated
        if abs(chosen - stated) > best.rounding:
            scan.precursor_mz = chosen
        kept = [
            each.charge
            for each in precursors
            if abs((each.mz or stated) - chosen) <= _SAME_ION + each.rounding
        ]
        scan.charges = tuple(sorted(set(kept)))
        scan.other_precursors = len(precursors) - len(kept)
    return scan

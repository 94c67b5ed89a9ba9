"""How a scan was acquired, from the words of its file."""

import functools
import re
from collections.abc import Collection

from peplik.pipeline._spectra._scan import Scan

_FOURIER = re.compile(r"orbitrap|cyclotron|exactive|exploris|astral|ltq ft|ftms|ft-?icr", re.I)
_TIME_OF_FLIGHT = re.compile(r"time.of.flight|tof|synapt|maxis|qstar", re.I)
_TRAP = re.compile(r"ion ?trap|\bl[ct]q\b|itms", re.I)

_FILTER_ANALYSERS = {"ITMS": "trap", "FTMS": "fourier", "ASTMS": "fourier"}
_FILTER_STEP = re.compile(r"@(cid|hcd|etd|ecd)")
_FILTER_TARGET = re.compile(r" (\d{1,6}\.\d+)@", re.ASCII)
_FILTER_VOLTAGE = re.compile(r" cv=(-?\d{1,4}(?:\.\d+)?)", re.ASCII)
_ELECTRON_WORD = re.compile(r"\b(?:ETD|ECD|EAD|ETciD)\b", re.I)
_BOTH_WORD = re.compile(r"\b(?:EThcD|ETD[+/-]HCD)\b", re.I)
_BEAM_WORD = re.compile(r"\bHCD\b|beam-type", re.I)


def activation_of(scan: Scan) -> str:
    """cid, hcd, etd or ethcd, or nothing where the file leaves doubt."""
    # A filter is the instrument's own record, while the rest is a converter's reading of it.
    return activation_from(_FILTER_STEP.findall(scan.scan_filter)) or scan.activation


def activation_from(steps: Collection[str]) -> str:
    """What several steps come to. Electron capture counts as ETD, and so does ETciD."""
    if "etd" in steps or "ecd" in steps or "ethcd" in steps:
        return "ethcd" if "hcd" in steps or "ethcd" in steps else "etd"
    return "hcd" if "hcd" in steps else "cid" if "cid" in steps else ""


@functools.lru_cache(maxsize=64)
def named_activation(words: str) -> str:
    """A bare CID says nothing: converters write it for beam-type activation too."""
    if _BOTH_WORD.search(words):
        return "ethcd"
    if _ELECTRON_WORD.search(words):
        # Mascot's "CID+ETD" covers both kinds, so it says nothing of one spectrum.
        return "" if "CID+" in words.upper() else "etd"
    return "hcd" if _BEAM_WORD.search(words) else ""


def analyser_of(scan: Scan) -> str:
    """trap, fourier or tof, or nothing where the file leaves doubt."""
    stated = _FILTER_ANALYSERS.get(scan.scan_filter.partition(" ")[0], scan.analyser)
    # Hybrids often list one analyser and use the other.
    only = best_analyser(scan.instrument)
    return stated or (only if only != "fourier" else "")


@functools.lru_cache(maxsize=16)
def best_analyser(instrument: str) -> str:
    """The most accurate analyser that an instrument has, which measures its precursors."""
    patterns = {"fourier": _FOURIER, "tof": _TIME_OF_FLIGHT, "trap": _TRAP}
    return next((name for name, pattern in patterns.items() if pattern.search(instrument)), "")


def analyser_among(configurations: dict[str, str], used: str) -> str:
    """A configuration counts only in a file that tells its analysers apart."""
    return configurations.get(used, "") if len({*configurations.values()} - {""}) > 1 else ""


def isolation_target_of(scan: Scan) -> float | None:
    """The m/z on which the first isolation was centred, which need not be the monoisotopic one."""
    found = _FILTER_TARGET.search(scan.scan_filter)
    stated = scan.isolation_target if scan.level == 2 or not found else None
    return stated or (float(found[1]) if found else None)


def isolation_of(scan: Scan) -> tuple[float, float] | tuple[None, None]:
    """The lowest and the highest m/z that were let through."""
    centre = isolation_target_of(scan) or scan.precursor_mz
    below, above = scan.isolation_offsets
    if not centre or min(below, above) < 0 or below + above == 0:
        return None, None
    return centre - below, centre + above


def compensation_voltage_of(scan: Scan) -> float:
    """Of a FAIMS source, or 0."""
    found = _FILTER_VOLTAGE.search(scan.scan_filter)
    return float(found[1]) if found else scan.compensation_voltage

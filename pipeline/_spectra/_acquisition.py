"""How a scan was acquired, from the words of its file."""

import functools
import re

from peplik.pipeline._spectra._scan import Scan

_FOURIER = re.compile(r"orbitrap|cyclotron|exactive|exploris|astral|ltq ft|ftms|ft-?icr", re.I)
_TIME_OF_FLIGHT = re.compile(r"time.of.flight|tof|synapt|maxis|qstar", re.I)
_TRAP = re.compile(r"ion ?trap|\bl[ct]q\b", re.I)

_FILTER_ANALYSERS = {"ITMS": "trap", "FTMS": "fourier", "ASTMS": "fourier"}


def activation_of(scan: Scan) -> str:
    """cid, hcd, etd or ethcd, or nothing where the file leaves doubt."""
    named = re.search(r"@(cid|hcd)", scan.scan_filter)
    return scan.activation or (named[1] if named else "")


def analyser_of(scan: Scan) -> str:
    """trap, fourier or tof, or nothing where the file leaves doubt."""
    stated = scan.analyser or _FILTER_ANALYSERS.get(scan.scan_filter.partition(" ")[0], "")
    # Hybrids often list one analyser and use the other.
    only = best_analyser(scan.instrument)
    return stated or (only if only != "fourier" else "")


@functools.lru_cache(maxsize=16)
def best_analyser(instrument: str) -> str:
    """The most accurate analyser that an instrument has, which measures its precursors."""
    patterns = {"fourier": _FOURIER, "tof": _TIME_OF_FLIGHT, "trap": _TRAP}
    return next((name for name, pattern in patterns.items() if pattern.search(instrument)), "")

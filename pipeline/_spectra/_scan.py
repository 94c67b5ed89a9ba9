"""One scan as its file states it, and the fields that several formats spell alike."""

import dataclasses
import functools
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from peplik.conf._limits import MAX_CHARGE
from peplik.pipeline._io import Splice

Numbers = NDArray[Any]
NO_PEAKS = np.zeros(0)

OTHER_LEVEL = "MS1 or MSn scan"
PROFILE = "profile-mode spectrum"
NEGATIVE = "negative-ion spectrum"
NO_PRECURSOR = "spectrum without a precursor"
EMPTY = "spectrum without peaks"

_CHARGE = re.compile(r"([+-]?)(\d{1,9})(?:\.0*)?([+-]?)", re.ASCII)


class FieldError(ValueError):
    """A bad value. The reader that meets it adds the file and the place."""


@dataclasses.dataclass
class Reading:
    """One pass over a spectrum file: what is asked of its reader, and what that has to say."""

    path: Path
    all_levels: bool = False  # whether the peaks of MS1 and MS3 scans are wanted
    splice: Splice | None = None  # these four are for a piece: see `Piece`
    first: int = 0
    count: int | None = None
    stand_ins: int = 0
    notes: list[str] = dataclasses.field(default_factory=list)

    def note(self, text: str) -> None:
        if (text := f"{self.path.name}: {text}") not in self.notes:
            self.notes.append(text)


@dataclasses.dataclass(slots=True)
class Scan:
    """What every spectrum reader yields: one scan's metadata and raw peaks, not yet checked."""

    name: str = ""
    number: int | None = None
    seconds: float | None = None
    precursor_mz: float | None = None
    charges: tuple[int, ...] = ()
    mz: Numbers = dataclasses.field(default_factory=lambda: NO_PEAKS)
    intensity: Numbers = dataclasses.field(default_factory=lambda: NO_PEAKS)
    unusable: str | None = None  # the reason, where the file's own metadata gives one
    centroided: bool = False  # as stated; if not, the peaks decide
    other_precursors: int = 0
    profile: bool = False  # as stated
    level: int = 2  # 0 for another level's scan whose peaks are not wanted, or cannot be read
    parents: tuple[str, ...] = ()  # of an MS3 scan: the names of the scans that it refers to
    isolation_target: float | None = None
    isolation_offsets: tuple[float, float] = (0.0, 0.0)  # of the window's edges from its centre
    compensation_voltage: float = 0.0  # of a FAIMS source
    activation: str = ""  # cid (resonant, in a trap), hcd (any beam), etd or ethcd, where stated
    analyser: str = ""  # trap, fourier or tof, where it is stated for this very scan
    instrument: str = ""  # the names of the model and its analysers
    scan_filter: str = ""  # Thermo's, such as "ITMS + c NSI d Full ms2 ..."


def unread_scan() -> Scan:
    return Scan(unusable=OTHER_LEVEL, level=0)


def parse_number(text: str | None, what: str) -> float | None:
    """None where the value is absent or not finite. A decimal comma is understood."""
    if not text:
        return None
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        if text.strip().lower() in ("", "na", "n/a", "null", "none"):
            return None
        raise FieldError(f"the {what} '{text[:60]}' is not a number") from None
    return value if math.isfinite(value) else None


@functools.lru_cache(maxsize=256)
def parse_charges(text: str) -> tuple[int, ...]:
    """The charges in `2`, `+2`, `2-` or `1+, 2+ and 3+`, ascending. Zero means unknown."""
    charges = set()
    for word in re.sub(r"and|or|[,;/]", " ", text.lower()).split():
        if word in ("nan", "none", "null", "unknown", "?", "+"):
            continue
        found = _CHARGE.fullmatch(word)
        if not found:
            raise FieldError(f"the charge '{text[:60]}' is not of the form 2, 2+ or 2+ and 3+")
        if int(found[2]) > MAX_CHARGE:
            raise FieldError(f"the charge {word} is past the limit of {MAX_CHARGE}")
        charges.add(-int(found[2]) if "-" in word else int(found[2]))
    return tuple(sorted(charges - {0}))

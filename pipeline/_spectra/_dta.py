"""SEQUEST's DTA format: M+H and charge, then peaks. Blank or title lines part the spectra."""

import re
from collections.abc import Iterator

from peplik.conf._errors import InputError
from peplik.kernels._arrays import PROTON
from peplik.pipeline._spectra._peak_text import PeakRuns, read_sections, refuse_broken_peak
from peplik.pipeline._spectra._scan import FieldError, Reading, Scan
from peplik.pipeline._spectra._titles import scan_number

# The charge is 0 to 19, without decimals, which tells this line from a peak.
PRECURSOR_LINE = r"[^\S\n]*\d+(?:[.,]\d*)?(?:[^\S\n]|[,;])+[+-]?1?\d(?:[^\S\n]+[a-z].*|[^\S\n]*)$"
_PRECURSOR_LINE = re.compile(PRECURSOR_LINE, re.MULTILINE)
_TITLE = re.compile(r'[=#\s"]*(.+?)\.dta[="\s]*', re.IGNORECASE)
_MAX_TITLE = 1000


def read_dta(reading: Reading) -> Iterator[Scan]:
    path = reading.path
    scan = None
    peaks = PeakRuns()
    title = path.name.removesuffix(".gz").rpartition(".")[0]
    title = title if scan_number(title) is not None else ""
    parted = True
    last_mz = 0.0
    number = 0
    try:
        for number, line, run in read_sections(reading):
            if line is not None:
                parted = True
                if scan:
                    refuse_broken_peak(line)
                if 0 < len(line) < _MAX_TITLE and (found := _TITLE.fullmatch(line)):
                    title = found[1]
            if not run:
                continue
            mz, intensity, text = run
            if parted and _PRECURSOR_LINE.match(text.decode(errors="ignore")):
                if scan:
                    yield peaks.move_to(scan)
                scan, title = _open(title, float(mz[0]), int(intensity[0])), ""
                mz, intensity = mz[1:], intensity[1:]
            elif scan is None or (parted and peaks.count and mz[0] < last_mz):
                number += 1
                raise FieldError("a spectrum starts with its M+H and a whole-number charge")
            if len(mz):
                peaks.add(mz, intensity)
                last_mz = mz[-1]
            parted = False
    except FieldError as error:
        raise InputError(f"{path}, line {number}: {error}") from None
    if scan:
        yield peaks.move_to(scan)


def _open(title: str, protonated: float, charge: int) -> Scan:
    # Without a charge, writers put the m/z itself.
    mz = (protonated - PROTON) / max(abs(charge), 1) + PROTON
    return Scan(title, scan_number(title), None, mz, (charge,) if charge else ())

"""Mascot generic format."""

import re
from collections.abc import Iterator
from pathlib import Path

from peplik.conf._errors import InputError
from peplik.pipeline._spectra._acquisition import named_activation
from peplik.pipeline._spectra._peak_text import PeakRuns, read_sections, refuse_broken_peak
from peplik.pipeline._spectra._scan import (
    NEGATIVE,
    OTHER_LEVEL,
    FieldError,
    Reading,
    Scan,
    parse_charges,
    parse_number,
    scan_number,
)

_ACTIVATION_KEYS = ("INSTRUMENT", "ACTIVATION", "ACTIVATIONMETHOD", "FRAGMENTATION")
_FURTHER_MASS = "PEPMASS="  # no real key holds "="
_FILTER = re.compile(r"\b(?:IT|FT|AST)MS [+-].*| ?[\d.]{0,12}@(?:cid|hcd|e[tc]d)\d.*")
_FIRST_INTEGER = re.compile(r"\d{1,18}", re.ASCII)
_RANGE = re.compile(r"(?<=\d)-|(?<=\.\d),|(?<=\d), |(?<=\d),(?=\d+\.)")
_DOUBTFUL_MASS = re.compile(r"^(\d+\.\d*)[,;]|;")


def read_mgf(reading: Reading) -> Iterator[Scan]:
    path = reading.path
    defaults: dict[str, tuple[int, str]] = {}
    fields = defaults
    peaks = PeakRuns()
    opened_at = number = 0
    try:
        for number, line, run in read_sections(reading, has_end_marks=True):
            if line and line[0] not in "#;!/":
                key, equals, value = line.partition("=")
                if equals:
                    key = key.rstrip().upper()
                    if key == "PEPMASS" and key in fields:
                        if peaks.count:
                            raise FieldError(f"the spectrum from line {opened_at} has no END IONS")
                        key = f"{_FURTHER_MASS}{number}"
                    fields[key] = number, value.lstrip()
                elif (words := line.upper().split()[:2]) == ["BEGIN", "IONS"]:
                    if opened_at:
                        raise FieldError(f"the spectrum from line {opened_at} has no END IONS")
                    opened_at, fields = number, _inherited(defaults)
                elif words == ["END", "IONS"]:
                    if not opened_at:
                        raise FieldError("END IONS has no BEGIN IONS")
                    yield peaks.move_to(_scan(path, fields))
                    opened_at, fields = 0, defaults
                elif opened_at:
                    refuse_broken_peak(line)
                elif "BEGIN IONS".startswith(line):
                    raise FieldError("the file is cut short inside BEGIN IONS")
            if run and opened_at:
                peaks.add(run[0], run[1])
    except FieldError as error:
        raise InputError(f"{path}, line {number}: {error}") from None
    if opened_at:
        raise InputError(
            f"{path}, line {opened_at}: the file is cut short: this spectrum has no END IONS"
        )


def _inherited(defaults: dict[str, tuple[int, str]]) -> dict[str, tuple[int, str]]:
    return {key: defaults[key] for key in ("CHARGE", "INSTRUMENT") if key in defaults}


def _scan(path: Path, fields: dict[str, tuple[int, str]]) -> Scan:
    scan = Scan()
    beside_mass: tuple[int, ...] = ()
    for key, (number, value) in fields.items():
        try:
            if key == "TITLE":
                scan.name = value
            elif key == "PEPMASS":
                words = _DOUBTFUL_MASS.sub(r"\1 ", value).split()
                scan.precursor_mz = parse_number(words[0], "PEPMASS") if words else None
                beside_mass = parse_charges(words[2]) if len(words) > 2 else ()
            elif key == "CHARGE":
                scan.charges = parse_charges(value)
            elif key == "RTINSECONDS":
                scan.seconds = parse_number(_RANGE.split(value)[0], "RTINSECONDS")
            elif key == "SCANS" and (found := _FIRST_INTEGER.match(value)):
                scan.number = int(found[0])
            elif key == "SEQ":
                scan.label = value or None
            elif key == "MSLEVEL" and value.isdigit() and value != "2":
                scan.unusable, scan.level = OTHER_LEVEL, {"1": 1, "3": 3}.get(value, 0)
            elif key == "IONMODE" and value.lower().startswith("neg"):
                scan.unusable = NEGATIVE
            elif key in _ACTIVATION_KEYS:
                scan.activation = named_activation(value) or scan.activation
            elif key.startswith(_FURTHER_MASS):
                scan.other_precursors += 1
        except FieldError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    scan.charges = beside_mass or scan.charges
    if scan.number is None:
        scan.number = scan_number(scan.name)
    if "+ETD(" in scan.name:  # Bruker's
        scan.activation = "etd"
    if ("MS " in scan.name or "@" in scan.name) and (found := _FILTER.search(scan.name)):
        scan.scan_filter = found[0]
    return scan

"""mzXML, whose MS2 scans may be nested inside their survey scan."""

import re
from collections.abc import Iterator
from pathlib import Path

from peplik.conf._errors import InputError
from peplik.pipeline._io import Element, iter_elements, local_name
from peplik.pipeline._spectra._binary import decode_array
from peplik.pipeline._spectra._scan import (
    ELECTRON,
    NEGATIVE,
    OTHER_LEVEL,
    FieldError,
    Scan,
    parse_charges,
    parse_number,
    scan_number,
)

_DURATION = re.compile(r"-?P(?:0+[YMD])*T?(?:([\d.,]+)H)?(?:([\d.,]+)M)?(?:([\d.,eE+-]+)S)?")


def read_mzxml(path: Path) -> Iterator[Scan]:
    instrument = ""
    for element in iter_elements(path, "scan", "msModel", "msMassAnalyzer"):
        if local_name(element) != "scan":
            instrument = f"{instrument}; {element.get('value', '')}"[:10_000]
        elif next(element.iterancestors(element.tag), None) is None:
            # Inner scans close first, but their position in the file is after the outer one's.
            for each in element.iter(element.tag):
                try:
                    yield _scan(each, instrument)
                except FieldError as error:
                    place = f"line {each.sourceline}, scan {each.get('num', '')}"
                    raise InputError(f"{path}, {place}: {error}") from None


def _scan(element: Element, instrument: str) -> Scan:
    if parse_number(element.get("msLevel"), "MS level") != 2:
        return Scan(unusable=OTHER_LEVEL)
    name = f"scan={element.get('num', '').strip()}"
    scan = Scan(name, scan_number(name), _seconds(element.get("retentionTime", "").strip()))
    scan.instrument, scan.scan_filter = instrument, element.get("filterLine", "")
    # The file-wide flag of this name says what the converter did, not what the data is.
    scan.centroided = element.get("centroided") in ("1", "true")
    precursors = list(element.iterchildren("{*}precursorMz"))
    if precursors:
        first = precursors[0]
        scan.precursor_mz = parse_number(first.text, "precursor m/z")
        scan.charges = parse_charges(first.get("precursorCharge", "")) or parse_charges(
            first.get("possibleCharges", "")
        )
        scan.other_precursors = len(precursors) - 1
        if first.get("activationMethod", "").upper().startswith(("ET", "ECD")):
            scan.unusable = ELECTRON
    if element.get("polarity") == "-":
        scan.unusable = NEGATIVE
    if not scan.unusable and element.get("peaksCount") != "0":
        _read_peaks(scan, element)
    return scan


def _read_peaks(scan: Scan, element: Element) -> None:
    for peaks in element.iterchildren("{*}peaks"):
        content = peaks.get("contentType") or peaks.get("pairOrder") or "m/z-int"
        compression = peaks.get("compressionType", "none")
        if compression not in ("none", "zlib") or content == "m/z ruler":
            raise FieldError(f"peplik does not read '{content}' peaks packed as '{compression}'")
        order = "<" if peaks.get("byteOrder") == "little" else ">"
        width = "f8" if peaks.get("precision") == "64" else "f4"
        values = decode_array(peaks.text, compression == "zlib", order + width)
        if content == "m/z-int":
            scan.mz, scan.intensity = values[::2], values[1::2]
        elif content == "m/z":
            scan.mz = values
        elif content == "intensity":
            scan.intensity = values
    declared = parse_number(element.get("peaksCount"), "peak count") or 0
    if len(scan.mz) != len(scan.intensity) or 0 < len(scan.mz) < declared:
        raise FieldError(
            f"{declared:.0f} peaks are declared, but {len(scan.mz)} m/z values and "
            f"{len(scan.intensity)} intensities are stored"
        )


def _seconds(duration: str) -> float | None:
    found = _DURATION.fullmatch(duration)
    if not found:
        return parse_number(duration, "retention time")
    hours, minutes, seconds = (parse_number(part, "retention time") or 0 for part in found.groups())
    return 3600.0 * hours + 60 * minutes + seconds

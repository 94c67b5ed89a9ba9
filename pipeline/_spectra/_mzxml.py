"""mzXML, whose MS2 scans may be nested inside their survey scan."""

import re
from collections.abc import Iterator

from peplik.conf._errors import InputError
from peplik.pipeline._io import Element, iter_elements, local_name
from peplik.pipeline._spectra._acquisition import (
    analyser_among,
    analyser_of,
    best_analyser,
    named_activation,
)
from peplik.pipeline._spectra._binary import decode_array
from peplik.pipeline._spectra._scan import (
    NEGATIVE,
    OTHER_LEVEL,
    FieldError,
    Reading,
    Scan,
    parse_charges,
    parse_number,
    unread_scan,
)
from peplik.pipeline._spectra._titles import scan_number

_DURATION = re.compile(r"-?P(?:0+[YMD])*T?(?:([\d.,]+)H)?(?:([\d.,]+)M)?(?:([\d.,eE+-]+)S)?")


def read_mzxml(reading: Reading) -> Iterator[Scan]:
    instrument = ""
    analysers: dict[str, str] = {}
    for element in iter_elements(
        reading.path, "scan", "msModel", "msMassAnalyzer", splice=reading.splice
    ):
        if local_name(element) != "scan":
            value, parent = element.get("value", ""), element.getparent()
            instrument = f"{instrument}; {value}"[:10_000]
            if local_name(element) == "msMassAnalyzer" and parent is not None:
                key = parent.get("msInstrumentID") or parent.get("id", "")
                analysers[key] = best_analyser(value)
        elif next(element.iterancestors(element.tag), None) is None:
            # Inner scans close first, but their position in the file is after the outer one's.
            for each in element.iter(element.tag):
                analyser = analyser_among(analysers, each.get("msInstrumentID", ""))
                try:
                    yield _scan(reading, each, instrument, analyser)
                except FieldError as error:
                    place = f"line {each.sourceline}, scan {each.get('num', '')}"
                    raise InputError(f"{reading.path}, {place}: {error}") from None


def _scan(reading: Reading, element: Element, instrument: str, analyser: str) -> Scan:
    level = parse_number(element.get("msLevel"), "MS level")
    if level == 2:
        return _described(element, 2, instrument, analyser)
    is_partial = element.get("scanType", "").upper() in ("SIM", "ZOOM")
    if not reading.all_levels or level not in (1, 3) or is_partial:
        return unread_scan()
    try:
        scan = _described(element, int(level), instrument, analyser)
    except FieldError as error:
        reading.note(f"MS{level:.0f} scans that cannot be read are left out: {error}.")
        return unread_scan()
    scan.unusable = OTHER_LEVEL
    return scan


def _described(element: Element, level: int, instrument: str, analyser: str) -> Scan:
    name = _name(element.get("num", ""))
    scan = Scan(name, scan_number(name), _seconds(element.get("retentionTime", "").strip()))
    scan.level, scan.instrument, scan.analyser = level, instrument, analyser
    scan.scan_filter = element.get("filterLine", "")
    # The file-wide flag of this name says what the converter did, not what the data is.
    scan.centroided = element.get("centroided") in ("1", "true")
    scan.compensation_voltage = parse_number(element.get("compensationVoltage"), "voltage") or 0.0
    precursors = list(element.iterchildren("{*}precursorMz"))
    if precursors:
        _read_precursor(scan, precursors[0])
        scan.other_precursors = len(precursors) - 1
    if level == 3:
        numbers = [each.get("precursorScanNum") for each in precursors]
        numbers += [outer.get("num") for outer in element.iterancestors(element.tag)]
        scan.parents = tuple(_name(number) for number in numbers if number)
    if element.get("polarity") == "-":
        scan.unusable = NEGATIVE
    elif element.get("peaksCount") != "0":
        _read_peaks(scan, element)
    return scan


def _name(number: str) -> str:
    return f"scan={number.strip()}"


def _read_precursor(scan: Scan, precursor: Element) -> None:
    scan.precursor_mz = parse_number(precursor.text, "precursor m/z")
    scan.charges = parse_charges(precursor.get("precursorCharge", "")) or parse_charges(
        precursor.get("possibleCharges", "")
    )
    width = parse_number(precursor.get("windowWideness"), "isolation width") or 0.0
    scan.isolation_offsets = width / 2, width / 2
    method = precursor.get("activationMethod", "")
    scan.activation = named_activation(method)
    # Either supplemental activation is written so. Outside a trap it is nearly always a beam.
    if method.upper() == "ETD+SA" and analyser_of(scan) != "trap":
        scan.activation = "ethcd"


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

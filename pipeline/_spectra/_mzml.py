"""mzML, read from start to end: its offset index is neither needed nor trusted."""

import functools
import re
from collections.abc import Iterator

import numpy as np

from peplik.conf._errors import InputError
from peplik.kernels._tags import BODY, END, NAME, START, TERM, VALUE, VALUE_END, name_code
from peplik.pipeline._spectra._acquisition import activation_from, analyser_among
from peplik.pipeline._spectra._binary import (
    Codec,
    decode_array,
    numpress_integer,
    numpress_linear,
    numpress_logged,
)
from peplik.pipeline._spectra._records import Row, Stretch, attributes_of, read_records
from peplik.pipeline._spectra._scan import (
    NEGATIVE,
    OTHER_LEVEL,
    PROFILE,
    FieldError,
    Numbers,
    Reading,
    Scan,
    parse_charges,
    parse_number,
    unread_scan,
)
from peplik.pipeline._spectra._titles import scan_number

# Terms of the PSI-MS vocabulary
_LEVEL, _MS1 = 1000511, 1000579
_CENTROID, _PROFILE, _NEGATIVE = 1000127, 1000128, 1000129
_START_TIME, _FILTER = 1000016, 1000512
_SELECTED_MZ, _OLD_MZ, _ISOLATION_TARGET = 1000744, 1000040, 1000827
_CHARGE, _POSSIBLE_CHARGE = 1000041, 1000633
_MZ_ARRAY, _INTENSITY_ARRAY = 1000514, 1000515
_LOWER_OFFSET, _UPPER_OFFSET, _VOLTAGE = 1000828, 1000829, 1001581
_PEAK_LIST_SCANS, _TITLE = 1000797, 1000796
# Plain collision-induced dissociation is absent: converters write it for a beam too.
_ACTIVATIONS = {
    **dict.fromkeys((1000250, 1000598, 1003182, 1003294), "etd"),
    **dict.fromkeys((1000422, 1002481, 1002678), "hcd"),
    1002631: "ethcd",
    1002472: "cid",
}
_ANALYSERS = {
    **dict.fromkeys((1000079, 1000484, 1003379), "fourier"),
    **dict.fromkeys((1000078, 1000082, 1000083, 1000264, 1000291), "trap"),
    1000084: "tof",
}
_TYPES = {1000521: "<f4", 1000523: "<f8", 1000519: "<i4", 1000522: "<i8"}
_NUMPRESS: dict[int, Codec] = {
    1002312: numpress_linear,
    1002313: numpress_integer,
    1002314: numpress_logged,
    1002746: numpress_linear,
    1002747: numpress_integer,
    1002748: numpress_logged,
}
# zlib alone, after truncating the mantissa (which a reader need not know), or after Numpress
_ZLIB = {1000574, 1003088, 1002746, 1002747, 1002748}
_UNCOMPRESSED = 1000576
_TERMS = {
    *(_LEVEL, _MS1, _CENTROID, _PROFILE, _NEGATIVE, _START_TIME, _FILTER, *_ACTIVATIONS),
    *(_LOWER_OFFSET, _UPPER_OFFSET, _VOLTAGE, _PEAK_LIST_SCANS, _TITLE, *_ANALYSERS),
    *(_SELECTED_MZ, _OLD_MZ, _ISOLATION_TARGET, _CHARGE, _POSSIBLE_CHARGE),
    *(_MZ_ARRAY, _INTENSITY_ARRAY, *_TYPES, *_NUMPRESS, *_ZLIB, _UNCOMPRESSED),
}
_SECONDS = {"UO:0000031": 60.0, "MS:1000038": 60.0, "UO:0000028": 0.001, "UO:0000032": 3600.0}

_RECORDS = ("spectrum", "referenceableParamGroup", "instrumentConfiguration")
_PARTS = ("selectedIon", "binaryDataArray", "binary", "referenceableParamGroupRef", "userParam")
_SPECTRUM, _GROUP, _INSTRUMENT = map(name_code, _RECORDS)
_ION, _ARRAY, _BINARY, _REFERENCE, _USER = map(name_code, _PARTS)
_LINKS = ("scan", "precursor")
_SCAN, _PRECURSOR = map(name_code, _LINKS)
_DEFAULT_CONFIGURATION = re.compile(rb"""defaultInstrumentConfigurationRef\s*=\s*["']([^"']*)""")
_FIRST_INTEGER = re.compile(r"\d{1,18}", re.ASCII)
_TERM_TAG = re.compile(r"<(?:\w+:)?(?:cvParam|referenceableParamGroupRef)\s[^<]*")
_THERMO_FILTERS = (b"ITMS ", b"FTMS ", b"ASTMS ")

# Where each term stands. That of a parameter group is in an earlier stretch of the file.
_Terms = dict[int, tuple[Stretch, Row]]


def read_mzml(reading: Reading) -> Iterator[Scan]:
    path, reader = reading.path, _Reader(reading)
    for stretch in read_records(reading, _RECORDS, (*_PARTS, *_LINKS), _TERMS):
        reader.look_for_default(stretch)
        rows = stretch.rows
        starts = [
            at for at, row in enumerate(rows) if row[NAME] in (_SPECTRUM, _GROUP, _INSTRUMENT)
        ]
        for start, stop in zip(starts, [*starts[1:], len(rows)], strict=False):
            record, inner = rows[start], rows[start + 1 : stop]
            try:
                if record[NAME] == _SPECTRUM:
                    yield reader.scan(stretch, record, inner)
                else:
                    reader.remember(stretch, record, inner)
            except FieldError as error:
                name = stretch.attributes(record).get("id", "")
                place = f"line {stretch.line(record)}, spectrum '{name}'"
                raise InputError(f"{path}, {place}: {error}") from None


class _Reader:
    """Turns the records of one mzML file into scans, and remembers what they refer to."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._groups: dict[str, _Terms] = {}
        self._group_names: dict[str, str] = {}
        self._instrument = ""
        self._analysers: dict[str, str] = {}  # by instrument configuration
        self._default: str | None = None

    def look_for_default(self, stretch: Stretch) -> None:
        """The run names the configuration of the scans that name none."""
        if self._default is None:
            if found := _DEFAULT_CONFIGURATION.search(stretch.text):
                self._default = found[1].decode()
            elif any(row[NAME] == _SPECTRUM for row in stretch.rows):
                self._default = ""

    def remember(self, stretch: Stretch, record: Row, inner: list[Row]) -> None:
        tags = map(
            attributes_of, _TERM_TAG.findall(stretch.text[record[BODY] : record[END]].decode())
        )
        names = "; ".join(
            tag.get("name") or self._group_names.get(tag.get("ref", ""), "")
            for tag in tags
            if not tag.get("value")
        )[:1000]
        if record[NAME] == _GROUP:
            group = stretch.attributes(record).get("id", "")
            self._groups[group] = {row[TERM]: (stretch, row) for row in inner if row[TERM]}
            self._group_names[group] = names
        else:
            self._instrument = f"{self._instrument}; {names}"[:10_000]
            # Ions reach the last analyser last, and that one measures them.
            kinds = ["", *(_ANALYSERS[row[TERM]] for row in inner if row[TERM] in _ANALYSERS)]
            self._analysers[stretch.attributes(record).get("id", "")] = kinds[-1]

    def scan(self, stretch: Stretch, record: Row, inner: list[Row]) -> Scan:
        terms, ions, arrays = self._sort(stretch, inner)
        level = _number(terms, _LEVEL, "MS level")
        if level is None:
            level = 2 if _MS1 not in terms and (ions or _ISOLATION_TARGET in terms) else 1
        if level == 2:
            if _NEGATIVE in terms:
                return Scan(unusable=NEGATIVE)
            if _PROFILE in terms and _CENTROID not in terms:
                return Scan(unusable=PROFILE)
            scan = self._described(stretch, record, terms, arrays)
            _read_precursor(scan, terms, ions)
            return scan
        if not self._reading.all_levels or level not in (1, 3) or _NEGATIVE in terms:
            return unread_scan()
        try:
            scan = self._described(stretch, record, terms, arrays)
            scan.compensation_voltage = _number(terms, _VOLTAGE, "voltage") or 0.0
        except FieldError as error:
            self._reading.note(f"MS{level:.0f} scans that cannot be read are left out: {error}.")
            return unread_scan()
        scan.unusable, scan.level = OTHER_LEVEL, int(level)
        precursors = (stretch.attributes(row) for row in inner if row[NAME] == _PRECURSOR)
        scan.parents = tuple(each["spectrumRef"] for each in precursors if "spectrumRef" in each)
        return scan

    def _described(
        self, stretch: Stretch, record: Row, terms: _Terms, arrays: list[_Terms]
    ) -> Scan:
        """What scans of every level have."""
        attributes = stretch.attributes(record)
        name = attributes.get("id", "")
        scan = Scan(name, scan_number(name), _seconds(terms), centroided=_CENTROID in terms)
        if scan.number is None:
            listed = _FIRST_INTEGER.match(_value(terms, _PEAK_LIST_SCANS))
            scan.number = int(listed[0]) if listed else scan_number(_value(terms, _TITLE))
        scan.profile = _PROFILE in terms and not scan.centroided
        scan.instrument, scan.scan_filter = self._instrument, _value(terms, _FILTER)
        if len(self._analysers) > 1 and not scan.scan_filter:
            own = stretch.attributes(terms[_SCAN][1]) if _SCAN in terms else {}
            used = own.get("instrumentConfigurationRef") or self._default or ""
            scan.analyser = analyser_among(self._analysers, used)
        declared = parse_number(attributes.get("defaultArrayLength"), "array length") or 0
        _read_peaks(scan, arrays, declared)
        if (
            0 < len(scan.mz) < declared
            and b"arrayLength" not in stretch.text[record[BODY] : record[END]]
        ):
            raise FieldError(f"{declared:.0f} peaks are declared but {len(scan.mz)} are stored")
        return scan

    def _sort(
        self, stretch: Stretch, inner: list[Row]
    ) -> tuple[_Terms, list[_Terms], list[_Terms]]:
        """The first use of each term: in the spectrum, in each selected ion and in each array."""
        own: _Terms = {}
        ions: list[_Terms] = []
        arrays: list[_Terms] = []
        terms, part_end = own, 0
        for row in inner:
            if row[START] >= part_end:
                terms = own
            if term := row[TERM]:
                if term not in terms:
                    terms[term] = stretch, row
                elif term in (_CHARGE, _POSSIBLE_CHARGE):
                    terms[-len(terms)] = stretch, row  # these repeat, so each needs a key
            elif (name := row[NAME]) == _BINARY:
                terms[_BINARY] = stretch, row
            elif name == _SCAN:
                own.setdefault(_SCAN, (stretch, row))
            elif name in (_ION, _ARRAY):
                terms, part_end = {}, row[END]
                (ions if name == _ION else arrays).append(terms)
            elif name == _REFERENCE:
                group = stretch.attributes(row).get("ref", "")
                if group not in self._groups:
                    raise FieldError(f"the parameter group '{group}' is not defined")
                terms.update(self._groups[group] | terms)
            elif name == _USER and stretch.text.startswith(_THERMO_FILTERS, row[VALUE]):
                own.setdefault(_FILTER, (stretch, row))  # where OpenMS keeps it
        return own, ions, arrays


def _read_precursor(scan: Scan, terms: _Terms, ions: list[_Terms]) -> None:
    target = _number(terms, _ISOLATION_TARGET, "isolation target")
    masses = [
        _number(ion, _SELECTED_MZ if _SELECTED_MZ in ion else _OLD_MZ, "precursor m/z") or target
        for ion in ions
    ]
    scan.precursor_mz = masses[0] if masses else target
    scan.other_precursors = len(masses) - masses.count(scan.precursor_mz)
    charges = [
        stretch.value(row)
        for ion, mz in zip(ions, masses, strict=True)
        for stretch, row in ion.values()
        if row[TERM] in (_CHARGE, _POSSIBLE_CHARGE) and mz == scan.precursor_mz
    ]
    scan.charges = parse_charges(" ".join(charges))
    below = _number(terms, _LOWER_OFFSET, "isolation offset") or 0.0
    above = _number(terms, _UPPER_OFFSET, "isolation offset") or 0.0
    scan.isolation_target, scan.isolation_offsets = target, (abs(below), above)
    scan.activation = activation_from([_ACTIVATIONS[term] for term in _ACTIVATIONS.keys() & terms])


def _read_peaks(scan: Scan, arrays: list[_Terms], declared: float) -> None:
    for terms in arrays:
        if _BINARY in terms and (_MZ_ARRAY in terms or _INTENSITY_ARRAY in terms):
            stretch, row = terms[_BINARY]
            text, encoding = stretch.base64(row), _encoding(tuple(terms))
            values = (
                decode_array(text, *encoding) if encoding else _unlabelled(text, terms, declared)
            )
            if _MZ_ARRAY in terms:
                scan.mz = values
            else:
                scan.intensity = values
    if len(scan.mz) != len(scan.intensity):
        raise FieldError(f"{len(scan.mz)} m/z values but {len(scan.intensity)} intensities")


@functools.lru_cache(maxsize=64)
def _encoding(terms: tuple[int, ...]) -> tuple[bool, Codec | str] | None:
    zipped = not _ZLIB.isdisjoint(terms)
    for term in terms:
        if term in _NUMPRESS:
            return zipped, _NUMPRESS[term]
    types = [_TYPES[term] for term in terms if term in _TYPES]
    return (zipped, types[0]) if types and (zipped or _UNCOMPRESSED in terms) else None


def _unlabelled(text: bytes, terms: _Terms, declared: float) -> Numbers:
    """An array that names no known compression is plain if its length is just that of one."""
    data = decode_array(text, False, "u1")
    for kind in (_TYPES[term] for term in terms if term in _TYPES):
        if len(data) == declared * np.dtype(kind).itemsize:
            return data.view(kind)
    if len(data):
        raise FieldError(
            "a peak array's encoding is none of plain, zlib and Numpress. "
            "Convert the file again with msconvert --zlib"
        )
    return data


def _seconds(terms: _Terms) -> float | None:
    time = _number(terms, _START_TIME, "scan start time")
    if time is None:
        return None
    stretch, row = terms[_START_TIME]
    return time * _time_unit(
        stretch.text[row[START] : row[VALUE]] + stretch.text[row[VALUE_END] : row[BODY]]
    )


@functools.lru_cache(maxsize=8)
def _time_unit(tag_without_value: bytes) -> float:
    tag = attributes_of(tag_without_value.decode())
    by_name = 60.0 if tag.get("unitName") == "minute" else 1.0
    return _SECONDS.get(tag.get("unitAccession", ""), by_name)


def _value(terms: _Terms, term: int) -> str:
    return Stretch.value(*terms[term]) if term in terms else ""


def _number(terms: _Terms, term: int, what: str) -> float | None:
    return parse_number(_value(terms, term), what)

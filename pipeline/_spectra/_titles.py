"""What titles and native IDs say of a spectrum: its scan number, its ID and its time."""

import re

import pyarrow as pa
import pyarrow.compute as pc

# Both Python and Arrow read this pattern.
_SCAN_NUMBER = (
    r"(?i)(?:\b|finnegan)scan(?:s|id| ?number)?\s*[=:#]\s*\"?(?P<keyed>\d{1,18})\b"
    r"|^spectrum=(?P<spectrum>\d{1,18})$"
    r"|\.(?P<dotted>\d{1,18})\.\d+\.\d*(?:\.dta)?(?:\s|$)"
    r"|(?:^|: )(?:scan|sum of \d+ scans in range) (?P<distiller>\d{1,18})\b"
    # Here the numbers that follow repeat within a file: Sciex's, Waters' and timsTOF's.
    r"|locus:|^\d+(?:\.\d+){4}\b|\bfunction=\d+ process=|\bframe=\d"
)
_LOCUS = re.compile(r"(?:Locus: ?|^)(\d+)\.(\d+)\.\d+\.(\d+)\.(\d+)\b", re.ASCII)
_NATIVE_ID = re.compile(r'NativeID:"([^"]+)"|^(\w+=\d+(?: \w+=\d+)*)$', re.ASCII)
# Bruker's "Cmpd 1, +MSn(759.79), 7.3 min" and Sciex's "Elution: 12.3 to 12.5 min"
_MINUTES = r"(?:, |Elution: )(?P<minutes>\d{1,4}(?:\.\d+)?)(?:(?:-| to )[\d.]+)? ?min\b"


def scan_number(name: str) -> int | None:
    """The number in a native ID, or in a title such as `run.120.120.2`."""
    found = re.search(_SCAN_NUMBER, name, re.ASCII)
    return int(found[found.lastindex]) if found and found.lastindex else None


def scan_numbers(titles: pa.Array) -> pa.Array:
    """`scan_number` of each."""
    digits = pc.binary_join_element_wise(*pc.extract_regex(titles, _SCAN_NUMBER).flatten(), "")
    return pc.if_else(pc.equal(digits, ""), None, digits).cast(pa.int64())


def native_id(name: str) -> str | None:
    """The PSI native ID that a title holds or stands for. An ID is its own."""
    if found := _NATIVE_ID.search(name):
        return found[1] or found[2]
    if found := _LOCUS.search(name):
        return "sample={} period={} cycle={} experiment={}".format(*found.groups())
    return None


def seconds_in_titles(titles: pa.Array) -> pa.Array:
    minutes = pc.struct_field(pc.extract_regex(titles, _MINUTES), 0)
    return pc.multiply(minutes.cast(pa.float64()), 60.0)

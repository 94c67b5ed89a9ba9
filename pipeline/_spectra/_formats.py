"""Which reader a file needs. Its content decides, never its name."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from peplik.conf._errors import InputError
from peplik.pipeline._io import read_head, root_name
from peplik.pipeline._spectra._columns import ScanColumns, in_columns
from peplik.pipeline._spectra._dta import PRECURSOR_LINE, read_dta
from peplik.pipeline._spectra._mgf import read_mgf
from peplik.pipeline._spectra._ms2 import read_ms2
from peplik.pipeline._spectra._mzml import read_mzml
from peplik.pipeline._spectra._mzxml import read_mzxml
from peplik.pipeline._spectra._scan import Reading

_SCAN_READERS = {"mzML": read_mzml, "mzXML": read_mzxml, "MS2": read_ms2, "DTA": read_dta}
# The root of mzXML 1 is msRun.
_BY_ROOT = {"mzML": "mzML", "indexedmzML": "mzML", "mzXML": "mzXML", "msRun": "mzXML"}
_BY_TEXT = {
    r"(?mi)^[^\S\n]*BEGIN[^\S\n]+IONS\b": "MGF",
    # SQT has S lines too, with more fields, and no peaks.
    r"(?mi)^[^\S\n]*S(?:[^\S\n]+[\d.,]+){2,3}[^\S\n]*$|^Z[ \t]+\d+[ \t]+[\d.,]+[ \t]*$": "MS2",
    rf"(?m)\A(?:[^\S\n]*+(?:[#=;].*)?\n)*+{PRECURSOR_LINE}": "DTA",
}
_MISTAKEN = {
    r"\A\s*>": "a FASTA file",
    r"(?mi)^(?:Num ?peaks:|<mzSpecLib)": "a spectral library",
}


def read_scans(reading: Reading) -> Iterator[ScanColumns]:
    """Every scan of the file in order, usable or not."""
    name = format_of(reading.path)
    if name == "MGF":
        return read_mgf(reading)
    return in_columns(itertools.islice(_SCAN_READERS[name](reading), reading.stand_ins, None))


def format_of(path: Path) -> str:
    head = read_head(path)
    root = root_name(head)
    if root in _BY_ROOT:
        return _BY_ROOT[root]
    if root is None:
        for pattern, name in _BY_TEXT.items():
            if re.search(pattern, head):
                return name
    kinds = [kind for pattern, kind in _MISTAKEN.items() if re.search(pattern, head)]
    if root:
        kinds.append(f"XML with the root <{root}>")
    seen = f"it looks like {kinds[0]}" if kinds else f"it starts with {head.strip()[:40]!r}"
    raise InputError(f"{path}: holds no spectra in MGF, mzML, mzXML, MS2 or DTA format: {seen}")

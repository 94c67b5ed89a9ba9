"""Which reader a file needs. Its content decides, never its name."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

from peplik.conf._errors import InputError
from peplik.pipeline._io import read_head, root_name
from peplik.pipeline._spectra._dta import PRECURSOR_LINE, read_dta
from peplik.pipeline._spectra._mgf import read_mgf
from peplik.pipeline._spectra._ms2 import read_ms2
from peplik.pipeline._spectra._mzml import read_mzml
from peplik.pipeline._spectra._mzxml import read_mzxml
from peplik.pipeline._spectra._scan import Reading, Scan

_Reader = Callable[[Reading], Iterator[Scan]]

_ENDINGS = (".mgf", ".mzml", ".indexed_mzml", ".mzxml", ".ms2", ".dta", "_dta.txt")
_BY_ROOT: dict[str, _Reader] = {"mzML": read_mzml, "indexedmzML": read_mzml, "mzXML": read_mzxml}
_BY_ROOT["msRun"] = read_mzxml  # the root of mzXML 1
_BY_TEXT: dict[str, _Reader] = {
    r"(?mi)^[^\S\n]*BEGIN[^\S\n]+IONS\b": read_mgf,
    # SQT has S lines too, with more fields, and no peaks.
    r"(?mi)^[^\S\n]*S(?:[^\S\n]+[\d.,]+){2,3}[^\S\n]*$|^Z[ \t]+\d+[ \t]+[\d.,]+[ \t]*$": read_ms2,
    rf"(?m)\A(?:[^\S\n]*+(?:[#=;].*)?\n)*+{PRECURSOR_LINE}": read_dta,
}
_MISTAKEN = {
    r"\A\s*>": "a FASTA file",
    r"(?mi)^(?:Num ?peaks:|<mzSpecLib)": "a spectral library",
}


def is_spectrum_file(path: Path) -> bool:
    """Whether a file in a folder of runs is named as spectra are. Hidden files are not."""
    name = path.name.lower().removesuffix(".gz")
    return name.endswith(_ENDINGS) and not name.startswith(".")


def read_scans(reading: Reading) -> Iterator[Scan]:
    """Every scan of the file in order, usable or not."""
    path = reading.path
    head = read_head(path)
    root = root_name(head)
    if root in _BY_ROOT:
        return _BY_ROOT[root](reading)
    if root is None:
        for pattern, reader in _BY_TEXT.items():
            if re.search(pattern, head):
                return reader(reading)
    kinds = [kind for pattern, kind in _MISTAKEN.items() if re.search(pattern, head)]
    if root:
        kinds.append(f"XML with the root <{root}>")
    seen = f"it looks like {kinds[0]}" if kinds else f"it starts with {head.strip()[:40]!r}"
    raise InputError(f"{path}: holds no spectra in MGF, mzML, mzXML, MS2 or DTA format: {seen}")

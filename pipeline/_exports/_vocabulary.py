"""The controlled-vocabulary terms that mzIdentML and mzTab are written in."""

from peplik.conf._chemistry import Modification
from peplik.pipeline._exports._escape import tag
from peplik.pipeline._exports._hits import Hit
from peplik.pipeline._exports._runs import split_name

VOCABULARIES = {
    "PSI-MS": "https://raw.githubusercontent.com/HUPO-PSI/psi-ms-CV/master/psi-ms.obo",
    "UNIMOD": "http://www.unimod.org/obo/unimod.obo",
    "UO": "http://purl.obolibrary.org/obo/uo.obo",
}
_TERMS = {
    "Arg-C": 1001303,
    "Asp-N": 1001304,
    "Chymotrypsin": 1001306,
    "DTA format": 1000613,
    "FASTA format": 1001348,
    "ISB mzXML format": 1000566,
    "Lys-C": 1001309,
    "Lys-C/P": 1001310,
    "Lys-N": 1003093,
    "MS2 format": 1001466,
    "Mascot MGF format": 1001062,
    "No fixed modifications searched": 1002453,
    "No variable modifications searched": 1002454,
    "PSM-level global FDR": 1002350,
    "PSM-level local FDR": 1002351,
    "PSM-level q-value": 1002354,
    "PSM-level search engine specific statistic": 1001143,
    "PTM localization PSM-level statistic": 1001968,
    "PepsinA": 1001311,
    "Trypsin": 1001251,
    "Trypsin/P": 1001313,
    "V8-DE": 1001314,
    "analysis software": 1001456,
    "count of identified proteins": 1002404,
    "fragment mass type mono": 1001256,
    "group representative": 1002403,
    "leading protein": 1002401,
    "leukocyte elastase": 1001915,
    "mass spectrometer file format": 1000560,
    "modification probability": 1001876,
    "modification specificity peptide C-term": 1001190,
    "modification specificity peptide N-term": 1001189,
    "ms-ms search": 1001083,
    "multiple peak list nativeID format": 1000774,
    "mzML format": 1000584,
    "mzML unique identifier": 1001530,
    "no threshold": 1001494,
    "non-leading protein": 1002402,
    "number of matched peaks": 1001121,
    "parent mass type mono": 1001211,
    "peak list scans": 1000797,
    "prot:FDR threshold": 1001447,
    "protein description": 1001088,
    "protein group passes threshold": 1002415,
    "protein group-level q-value": 1002373,
    "scan number only nativeID format": 1000776,
    "scan start time": 1000016,
    "search engine specific score": 1001153,
    "search engine specific score for protein groups": 1002368,
    "search tolerance minus value": 1001413,
    "search tolerance plus value": 1001412,
    "sequence coverage": 1001093,
    "spectrum title": 1000796,
    "unknown modification": 1001460,
    "unspecific cleavage": 1001956,
}
_UNITS = {"second": "UO:0000010", "dalton": "UO:0000221", "parts per million": "UO:0000169"}
ENZYME_TERMS = {
    "trypsin": "Trypsin",
    "trypsin/p": "Trypsin/P",
    "lys-c": "Lys-C",
    "lys-c/p": "Lys-C/P",
    "lys-n": "Lys-N",
    "arg-c": "Arg-C",
    "asp-n": "Asp-N",
    "glu-c": "V8-DE",
    "chymotrypsin": "Chymotrypsin",
    "pepsin": "PepsinA",
    "elastase": "leukocyte elastase",
}
_BY_POSITION = "multiple peak list nativeID format"
# By extension: the file's format, and how a result names its spectrum.
_FORMATS = {
    ".mzml": ("mzML format", "mzML unique identifier"),
    ".mzxml": ("ISB mzXML format", "scan number only nativeID format"),
    ".mgf": ("Mascot MGF format", _BY_POSITION),
    ".ms2": ("MS2 format", _BY_POSITION),
    ".dta": ("DTA format", _BY_POSITION),
}


def term(name: str, value: object = None, unit: str | None = None) -> str:
    units = {"unitCvRef": "UO", "unitAccession": _UNITS[unit], "unitName": unit} if unit else {}
    accession = f"MS:{_TERMS[name]}"
    return tag("cvParam", cvRef="PSI-MS", accession=accession, name=name, value=value, **units)


def parameter(name: str, value: object = "") -> str:
    """A term as mzTab writes it."""
    return f"[MS, MS:{_TERMS[name]}, {name}, {value}]"


def modification_term(known: Modification | None) -> str:
    if known is None:
        return term("unknown modification")
    return tag("cvParam", cvRef="UNIMOD", accession=f"UNIMOD:{known.unimod}", name=known.name)


def file_terms(file: str) -> tuple[str, str]:
    other = "mass spectrometer file format", _BY_POSITION
    return _FORMATS.get(split_name(file)[1].lower(), other)


def spectrum_reference(hit: Hit) -> str:
    """How the hit's spectrum is named, by the scheme that `file_terms` gives for its file."""
    named = {
        "mzML format": hit["spectrum_id"],
        "ISB mzXML format": hit["scan"] and f"scan={hit['scan']}",
    }.get(file_terms(hit["file"])[0])
    return str(named or f"index={hit['spectrum_index']}")

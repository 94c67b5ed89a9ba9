"""The spectrum files in a folder, and the vendors' own files and folders, which need converting."""

import os
from collections.abc import Iterator
from pathlib import Path

from peplik.conf._errors import InputError
from peplik.conf._log import log

_ENDINGS = (".mgf", ".mzml", ".indexed_mzml", ".mzxml", ".ms2", ".dta", "_dta.txt")
_PICKED = '--filter "peakPicking vendor msLevel=1-"'
_TIMS = '--combineIonMobilitySpectra --filter "scanSumming"'
# Each kind, with msconvert's options for it, by a name inside its folder or by its own ending
_FOLDERS = {
    "analysis.tdf": ("a Bruker timsTOF run", _TIMS),
    **dict.fromkeys(("analysis.baf", "analysis.yep", "analysis.tsf"), ("a Bruker run", _PICKED)),
    "acqdata": ("an Agilent run", _PICKED),
    **dict.fromkeys(("_header.txt", "_functns.inf", "_func001.dat"), ("a Waters run", _PICKED)),
}
_FOLDER_ENDINGS = {".d": "a Bruker or Agilent run", ".raw": "a Waters run"}
_FILES = {
    ".raw": "a Thermo RAW file",
    **dict.fromkeys((".wiff", ".wiff2", ".wiff.scan", ".t2d"), "a Sciex file"),
    **dict.fromkeys((".tdf", ".tdf_bin", ".tsf", ".baf", ".yep"), "a part of a Bruker run"),
    ".lcd": "a Shimadzu file",
}


def is_spectrum_file(path: Path) -> bool:
    """Whether a file in a folder of runs is named as spectra are. Hidden files are not."""
    name = path.name.lower().removesuffix(".gz")
    return name.endswith(_ENDINGS) and not name.startswith(".")


def spectrum_files_in(folder: Path) -> list[Path]:
    """At any depth, in order. A folder that holds nothing but vendors' data is refused."""
    entries = sorted(_walk(folder))
    files = [path for path in entries if is_spectrum_file(path) and not path.is_dir()]
    converted = {path.name.partition(".")[0] for path in files}
    converted |= {part.partition(".")[0] for path in files for part in path.parent.parts}
    for path in (folder, *entries):
        is_part = path != folder and _vendor_kind(path.parent)
        if path.name.partition(".")[0] not in converted and not is_part:
            if not files:
                refuse_vendor_data(path)
            elif kind := _vendor_kind(path):
                log.warning("%s is left out: it is %s, which needs converting.", path, kind[0])
    return files


def refuse_vendor_data(path: Path) -> None:
    if kind := _vendor_kind(path):
        raise InputError(
            f"{path}: this is {kind[0]}, which peplik does not read. Convert it to centroided "
            f'mzML with ProteoWizard: msconvert "{path}" --zlib {kind[1]}'
        )


def _walk(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}")

    for parent, folders, files in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith(".")]
        yield from (Path(parent, name) for name in (*folders, *files) if not name.startswith("."))


def _vendor_kind(path: Path) -> tuple[str, str] | None:
    name = path.name.lower()
    try:
        if path.is_dir():
            inside = {each.name.lower() for each in path.iterdir()}
            named = _FOLDER_ENDINGS.get(Path(name).suffix)
            marked = (kind for mark, kind in _FOLDERS.items() if mark in inside)
            return next(marked, (named, _PICKED) if named else None)
        for ending, kind in _FILES.items():
            if name.endswith(ending):
                with path.open("rb") as file:  # content decides: text is no vendor's format
                    return (kind, _PICKED) if b"\0" in file.read(4096) else None
    except OSError:
        pass  # whoever opens it says why not
    return None

"""The names by which engines know spectra, on the side of the results and of the spectrum files."""

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import Floats, Ints, Peaks, end_to_end, offsets_of
from peplik.pipeline._candidates._results._engine_results import extract
from peplik.pipeline._spectra import chunk_table, load_chunk, native_id

_Take = Callable[[pa.Array], pa.Array]
_EXTENSIONS = re.compile(
    r"(\.(gz|mzml|mzxml|mgf|ms2|dta|raw|d|wiff|pep|xml|pepxml|sqt|txt)|_(un)?calibrated)+$"
)
_NUMBER_IN_NAME = (
    r"(?i)\bscans?[=: #]+(?P<n>\d{1,15})",
    r"\.(?P<n>\d{1,15})\.\d+\.\d*(?:\.dta)?(?:\s|$)",
    r"(?i)^(?:(?:index|query|spectrum)=)?(?P<n>\d{1,15})(?:-\d+|\.0+)?$",
    r"_(?P<n>\d{1,15})_\d{1,2}_\d+$",  # a PIN file's run_scan_charge_rank
)


class Spectra:
    """The spectra of one or several files, read only when they are asked for."""

    def __init__(self, files: Mapping[str, Sequence[Path]]) -> None:
        """`files` gives the stems of each file's chunks."""
        self.files = list(files)
        self._stems = [(file, stem) for file, name in enumerate(files) for stem in files[name]]
        self._names: dict[str, pa.Array] = {}

    @functools.cached_property
    def _tables(self) -> list[pa.Table]:
        return [chunk_table(stem) for _, stem in self._stems]

    def column(self, name: str) -> pa.Array:
        return pa.concat_tables(self._tables)[name].combine_chunks()

    @functools.cached_property
    def file(self) -> Ints:
        """Each spectrum's place in `files`."""
        return np.repeat([file for file, _ in self._stems], list(map(len, self._tables)))

    @functools.cached_property
    def indices(self) -> Ints:
        return np.asarray(self.column("spectrum_index"), np.int64)

    @functools.cached_property
    def precursors(self) -> Floats:
        return np.asarray(self.column("precursor_mz"), np.float64)

    def peaks(self, rows: Ints) -> Peaks:
        """Of `rows`, which ascend."""
        starts = offsets_of(np.array(list(map(len, self._tables))))
        split = np.split(rows, np.searchsorted(rows, starts[1:-1]))
        return end_to_end(
            [
                load_chunk(stem).peaks.take(own - start)
                for (_, stem), own, start in zip(self._stems, split, starts, strict=False)
                if len(own)
            ]
        )

    def named_by(self, naming: str) -> pa.Array:
        if naming not in self._names:
            self._names[naming] = _KNOWN[naming](self)
        return self._names[naming]


def _tidy(names: pa.Array) -> pa.Array:
    """Names without the padding or URL escapes that tools add. An empty one is null."""
    names = pc.utf8_trim_whitespace(names.cast(pa.string()))
    if pc.any(pc.match_substring(names, "%")).as_py():
        names = pa.array([name and unquote(name) for name in names.to_pylist()], pa.string())
    # X!Tandem appends the next lines of an MGF entry to its title.
    names = pc.replace_substring_regex(names, r"\s+RTINSECONDS=.*", "")
    return pc.if_else(pc.equal(names, ""), None, names)


def _number_in(names: pa.Array) -> pa.Array:
    return pc.coalesce(*(extract(names, pattern) for pattern in _NUMBER_IN_NAME)).cast(pa.int64())


def _native_ids(names: pa.Array) -> pa.Array:
    """As Sciex's `Locus:1.1.1.1500.2` stands for a cycle and an experiment."""
    coded = names.dictionary_encode()
    return pa.array(map(native_id, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)


def _divided(take: _Take, factor: int, column: pa.Array) -> pa.Array:
    return pc.divide(take(column), factor)


def _among_ms2(spectra: Spectra) -> Ints:
    return np.argsort(np.argsort(spectra.indices))


_ID, _NATIVE = "ID", "native ID"
_KNOWN: dict[str, Callable[[Spectra], pa.Array]] = {
    _ID: lambda spectra: _tidy(spectra.column("spectrum_id")),
    _NATIVE: lambda spectra: _native_ids(spectra.named_by(_ID)),
    "scan": lambda spectra: spectra.column("scan").cast(pa.int64()),
    "number in the ID": lambda spectra: _number_in(spectra.named_by(_ID)),
    "position from 1": lambda spectra: pa.array(spectra.indices + 1),
    "position from 0": lambda spectra: pa.array(spectra.indices),
    "position among MS2 from 1": lambda spectra: pa.array(_among_ms2(spectra) + 1),
    "position among MS2 from 0": lambda spectra: pa.array(_among_ms2(spectra)),
    # Comet numbers an MGF entry thus if it has no SCANS, whatever the digits mean.
    "digits after the title's first dot": lambda spectra: extract(
        spectra.named_by(_ID), r"^[^.]*\.(?P<n>\d{1,15})"
    ).cast(pa.int64()),
}
_NUMBERS = tuple(naming for naming in _KNOWN if naming not in (_ID, _NATIVE))
# What results may say: the column, what is taken from it, and the names that it may be.
_ASKED: dict[str, tuple[str, _Take, tuple[str, ...]]] = {
    "native ID": ("native_id", _tidy, (_ID,)),
    "title": ("title", _tidy, (_ID,)),
    "ID": ("native_id", lambda ids: _native_ids(_tidy(ids)), (_NATIVE,)),
    "ID in the title": ("title", lambda titles: _native_ids(_tidy(titles)), (_NATIVE,)),
    "scan number": ("scan", lambda scans: scans, _NUMBERS),
    "number in the ID": ("native_id", lambda ids: _number_in(_tidy(ids)), _NUMBERS),
    "number in the title": ("title", lambda titles: _number_in(_tidy(titles)), _NUMBERS),
}
# Tools append a charge or a precursor's number, to keep the searches of one scan apart.
SHORTENED = {
    f"{asked} over {factor}": (column, functools.partial(_divided, take, factor), _NUMBERS[:4])
    for factor in (100, 10, 1000)
    for asked, (column, take, known) in _ASKED.items()
    if known == _NUMBERS
}
_ASKED |= SHORTENED
NAMINGS = {asked: known for asked, (_, _, known) in _ASKED.items()}
"""For each name that results may give, the spectra's names that it may be, the likeliest first."""


def names_in(results: pa.Table, asked: str) -> pa.Array:
    column, take, _ = _ASKED[asked]
    return take(results[column].combine_chunks())


def describe_naming(asked: str, known: str) -> str:
    return asked if known == _ID else f"{asked}, read as {known}"


def base_name(path: str) -> str:
    return re.split(r"[/\\]", path)[-1][:200]


def run_stem(path: str) -> str:
    """A run's name as any tool would keep it. Exports turn its punctuation into underscores."""
    return re.sub(r"[^\w-]", "_", _EXTENSIONS.sub("", unquote(base_name(path)).lower()))

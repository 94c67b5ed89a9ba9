"""Read MSP, SPTXT and mzSpecLib text in batches, checking each entry against its precursor."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from peplik.conf._errors import InputError
from peplik.conf._limits import MAX_CHARGE, MAX_MZ
from peplik.conf._log import log
from peplik.kernels._arrays import PROTON, Bools, Floats, Peaks, Peptides, offsets_of, owners
from peplik.pipeline._candidates._libraries._entries import (
    MSP_OPENING,
    MZSPECLIB_OPENING,
    Entry,
    attribute_sets,
    msp_entry,
    mzspeclib_entry,
)
from peplik.pipeline._candidates._libraries._library import LIBRARY_SCHEMA, Library
from peplik.pipeline._candidates._libraries._records import Record, read_records
from peplik.pipeline._candidates._results import (
    FixedMod,
    average_excess,
    label_decoys,
    rewrite,
    with_fixed,
)
from peplik.pipeline._io import read_head
from peplik.pipeline._peptides import format_peptidoforms, parse_readable, peptide_masses

_FORMAT_VERSION = "MS:1003186"
_ALKYLATED = (FixedMod("C", 57.021464),)
# In Da, about the span from the monoisotopic to the average mass. It allows for a precursor that
# an ion trap measured, and still shows any missing modification but the smallest.
_MASS_SLACK = 3.5
_OTHER_FORMATS = {
    b"SQLite format 3": "an SQLite library, such as BiblioSpec or EncyclopeDIA",
    b"PAR1": "a Parquet file",
}


def read_library(path: Path, skipped: Counter[str], batch_size: int = 20_000) -> Iterator[Library]:
    """Batches of up to `batch_size` spectra, in the file's order. None usable is an error."""
    entries = _entries(path)
    lost: Counter[str] = Counter()
    places: dict[str, int] = {}
    usable = 0
    while batch := list(itertools.islice(entries, batch_size)):
        library, reasons = _library(path, batch)
        for reason, lines in reasons.items():
            places.setdefault(reason, lines[0])
            lost[reason] += len(lines)
            skipped[reason] += len(lines)
        usable += len(library.table)
        if len(library.table):
            yield library
    summary = "; ".join(
        f"{count:,} {reason} (first on line {places[reason]})" for reason, count in lost.items()
    )
    if not usable:
        raise InputError(f"{path}: no usable library spectra: {summary or 'it has no entries'}")
    if lost:
        log.warning("%s: skipped %s", path, summary)


def _entries(path: Path) -> Iterator[tuple[Entry, Record]]:
    _refuse_binary(path)
    head = read_head(path)
    if re.search(r"^\s*<mzSpecLib", head[:4096], re.IGNORECASE | re.MULTILINE):
        records = read_records(path, MZSPECLIB_OPENING)
        shared = attribute_sets(next(records).head)
        version = shared.get(("mzspeclib", ""), {}).get(_FORMAT_VERSION, ["1"])[0]
        if version.partition(".")[0] not in ("0", "1"):
            raise InputError(f"{path}: mzSpecLib {version[:20]} is newer than the 1.x that is read")
        return ((mzspeclib_entry(record.head, shared), record) for record in records)
    if re.search(r"^[ \t]*name[ \t]*:", head, re.IGNORECASE | re.MULTILINE):
        records = itertools.islice(read_records(path, MSP_OPENING), 1, None)
        return ((msp_entry(record.head), record) for record in records)
    raise InputError(f"{path}: not a library that peplik reads: MSP, SPTXT or mzSpecLib text")


def _refuse_binary(path: Path) -> None:
    try:
        if not path.is_file():
            return
        with path.open("rb") as stream:
            start = stream.read(16)
    except OSError:
        return  # reading it as text names the cause
    for magic, what in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise InputError(f"{path}: this is {what}. Export it as MSP or mzSpecLib text")


def _library(path: Path, batch: list[tuple[Entry, Record]]) -> tuple[Library, dict[str, list[int]]]:
    """The usable entries, and the lines of the others by reason."""
    entries = [entry for entry, _ in batch]
    charges = np.array([_checked_charge(path, *each) for each in batch], np.int32)
    precursors = np.array([_precursor(path, *each) for each in batch])
    peaks = _sorted_peaks([record.peaks for _, record in batch])
    texts = pa.array([entry.peptide for entry in entries], pa.string())
    rewritten = rewrite(texts, {}, inclusive=True)
    peptides, readable = parse_readable(rewritten.texts)
    parsed = np.flatnonzero(readable)
    readable[list(rewritten.unknown)] = False
    agrees = np.ones(len(batch), bool)
    peptides, agrees[parsed] = _completed(peptides, ((precursors - PROTON) * charges)[parsed])

    usable = np.ones(len(batch), bool)
    reasons = {}
    for reason, bad in {
        "library spectra that name no peptide": [not entry.peptide for entry in entries],
        "library spectra of several peptides": [entry.is_mixture for entry in entries],
        "library spectra with an unknown residue or modification": ~readable,
        "library spectra with no charge": charges == 0,
        "library spectra whose peptide does not fit the precursor": ~agrees,
        "library spectra with no peaks": np.diff(peaks.offsets) == 0,
    }.items():
        if (rows := np.flatnonzero(usable & np.asarray(bad))).size:
            reasons[reason] = [batch[row][1].line for row in rows]
            usable[rows] = False

    proteins, is_decoy = label_decoys(
        pa.array([entry.proteins for entry in entries], pa.list_(pa.string())),
        pa.array([entry.is_decoy for entry in entries]),
    )
    # The library's own word holds even where its decoy keeps the target's protein.
    is_decoy = np.asarray(is_decoy) | np.array([entry.is_decoy for entry in entries])
    rows = np.flatnonzero(usable)
    peptides = peptides.take(np.flatnonzero(usable[parsed]))
    columns = [format_peptidoforms(peptides), charges[rows], peptide_masses(peptides)]
    table = pa.table([*columns, proteins.take(rows), is_decoy[rows]], schema=LIBRARY_SCHEMA)
    return Library(table, peaks.take(rows)), reasons


def _checked_charge(path: Path, entry: Entry, record: Record) -> int:
    """The charge, or 0. This is also where a record that was cut short shows."""
    place = f"{path}, line {record.line}"
    if not re.fullmatch(r"\d{1,9}", entry.peak_count, re.ASCII):
        if not len(record.peaks):
            raise InputError(f"{place}: this entry has no peak list, so the file is cut short")
    elif int(entry.peak_count) != len(record.peaks):
        raise InputError(
            f"{place}: this entry declares {entry.peak_count} peaks and lists "
            f"{len(record.peaks)}, so the file is cut short or damaged"
        )
    if entry.peptide and "-" in entry.charge:
        raise InputError(f"{place}: negative ions are not supported")
    found = re.fullmatch(r"\+?(\d{1,3})\+?", entry.charge, re.ASCII)
    return int(found[1]) if found and int(found[1]) <= MAX_CHARGE else 0


def _precursor(path: Path, entry: Entry, record: Record) -> float:
    try:
        value = float(entry.precursor_mz.replace(",", ".") or "nan")
    except ValueError:
        raise InputError(
            f"{path}, line {record.line}: this entry's precursor m/z is not a number: "
            f"'{entry.precursor_mz[:60]}'"
        ) from None
    return value if 0 < value < MAX_MZ else np.nan


def _sorted_peaks(lists: list[Floats]) -> Peaks:
    peaks = np.concatenate(lists)
    owner = owners(offsets_of(np.array([len(each) for each in lists])))
    kept = np.flatnonzero((peaks[:, 0] > 0) & (peaks[:, 1].astype(np.float32) > 0))
    if np.any((np.diff(peaks[kept, 0]) < 0) & (np.diff(owner[kept]) == 0)):
        kept = kept[np.lexsort([peaks[kept, 0], owner[kept]])]
    offsets = offsets_of(np.bincount(owner[kept], minlength=len(lists)))
    return Peaks(offsets, peaks[kept, 0], peaks[kept, 1].astype(np.float32))


def _completed(peptides: Peptides, reported: Floats) -> tuple[Peptides, Bools]:
    """Alkylate cysteine where only that fits the precursor, and say which peptides then fit."""

    def fits(candidates: Peptides) -> Bools:
        excess = reported - peptide_masses(candidates)
        return ~((excess < -_MASS_SLACK) | (excess > _MASS_SLACK + average_excess(candidates)))

    agrees = fits(peptides)
    alkylated = with_fixed(peptides, _ALKYLATED, stacked=False)
    better = ~agrees & fits(alkylated)
    deltas = np.where(better[owners(peptides.offsets)], alkylated.deltas, peptides.deltas)
    return peptides._replace(deltas=deltas), agrees | better

"""A spectral library of the best accepted spectrum of each precursor, as MSP or mzSpecLib text."""

import itertools
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.pipeline._exports._escape import printable
from peplik.pipeline._exports._hits import Hit, calculated_mz, modifications_of
from peplik.pipeline._exports._search import accepted_level, spectrum_paths
from peplik.pipeline._spectra import read_spectra
from peplik.pipeline._tables import PSM_SCHEMA, read_rows, read_run

_COLUMNS = [
    *("file", "spectrum_index", "precursor_mz", "retention_time", "peptidoform", "sequence"),
    *("charge", "peptide_mass", "proteins", "score", "component", "mass_shift"),
]
_MAX_PEAKS = 200
_SAME_MZ = 0.01


def msp(folder: Path, fdr: float | None) -> Iterator[str]:
    for hit, peaks in _entries(folder, fdr):
        length = len(hit["sequence"])
        # As SpectraST has them: from 0, with -1 for the N-terminus and -2 for the C-terminus.
        mods = [
            f"/{-2 if at > length else at - 1},{hit['sequence'][min(max(at, 1), length) - 1]},"
            + (known.name if known and not {*known.name} & {*'/ ,"[]'} else f"{mass:+}")
            for at, _, mass, known in modifications_of(hit["peptidoform"])
        ]
        facts = [f"Parent={calculated_mz(hit):.6f}", f"Mods={len(mods)}{''.join(mods)}"]
        if names := [printable(name).replace('"', "'") for name in hit["proteins"] or ()]:
            listed = names[0] if len(names) == 1 else "/".join([str(len(names)), *names])
            facts.append(f'Protein="{listed}"')
        if hit["retention_time"] is not None:
            facts.append(f"RetentionTime={hit['retention_time']:.2f}")
        yield (
            f"Name: {hit['sequence']}/{hit['charge']}\nMW: {hit['peptide_mass']:.6f}\n"
            f"Comment: {' '.join(facts)}\nNum peaks: {len(peaks)}\n{''.join(peaks)}\n"
        )


def mzspeclib(folder: Path, fdr: float | None) -> Iterator[str]:
    for key, (hit, peaks) in enumerate(_entries(folder, fdr), 1):
        ion, seconds = f"{hit['peptidoform']}/{hit['charge']}", hit["retention_time"]
        lines = ["<mzSpecLib>", "MS:1003186|library format version=1.0"] * (key == 1)
        lines += [
            f"<Spectrum={key}>",
            f"MS:1003061|library spectrum name={ion}",
            f"MS:1003208|experimental precursor monoisotopic m/z={hit['precursor_mz']:.6f}",
            f"MS:1003059|number of peaks={len(peaks)}",
        ]
        if seconds is not None:
            lines += [f"[1]MS:1000894|retention time={seconds:.2f}"]
            lines += ["[1]UO:0000000|unit=UO:0000010|second"]
        lines += [
            "<Analyte=1>",
            f"MS:1003270|proforma peptidoform ion notation={ion}",
            f"MS:1003053|theoretical monoisotopic m/z={calculated_mz(hit):.6f}",
            *(f"MS:1000885|protein accession={printable(name)}" for name in hit["proteins"] or ()),
            "<Peaks>",
        ]
        yield "\n".join(lines) + f"\n{''.join(peaks)}\n"


def _entries(folder: Path, fdr: float | None) -> Iterator[tuple[Hit, list[str]]]:
    """Each chosen hit with the lines of its peaks, which are read from the spectrum files again."""
    run = read_run(folder)
    level, paths = accepted_level(run, fdr), spectrum_paths(run)
    best = _best_of_each_precursor(folder, level)
    if not len(best):
        raise InputError(f"{folder}: no PSM is within --fdr {level:g}, so a library would be empty")
    for file, hits in itertools.groupby(best.to_pylist(), lambda hit: hit["file"]):
        path = next((p for p in map(Path, (paths.get(file, file), file)) if p.is_file()), None)
        if path is None:
            raise InputError(f"{paths.get(file, file)}: is gone, and a library needs its peaks")
        yield from _with_peaks(path, {hit["spectrum_index"]: hit for hit in hits})


def _best_of_each_precursor(folder: Path, fdr: float) -> pa.Table:
    """Most of a further peptide's spectrum is another's, and no two hits have the same shift."""
    best = PSM_SCHEMA.empty_table().select(_COLUMNS)
    plain = (pc.field("component") == 1) & (pc.coalesce(pc.field("mass_shift"), 0.0) == 0)
    for rows in read_rows(folder, PSM_SCHEMA, _COLUMNS, fdr):
        both = pa.concat_tables([best, rows.filter(plain)]).sort_by([("score", "descending")])
        keys = pc.binary_join_element_wise(both["peptidoform"], both["charge"].cast("string"), "/")
        best = both.take(pc.index_in(keys.unique(), keys.combine_chunks()))
    return best.sort_by([("file", "ascending"), ("spectrum_index", "ascending")])


def _with_peaks(path: Path, wanted: dict[int, Hit]) -> Iterator[tuple[Hit, list[str]]]:
    for table, peaks in read_spectra(path, Counter()):
        precursors = table["precursor_mz"].to_numpy()
        for row, index in enumerate(table["spectrum_index"].to_pylist()):
            if index in wanted and abs(wanted[index]["precursor_mz"] - precursors[row]) < _SAME_MZ:
                _, mz, intensity = peaks.take(np.array([row]))
                kept = np.sort(np.argsort(-intensity, kind="stable")[:_MAX_PEAKS])
                pairs = zip(mz[kept], intensity[kept] * (1e4 / intensity.max()), strict=True)
                yield wanted.pop(index), [f"{x:.5f}\t{y:.5g}\n" for x, y in pairs]
        if not wanted:
            return
    raise InputError(f"{path}: has changed since the search: {len(wanted):,} spectra are not in it")

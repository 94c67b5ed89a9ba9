"""Runs in sagepy's environment: indexes, searches, and writes hits and seconds."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from sagepy.core import (
    EnzymeBuilder,
    Precursor,
    RawSpectrum,
    SageSearchConfiguration,
    Scorer,
    SpectrumProcessor,
    Tolerance,
)
from sagepy.core.scoring import ScoreType


def modifications(label):
    """`label` is a mass that is fixed on K and the N-terminus, or None."""
    fixed = {"C": "[UNIMOD:4]"} | ({"K": str(label), "^": str(label)} if label else {})
    return {"static_mods": fixed, "variable_mods": {"M": ["[UNIMOD:35]"]}}


def index(fasta, label):
    trypsin = EnzymeBuilder(
        missed_cleavages=2, min_len=7, max_len=40, cleave_at="KR", restrict="P", c_terminal=True
    )
    configuration = SageSearchConfiguration(
        fasta.read_text(), enzyme_builder=trypsin, max_variable_mods=3, **modifications(label)
    )
    return configuration.generate_indexed_database()


def processed(path):
    with np.load(path) as stored:
        offsets, mz, intensity = stored["offsets"], stored["mz"], stored["intensity"]
        precursors = zip(stored["precursors"].tolist(), stored["charges"].tolist(), strict=True)
    processor = SpectrumProcessor(take_top_n=150, deisotope=True)
    for row, (precursor, charge) in enumerate(precursors):
        peaks = slice(offsets[row], offsets[row + 1])
        raw = RawSpectrum(
            file_id=0,
            spec_id=str(row),
            total_ion_current=float(intensity[peaks].sum()),
            precursors=[Precursor(precursor, charge=charge or None)],
            mz=mz[peaks].astype(np.float32),
            intensity=intensity[peaks],
        )
        yield processor.process(raw)


def search(spectra, fasta, out, precursor_ppm, fragment_tol, label, cores, open_range):
    unit, width = fragment_tol
    start = time.perf_counter()
    database = index(Path(fasta), label)
    indexed, cpu = time.perf_counter(), time.process_time()
    window = Tolerance(ppm=(-precursor_ppm, precursor_ppm))
    if open_range:  # Sage's is of the peptide's mass less the precursor's.
        window = Tolerance(da=(-open_range[1], -open_range[0]))
    scorer = Scorer(
        precursor_tolerance=window,
        fragment_tolerance=Tolerance(**{unit: (-width, width)}),
        min_matched_peaks=4,  # the default of Sage's own command line
        min_isotope_err=0,
        max_isotope_err=0 if open_range else 1,
        annotate_matches=False,
        score_type=ScoreType("hyperscore"),
        **modifications(label),
    )
    best = scorer.score_collection(database, list(processed(spectra)), cores)
    seconds = {"index": indexed - start, "search": time.perf_counter() - indexed}
    seconds["search_cpu"] = time.process_time() - cpu
    hits = [(row, -hit.poisson, hit.label < 0) for row, hit in enumerate(best) if hit is not None]
    Path(out).write_text(json.dumps({"seconds": seconds, "hits": hits}))


if __name__ == "__main__":
    *paths, settings = sys.argv[1:]
    search(*paths, **json.loads(settings))

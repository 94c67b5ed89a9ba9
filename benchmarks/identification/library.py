"""The BSA runs against NIST's BSA library: the likelihood beside a dot product.

    python -m benchmarks library DATA --work WORK

peplik lists every target and decoy entry within the precursor tolerance, and the dot product
ranks those same candidates. It is the cosine of square-root intensities in 1 Da bins, without the
precursor's region. Counts are best hits per spectrum, with FDR = (decoys + 1) / targets. The wider
tolerance gives each spectrum more wrong candidates to tell apart. The precursors were measured in
an Orbitrap, so a hit that is over 5 ppm from every isotope peak is probably not the selected one.
"""

from collections import Counter, defaultdict

import numpy as np

from benchmarks.common import datasets, measure, ours
from peplik.conf._presets import resolve
from peplik.conf._settings import Settings
from peplik.kernels._arrays import ISOTOPE_STEP, PROTON, owners
from peplik.pipeline._candidates import read_library, with_decoys
from peplik.pipeline._likelihood._model import shipped_model
from peplik.pipeline._spectra import read_spectra

_ALL = 1000  # more candidates than the library has for any spectrum
_FITTING_PPM = 5
BIN_WIDTH, BINS = 1.0005079, 2000


def unit_vectors(peaks, precursors):
    """Binned square-root intensities, without the precursor and its neutral losses."""
    owner = owners(peaks.offsets)
    bins = np.minimum(np.round(peaks.mz / BIN_WIDTH).astype(int), BINS - 1)
    weights = np.sqrt(peaks.intensity) * (np.abs(peaks.mz - precursors[owner] + 10) > 13)
    vectors = np.zeros((len(precursors), BINS))
    np.maximum.at(vectors, (owner, bins), weights)
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-9)


def library_vectors(path, preset):
    """By (peptidoform, charge, is decoy). These are the spectra that peplik scores."""
    [targets] = read_library(path, Counter())
    predictor, plan = shipped_model(preset).predictor, resolve(Settings(), preset)
    table, peaks, _ = with_decoys(targets, targets.table["peptidoform"], predictor, plan)
    mz = table["peptide_mass"].to_numpy() / table["charge"].to_numpy() + PROTON
    vectors = defaultdict(list)
    for row, vector in zip(table.to_pylist(), unit_vectors(peaks, mz), strict=True):
        vectors[row["peptidoform"], row["charge"], row["is_decoy"]].append(vector)
    return dict(vectors)


def fits(row):
    """Whether the precursor has the candidate's mass, or that of one of its isotope peaks."""
    gap = (row["precursor_mz"] - PROTON) * row["charge"] - row["peptide_mass"]
    misses = np.abs(gap - ISOTOPE_STEP * np.arange(3))
    return misses.min() <= _FITTING_PPM * 1e-6 * row["peptide_mass"]


def hits_by_score(psms, spectra, entries):
    """Each spectrum's best hit, under each way of ranking."""
    candidates = defaultdict(list)
    for row in psms.to_pylist():
        references = entries[row["peptidoform"], row["charge"], row["is_decoy"]]
        dot = max(spectra[row["spectrum_index"]] @ reference for reference in references)
        candidates[row["spectrum_index"]].append({**row, "dot": dot})
    ways = {
        "peplik's score": (lambda row: -row["rank"], "score"),
        "Likelihood ratio alone": (lambda row: (row["llr"], row["is_decoy"]), "llr"),
        "Dot product": (lambda row: (row["dot"], row["is_decoy"]), "dot"),
    }
    return {
        label: [
            measure.Hit((best["spectrum_index"], fits(best)), best[column], best["is_decoy"])
            for best in (max(rows, key=order) for rows in candidates.values())
        ]
        for label, (order, column) in ways.items()
    }


def main():
    options = datasets.parser(__doc__, runs=False).parse_args()
    run = datasets.load("bsa", options.data, options.work)
    mgf = datasets.combined_mgf(run, options.work)
    library = options.data / "libraries" / "nist-bsa_consensus.msp"
    spectra = np.concatenate(
        [
            unit_vectors(batch.peaks, batch.table["precursor_mz"].to_numpy())
            for batch in read_spectra(mgf, Counter())
        ]
    )
    rows = []
    for tolerance in (run.precursor_tol, "3Da"):
        arguments = ["search", mgf, "--library", library, "--preset", run.preset]
        arguments += ["--precursor-tol", tolerance, "--shortlist", _ALL, "--report-ranks", _ALL]
        outcome = ours.identify(arguments, options.work, options.cores)
        psms = outcome.tables["psms"]
        entries = library_vectors(library, run.preset)
        for label, hits in hits_by_score(psms, spectra, entries).items():
            sizes = f"{len(hits):,}", f"{len(psms) / len(hits):.1f}"
            accepted = (measure.accepted(hits, level) for level in measure.LEVELS)
            fitting = [sum(hit.spectrum[1] for hit in each) for each in accepted]
            rows.append(
                [tolerance, *sizes, label, *map(measure.both, (measure.counts(hits), fitting))]
            )
    header = ["Precursor", "Spectra with candidates", "Candidates each", "Ranked by"]
    header += ["PSMs at 1% / 5%", f"Those within {_FITTING_PPM} ppm"]
    measure.print_table("BSA against the NIST library", header, rows)

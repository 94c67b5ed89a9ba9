"""Does a decoy win as often as a wrong target? Library searches in which every hit is wrong.

    python -m benchmarks library_decoys DATA --work WORK

Each library is searched with the spectra of another organism, at a wide and a narrow precursor
window, and half of the best hits should be decoys at every depth. Libraries other than NIST's are
written from the annotated spectra, one spectrum a peptide.

Organisms share peptides, and samples share contaminants. So the spectra are first searched against
their own database, each peptide found there keeps one spectrum, and the library loses the entries
that have five residues in a row in common with one, read in either direction. The standard errors
count all hits to one library peptide and its decoy as one observation.
"""

from collections import Counter

import numpy as np

from benchmarks.common import datasets, measure
from benchmarks.models import annotated
from peplik.jobs import Compute, Settings, search
from peplik.kernels._arrays import PROTON
from peplik.pipeline._candidates import read_library
from peplik.pipeline._peptides import (
    format_peptidoforms,
    format_sequences,
    parse_peptidoforms,
    peptide_masses,
)

# The runs that are searched, and the libraries that they are searched against.
NULLS = {
    ("ecoli_trap", "yeast_trap"): (
        "nist",
        "trap_cid",
        "trap_cid_consensus",
        "trap_cid_matched_ions",
    ),
    ("yeast_qtof",): ("hcd", "hcd_matched_ions"),
}
WINDOWS = ("15Da", "1.5Da")
DEPTHS = (1.0, 0.3, 0.1)
SHARED = 5  # residues


def stretches(sequence):
    sequence = sequence.replace("I", "L")
    return {sequence[i : i + SHARED] for i in range(len(sequence) - SHARED + 1)}


def best_hits(spectra, options, settings, **searched):
    out, compute = options.work / "library-null", Compute(workers=options.cores)
    psms = search(
        spectra, **searched, out=out, settings=settings, compute=compute, overwrite=True
    ).psms
    psms = psms.filter(psms["rank"].to_numpy() == 1).sort_by([("score", "descending")])
    return psms.to_pylist()


def place_of(hit):
    return hit["file"], hit["spectrum_index"]


def present(runs, options):
    """The stretches of the peptides that the runs hold, and the spectra that repeat a peptide."""
    seen, repeats = set(), set()
    for run in runs:
        settings = Settings(preset=run.preset, precursor_tol=run.precursor_tol)
        for hit in best_hits(run.files, options, settings, fasta=run.fasta):
            if not hit["is_decoy"] and hit["q_value"] <= 0.1:
                if hit["sequence"] in seen:
                    repeats.add(place_of(hit))
                seen.add(hit["sequence"])
    return set().union(*(stretches(s) | stretches(s[::-1]) for s in seen)), repeats


def write_library(name, excluded, options):
    if name == "nist":
        path = options.data / "libraries" / "nist-bsa_consensus.msp"
        [(table, peaks)] = read_library(path, Counter())
        peptides = parse_peptidoforms(table["peptidoform"].combine_chunks())
        charges = table["charge"].to_numpy()
    else:
        peptides, charges, _, peaks, _ = annotated.load(options.data, name)
    sequences = format_sequences(peptides).to_pylist()
    names = format_peptidoforms(peptides).to_pylist()
    mz = peptide_masses(peptides) / charges + PROTON
    path = options.work / f"library-{name}.msp"
    with path.open("w") as file:
        for row in np.unique(sequences, return_index=True)[1]:
            if not stretches(sequences[row]) & excluded:
                own = peaks.take(np.array([row]))
                file.write(f"Name: {names[row]}/{charges[row]}\n")
                file.write(f"Comment: Parent={mz[row]:.4f} Protein=entry{row}\n")
                file.write(f"Num peaks: {len(own.mz)}\n")
                file.writelines(map("{:.5f} {:.6g}\n".format, own.mz, own.intensity))
    return path


def decoy_share(hits):
    """Of (library peptide, is decoy) pairs, with its standard error."""
    excess = Counter()
    for entry, is_decoy in hits:
        excess[entry] += is_decoy - 0.5
    excess = np.array(list(excess.values())) / len(hits)
    return f"{50 + 100 * excess.sum():.1f} ± {100 * np.linalg.norm(excess):.1f}"


def row_of(searches):
    """Several searches are each cut at the depth, and then combined."""
    cuts = [
        [hit for hits in searches for hit in hits[: round(len(hits) * depth)]] for depth in DEPTHS
    ]
    return [f"{len(cuts[0]):,}", *map(decoy_share, cuts)]


def main():
    options = datasets.parser(__doc__, runs=False).parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    rows, by_window = [], {window: [] for window in WINDOWS}
    for names, libraries in NULLS.items():
        runs = [datasets.load(name, options.data, options.work) for name in names]
        spectra = [path for run in runs for path in run.files]
        excluded, repeats = present(runs, options)
        for name in libraries:
            library = write_library(name, excluded, options)
            for window in WINDOWS:
                settings = Settings(preset=runs[0].preset, precursor_tol=window)
                hits = [
                    ((name, hit["proteins"][0].removeprefix("DECOY_")), hit["is_decoy"])
                    for hit in best_hits(spectra, options, settings, library=library)
                    if place_of(hit) not in repeats
                ]
                rows.append([name, window, *row_of([hits])])
                by_window[window].append(hits)
    rows += [["All", window, *row_of(searches)] for window, searches in by_window.items()]
    header = ["Library", "Window", "Hits", *(f"Best {depth:.0%}" for depth in DEPTHS)]
    measure.print_table("Decoys among wrong hits, in percent", header, rows)

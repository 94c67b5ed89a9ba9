"""A search of every human 8- to 14-mer: its memory, and what it finds of PEAKS's results.

    python -m benchmarks no_enzyme DATA --work WORK [--parts sample index]

sample: the spectra of samples/nontryptic against the human proteins and the sample's own peptides,
at the default memory limit.

index: the same spectra are shortlisted by the scan and by the fragment index, which a
search takes only for runs of tens of thousands of spectra. It needs about 15 GB of disk.
"""

import csv
import time

import numpy as np

from benchmarks.common import datasets, measure
from benchmarks.common.ours import accepted
from benchmarks.modifications import searches
from benchmarks.modifications.searches import leucine
from peplik.conf._presets import resolve
from peplik.conf._remarks import Remarks
from peplik.jobs import Compute, Settings
from peplik.jobs._runtime import connect
from peplik.jobs._stages import digest_inputs, read_run_spectra
from peplik.jobs._stages._database import open_database
from peplik.jobs._stages._fragment_index import with_fragment_index
from peplik.pipeline._peptides import format_sequences
from peplik.pipeline._spectra import load_block

_COPIES = 12  # of each spectrum: in a large run, many share the cost of mapping a slice
_SETTINGS = {"specificity": "none", "min_length": 8, "max_length": 14}


def sample(options):
    """The run, and PEAKS's sequence for each scan."""
    folder, fasta = options.data / "samples" / "nontryptic", options.work / "nontryptic.fasta"
    parts = options.data / "fasta" / "human.fasta.gz", folder / "peaks_peptides.fasta"
    datasets.write_fasta(fasta, [entry for path in parts for entry in datasets.read_fasta(path)])
    with (folder / "DB_search_psm.csv").open(encoding="utf-8") as file:
        letters = {row["Scan"]: filter(str.isupper, row["Peptide"]) for row in csv.DictReader(file)}
    theirs = {int(scan): leucine("".join(each)) for scan, each in letters.items()}
    return datasets.Run("nontryptic", tuple(folder.glob("*.mgf")), fasta, "hcd", "20ppm"), theirs


def print_sample(options):
    run, theirs = sample(options)
    flags = [
        word for name, value in _SETTINGS.items() for word in (f"--{name}".replace("_", "-"), value)
    ]
    outcome = searches.search(run, options, *flags)
    hits = accepted(outcome.tables["psms"]).to_pylist()
    same = sum(leucine(hit["sequence"]) == theirs.get(hit["scan"]) for hit in hits)
    row = [outcome.record["spectra"], len(hits), same, measure.gigabytes(outcome.cost)]
    header = ["Spectra", "PSMs at 1%", "As PEAKS", f"GB on {options.cores} cores"]
    measure.print_table("Human 8- to 14-mers", header, [row])


def print_index(options):
    (run, theirs), rows = sample(options), []
    plan, folder = resolve(Settings(**_SETTINGS), "hcd"), options.work / "nontryptic"
    compute = Compute(workers=options.cores, cache_dir=str(options.work / "cache"))
    folder.mkdir(exist_ok=True)
    with connect(compute, []) as workers:
        fasta, mgf = digest_inputs({"fasta": [run.fasta], "spectra": run.files}, workers)
        (chunk,) = read_run_spectra([mgf], (1, 2, 3), folder, workers, Remarks()).chunks
        scan = open_database([fasta], plan, compute, folder, workers)
        index = with_fragment_index(scan, [chunk._replace(size=10**6)], workers)
    block = load_block(chunk.stem, 0, np.arange(chunk.size).repeat(_COPIES), plan)
    for name, opened in (("Scan", scan), ("Fragment index", index)):
        opened.source.candidates(load_block(chunk.stem, 0, np.arange(1), plan), plan)  # compiles
        started = time.process_time()
        found = opened.source.candidates(block, plan)
        seconds, scans = time.process_time() - started, block.table["scan"].take(found.spectrum)
        sequences = format_sequences(found.peptides).take(found.peptide).to_pylist()
        listed = set(zip(scans.to_pylist(), map(leucine, sequences), strict=True))
        rows.append([name, len(listed & theirs.items()), seconds])
    cells = [[name, count, f"{seconds / rows[0][2]:.2f}"] for name, count, seconds in rows]
    measure.print_table("Shortlists", ["By", "PEAKS's peptides on them", "CPU time"], cells)


def main():
    parts = {"sample": print_sample, "index": print_index}
    options = searches.parser(__doc__, parts).parse_args()
    for part in options.parts:
        parts[part](options)

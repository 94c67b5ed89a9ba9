"""The yeast ETD spectra: targets ranked ahead of the first decoy, against Comet with c and z ions.

python -m benchmarks etd DATA --work WORK
"""

import itertools

from benchmarks.common import datasets, measure, ours
from benchmarks.peers import comet

SPECTRA = "samples/etd/D100930_yeast_SCX10S_rak_ft8E_pc_01-etdfilter.mzML"


def ranked(hits):
    """Each spectrum's best hit, best first. A tie goes to the decoy."""
    best = {}
    for hit in sorted(hits, key=lambda hit: (-hit.score, not hit.is_decoy)):
        best.setdefault(hit.spectrum, hit)
    return list(best.values())


def targets_before(hits, decoys):
    seen = itertools.accumulate(hit.is_decoy for hit in hits)
    return sum(count < decoys and not hit.is_decoy for hit, count in zip(hits, seen, strict=True))


def main():
    options = datasets.parser(__doc__, runs=False).parse_args()
    files, fasta = (options.data / SPECTRA,), options.data / "fasta/yeast.fasta"
    run = datasets.Run("yeast_etd", files, fasta, "etd", "20ppm")
    found = {
        "Comet": comet.hits(comet.search(run, options.work, options.cores)),
        "peplik": ours.search(run, options.work, options.cores, "--peptides-per-spectrum", 1).hits,
    }
    rows = [
        [name, *(str(targets_before(ranked(hits), decoys)) for decoys in (1, 2, 3))]
        for name, hits in found.items()
    ]
    measure.print_table("Targets ahead of a decoy", ["Engine", "First", "Second", "Third"], rows)

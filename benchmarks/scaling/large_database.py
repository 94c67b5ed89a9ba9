"""Time and memory as the database grows to 100 times the human one.

    python -m benchmarks large_database DATA --work WORK [--sizes 1 3 10 100] [--cores 1]

A database of size n is the human one and a second FASTA of n - 1 copies, in each of which all the
residues are dealt out again at random. So the proteins have human lengths and composition, and
hardly a peptide recurs, which is the worst case for the index. `human_hcd` is searched with
--group-fdr, building the index. Times are CPU seconds of the whole command, and memory is its peak
over all processes, mapped files included. Size 100 needs 35 GB of disk, which is freed afterwards.
"""

import itertools
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import datasets, measure, ours

HEADER = ["Size", "CPU s", "Against size 1, by size", "GB a core", "Index, GB", "PSMs at 1%"]


def write_dealt(path, sequences, copies):
    residues = np.frombuffer("".join(sequences).encode(), np.uint8)
    bounds = list(itertools.pairwise(np.cumsum([0, *map(len, sequences)]).tolist()))
    with path.open("wb") as file:
        for copy in range(copies):
            text = np.random.default_rng(copy).permutation(residues).tobytes()
            file.writelines(
                b">dealt%d.%d\n%s\n" % (copy, number, text[start:stop])
                for number, (start, stop) in enumerate(bounds)
            )


def search_at(size, run, work, cores):
    """The outcome, and the bytes that stay in the cache."""
    with tempfile.TemporaryDirectory(dir=work) as name:
        cache, added = Path(name, "cache"), Path(name, "dealt.fasta")
        write_dealt(added, [text for _, text in datasets.read_fasta(run.fasta)], size - 1)
        flags = ["--group-fdr", *(["--fasta", added] if size > 1 else [])]
        outcome = ours.search(run, work, cores, *flags, index_cache=cache)
        return outcome, sum(path.stat().st_size for path in cache.rglob("*") if path.is_file())


def main():
    parser = datasets.parser(__doc__, runs=False)
    parser.add_argument("--sizes", type=int, nargs="+", default=[1, 3, 10, 100])
    options = parser.parse_args()
    run = datasets.load("human_hcd", options.data, options.work)
    search_at(1, run, options.work, options.cores)  # compiles the kernels
    rows, unit = [], None
    for size in sorted({1, *options.sizes}):
        outcome, stored = search_at(size, run, options.work, options.cores)
        unit = unit or outcome.cost.cpu
        rows.append(
            [
                size,
                f"{outcome.cost.cpu:.1f}",
                f"{outcome.cost.cpu / unit / size:.2f}",
                f"{outcome.cost.memory / options.cores / 1e9:.2f}",
                f"{stored / 1e9:.1f}",
                outcome.record["summary"]["accepted"]["1%"]["psms"],
            ]
        )
    measure.print_table(f"{run.name} on {options.cores} cores", HEADER, rows)

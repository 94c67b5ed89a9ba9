"""peplik beside Comet, and Comet followed by mokapot, on the public runs.

    python -m benchmarks identify DATA --work WORK

Counts are target PSMs, best hit per spectrum, with FDR = (decoys + 1) / targets for every engine.
mokapot's count is the median of three seeds, from Comet's top 1 or top 10, whichever gives more;
it is timed on the top 1. Times are of whole commands with kernels compiled: peplik builds its
index and reads the original files, and Comet reads them combined in one MGF.
"""

import dataclasses

import numpy as np

from benchmarks.common import datasets, measure, ours
from benchmarks.identification import entrapment
from benchmarks.peers import comet, mokapot

_BEST = 500


def print_counts(counts):
    rows = []
    for name, found in measure.with_totals(counts, datasets.GROUPS).items():
        our, plain, _, rescored = found
        gains = measure.gain(our, plain), measure.gain(our, rescored)
        rows.append([name, *map(measure.both, found), *gains])
    header = ["Run", "peplik", "Comet", "Comet with neutral losses", "Comet + mokapot"]
    header += ["Over Comet", "Over Comet + mokapot"]
    measure.print_table("PSMs at 1% / 5% FDR", header, rows)


def print_sorangium(run, hits_by_engine):
    database = entrapment.Entrapment(run.fasta, datasets.SORANGIUM)
    rows = [
        [engine, *entrapment.cells([database.tally_hits(hits, level)], level)]
        for engine, hits in hits_by_engine.items()
        for level in measure.LEVELS
    ]
    measure.print_table("BSA: hits to Sorangium alone", ["Engine", *entrapment.HEADER], rows)


def print_bias(data, work, cores):
    run = datasets.load("yeast_qtof", data, work)
    run = dataclasses.replace(run, name="yeast_qtof-ecoli", fasta=data / "fasta" / "ecoli.fasta")
    hits_by_engine = {
        "peplik": ours.search(run, work, cores).hits,
        "Comet": comet.hits(comet.search(run, work, cores)),
    }
    rows = []
    for engine, hits in hits_by_engine.items():
        ranked = sorted(measure.best_per_spectrum(hits), key=lambda hit: -hit.score)
        shares = [sum(h.is_decoy for h in part) / len(part) for part in (ranked[:_BEST], ranked)]
        rows.append([engine, measure.both(measure.counts(hits)), *(f"{s:.1%}" for s in shares)])
    header = ["Engine", "Accepted at 1% / 5%", f"Decoys in the best {_BEST}", "Decoys in all"]
    measure.print_table("The wrong database: yeast_qtof against E. coli", header, rows)


def cost_row(run, work, cores, repeats):
    turns = []
    for _ in range(repeats):
        results = comet.search(run, work, cores, again=True)
        after = mokapot.cost(comet.first_ranks(results), work, cores)
        turns.append((ours.search(run, work, cores).cost, results.cost, after))
    our, plain, after = map(measure.typical, zip(*turns, strict=True))
    return [
        run.name,
        *(f"{wall:.1f}" for wall in (our.wall, plain.wall, plain.wall + after.wall)),
        f"{our.wall / plain.wall:.2f}",
        f"{our.wall / (plain.wall + after.wall):.2f}",
        measure.gigabytes(our),
        measure.gigabytes(plain),
        f"{our.memory / plain.memory:.2f}",
    ]


def main():
    parser = datasets.parser(__doc__)
    parser.add_argument("--repeats", type=int, default=1, help="timed turns; 0 for counts alone")
    options = parser.parse_args()
    data, work, cores = options.data, options.work, options.cores
    measure.keep_to(cores)
    runs = {name: datasets.load(name, data, work) for name in options.runs}
    counts, hits = {}, {}
    for name, run in runs.items():  # this untimed turn also compiles the kernels
        results = comet.search(run, work, cores)
        hits[name] = {"peplik": ours.search(run, work, cores).hits, "Comet": comet.hits(results)}
        depths = (comet.first_ranks(results), results)
        rescored = np.maximum(*(mokapot.counts(each, work, cores) for each in depths))
        with_losses = comet.hits(comet.search(run, work, cores, losses=True))
        counts[name] = [*map(measure.counts, (*hits[name].values(), with_losses)), rescored]
    print_counts(counts)
    if "bsa" in runs:
        print_sorangium(runs["bsa"], hits["bsa"])
    if "yeast_qtof" in runs:
        print_bias(data, work, cores)
    if options.repeats:
        header = ["Run", "peplik, s", "Comet, s", "Comet + mokapot, s", "Time / Comet's"]
        header += ["Time / both", "peplik, GB", "Comet, GB", "Memory / Comet's"]
        rows = [cost_row(run, work, cores, options.repeats) for run in runs.values()]
        measure.print_table(f"Wall time and peak memory on {cores} cores", header, rows)

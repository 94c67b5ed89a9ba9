"""peplik, Comet and Sage's core in turn, on the same cores, spectra and human database.

    python -m benchmarks speed DATA --work WORK

Times are medians over the turns, of whole commands; memory is the peak over all processes of any
turn. The small run is `human_hcd`, and the large one `human_large`, which has 52,155 spectra.

peplik and Comet read one MGF. Sage's core is handed arrays, so it pays nothing for parsing, and its
own time to index and search is also given without Python's start-up. PSMs are ranked by peplik's
score, Comet's E-value and Sage's Poisson score, with FDR = (decoys + 1) / targets.
"""

import dataclasses
import functools
import statistics
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

from benchmarks.common import datasets, measure, ours
from benchmarks.peers import comet, sage

_FRESH, _CACHED = "peplik, building its index", "peplik, index cached"
_THREE, _RELEASE = "peplik, three peptides", "The earlier release"
_COMET, _SAGE, _SAGE_CORE = "Comet", "Sage's core", "Sage's core, indexing and searching alone"
_RUNS = {"small": "human_hcd", "large": "human_large"}
_MIN_SECONDS = 0.05  # of a stage that gets a row


def compare(run, work, cores, repeats, with_comet, release):
    costs, hits, stages, sage_cpu = defaultdict(list), {}, defaultdict(list), []
    with tempfile.TemporaryDirectory(dir=work) as index_cache:
        search = functools.partial(ours.search, run, work)
        variants = {
            _FRESH: functools.partial(search, cores),
            _CACHED: functools.partial(search, cores, index_cache=index_cache),
            _THREE: functools.partial(search, cores, "--peptides-per-spectrum", 3),
        }
        if release:
            variants[_RELEASE] = functools.partial(search, cores, env={"PYTHONPATH": str(release)})
        for label in variants.keys() - {_FRESH}:  # These turns compile the kernels.
            variants[label]()
        for _ in range(repeats):
            for label, variant in variants.items():
                outcome = variant()
                costs[label].append(outcome.cost)
                hits[label] = outcome.hits
                seconds = outcome.record["seconds"]
                outside = outcome.cost.wall - seconds.pop("total")
                stages[label].append({**seconds, "Start-up and exit": outside})
            if with_comet:
                results = comet.search(run, work, cores, again=True)
                costs[_COMET].append(results.cost)
                hits[_COMET] = comet.hits(results)
            cost, seconds, hits[_SAGE] = sage.search(run, work, cores)
            costs[_SAGE].append(cost)
            costs[_SAGE_CORE].append(cost._replace(wall=seconds["index"] + seconds["search"]))
            sage_cpu.append(seconds["search_cpu"])
            stages[_SAGE].append({"Indexing": seconds["index"], "Scoring": seconds["search"]})
    title = f"{run.name}: {outcome.record['spectra']:,} spectra on {cores} cores"
    print_costs(title, costs, {**hits, _SAGE_CORE: hits[_SAGE]})
    our, their = measure.typical(costs[_CACHED]).cpu, statistics.median(sage_cpu)
    print(f"CPU, index cached: {our:.1f} s, or {our / their:.2f} of Sage's search alone.\n")
    print_stages(f"{run.name}: seconds by stage", stages)


def print_costs(title, costs, hits):
    typical = {label: measure.typical(turns) for label, turns in costs.items()}
    peers = {_COMET: "Time / Comet's", _SAGE_CORE: "Time / Sage's alone"}
    peers, rows = {peer: title for peer, title in peers.items() if peer in costs}, []
    for label, cost in typical.items():
        walls = [turn.wall for turn in costs[label]]
        rows.append(
            [
                label,
                f"{cost.wall:.1f} ({min(walls):.1f} to {max(walls):.1f})",
                *(f"{cost.wall / typical[peer].wall:.2f}" for peer in peers),
                measure.gigabytes(cost),
                measure.both(measure.counts(hits[label])),
            ]
        )
    header = ["Engine", "Wall time, s (range)", *peers.values()]
    measure.print_table(title, [*header, "Peak memory, GB", "PSMs at 1% / 5%"], rows)


def print_stages(title, stages):
    rows, rest = [], [0.0] * len(stages)
    for name in dict.fromkeys(name for turns in stages.values() for name in turns[0]):
        medians = [statistics.median(t.get(name, 0.0) for t in turns) for turns in stages.values()]
        if max(medians) >= _MIN_SECONDS:
            rows.append([name, *medians])
        else:
            rest = [before + median for before, median in zip(rest, medians, strict=True)]
    rows.append(["Shorter stages", *rest])
    cells = [[name, *(f"{each:.2f}" if each else "" for each in row)] for name, *row in rows]
    measure.print_table(title, ["Stage", *stages], cells)


def print_workers(run, work, cores, repeats):
    """Separate searches share nothing, so they show the most that the machine's cores can give."""

    def wall(workers):
        return ours.search(run, work, workers).cost.wall

    with ThreadPoolExecutor(cores) as pool:
        turns = [(wall(1), wall(cores), max(pool.map(wall, [1] * cores))) for _ in range(repeats)]
    alone, together, side_by_side = map(statistics.median, zip(*turns, strict=True))
    rows = [
        ["One worker", f"{alone:.1f}", "1.00"],
        [f"{cores} workers", f"{together:.1f}", f"{alone / together:.2f}"],
        [f"{cores} searches at once", f"{side_by_side:.1f}", f"{cores * alone / side_by_side:.2f}"],
    ]
    measure.print_table(f"{run.name}: what cores give", ["Search", "Wall time, s", "Rate"], rows)


def print_start_up(run, work, cores):
    with tempfile.TemporaryDirectory(dir=work) as empty:
        first, second = (ours.search(run, work, cores, env={"PEPLIK_CACHE": empty}) for _ in "12")
    helps = [measure.run([ours.COMMAND, "--help"])[0] for _ in range(9)]
    rows = [
        ["`peplik --help`", f"{measure.typical(helps).wall:.2f}"],
        [f"The first search of {run.name}, with no kernel compiled", f"{first.cost.wall:.1f}"],
        ["The same search again", f"{second.cost.wall:.1f}"],
        ["Compilation: the difference", f"{first.cost.wall - second.cost.wall:.1f}"],
    ]
    measure.print_table("Start-up", ["What", "Wall time, s"], rows)


def main():
    parser = datasets.parser(__doc__, runs=False)
    parts = (*_RUNS, "workers", "start-up")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--repeats", type=int, default=3, help="timed turns [default: 3]")
    parser.add_argument("--no-comet", action="store_true", help="it is by far the slowest")
    parser.add_argument("--release", type=datasets.absolute, help="as for large_results")
    options = parser.parse_args()
    if options.repeats < 1:
        parser.error("--repeats must be 1 or more")
    data, work, cores = options.data, options.work, options.cores
    measure.keep_to(cores)

    def as_one_file(size):
        run = datasets.load(_RUNS[size], data, work)
        mgf, fasta = datasets.combined_mgf(run, work), datasets.plain_fasta(run, work)
        return dataclasses.replace(run, files=(mgf,), fasta=fasta)

    for size in _RUNS:
        if size in options.parts:
            run = as_one_file(size)
            compare(run, work, cores, options.repeats, not options.no_comet, options.release)
    if "workers" in options.parts:
        print_workers(as_one_file("large"), work, cores, options.repeats)
    if "start-up" in options.parts:
        print_start_up(datasets.load(_RUNS["small"], data, work), work, cores)

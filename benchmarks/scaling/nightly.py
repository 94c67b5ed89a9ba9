"""Twenty small runs as a batch, against one search of all their files, and the nights after.

    python -m benchmarks nightly DATA --work WORK [--spectra 2500]

The runs are `human_large`, dealt into twenty files. The index is cached and the kernels are
compiled. Each command is given the same cores, and the commands take turns.
"""

import json
import shutil
import tempfile
from collections import defaultdict
from pathlib import Path

from benchmarks.common import datasets, measure, ours

RUNS = 20


def deal(run, work, folder, size):
    """`RUNS` files, and one more that is hidden until its night."""
    spectra = datasets.combined_mgf(run, work).read_text().split("END IONS\n")[:-1]
    folder.mkdir()
    for number in range(RUNS + 1):
        own = spectra[number :: RUNS + 1][:size]
        name = f"run-{number:02}.mgf" if number < RUNS else ".late.mgf"
        (folder / name).write_text("END IONS\n".join([*own, ""]))


def main():
    parser = datasets.parser(__doc__, runs=False)
    parser.add_argument("--spectra", type=int, default=2500, help="the most in each run")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    measure.keep_to(options.cores)
    run, costs = datasets.load("human_large", options.data, options.work), defaultdict(list)
    options.work.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=options.work) as scratch:
        incoming, out = Path(scratch, "incoming"), Path(scratch, "out")
        deal(run, options.work, incoming, options.spectra)
        flags = ["--fasta", run.fasta, *run.flags(), "--workers", options.cores, "--out", out]
        flags += ["--cache-dir", options.work / "cache"]

        def timed(name, command, *more):
            costs[name].append(measure.run([ours.COMMAND, command, incoming, *flags, *more])[0])
            psms[name] = json.loads((out / "run.json").read_text())["summary"]["accepted"]["1%"]

        measure.run([ours.COMMAND, "search", incoming / ".late.mgf", *flags])
        model, psms = shutil.copy(out / "model.npz", scratch), {}
        for _ in range(options.repeats):
            shutil.rmtree(out)
            timed("One search of all the files", "search")
            shutil.rmtree(out)
            timed("The first night", "batch")
            timed("A night with nothing new", "batch")
            late = (incoming / ".late.mgf").rename(incoming / "late.mgf")
            timed("A night with one new run", "batch")
            late.rename(incoming / ".late.mgf")
            shutil.rmtree(out)
            timed("A first night on another run's model", "batch", "--model", model, "--no-refit")
    cost = {name: measure.typical(turns) for name, turns in costs.items()}
    search, first = list(cost.values())[:2]
    rows = [
        [
            *(name, f"{each.wall:.1f}", f"{each.cpu:.1f}", measure.gigabytes(each)),
            *(f"{each.wall / other.wall:.2f}" for other in (search, first)),
            f"{psms[name]['psms']:,}",
        ]
        for name, each in cost.items()
    ]
    header = [
        "Command",
        "Wall (s)",
        "CPU (s)",
        "Memory (GB)",
        "Of the search",
        "Of the first night",
        "PSMs at 1%",
    ]
    measure.print_table(f"{RUNS} runs on {options.cores} cores", header, rows)

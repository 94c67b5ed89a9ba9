"""The rate and the memory of rescoring Comet's top 10, against ten times fewer rows and a release.

    python -m benchmarks large_results DATA --work WORK [--release FOLDER]

FOLDER holds the `peplik` package of an earlier release, as `pip install --no-deps --target FOLDER`
leaves it. The commands take turns, after one that compiles the kernels. Memory is the peak
resident size, mapped files included.
"""

from benchmarks.common import datasets, measure, ours
from benchmarks.peers import comet


def main():
    parser = datasets.parser(__doc__, runs=False)
    parser.add_argument("--release", type=datasets.absolute, help="an earlier release to time")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    work, cores = options.work, options.cores
    measure.keep_to(cores)
    run = datasets.load("human_large", options.data, work)
    ten = comet.search(run, work, cores)
    one = comet.first_ranks(ten)
    cases = {"pepXML": (ten.pepxml, None), "PIN": (ten.pin, None)}
    cases |= {"pepXML, top 1": (one.pepxml, None), "PIN, top 1": (one.pin, None)}
    if options.release:
        release = {"PYTHONPATH": str(options.release)}
        cases |= {"pepXML, release": (ten.pepxml, release), "PIN, release": (ten.pin, release)}

    def rescore(results, env):
        arguments = ours.rescore_arguments(run, [datasets.combined_mgf(run, work)], results)
        return ours.identify(arguments, work, cores, env)

    for name in cases.keys() & {"pepXML", "pepXML, release"}:
        rescore(one.pepxml, cases[name][1])
    costs, counts = {name: [] for name in cases}, {}
    for _ in range(options.repeats):
        for name, case in cases.items():
            outcome = rescore(*case)
            costs[name].append(outcome.cost)
            accepted = outcome.record["summary"]["accepted"]["1%"]["psms"]
            counts[name] = [f"{len(outcome.tables['psms']):,}", f"{accepted:,}"]
    cost = {name: measure.typical(turns) for name, turns in costs.items()}
    rows = [
        [name, *counts[name], f"{each.wall:.1f}", f"{each.cpu:.1f}", measure.gigabytes(each)]
        for name, each in cost.items()
    ]
    header = ["Results", "Candidates", "PSMs at 1%", "Wall (s)", "CPU (s)", "Memory (GB)"]
    measure.print_table(f"Rescoring {run.name} on {cores} cores", header, rows)
    for name in ("pepXML", "PIN"):
        print(
            f"{name}: {cost[name].memory / cost[f'{name}, top 1'].memory:.2f} times top 1's memory"
        )
        if old := cost.get(f"{name}, release"):
            wall, cpu = old.wall / cost[name].wall, old.cpu / cost[name].cpu
            print(f"{name}: {wall:.2f} times the release's rate, and {cpu:.2f} by CPU time")

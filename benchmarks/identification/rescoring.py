"""peplik rescoring Comet's hits, beside Comet's own E-value and mokapot on Comet's PIN.

    python -m benchmarks rescoring DATA --work WORK

Counts are target PSMs, best hit per spectrum, with FDR = (decoys + 1) / targets. mokapot's are
the median of three seeds. peplik reads a run's own mzML files, with their MS1 scans, and
otherwise the one MGF that Comet searched. The rate is that of the whole command on `human_large`,
with kernels compiled.
"""

import shutil
import tempfile
from pathlib import Path

from benchmarks.common import datasets, measure, ours
from benchmarks.peers import comet, mokapot


def rescore(run, results, work, cores):
    has_ms1 = all(file.suffix == ".mzML" for file in run.files)
    spectra = run.files if has_ms1 else [datasets.combined_mgf(run, work)]
    return ours.identify(ours.rescore_arguments(run, spectra, results.pepxml), work, cores)


def print_counts(runs, work, cores):
    counts = {}
    for run in runs:
        ten = comet.search(run, work, cores)
        depths = (comet.first_ranks(ten), ten)
        counts[run.name] = [
            measure.counts(comet.hits(ten)),
            *(mokapot.counts(results, work, cores) for results in depths),
            *(measure.counts(rescore(run, results, work, cores).hits) for results in depths),
        ]
    rows = []
    for name, found in measure.with_totals(counts, datasets.GROUPS).items():
        e_value, mokapot_one, mokapot_ten, _, our_ten = found
        better_mokapot = map(max, mokapot_one, mokapot_ten)
        gains = measure.gain(our_ten, e_value), measure.gain(our_ten, better_mokapot)
        rows.append([name, *map(measure.both, found), *gains])
    header = ["Run", "Comet's E-value", "mokapot, top 1", "mokapot, top 10", "peplik, top 1"]
    header += ["peplik, top 10", "Top 10 over E-value", "Top 10 over the better mokapot"]
    measure.print_table("Rescoring: PSMs at 1% / 5% FDR", header, rows)


def print_rate(run, work, cores, repeats):
    results = comet.search(run, work, cores)
    turns = []
    for _ in range(repeats):
        outcome = rescore(run, results, work, cores)
        turns.append((outcome.cost, mokapot.cost(results, work, cores)))
    our, their = map(measure.typical, zip(*turns, strict=True))
    spectra = outcome.record["spectra"]
    rows = [
        [
            engine,
            f"{cost.wall:.1f}",
            f"{spectra / cost.wall:,.0f}",
            f"{cost.wall / their.wall:.2f}",
            measure.gigabytes(cost),
        ]
        for engine, cost in (("peplik rescore", our), ("mokapot", their))
    ]
    header = ["Engine", "Wall time, s", "Spectra/s", "Time / mokapot's", "Peak memory, GB"]
    measure.print_table(f"Comet's top 10 for {spectra:,} spectra, on {cores} cores", header, rows)


def print_refusals(data, work, cores):
    run, other = (datasets.load(name, data, work) for name in ("ecoli_trap", "bsa"))
    pepxml, rows = comet.search(run, work, cores).pepxml, []
    cases = {"its own name": other.name, "the name of the right file": run.name}
    for case, name in cases.items():
        with tempfile.TemporaryDirectory(dir=work) as draft:
            shutil.copy(datasets.combined_mgf(other, work), Path(draft, f"{name}.mgf"))
            shutil.copy(pepxml, draft)
            arguments = ours.rescore_arguments(run, [f"{name}.mgf"], pepxml.name)
            _, printed = measure.run([ours.COMMAND, *arguments, "--out", "o"], cwd=draft, status=2)
        rows.append([case, printed.rpartition("error: ")[2].strip()])
    title = "The results of ecoli_trap with the spectra of BSA"
    measure.print_table(title, ["Spectrum file under", "Message, with exit status 2"], rows)


def main():
    parser = datasets.parser(__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="timed turns; 0 for counts alone")
    options = parser.parse_args()
    data, work, cores = options.data, options.work, options.cores
    measure.keep_to(cores)
    print_counts([datasets.load(name, data, work) for name in options.runs], work, cores)
    if options.repeats:
        print_rate(datasets.load("human_large", data, work), work, cores, options.repeats)
    print_refusals(data, work, cores)

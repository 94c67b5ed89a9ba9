"""Known ratios and false transfers, on simulated label-free and SILAC runs.

    python -m benchmarks known_ratios --work WORK

Each seed gives two samples of 1,200 peptides amid 20,000 others (see `simulated_runs.simulate` for
the noise, interference and drift). They are searched and quantified through the command line.
A ratio's error is that of its median: over the normalised protein groups, and over the precursors
once the known loading is taken out. A transfer is false if its peptide is absent from that file.
"""

import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.common import ours
from benchmarks.common.arguments import absolute, parser_for
from benchmarks.quantification import simulated_runs

SILAC_FLAGS = ["--variable-mod", "Label:13C(6)15N(2)@K", "--variable-mod", "Label:13C(6)15N(4)@R"]


def ratios(experiment, tables):
    """By level and true ratio, the measured ones."""
    samples = {str(path): number for number, path in enumerate(experiment.files)}
    measured = defaultdict(list)
    for level, key in (("peptide", "peptidoform"), ("protein", "proteins")):
        pairs = defaultdict(dict)
        for row in tables[f"{level}_quantities"].to_pylist():
            if row["intensity"]:
                sample = samples[row["file"]] + (row["channel"] == "heavy")
                name = row[key] if level == "peptide" else row[key][0]
                pairs[name, row.get("charge")][sample] = row["intensity"]
        for (name, _), pair in pairs.items():
            protein = experiment.protein.get(name, name)
            if len(pair) == 2 and protein in experiment.ratio:
                loading = simulated_runs.LOADING if level == "peptide" else 1
                measured[level, experiment.ratio[protein]].append(pair[1] / pair[0] / loading)
    return measured


def transfers(experiment, tables):
    """Each transfer's measured area over its true one, which is infinite for a false transfer."""
    samples = {str(path): number for number, path in enumerate(experiment.files)}
    rows = [row for row in tables["peptide_quantities"].to_pylist() if row["is_transferred"]]
    areas = [experiment.area.get((row["peptidoform"], samples[row["file"]]), 0) for row in rows]
    with np.errstate(divide="ignore"):
        return np.array([row["intensity"] for row in rows]) / np.array(areas, float)


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--work", type=absolute, required=True)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--cores", type=int, default=2)
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    print("| Method | Level | True ratio | Pairs | Error of the median | Median absolute error |")
    print("| --- | --- | --- | --- | --- | --- |")
    carried = []
    for method, flags in (("label-free", []), ("silac", SILAC_FLAGS)):
        measured = defaultdict(list)
        for seed in range(options.seeds if method == "label-free" else 1):
            with tempfile.TemporaryDirectory(dir=options.work) as folder:
                run = simulated_runs.simulate(Path(folder), silac=method == "silac", seed=seed)
                search = ["search", *run.files, "--fasta", run.fasta, "--preset", "hcd", *flags]
                search += ["--quantify", method, "--cache-dir", folder]
                tables = ours.identify(search, options.work, options.cores).tables
            for key, values in ratios(run, tables).items():
                measured[key] += values
            carried += list(transfers(run, tables))
        for (level, true), values in sorted(measured.items()):
            errors = np.array(values) / true - 1
            figures = f"{np.median(errors):+.1%} | {np.median(np.abs(errors)):.1%}"
            print(f"| {method} | {level} | 1:{1 / true:.0f} | {len(values):,} | {figures} |")
    false, off = np.isinf(carried), np.abs(np.log2(carried)) > 1
    print(
        f"\n{len(carried):,} transfers: {false.sum()} false ({false.mean():.2%}), and "
        f"{(off & ~false).sum()} more with an area that is off by a factor of 2."
    )

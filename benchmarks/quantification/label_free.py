"""Label-free areas beside OpenMS's, their agreement between replicates, and what they cost.

    python -m benchmarks label_free DATA --work WORK

On `human_hcd`, OpenMS's FeatureFinderIdentification is given peplik's accepted PSMs, and the log
areas are correlated. It runs with its default window of 10 ppm in all, and with 20: four of the
files are 6 ppm off, and it does not recalibrate. On `human_replicates` and on the three BSA runs
(at 5% FDR), each pair of files is compared, without the transfers and with them. A value is missing
if a precursor that one of the pair identified has no area in a file. The cost is the stage's time
over that of all other tasks, and the command's processor time over that of a search alone, with the
index cached.
"""

import itertools
import tempfile

import numpy as np

from benchmarks.common import datasets, ours
from benchmarks.peers import openms

_FLAGS = ("--quantify", "label-free")


def areas_in(rows, file, transfers=True):
    return {
        (row["peptidoform"], row["charge"]): row["intensity"]
        for row in rows
        if row["file"] == str(file) and (transfers or not row["is_transferred"])
    }


def shared_logs(one, other):
    return np.log2([(one[key], other[key]) for key in one if one[key] and other.get(key)])


def beside_openms(run, outcome, window, work):
    rows, logs, identified = outcome.tables["peptide_quantities"].to_pylist(), [], 0
    psms = [
        row
        for row in outcome.tables["psms"].to_pylist()
        if row["rank"] == 1 and not row["is_decoy"] and row["q_value"] <= 0.01
    ]
    for file in run.files:
        own = areas_in(rows, file, transfers=False)
        theirs = openms.areas(file, [row for row in psms if row["file"] == str(file)], window, work)
        logs.append(shared_logs(own, theirs))
        identified += np.array(
            [len(own), sum(map(bool, own.values())), sum(map(bool, theirs.values()))]
        )
    logs = np.concatenate(logs)
    print(
        f"{window} ppm: of {identified[0]} precursors, "
        f"peplik measures {identified[1]} and OpenMS {identified[2]}."
    )
    print(f"Pearson's r of {len(logs)} log areas: {np.corrcoef(logs.T)[0, 1]:.3f}\n")


def between_replicates(run, outcome):
    rows = outcome.tables["peptide_quantities"].to_pylist()
    print("| Files | Transfer | Pairs | Pearson's r | SD of log2 ratios (robust) | Missing |")
    print("| --- | --- | --- | --- | --- | --- |")
    for pair in itertools.combinations(run.files, 2):
        identified = {key for file in pair for key in areas_in(rows, file, transfers=False)}
        for transfers in (False, True):
            one, other = (
                {key: areas.get(key) for key in identified}
                for areas in (areas_in(rows, file, transfers) for file in pair)
            )
            logs, figures = shared_logs(one, other), "|"
            if len(logs) > 2:
                ratios = logs[:, 0] - logs[:, 1]
                sd = 1.4826 * np.median(np.abs(ratios - np.median(ratios)))
                figures = f"{np.corrcoef(logs.T)[0, 1]:.3f} | {sd:.2f}"
            missing = np.mean([area is None for area in (*one.values(), *other.values())])
            names = ", ".join(file.name.partition(".")[0] for file in pair)
            print(
                f"| {names} | {'yes' if transfers else 'no'} | {len(logs)} | "
                f"{figures} | {missing:.0%} |"
            )


def main():
    parser = datasets.parser(__doc__, runs=False)
    parser.add_argument("--turns", type=int, default=3, help="of the timed searches")
    parser.add_argument("--index-cache", help="a folder that may already hold the human index")
    options = parser.parse_args()
    hcd, replicates, bsa = (
        datasets.load(name, options.data, options.work)
        for name in ("human_hcd", "human_replicates", "bsa")
    )
    with tempfile.TemporaryDirectory(dir=options.work) as own_cache:

        def search(run, *flags):
            cache = options.index_cache or own_cache
            return ours.search(run, options.work, options.cores, *flags, index_cache=cache)

        outcome = search(hcd, *_FLAGS)
        for window in (10, 20):
            beside_openms(hcd, outcome, window, options.work)
        between_replicates(replicates, search(replicates, *_FLAGS))
        between_replicates(bsa, search(bsa, *_FLAGS, "--fdr", 0.05))
        turns = [(search(hcd), search(hcd, *_FLAGS)) for _ in range(options.turns)]
    if turns:
        plain, quantified = (
            min(each.cost.cpu for each in kind) for kind in zip(*turns, strict=True)
        )
        tasks = dict(turns[-1][1].record["task_seconds"])
        share = tasks.pop("Quantifying") / sum(tasks.values())
        print(
            f"\nOn {hcd.name} it adds {share:.0%} to the tasks, "
            f"and {quantified / plain - 1:.0%} to the command."
        )

"""What the shortlist and its contenders lose, against scoring every candidate.

    python -m benchmarks shortlist DATA --work WORK

A PSM that the exhaustive search accepts is lost if the default search does not report its
peptidoform for that spectrum, at any of its five ranks.
"""

from benchmarks.common import datasets, measure, ours

EVERYTHING = 100_000  # more than any of these spectra has
KEY = ["file", "spectrum_index", "peptidoform"]


def main():
    options = datasets.parser(__doc__).parse_args()
    counts = {}
    for name in options.runs:
        run = datasets.load(name, options.data, options.work)
        usual, whole = (
            ours.search(run, options.work, options.cores, *flags).tables["psms"]
            for flags in ([], ["--shortlist", EVERYTHING])
        )
        found = [ours.accepted(whole, level).select(KEY) for level in measure.LEVELS]
        lost = [each.join(usual.select(KEY), KEY, join_type="left anti") for each in found]
        default = [ours.accepted(usual, level) for level in measure.LEVELS]
        counts[name] = [[*map(len, tables)] for tables in (found, default, lost)]
    rows = [
        [name, *map(measure.both, each)]
        for name, each in measure.with_totals(counts, datasets.GROUPS).items()
    ]
    header = ["Run", "Scoring everything", "The default", "Lost"]
    measure.print_table("The shortlist, at 1% / 5% FDR", header, rows)

"""How many identifications the shortlist loses, against scoring every candidate.

    python -m benchmarks shortlist DATA --work WORK

A PSM that the exhaustive search accepts is lost if its peptidoform is not among the spectrum's
shortlisted candidates.
"""

import tempfile

import pyarrow.compute as pc

from benchmarks.common import datasets, measure
from benchmarks.identification.ablation import best_hits, settings_of
from peplik.conf._presets import PRESETS
from peplik.jobs import Compute, search

EVERYTHING = 100_000  # more than any of these spectra has
KEY = ["file", "spectrum_index", "peptidoform"]


def main():
    arguments = datasets.parser(__doc__).parse_args()
    counts = {}
    for name in arguments.runs:
        run = datasets.load(name, arguments.data, arguments.work)
        hits = best_hits(run, settings_of(run, shortlist=EVERYTHING), arguments.cores)
        hits = hits.filter(~pc.field("is_decoy"))
        # With the shortlist's length fixed, every rank of it can be reported.
        length = PRESETS[run.preset].shortlist
        settings = settings_of(run, shortlist=length, report_ranks=EVERYTHING, refit=False)
        with tempfile.TemporaryDirectory() as folder:
            compute = Compute(workers=arguments.cores)
            listed = search(
                run.files, fasta=run.fasta, out=folder, settings=settings, compute=compute
            ).psms
        accepted = [
            hits.filter(pc.field("q_value") <= level).select(KEY) for level in measure.LEVELS
        ]
        lost = [each.join(listed.select(KEY), KEY, join_type="left anti") for each in accepted]
        counts[name] = [[*map(len, accepted)], [*map(len, lost)]]
    rows = [
        [
            name,
            measure.both(found),
            measure.both(lost),
            " / ".join(f"{a / max(b, 1):.1%}" for a, b in zip(lost, found, strict=True)),
        ]
        for name, (found, lost) in measure.with_totals(counts, datasets.GROUPS).items()
    ]
    measure.print_table(
        "The shortlist, at 1% / 5% FDR", ["Run", "Scoring everything", "Lost", "Share"], rows
    )

"""The false share in a small group of novel peptides, with and without --group-fdr.

    python -m benchmarks group_entrapment DATA --work WORK [--run human_large]

One human protein in 25, by position, is taken out of the first FASTA to play a novel one. The
second holds those, and Sorangium cellulosum's, which cannot be in the sample. The group is the hits
that only the second file explains. Its share of false hits is estimated as in `entrapment`.
"""

import dataclasses
import tempfile
from pathlib import Path

from benchmarks.common import datasets, measure, ours
from benchmarks.identification.entrapment import HEADER, Entrapment, accepted_rows, cells

_NOVEL, _FOREIGN = "NOVEL_", "NOVEL_FOREIGN_"
_EVERY = 25


def main():
    parser = datasets.parser(__doc__, runs=False)
    parser.add_argument("--run", choices=datasets.NAMES, default="human_large")
    options = parser.parse_args()
    run = datasets.load(options.run, options.data, options.work)
    own = datasets.read_fasta(run.fasta)
    mixture = datasets.read_fasta(datasets.load("bsa", options.data, options.work).fasta)
    novel = [(_NOVEL + header, text) for header, text in own[::_EVERY]]
    novel += [(_FOREIGN + header, text) for header, text in mixture if datasets.SORANGIUM in header]
    rows = []
    with tempfile.TemporaryDirectory(dir=options.work) as name:
        first, second = Path(name, "known.fasta"), Path(name, "novel.fasta")
        datasets.write_fasta(first, [entry for n, entry in enumerate(own) if n % _EVERY])
        datasets.write_fasta(second, novel)
        entrapment, run = Entrapment(second, _FOREIGN), dataclasses.replace(run, fasta=first)
        for label, flags in {"One FDR": [], "--group-fdr": ["--group-fdr"]}.items():
            outcome = ours.search(
                run, options.work, options.cores, "--fasta", second, *flags, index_cache=name
            )
            for table in ("psms", "peptides"):
                for level in measure.LEVELS:
                    group = [
                        (sequence, proteins)
                        for sequence, proteins in accepted_rows(outcome.tables[table], level)
                        if all(protein.startswith(_NOVEL) for protein in proteins)
                    ]
                    rows.append([label, table, *cells([entrapment.tally(group)], level)])
    title = f"The novel group of {run.name}, with r = {entrapment.ratio:.1f}"
    measure.print_table(title, ["Control", "Level", *HEADER], rows)

"""The false share in a small group of novel peptides, with and without --group-fdr.

    python -m benchmarks group_entrapment DATA --work WORK [--run human_large]

One human protein in 25, by position, is taken out of the first FASTA to play a novel one. The
second holds those, and proteins that cannot be in the sample. The group is the hits that only the
second file explains. Its share of false hits is estimated as in `entrapment`.

One such search rests on about ten decoys, so there are four, each with other novel proteins. Two
have a bacterium's proteins as the foreign ones. Two have random ones, of human length and
composition, which are related to nothing in the sample. One FDR for all is tried on the first.
"""

import dataclasses
import tempfile
from collections import defaultdict
from pathlib import Path

from benchmarks.common import datasets, measure, ours
from benchmarks.identification.entrapment import (
    HEADER,
    Entrapment,
    accepted_rows,
    cells,
    foreign_decoys,
)
from benchmarks.scaling.large_database import write_dealt

_NOVEL, _FOREIGN = "NOVEL_", "NOVEL_FOREIGN_"
_EVERY = 25
_CONTROLS = {"One FDR": [], "--group-fdr": ["--group-fdr"]}


def foreign_proteins(own, options, folder):
    mixture = datasets.read_fasta(datasets.load("bsa", options.data, options.work).fasta)
    write_dealt(folder / "dealt.fasta", [text for _, text in own], 1)
    dealt = datasets.read_fasta(folder / "dealt.fasta")
    return {
        "Sorangium": [entry for entry in mixture if datasets.SORANGIUM in entry[0]],
        "Shewanella": datasets.read_fasta(options.data / "fasta" / "shewanella.fasta.gz"),
        "Random": dealt[0::3],
        "Random, again": dealt[1::3],
    }


def group_tallies(outcome, entrapment):
    """By table and level: the group's tally, and its foreign decoys."""
    tallies = {}
    for table in ("psms", "peptides"):
        for level in measure.LEVELS:
            rows = accepted_rows(outcome.tables[table], level)
            group = [row for row in rows if all(name.startswith(_NOVEL) for name in row[1])]
            decoys = foreign_decoys(outcome.tables[table], level, _FOREIGN)
            tallies[table, level] = entrapment.tally(group), decoys
    return tallies


def main():
    parser = datasets.parser(__doc__, runs=False)
    parser.add_argument("--run", choices=datasets.NAMES, default="human_large")
    options = parser.parse_args()
    run = datasets.load(options.run, options.data, options.work)
    own, found = datasets.read_fasta(run.fasta), defaultdict(dict)
    with tempfile.TemporaryDirectory(dir=options.work) as name:
        first, second = Path(name, "known.fasta"), Path(name, "novel.fasta")
        run = dataclasses.replace(run, fasta=first)
        for turn, (source, foreign) in enumerate(
            foreign_proteins(own, options, Path(name)).items()
        ):
            novel = [(_NOVEL + header, text) for header, text in own[turn::_EVERY]]
            datasets.write_fasta(first, [each for n, each in enumerate(own) if n % _EVERY != turn])
            datasets.write_fasta(
                second, novel + [(_FOREIGN + head, text) for head, text in foreign]
            )
            entrapment = Entrapment(second, _FOREIGN)
            for control in ["--group-fdr"] if turn else _CONTROLS:
                flags = _CONTROLS[control]
                outcome = ours.search(run, options.work, options.cores, "--fasta", second, *flags)
                for key, tally in group_tallies(outcome, entrapment).items():
                    found[control, *key][source] = tally
    rows = []
    for (control, table, level), by_source in found.items():
        groups = {source: [each] for source, each in by_source.items()}
        if len(groups) > 1:
            groups["**Combined**"] = list(by_source.values())
        for source, each in groups.items():
            tallies, decoys = zip(*each, strict=True)
            rows.append([control, table, source, *cells(tallies, level), sum(decoys)])
    header = ["Control", "Level", "Foreign", *HEADER, "Foreign decoys"]
    measure.print_table(f"The novel group of {run.name}", header, rows)

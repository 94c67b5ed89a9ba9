"""Are the q-values honest? Search each run with a distant organism's proteins added.

    python -m benchmarks entrapment DATA --work WORK [--rescore]

The added proteins are Sorangium cellulosum's, or yeast's for a bacterium. Common contaminants
join the sample's side. A hit is foreign if its sequence, with I = L, is in no protein of that side.
With E foreign hits among N accepted, and r foreign peptides for each of the sample's, the share of
false hits is at least E / N, and is estimated as E (1 + 1/r) / N. False proteins arise from false
peptides, so all three levels use that r. The 95% interval is a gamma interval for a weighted
Poisson sum, in which the PSMs of one false peptide count as one event.

That r overstates the share of false proteins where many of the sample's are present, since a false
hit to one of those makes no false group. The foreign decoys above the same threshold need no r:
they are as many as the foreign targets if decoys are fair.
"""

import dataclasses
import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from benchmarks.common import datasets, measure, ours
from benchmarks.peers import comet

HEADER = ["q", "Accepted", "Foreign", "Lower bound", "Estimate", "95% interval", "Against q"]
_ADDED = "FOREIGN_"
_LEVELS = {"psms": "PSMs", "peptides": "peptides", "proteins": "protein groups"}
_TRYPSIN = re.compile(r"(?<=[KR])(?!P)")


class Tally(NamedTuple):
    accepted: int
    foreign: list[int]  # hits, for each distinct foreign peptide
    factor: float  # 1 + 1/r


class Entrapment:
    """A database in which `marker` is part of the name of each foreign protein."""

    def __init__(self, fasta, marker):
        self.marker = marker
        own, foreign = [], []
        for header, sequence in datasets.read_fasta(fasta):
            (foreign if marker in header.split()[0] else own).append(sequence.replace("I", "L"))
        self.own = "|".join(own)
        own_peptides = _digest(own)
        self.ratio = len(_digest(foreign) - own_peptides) / len(own_peptides)

    def tally(self, accepted):
        """`accepted` holds (sequence, proteins) pairs."""
        foreign = Counter(
            sequence.replace("I", "L")
            for sequence, proteins in accepted
            if any(self.marker in protein for protein in proteins)
        )
        hits = [count for sequence, count in foreign.items() if sequence not in self.own]
        return Tally(len(accepted), hits, 1 + 1 / self.ratio)

    def tally_hits(self, hits, level):
        return self.tally([(hit.sequence, hit.proteins) for hit in measure.accepted(hits, level)])


def _digest(proteins):
    peptides = set()
    for protein in proteins:
        pieces = _TRYPSIN.split(protein)
        joined = ("".join(pieces[i : i + n]) for i in range(len(pieces)) for n in (1, 2, 3))
        peptides.update(peptide for peptide in joined if 7 <= len(peptide) <= 40)
    return peptides


def cells(tallies, level):
    """The columns of HEADER, for one run's tally or for several combined."""
    accepted = sum(tally.accepted for tally in tallies)
    if not accepted:
        return [f"{level:.0%}", 0, 0, "", "", "", "none accepted"]
    foreign = sum(sum(tally.foreign) for tally in tallies)
    weights = np.array([hits * tally.factor for tally in tallies for hits in tally.foreign])
    one_more = max([*weights, *(tally.factor for tally in tallies if tally.accepted)])
    low = _gamma_quantile(weights, 0.025) / accepted if foreign else 0.0
    high = min(_gamma_quantile(np.append(weights, one_more), 0.975) / accepted, 1.0)
    verdict = "**above**" if low > level else "below" if high < level else "agrees"
    shares = [f"{foreign / accepted:.1%}", f"{weights.sum() / accepted:.1%}"]
    return [f"{level:.0%}", f"{accepted:,}", foreign, *shares, f"{low:.1%} to {high:.1%}", verdict]


def _gamma_quantile(weights, share):
    """Of the gamma distribution with the mean and variance of a Poisson sum of `weights`."""
    mean, variance = weights.sum(), np.square(weights).sum()
    draws = np.random.default_rng(0).gamma(mean**2 / variance, variance / mean, 400_000)
    return np.quantile(draws, share)


def with_foreign_proteins(run, data, work):
    """The run against the larger database, and the mark of its foreign proteins."""
    if run.name == "bsa":
        return run, datasets.SORANGIUM
    path = work / "fasta" / f"{run.name}-entrapment.fasta"
    if not path.exists():
        mixture = datasets.read_fasta(datasets.load("bsa", data, work).fasta)
        contaminants = [entry for entry in mixture if datasets.SORANGIUM not in entry[0]]
        if run.name in ("ecoli_trap", "shewanella_qe"):  # another bacterium would be too close
            foreign = datasets.read_fasta(data / "fasta" / "yeast.fasta")
        else:
            foreign = [entry for entry in mixture if datasets.SORANGIUM in entry[0]]
        proteins = [
            *datasets.read_fasta(run.fasta),
            *((f"CONTAMINANT_{header}", sequence) for header, sequence in contaminants),
            *((_ADDED + header, sequence) for header, sequence in foreign),
        ]
        datasets.write_fasta(path, proteins)
    return dataclasses.replace(run, name=path.stem, fasta=path), _ADDED


def accepted_rows(table, level):
    """By peplik's own q-values. A protein group is judged by its best peptide."""
    sequence = "best_peptide" if "best_peptide" in table.column_names else "sequence"
    return [
        (row[sequence], row["proteins"])
        for row in table.select([sequence, "proteins", "is_decoy", "q_value"]).to_pylist()
        if not row["is_decoy"] and row["q_value"] is not None and row["q_value"] <= level
    ]


def foreign_decoys(table, level, marker):
    return sum(
        row["is_decoy"] and all(marker in protein for protein in row["proteins"])
        for row in table.filter(pc.field("q_value") <= level).to_pylist()
    )


def main():
    parser = datasets.parser(__doc__)
    parser.add_argument("--rescore", action="store_true", help="rescore Comet's top 10 instead")
    options = parser.parse_args()
    data, work, cores = options.data, options.work, options.cores
    command = "peplik rescore" if options.rescore else "peplik search"
    tallies, ratios = defaultdict(lambda: defaultdict(dict)), {}
    decoys = defaultdict(dict)
    for name in options.runs:
        run, marker = with_foreign_proteins(datasets.load(name, data, work), data, work)
        entrapment = Entrapment(run.fasta, marker)
        ratios[name] = f"{entrapment.ratio:.2f}"
        if options.rescore:
            results = comet.search(run, work, cores)
            arguments = ours.rescore_arguments(
                run, [datasets.combined_mgf(run, work)], results.pepxml
            )
            outcome = ours.identify(arguments, work, cores)
        else:
            outcome = ours.search(run, work, cores)
        for level in measure.LEVELS:
            for table, noun in _LEVELS.items():
                tally = entrapment.tally(accepted_rows(outcome.tables[table], level))
                tallies[f"{command}, {noun}"][level][name] = tally
                found = foreign_decoys(outcome.tables[table], level, marker)
                decoys[f"{command}, {noun}", level][name] = found
            if options.rescore:
                tally = entrapment.tally_hits(comet.hits(results), level)
                tallies["Comet's E-value, PSMs, as a control"][level][name] = tally
    for title, by_level in tallies.items():
        rows = []
        for level, by_run in by_level.items():
            own = decoys[title, level]
            for name, each in by_run.items():
                rows.append([name, ratios[name], *cells([each], level), own.get(name, "")])
            together = sum(own.values()) if own else ""
            rows.append(["**Combined**", "", *cells(by_run.values(), level), together])
        measure.print_table(f"Entrapment: {title}", ["Run", "r", *HEADER, "Foreign decoys"], rows)

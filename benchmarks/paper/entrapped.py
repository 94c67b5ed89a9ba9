"""A larger Table 3: all the ion-trap runs, each searched with an entrapment database."""

import dataclasses
import math
from collections import defaultdict

import numpy as np

from benchmarks.common import datasets, measure
from benchmarks.paper import ranking
from benchmarks.peers import comet
from peplik.pipeline._likelihood._model import shipped_model

RUNS = ("bsa", "ecoli_trap", "yeast_trap")
FOREIGN = "FOREIGN_"


def present_proteins(run, options):
    """The sample's proteins that Comet finds by two peptides at 5% FDR.

    Were any protein of its organism to count, most lists would hold a "right" peptide by chance.
    """
    hits = comet.hits(comet.search(run, options.work, options.cores))
    peptides = defaultdict(set)
    for hit in measure.accepted(hits, 0.05):
        for protein in hit.proteins:
            if ranking.from_mixture([protein]) and not protein.startswith(FOREIGN):
                peptides[protein].add(hit.sequence)
    return {protein for protein, own in peptides.items() if len(own) >= 2}


def with_entrapment(run, options):
    """The BSA runs' database has Sorangium already. The others get the human proteome."""
    if run.name == "bsa":
        return run
    fasta = options.work / "fasta" / f"{run.name}-with-human.fasta"
    if not fasta.exists():
        human = datasets.read_fasta(options.data / "fasta" / "human.fasta.gz")
        foreign = [(FOREIGN + head, sequence) for head, sequence in human]
        datasets.write_fasta(fasta, datasets.read_fasta(run.fasta) + foreign)
    return dataclasses.replace(run, name=f"{run.name}-with-human", fasta=fasta)


def sign_test(wins, losses):
    """The two-sided chance of a split at least so uneven."""
    tail = sum(math.comb(wins + losses, k) for k in range(min(wins, losses) + 1))
    return min(1.0, 2 * tail / 2 ** (wins + losses))


def larger_table3(options):
    charges, right = [], {}
    for name in RUNS:
        run = with_entrapment(datasets.load(name, options.data, options.work), options)
        lists = ranking.comet_lists(run, present_proteins(run, options).intersection, options)[0]
        found = {
            f"Likelihood, `{preset}`": ranking.likelihood_calls(lists, shipped_model(preset))
            for preset in ranking.PRESETS
        }
        charges.append(lists.charges)
        for score, calls in (found | ranking.baseline_calls(lists)).items():
            right[score] = np.append(right.get(score, np.empty(0, bool)), calls.right)
    charges, rows = np.concatenate(charges), []
    for score, own in right.items():
        wins, losses = int(np.sum(own & ~right["XCorr"])), int(np.sum(~own & right["XCorr"]))
        rates = ranking.rates(own, charges, np.ones(len(own), bool), (2, 3))
        rows.append([score, *rates, f"{wins} : {losses}", f"{sign_test(wins, losses):.2g}"])
    header = ["Score", "2+", "3+", "All", "Right alone : XCorr right alone", "p"]
    measure.print_table("Table 3, larger", header, rows)

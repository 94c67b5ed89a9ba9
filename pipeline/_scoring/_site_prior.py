"""Which residues a run's variable modifications favour: phosphate on S rather than Y, say.

It decides where fragments cannot, and makes a modification dear on a residue that never has it.
"""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Floats, Ints, Peptides, owners
from peplik.kernels._digest import STOP
from peplik.pipeline._scoring._site_rules import SiteRules, Sites

# The likelihood takes peaks as independent, which a fragment and its losses are not, so it is too
# sure of sites by this factor. `python -m benchmarks site_temperature` fits it.
TEMPERATURE = 2.0
_MAX_NATS = 5.0  # clear fragments must still be able to show a rare site


class SitePrior(NamedTuple):
    """For each kind of modification and each residue, its cost against the favourite residue."""

    rules: SiteRules
    terms: Floats  # (kinds + 1, letters) in the likelihood's nats; the last row is zero

    def log_odds(self, peptides: Peptides) -> Floats:
        places, kinds = _modified(peptides, self.rules)
        terms = self.terms[kinds, peptides.residues[places]]
        sums = np.bincount(owners(peptides.offsets)[places], terms, len(peptides.n_term))
        return sums.astype(np.float64)


def fit_site_prior(hits: Peptides, rules: SiteRules | None) -> SitePrior | None:
    """From the confident hits' peptides. None where no modification has a choice of residues."""
    if rules is None or not (rules.allowed[:, :STOP].sum(axis=1) > 1).any():
        return None
    places, kinds = _modified(hits, rules)
    counts = np.zeros((len(rules.masses) + 1, STOP))
    np.add.at(counts, (kinds, hits.residues[places]), 1)
    sites, terms = np.bincount(hits.residues, minlength=STOP), np.zeros_like(counts)
    for kind, allowed in enumerate(rules.allowed[:, :STOP]):
        if allowed.any():
            # Each residue starts with one modification, at the rate of them all.
            overall = (counts[kind, allowed].sum() + 1) / (sites[allowed].sum() + 1)
            rates = (counts[kind, allowed] + 1) / (sites[allowed] + 1 / overall)
            terms[kind, allowed] = np.maximum(np.log(rates / rates.max()), -_MAX_NATS)
    return SitePrior(rules, TEMPERATURE * terms)


def _modified(peptides: Peptides, rules: SiteRules) -> tuple[Ints, Ints]:
    """The residues that have a mass, and its kind. That of a fixed one, -1, is the last row too."""
    places = np.flatnonzero(peptides.deltas)
    types = peptides.residues[places].astype(np.int64)
    return places, rules.classify(Sites(peptides.offsets, types, peptides.deltas[places]))[0]

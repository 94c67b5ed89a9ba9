"""Site localisation: every arrangement of a best hit's variable modifications, and its posterior.

That is its share of exp((llr + log prior) / TEMPERATURE).
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from peplik.kernels._arrangements import Placements, arrange
from peplik.kernels._arrays import Floats, Ints, gather, offsets_of, owners
from peplik.kernels._shifted_ladders import LABILE
from peplik.pipeline._candidates import Candidates, with_shift_at
from peplik.pipeline._scoring._alternatives import ScoredBlock, try_alternatives
from peplik.pipeline._scoring._shift_sites import peptidoforms_of
from peplik.pipeline._scoring._site_prior import TEMPERATURE
from peplik.pipeline._scoring._site_rules import SiteRules, Sites
from peplik.pipeline._scoring._site_text import Group, with_groups

MAX_ARRANGEMENTS = 2000


class Localisations(NamedTuple):
    """The two columns of `psms.parquet`, with an entry for each candidate."""

    localisation_probability: pa.Array
    site_probabilities: pa.Array

    def columns(self, rows: Ints) -> dict[str, pa.Array]:
        return {name: column.take(rows) for name, column in self._asdict().items()}


class Arrangements(NamedTuple):
    """Those of n hits. Sites count from a hit's N-terminus, which is 0."""

    rows: Ints  # (n,) the hits among the candidates
    placements: Placements
    listed: Ints  # (modifications,) the site of each in the hit as it came
    counts: Ints  # (n,) 0 past the limit
    sites: Ints  # as `arrange` gives them
    totals: Floats  # (arrangements,) likelihood and prior; 0 for a hit's only one
    best: Ints  # (n,) the arrangement that replaced the hit, counted among all, or -1


def localise(state: ScoredBlock, rules: SiteRules | None) -> tuple[ScoredBlock, Localisations]:
    """Give each spectrum's best hit its best arrangement. Without `rules`, nothing is known."""
    places = np.full(len(state.candidates.spectrum), -1)
    probabilities, texts = list[float | None](), list[str]()
    if rules is not None:
        state, found = score_arrangements(state, rules)
        places[found.rows] = np.arange(len(found.rows))
        probabilities, texts = _describe(state, found)
    index = pa.array(places, mask=places < 0)
    columns = pa.array(probabilities, pa.float64()), pa.array(texts, pa.string())
    return state, Localisations(*(column.take(index) for column in columns))


def score_arrangements(state: ScoredBlock, rules: SiteRules) -> tuple[ScoredBlock, Arrangements]:
    """Of the best hits that have a variable modification. One arrangement needs no scoring."""
    rows = np.flatnonzero(state.standing()[0] == 0)
    sites = _sites_of(state.candidates.take(rows))
    is_held = (rules.classify(sites)[0] >= 0) & (sites.masses != 0)
    rows = rows[np.unique(owners(sites.offsets)[is_held])]
    hits = state.candidates.take(rows)
    sites = _sites_of(hits)
    kinds, left = rules.classify(sites)
    placements, held = _placements(sites, kinds, rules)
    counts, taken = arrange(placements, MAX_ARRANGEMENTS)

    hit = owners(offsets_of(counts))
    widths = np.diff(placements.offsets)[hit]
    starts, moved = offsets_of(widths), (sites.masses - left)[held]
    is_scored = counts[hit] > 1
    scored, ambiguous = np.flatnonzero(is_scored), np.flatnonzero(counts > 1)
    spans = offsets_of(counts[ambiguous])

    def make(first: int, stop: int) -> Candidates:
        own = scored[spans[first] : spans[stop]]
        offsets, items = gather(sites.offsets, hit[own])
        (bounds, places), masses = gather(starts, own), left[items]
        modification = gather(placements.offsets, hit[own])[1]
        masses[offsets[owners(bounds)] + taken[places]] += moved[modification]
        peptides = Sites(offsets, sites.types[items], np.round(masses, 6)).peptides()
        others = hits.take(hit[own])._replace(peptide=np.arange(len(own)), peptides=peptides)
        if len(others.shift):
            unplaced = others._replace(shift_site=np.full(len(own), LABILE))
            others = with_shift_at(unplaced, others.shift_site)
        return others

    totals, best = np.zeros(len(hit)), np.full(len(rows), -1)
    state, found, chosen = try_alternatives(state, rows[ambiguous], counts[ambiguous], make)
    totals[scored] = found
    best[ambiguous[chosen >= 0]] = scored[chosen[chosen >= 0]]
    listed = held - sites.offsets[owners(placements.offsets)]
    return state, Arrangements(rows, placements, listed, counts, taken, totals, best)


def _sites_of(hits: Candidates) -> Sites:
    if len(hits.shift):
        hits = with_shift_at(hits, np.full(len(hits.shift), LABILE))
    return Sites.of(hits.peptides.take(hits.peptide))


def _placements(sites: Sites, kinds: Ints, rules: SiteRules) -> tuple[Placements, Ints]:
    """Also the site of each modification. One that follows no rule stays where it is."""
    owner, of_no_rule = owners(sites.offsets), len(rules.masses)
    held = np.flatnonzero((kinds >= 0) & (sites.masses != 0))
    held = held[np.lexsort((kinds[held], owner[held]))]
    allowed = np.zeros((of_no_rule + 1, len(kinds)), np.bool_)
    allowed[:-1] = rules.allowed[:, sites.types] & (kinds != of_no_rule)
    allowed[kinds[held], held] = True
    offsets = offsets_of(np.bincount(owner[held], minlength=len(sites.offsets) - 1))
    return Placements(sites.offsets, allowed, offsets, kinds[held]), held


def posteriors(totals: Floats, counts: Ints, temperature: float) -> Floats:
    """The softmax within each hit's arrangements."""
    hit = owners(offsets_of(counts))
    highest = np.full(len(counts), -np.inf)
    np.maximum.at(highest, hit, totals)
    odds = np.exp((totals - highest[hit]) / temperature)
    return np.asarray(odds / np.bincount(hit, odds, len(counts))[hit], np.float64)


def _describe(state: ScoredBlock, found: Arrangements) -> tuple[list[float | None], list[str]]:
    placements, firsts = found.placements, offsets_of(found.counts)
    shares = posteriors(found.totals, found.counts, TEMPERATURE)
    widths = np.diff(placements.offsets)
    starts = offsets_of(found.counts * widths)
    hits = state.candidates.take(found.rows)
    shifted = hits.shift_site.tolist() if len(hits.shift) else [LABILE] * len(found.rows)
    probabilities, texts = list[float | None](), []
    for hit, text in enumerate(peptidoforms_of(hits, state.plan).to_pylist()):
        own = slice(placements.offsets[hit], placements.offsets[hit + 1])
        kinds, placed = placements.kinds[own].tolist(), found.listed[own].tolist()
        probability: float | None = 1.0 if found.counts[hit] else None
        groups = [Group([site], {site: 1.0} if probability else {}) for site in placed]
        if found.counts[hit] > 1:
            taken = found.sites[starts[hit] : starts[hit + 1]].reshape(-1, len(kinds))
            share = shares[firsts[hit] : firsts[hit + 1]]
            if found.best[hit] >= 0:
                placed = taken[found.best[hit] - firsts[hit]].tolist()
            probability, groups = float(share.max()), []
            for kind in dict.fromkeys(kinds):
                first, stop = kinds.index(kind), kinds.index(kind) + kinds.count(kind)
                sums = np.bincount(taken[:, first:stop].ravel(), share.repeat(stop - first))
                where = np.flatnonzero(np.bincount(taken[:, first:stop].ravel())).tolist()
                groups.append(Group(placed[first:stop], {site: sums[site] for site in where}))
        probabilities.append(probability)
        texts.append(with_groups(text, groups, shifted[hit]))
    return probabilities, texts

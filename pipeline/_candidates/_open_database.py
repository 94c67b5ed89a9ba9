"""The candidates of an open search: the usual ones, and those that fit better with a mass shift."""

import dataclasses

import numpy as np

from peplik.conf._presets import Plan
from peplik.kernels._arrays import ISOTOPE_STEP, PROTON, Floats, Ints, Peptides
from peplik.kernels._shifted_ladders import (
    ISOTOPE_BITS,
    LABILE,
    SITE_BITS,
    Precursors,
    rank_shifted,
)
from peplik.kernels._shortlist import EMPTY, Shortlists
from peplik.pipeline._candidates._database import ladder_queries
from peplik.pipeline._candidates._fragment_index import IndexedDatabase, indexed_ions
from peplik.pipeline._candidates._source import Candidates, join_candidates
from peplik.pipeline._peptides import digestion_of, peptide_masses, variations_of
from peplik.pipeline._spectra import Block, charges_to_try

SHIFT_DECIMALS = 4
_MAX_PEAKS = 60
_COMPLEMENTS = 2  # of a peak: to the likeliest masses of the precursor
_HITS_PER_PLACE = 10
# Ladder units by which a shifted peptide must beat every unshifted one. A shift that only stands
# for a residue at an end, or for a variable modification, gains less than this.
_SIMPLER = 100


@dataclasses.dataclass(frozen=True)
class OpenDatabase(IndexedDatabase):
    """A database whose peptides may each carry one unknown mass shift. Further ones do not."""

    def candidates(self, block: Block, plan: Plan) -> Candidates:
        spectrum, charge, windows = block.queries(plan)
        lists = self.shortlists(block.spectra.take(spectrum), charge, windows, plan)
        usual = self.candidates_of(spectrum, charge, lists, plan)
        count = len(usual.spectrum)
        usual = usual._replace(shift=np.zeros(count), shift_site=np.full(count, LABILE))
        if plan.component > 1:
            return usual
        shifted = self._shifted(block, spectrum << 8 | charge, windows, lists.scores[:, 0], plan)
        both = join_candidates([usual, shifted])
        return both.take(np.argsort(both.spectrum, kind="stable"))

    def _shifted(
        self, block: Block, searched: Ints, windows: Floats, best: Ints, plan: Plan
    ) -> Candidates:
        """`searched` is the spectrum and charge of each usual query, and `best` its top score."""
        spectrum, charge = charges_to_try(block.table, plan.settings.charges)
        keys, first, key = np.unique(searched, return_index=True, return_inverse=True)
        highest = np.full(len(keys), EMPTY)
        np.maximum.at(highest, key, best)
        own = np.searchsorted(keys, spectrum << 8 | charge)
        mass = ((block.precursor_mz / block.precursor_drift(plan))[spectrum] - PROTON) * charge
        masses = mass[:, None] - ISOTOPE_STEP * np.array(sorted(plan.isotope_errors, key=abs))
        precursors = Precursors(masses, (highest[own] >> 31) + _SIMPLER, windows[first[own]])

        spectra, series = block.spectra.take(spectrum), indexed_ions(plan).shifts
        wide = masses[:, :1, None] - np.array(plan.settings.open_range[::-1])
        queries = ladder_queries(spectra, charge, wide, plan)
        pair_mz = masses[:, :_COMPLEMENTS] + 2 * PROTON + series.sum()
        kept = _HITS_PER_PLACE * plan.shortlist
        hits = self.hits(queries, spectra, pair_mz, _MAX_PEAKS, kept, plan)
        shape = (len(charge), shifted_shortlist(plan))
        lists = Shortlists(np.full(shape, EMPTY), *np.zeros((2, *shape), np.int64))
        chemistry = digestion_of(plan), variations_of(plan)
        for first_row, table in self.tables_of(hits):
            rank_shifted(queries, precursors, series, table, first_row, chemistry, hits, lists)

        listed = np.nonzero(lists.scores != EMPTY)
        site, form = np.divmod(lists.forms, 1 << SITE_BITS)
        isotope, form = np.divmod(form, 1 << ISOTOPE_BITS)
        found = self.candidates_of(spectrum, charge, lists._replace(forms=form), plan)
        shift = masses[listed[0], isotope[listed]] - peptide_masses(found.peptides)[found.peptide]
        found = found._replace(shift=np.zeros(len(shift)), shift_site=site[listed] - 1)
        low, high = plan.settings.open_range
        return with_shift_of(found, shift).take(np.flatnonzero((low <= shift) & (shift <= high)))


def shifted_shortlist(plan: Plan) -> int:
    return plan.shortlist // 2


def with_shift_at(candidates: Candidates, site: Ints) -> Candidates:
    """The same candidates, each with a peptide of its own, and its shift moved to `site`."""
    peptides = candidates.peptides.take(candidates.peptide)
    _add(peptides, -candidates.shift, candidates.shift_site)
    _add(peptides, candidates.shift, site)
    return candidates._replace(peptide=np.arange(len(site)), peptides=peptides, shift_site=site)


def with_shift_of(candidates: Candidates, shift: Floats) -> Candidates:
    """The same candidates with other masses at their shifts' sites."""
    bare = with_shift_at(candidates, np.full(len(shift), LABILE))
    return with_shift_at(
        bare._replace(shift=np.round(shift, SHIFT_DECIMALS)), candidates.shift_site
    )


def _add(peptides: Peptides, mass: Floats, site: Ints) -> None:
    length = np.diff(peptides.offsets)
    on_residue = (site > 0) & (site <= length)
    for column, rows, places in (
        (peptides.n_term, site == 0, site == 0),
        (peptides.c_term, site > length, site > length),
        (peptides.deltas, on_residue, (peptides.offsets[:-1] + site - 1)[on_residue]),
    ):
        # Rounded, so that taking a shift off leaves exactly what was there.
        column[places] = np.round(column[places] + mass[rows], 6)

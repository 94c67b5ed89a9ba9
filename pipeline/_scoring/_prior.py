"""A candidate's prior: what its precursor error and its make-up say before any fragment is seen.

Each term is the log of how much commoner a trait is among right candidates than among wrong ones.
"""

from typing import NamedTuple

import numpy as np

from peplik.conf._presets import Plan
from peplik.kernels._arrays import ISOTOPE_STEP, PROTON, Floats, Ints
from peplik.pipeline._candidates import Candidates
from peplik.pipeline._peptides import peptide_masses
from peplik.pipeline._prediction import student_density

_LEVELS = 6
# By level, for: isotope error (from -1), missed cleavages, ragged end, variable modifications,
# charge (from 1) and length class.
_DEFAULT_TERMS = np.array(
    [
        [-2.5, 0.0, -1.5, -2.5, -3.0, -3.0],
        [0.0, -1.2, -2.4, -3.0, -3.0, -3.0],
        [0.0, -3.0, 0.0, 0.0, 0.0, 0.0],
        [0.0, -1.0, -2.0, -3.0, -3.0, -3.0],
        [0.0, 0.0, 0.0, 0.0, 0.0, 0.0],
        [0.0, 0.0, 0.0, 0.0, 0.0, 0.0],
    ]
)
_LENGTH_EDGES = np.array([8, 10, 13, 18, 25])
# In confident hits: the weight of the defaults, and of all files against one.
_PULL = 20.0
_ANYWHERE = 0.04


class Traits(NamedTuple):
    """What the prior knows of n candidates. Each array has a row for each; masses are in Da."""

    mass: Floats  # the peptide's
    isotope: Ints
    error: Floats  # observed less calculated, in Da, the isotope error removed
    levels: Ints  # (n, traits) each in range(_LEVELS)


class Prior(NamedTuple):
    """Log odds, in nats, for each level of each trait, and the spread of precursor errors."""

    terms: Floats  # (traits, _LEVELS)
    centres: Floats  # (files,) of the precursor error, as a share of the tolerance
    width: float  # its median size, likewise; infinite before anything is known

    def log_odds(self, traits: Traits, file: int | Ints, plan: Plan) -> Floats:
        total: Floats = self.terms[np.arange(len(self.terms)), traits.levels].sum(axis=1)
        if np.isinf(self.width):
            return total
        student = student_density(_relative_error(traits, plan) - self.centres[file], self.width)
        # A wrong candidate's error is uniform from -1 to 1.
        return total + np.log(2 * (1 - _ANYWHERE) * student + _ANYWHERE)


def default_prior(files: int, plan: Plan) -> Prior:
    return Prior(_DEFAULT_TERMS * plan.method.candidate_prior, np.zeros(files), np.inf)


def traits_of(candidates: Candidates, precursor_mz: Floats, plan: Plan) -> Traits:
    """`precursor_mz` is by candidate."""
    mass = peptide_masses(candidates.peptides)[candidates.peptide]
    gap = (precursor_mz - PROTON) * candidates.charge - mass
    allowed = np.array(plan.isotope_errors)
    isotope = allowed[np.abs(gap[:, None] - allowed * ISOTOPE_STEP).argmin(axis=1)]
    length = np.diff(candidates.peptides.offsets)[candidates.peptide]
    levels = (
        isotope + 1,
        candidates.missed,
        candidates.ragged,
        candidates.modifications,
        candidates.charge - 1,
        np.searchsorted(_LENGTH_EDGES, length, side="right"),
    )
    clipped = np.clip(np.stack(levels, axis=1), 0, _LEVELS - 1)
    return Traits(mass, isotope, gap - isotope * ISOTOPE_STEP, clipped)


def fit_prior(right: Traits, file: Ints, wrong_levels: Ints, files: int, plan: Plan) -> Prior:
    """From confident hits, each from a `file`, and the levels of candidates known to be wrong."""
    terms = np.empty_like(_DEFAULT_TERMS)
    for trait, default in enumerate(_DEFAULT_TERMS):
        wrong = np.bincount(wrong_levels[:, trait], minlength=_LEVELS) + 1.0
        wrong /= wrong.sum()
        expected = wrong * np.exp(default) / np.sum(wrong * np.exp(default))
        found = np.bincount(right.levels[:, trait], minlength=_LEVELS) + _PULL * expected
        terms[trait] = np.log(found / found.sum() / wrong)
    error = _relative_error(right, plan)
    centres = np.full(files, np.median(error))
    for each in np.unique(file):
        own = error[file == each]
        centres[each] += (np.median(own) - centres[each]) * len(own) / (len(own) + _PULL / 4)
    width = np.median(np.abs(error - centres[file]))
    return Prior(terms, centres, float(max(width, 0.002)))


def _relative_error(traits: Traits, plan: Plan) -> Floats:
    return traits.error / plan.precursor_tol.at(traits.mass)

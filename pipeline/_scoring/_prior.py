"""A candidate's prior: what its precursor and its make-up say before any fragment is seen.

Each term is the log of how much commoner a trait is among right candidates than among wrong ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peplik.conf._presets import Plan
from peplik.kernels._arrays import ISOTOPE_STEP, PROTON, Bools, Floats, Ints, Peptides, owners
from peplik.pipeline._candidates import Candidates
from peplik.pipeline._prediction import student_density
from peplik.pipeline._scoring._precursors import PrecursorEvidence

# By level, before a run has been seen. A trait that does not apply has the level -1, and no term.
_DEFAULT_TERMS = {
    "isotope": [-2.5, 0.0, -1.5, -2.5, -3.0, -3.0],  # from -1
    "missed": [0.0, -1.2, -2.4, -3.0, -3.0, -3.0],
    "ragged": [0.0, -3.0, 0.0, 0.0, 0.0, 0.0],
    "modifications": [0.0, -1.0, -2.0, -3.0, -3.0, -3.0],
    "charge": [0.0] * 6,  # from 1
    "length": [0.0] * 6,
    "further_charge": [-2.0, 0.5, 0.0, -1.0, -2.0, -2.0],
    "window_place": [-1.5, -0.7, 0.0, 0.3, 0.3, 0.3, 0.0, -1.0],
    "envelope": [-1.5, -1.0, -0.3, 0.3, 0.8, 1.0],  # none, and then by its cosine
    "peak_below": [0.3, 0.0, -0.5, -1.0],  # these two apply where there is an envelope
    "window_share": [-1.0, -0.5, 0.0, 0.3, 0.6, 0.8],
    "database": [0.0] * 8,  # the eighth FASTA file and any later ones share a term
    # Without an enzyme, these stand for length, missed and ragged. HLA alleles pick such residues.
    "exact_length": [0.0] * 26,
    "first_residue": [0.0] * 26,
    "second_residue": [0.0] * 26,
    "last_residue": [0.0] * 26,
    "unspecific": [0.0, 0.0],
    "deamidation": [0.0, -1.0, -3.0, -4.0],  # none; at NG, at another N, or at Q
}
_COSINE_EDGES = np.array([0.0, 0.7, 0.85, 0.93, 0.97])
_BELOW_EDGES = np.array([0.1, 0.25, 0.4])
_SHARE_EDGES = np.array([0.02, 0.05, 0.12, 0.3, 0.6])
_LENGTH_EDGES = np.array([8, 10, 13, 18, 25])
_WINDOW_EDGES = np.array([-1.5, -1.1, -0.7, -0.25, 0.25, 0.6, 0.9])
_SIZES = np.array([len(terms) for terms in _DEFAULT_TERMS.values()])
# In confident hits: the weight of the defaults, and of all files against one.
_PULL = 20.0
_ANYWHERE = 0.04
# A deamidation that is not searched for passes for an isotope error that falls this short.
_DEAMIDATION_SHORTFALL = ISOTOPE_STEP - 0.984016
_DEAMIDATION = list(_DEFAULT_TERMS).index("deamidation")
_G, _N, _Q = (ord(letter) - ord("A") for letter in "GNQ")


class Traits(NamedTuple):
    """What the prior knows of each candidate."""

    mass: Floats  # the peptide's
    isotope: Ints
    error: Floats  # observed less calculated, in Da, the isotope error removed; NaN if unknown
    levels: NDArray[np.int8]  # (n, traits)

    def take(self, rows: Ints) -> "Traits":
        return Traits._make(column[rows] for column in self)


class Prior(NamedTuple):
    """The log odds of each level of each trait, and the spread of right precursor errors."""

    terms: Floats  # (traits, levels + 1) ending in a zero, which level -1 picks
    centres: Floats  # (files,) of the precursor error, as a share of the tolerance
    width: float  # its median size, likewise; infinite before anything is known

    def log_odds(self, traits: Traits, file: int | Ints, plan: Plan) -> Floats:
        total = np.zeros(len(traits.mass))
        for terms, levels in zip(self.terms, traits.levels.T, strict=True):
            if levels.max(initial=-1) >= 0:
                total += terms[levels]
        if np.isinf(self.width):
            return total
        student = student_density(_relative_error(traits, plan) - self.centres[file], self.width)
        # A wrong candidate's error is uniform from -1 to 1.
        total += np.nan_to_num(np.log(2 * (1 - _ANYWHERE) * student + _ANYWHERE))
        return total


def default_prior(files: int, plan: Plan) -> Prior:
    terms = np.zeros((len(_SIZES), _SIZES.max() + 1))
    for row, default in zip(terms, _DEFAULT_TERMS.values(), strict=True):
        row[: len(default)] = default
    return Prior(terms * plan.method.candidate_prior, np.zeros(files), np.inf)


def traits_of(candidates: Candidates, precursors: PrecursorEvidence, plan: Plan) -> Traits:
    mass = candidates.masses
    gap = (precursors.mz / precursors.drift - PROTON) * candidates.charge - mass
    allowed = np.array(plan.isotope_errors)
    isotope = allowed[np.abs(gap[:, None] - allowed * ISOTOPE_STEP).argmin(axis=1)]
    # MS1 scans, or another engine, may know of a monoisotopic peak that the settings do not allow.
    beyond = np.abs(gap - isotope * ISOTOPE_STEP) > np.maximum(plan.precursor_tol.at(mass), 0.5)
    isotope[beyond] = np.rint(gap[beyond] / ISOTOPE_STEP)
    error = gap - isotope * ISOTOPE_STEP
    has_envelope = precursors.cosine > 0
    length = np.diff(candidates.peptides.offsets)[candidates.peptide]
    levels = {
        "missed": candidates.missed,
        "ragged": candidates.ragged,
        "modifications": candidates.modifications,
        "database": candidates.database,
        "length": np.searchsorted(_LENGTH_EDGES, length, side="right"),
        "envelope": _binned(precursors.cosine, _COSINE_EDGES, np.isfinite(precursors.cosine)),
        "peak_below": _binned(precursors.below, _BELOW_EDGES, has_envelope),
        "window_share": _binned(precursors.share, _SHARE_EDGES, has_envelope),
    }
    if plan.settings.specificity == "none":
        start = candidates.peptides.offsets[candidates.peptide]
        ends = candidates.peptides.residues[np.stack([start, start + 1, start + length - 1])]
        levels |= zip(("first_residue", "second_residue", "last_residue"), ends, strict=True)
        levels |= {"exact_length": length, "unspecific": candidates.ragged}
        del levels["length"], levels["missed"], levels["ragged"]
    if plan.component == 1:
        is_short = (isotope > 0) & (error < -_DEAMIDATION_SHORTFALL / 2) & (error > -0.1)
        amide = np.zeros(len(mass), np.int64)
        amide[is_short] = _amides(candidates.peptides.take(candidates.peptide[is_short]))
        levels["isotope"] = np.maximum(isotope + 1 - (amide > 0), 0)
        levels |= {"deamidation": amide, "charge": candidates.charge - 1}
    else:  # The selected precursor is another peptide's.
        isotope, error = np.zeros_like(isotope), 1e-6 * precursors.error_ppm * mass
        levels["further_charge"] = candidates.charge - 1
        levels["window_place"] = np.searchsorted(_WINDOW_EDGES, precursors.window_place)
    if candidates.shift.any():  # A shift is whatever makes the mass fit, and has its own prior.
        error[candidates.shift != 0] = np.nan
    unused = np.full(len(mass), -1)
    table = np.stack([levels.get(name, unused) for name in _DEFAULT_TERMS])
    return Traits(mass, isotope, error, np.minimum(table, _SIZES[:, None] - 1).astype(np.int8).T)


def fit_prior(right: Traits, file: Ints, wrong: Traits, files: int, plan: Plan) -> Prior:
    """From confident hits, each from a `file`, and candidates that are known to be wrong."""
    prior = default_prior(files, plan)
    for trait, default in enumerate(map(np.array, _DEFAULT_TERMS.values())):
        found, others = (
            np.bincount(each.levels[:, trait] + 1, minlength=len(default) + 1)[1:]
            for each in (right, wrong)
        )
        by_chance = (others + 1.0) / np.sum(others + 1.0)
        expected = by_chance * np.exp(default) / np.sum(by_chance * np.exp(default))
        shares = (found + _PULL * expected) / (found.sum() + _PULL)
        prior.terms[trait, : len(default)] = np.log(shares / by_chance)
    error = _relative_error(right, plan)
    error, file = error[np.isfinite(error)], file[np.isfinite(error)]
    if len(error) < _PULL:
        return prior
    centres = np.full(files, np.median(error))
    for each in np.unique(file):
        own = error[file == each]
        centres[each] += (np.median(own) - centres[each]) * len(own) / (len(own) + _PULL / 4)
    width = np.median(np.abs(error - centres[file]))
    return Prior(prior.terms, centres, float(max(width, 0.002)))


def _amides(peptides: Peptides) -> Ints:
    """Each peptide's level of deamidation, by the site that takes it most readily."""
    residues, owner = peptides.residues, owners(peptides.offsets)
    is_bare, before_glycine = peptides.deltas == 0, np.roll(residues == _G, -1)
    before_glycine[peptides.offsets[1:] - 1] = False
    levels = np.zeros(len(peptides.n_term), np.int64)
    for level, sites in (
        (3, residues == _Q),
        (2, residues == _N),
        (1, (residues == _N) & before_glycine),
    ):
        levels[owner[sites & is_bare]] = level
    return levels


def _binned(values: Floats, edges: Floats, applies: Bools) -> Ints:
    return np.where(applies, np.searchsorted(edges, values), -1)


def _relative_error(traits: Traits, plan: Plan) -> Floats:
    error = traits.error + _DEAMIDATION_SHORTFALL * (traits.levels[:, _DEAMIDATION] > 0)
    return np.asarray(error / plan.precursor_tol.at(traits.mass), np.float64)

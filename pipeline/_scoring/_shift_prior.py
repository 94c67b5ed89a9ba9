"""The prior of a mass shift and of its site: a common shift costs little, and a rare one much.

It is a mixture of no shift, of the peaks that the first pass found, of other precursors in the
isolation window, and of a flat floor. Each but the first has its own preferences among sites.
"""

from typing import NamedTuple

import numpy as np

from peplik.conf._chemistry import ALPHABET
from peplik.conf._presets import Plan
from peplik.kernels._arrays import Floats, Ints
from peplik.kernels._shifted_ladders import LABILE
from peplik.pipeline._candidates import Candidates
from peplik.pipeline._prediction import student_density
from peplik.pipeline._scoring._permuted import sequence_hashes
from peplik.pipeline._scoring._prior import Prior

# The kinds of site that follow the letters.
_N_TERM, _C_TERM, _LABILE = range(len(ALPHABET), len(ALPHABET) + 3)
_KINDS = _LABILE + 1
_NEARBY = 2.0  # Da: the median distance to another precursor in the isolation window
_TYPICAL_MASS = 1600.0
_TYPICAL_ERROR = 0.2  # of the tolerance, where no unshifted hit tells
_PEAK_REACH = 3.0  # in median errors
# Before a run has been seen: the shares of unshifted, nearby and other hits, the floor's shares
# of the kinds of site, and how many sites of each kind a peptide has.
_SHARES = np.array([0.8, 0.04, 0.16])
_SITE_SHARES = np.array([*[0.6 / len(ALPHABET)] * len(ALPHABET), 0.2, 0.05, 0.15])
_SITE_COUNTS = np.array([*[0.6] * len(ALPHABET), 1.0, 1.0, 1.0])
# In hits: the weight of those defaults, and of the floor's sites in a peak.
_PULL, _PEAK_PULL = 30.0, 2.0


class ShiftPrior(NamedTuple):
    """Shares are of the confident hits. A rate is a share of one kind of site, per such site."""

    shares: Floats  # (3,) as _SHARES
    floor_rates: Floats  # (_KINDS,)
    centres: Floats  # (peaks,) ascending, in Da
    peak_rates: Floats  # (peaks, _KINDS) times the peak's share

    def log_odds(self, candidates: Candidates, mass: Floats, prior: Prior, plan: Plan) -> Floats:
        """As `Prior`'s term for the precursor error, this is against a flat tolerance window."""
        tolerance, shift = plan.precursor_tol.at(mass), candidates.shift
        kind, (low, high) = site_kinds(candidates), plan.settings.open_range
        density = self.shares[2] * self.floor_rates[kind] / (high - low)
        density += self.shares[1] * (kind == _LABILE) * student_density(shift, _NEARBY)
        after = np.searchsorted(self.centres, shift)
        for peak in (after - 1, after):
            rows = np.flatnonzero((peak >= 0) & (peak < len(self.centres)))
            error = (shift[rows] - self.centres[peak[rows]]) / tolerance[rows]
            height = student_density(error, _median_error(prior)) / tolerance[rows]
            density[rows] += self.peak_rates[peak[rows], kind[rows]] * height
        odds = np.where(candidates.shift == 0, self.shares[0], 2 * tolerance * density)
        return np.asarray(np.log(odds), np.float64)


DEFAULT_SHIFT_PRIOR = ShiftPrior(
    _SHARES, _SITE_SHARES / _SITE_COUNTS, np.zeros(0), np.zeros((0, _KINDS))
)


def fit_shift_prior(hits: Candidates, file: Ints, prior: Prior, plan: Plan) -> ShiftPrior:
    """From the best hits that score high, targets and decoys alike. `file` is by hit.

    Their shifts still hold the precursors' systematic error, which `prior` has measured.
    """
    total, rows = len(file), np.flatnonzero(hits.shift)
    letters = np.bincount(hits.peptides.take(hits.peptide).residues, minlength=_KINDS)
    letters[_N_TERM:] = total
    site_counts = (letters + _PULL * _SITE_COUNTS) / (total + _PULL)

    hits = hits.take(rows)
    shift = hits.shift - prior.centres[file[rows]] * plan.precursor_tol.at(hits.masses)
    reach = _PEAK_REACH * _median_error(prior) * plan.precursor_tol.at(_TYPICAL_MASS)
    centres, peak = shift_peaks(shift, np.ones(len(shift)), reach)
    # One peptide makes no peak, however many spectra it has.
    pairs = np.column_stack([peak, sequence_hashes(hits.peptides)[hits.peptide]])
    pairs, pair, repeats = np.unique(pairs, axis=0, return_inverse=True, return_counts=True)
    sequences = np.bincount(pairs[:, 0], minlength=len(centres))
    votes = np.zeros((len(centres), _KINDS))
    for kind in (site_kinds(hits), site_kinds(hits, twin=True)):
        np.add.at(votes, (peak, kind), 0.5 / repeats[pair.ravel()])
    is_peak = sequences > 1
    is_nearby = ~is_peak[peak] & (hits.shift_site == LABILE) & (np.abs(shift) < 3 * _NEARBY)
    is_other = ~is_peak[peak] & ~is_nearby

    counts = np.array([total - len(rows), is_nearby.sum(), is_other.sum()])
    floor = votes[np.unique(peak[is_other])].sum(axis=0) + _PULL * _SITE_SHARES
    floor /= floor.sum()
    sites = (votes + _PEAK_PULL * floor) / (sequences + _PEAK_PULL)[:, None]
    # Some peaks are chance, and those of the fewest peptides most often.
    shares = np.bincount(peak, minlength=len(centres)) * (1 - 1 / sequences) / (total + _PULL)
    return ShiftPrior(
        (counts + _PULL * _SHARES) / (total + _PULL),
        floor / site_counts,
        centres[is_peak],
        (shares[:, None] * sites / site_counts)[is_peak],
    )


def site_kinds(candidates: Candidates, twin: bool = False) -> Ints:
    """No fragment tells a terminus from its residue. With `twin`, each stands for the other."""
    start = candidates.peptides.offsets[candidates.peptide]
    length = candidates.peptides.offsets[candidates.peptide + 1] - start
    site = candidates.shift_site
    if twin:
        site = np.select(
            [site == 0, site == 1, site == length, site > length], [1, 0, site + 1, length], site
        )
    letter = candidates.peptides.residues[start + np.clip(site, 1, length) - 1]
    special = [site == LABILE, site == 0, site > length]
    return np.select(special, [_LABILE, _N_TERM, _C_TERM], letter.astype(np.int64))


def shift_peaks(shifts: Floats, weights: Floats, reach: float) -> tuple[Floats, Ints]:
    """The ascending centres of a histogram's peaks, and the peak of each of `shifts`.

    The densest place goes first, and takes what is free within twice `reach` of it.
    """
    order = np.argsort(shifts, kind="stable")
    values, heights = shifts[order], weights[order]
    below = np.append(0.0, np.cumsum(heights))
    edges = np.searchsorted(values, values[:, None] + reach * np.array([-1, -0.5, 0.5, 1]))
    density = (below[edges[:, 2:]] - below[edges[:, :2]]).sum(axis=1)
    owner, centres = np.full(len(values), -1), list[float]()
    for top in np.argsort(-density, kind="stable").tolist():
        if owner[top] < 0:
            core = slice(edges[top, 0], edges[top, -1])
            free = heights[core] * (owner[core] < 0)
            centre = float((values[core] * free).sum() / free.sum())
            span = slice(*np.searchsorted(values, [centre - 2 * reach, centre + 2 * reach]))
            owner[span] = np.where(owner[span] < 0, len(centres), owner[span])
            centres.append(centre)
    ascending, peak = np.argsort(centres), np.empty(len(values), np.int64)
    peak[order] = np.argsort(ascending)[owner]
    return np.array(centres)[ascending], peak


def _median_error(prior: Prior) -> float:
    return prior.width if np.isfinite(prior.width) else _TYPICAL_ERROR

"""A best hit's score: the log odds that it is no chance match, whichever spectrum it is of.

A likelihood ratio ranks one spectrum's candidates, but on a rich spectrum wrong peptides score
high too. So the score is linear in how far the hit stands above its competitors, and a few traits.
"""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Bools, Floats, Ints

RESIDUES = "ACDEFGHKLMNPQRSTVWY"  # with I as L
# Each feature, its weight before a run has been seen, and how hard it is held there.
FEATURES = {
    "constant": (-7.5, 0.02),
    "over_background": (5.0, 1.0),
    "over_runner_up": (0.4, 8.0),
    "over_permuted": (0.5, 8.0),
    "background": (-0.2, 8.0),
    "log_prior": (0.2, 8.0),
    "log_peaks": (0.0, 8.0),
    "log_length": (0.3, 8.0),
    "engine_evidence": (0.0, 8.0),
    "engine_shortfall": (0.0, 8.0),
    "llr": (0.0, 8.0),
    # These are held harder, so that only a large run moves them far.
    "log_current": (0.0, 30.0),
    "bonds_seen": (0.0, 30.0),
    "bonds_seen_twice": (0.0, 30.0),
    "longest_gap": (0.0, 30.0),
    "intensity_explained": (0.0, 30.0),
    "mu": (0.0, 30.0),
    "log_place": (0.0, 30.0),
    "log_candidates": (0.0, 30.0),
    "preliminary_lead": (0.0, 60.0),
    "log_matched": (0.0, 60.0),
    "matched_per_residue": (0.0, 60.0),
    "log_removed": (0.0, 60.0),  # peaks, of the peptides before a further one
    "ends_in_lysine": (0.0, 60.0),
    "hindered_cleavages": (0.0, 60.0),
    "mobile_protons": (0.0, 60.0),
    # Which peptides a run can show: a decoy has its target's composition, and gains as much.
    **{f"share_of_{residue}": (0.0, 60.0) for residue in RESIDUES},
}
DEFAULT_WEIGHTS, _STIFFNESS = np.array(list(FEATURES.values())).T
# The weights are quick to fit, so they get more folds than the model, and more data in each.
WEIGHT_FOLDS = 9
_MIN_DECOYS = 15
_ROUNDS = 40
_SAME_CURVATURE = 0.5  # how far a weight may move before that is worked out again
_NEGLIGIBLE = 1e-3  # information, of which a hit in doubt has a hundred times as much


class BestHits(NamedTuple):
    """The best hits of n spectra, on which the final score's weights are fitted."""

    features: Floats  # (n, FEATURES)
    is_decoy: Bools
    fold: Ints


def compressed(nats: Floats) -> Floats:
    """Linear near zero and logarithmic far from it, so that huge values do not steer the fit."""
    return np.asarray(np.sign(nats) * np.log1p(np.abs(nats) / 5), np.float64)


def log_odds(features: Floats, weights: Floats) -> Floats:
    """Summed row by row, so that a row's value does not depend on the rows beside it."""
    return np.asarray((features * weights).sum(axis=1), np.float64)


def probability(log_odds: Floats) -> Floats:
    return np.exp(-np.logaddexp(0.0, -log_odds))


def weights_for_fold(hits: BestHits, fold: int) -> Floats:
    """Learned from the other folds."""
    used = hits.fold != fold
    return _fit(hits.features[used], hits.is_decoy[used])


def _fit(features: Floats, is_decoy: Bools) -> Floats:
    """Maximise the likelihood of the target and decoy labels of the best hits.

    A hit is right with probability p, and a wrong one is as often a decoy as a target. So a hit
    is a decoy with probability (1 − p) / 2, and no threshold has to say which hits are right.
    """
    if is_decoy.sum() < _MIN_DECOYS:
        return np.array(DEFAULT_WEIGHTS)
    centre, spread = features.mean(axis=0), features.std(axis=0)
    centre[0], spread = 0.0, np.where(spread > 1e-9, spread, 1.0)
    standard = np.ascontiguousarray(((features - centre) / spread).T)
    home = DEFAULT_WEIGHTS * spread
    home[0] += np.sum(DEFAULT_WEIGHTS * centre)
    weights, moved = home.copy(), np.inf
    for _ in range(_ROUNDS):
        p = probability(np.einsum("i,in->n", weights, standard))
        right = np.where(is_decoy, 0.0, 2 * p / (1 + p))
        slope = np.einsum("in,n->i", standard, right - p) - _STIFFNESS * (weights - home)
        if moved > _SAME_CURVATURE:
            curvature, moved = _curvature(standard, p, is_decoy), 0.0
        step = np.linalg.solve(curvature, slope)
        weights += step / max(1.0, np.abs(step).max())
        moved += np.abs(step).max()
        if np.abs(step).max() < 0.01:
            break
    weights /= spread
    weights[0] -= np.sum(weights * centre)
    return np.asarray(weights, np.float64)


def _curvature(features: Floats, p: Floats, is_decoy: Bools) -> Floats:
    """Fisher's. Each decoy also counts as a known wrong hit, which keeps steps short."""
    information = p * (1 - p) * np.where(is_decoy, 1.0, p / (1 + p))
    doubtful = np.compress(information > _NEGLIGIBLE, features, axis=1)
    weighted = doubtful * information[information > _NEGLIGIBLE]
    return np.asarray(np.einsum("in,jn->ij", weighted, doubtful) + np.diag(_STIFFNESS), np.float64)

import numpy as np
import pytest

from peplik.pipeline._confidence import q_values
from peplik.pipeline._confidence._pep import peps_of_counts


def test_tied_hits_stand_or_fall_together():
    scores = np.array([5.0, 4, 4, 3, 2, 1, 1])
    is_decoy = np.array([0, 0, 0, 0, 1, 0, 1], bool)
    assert q_values(scores, is_decoy).tolist() == [0.25, 0.25, 0.25, 0.25, 0.5, 0.6, 0.6]


@pytest.mark.parametrize("seed", range(30))
def test_q_values_equal_their_definition(seed):
    rng = np.random.default_rng(seed)
    scores = rng.integers(-6, 6, seed * 2).astype(float)
    is_decoy = rng.random(len(scores)) < rng.random()

    def fdr(threshold):
        kept = is_decoy[scores >= threshold]
        return min((kept.sum() + 1) / (~kept).sum(), 1) if (~kept).any() else 1

    expected = [min(fdr(lower) for lower in scores[scores <= score]) for score in scores]
    assert q_values(scores, is_decoy).tolist() == expected


SHAPES = {
    "normal": lambda rng, n: (rng.normal(-2, 1.5, n), rng.normal(5, 2.5, n)),
    "long tail": lambda rng, n: (rng.gumbel(-3, 1, n), rng.gamma(1.5, 15, n) - 3),
    "overlapping": lambda rng, n: (rng.normal(0, 1, n), rng.normal(1.5, 1, n)),
    "other unit": lambda rng, n: (rng.normal(500, 100, n), 450 + rng.gamma(4, 120, n)),
}


def peps(scores, is_decoy):
    distinct, level = np.unique(scores.round(3), return_inverse=True)
    counts = [np.bincount(level[rows], minlength=len(distinct)) for rows in (~is_decoy, is_decoy)]
    curve = peps_of_counts(distinct, *counts)
    assert (np.diff(curve) <= 0).all() and (curve > 0).all() and (curve <= 1).all()
    return curve[level]


def worst_tenth(pep, wrong):
    tenths = np.array_split(np.argsort(pep), 10)
    return max(abs(wrong[tenth].mean() - pep[tenth].mean()) for tenth in tenths)


def simulated_targets(shape, spectra, seed):
    rng = np.random.default_rng(seed)
    wrong = rng.random(spectra) < 0.5
    is_decoy = wrong & (rng.random(spectra) < 0.5)
    pep = peps(np.where(wrong, *SHAPES[shape](rng, spectra)), is_decoy)
    return pep[~is_decoy], wrong[~is_decoy]


@pytest.mark.parametrize("shape", SHAPES)
def test_pep_is_the_error_rate_in_every_tenth(shape):
    # Where most hits are wrong, a tenth's ratio of decoys to targets has a standard error of 0.02.
    gaps = [worst_tenth(*simulated_targets(shape, 50_000, seed)) for seed in range(5)]
    assert np.median(gaps) < 0.03 and max(gaps) < 0.06


@pytest.mark.parametrize("shape", SHAPES)
def test_pep_is_calibrated_over_many_small_runs(shape):
    runs = [simulated_targets(shape, 500, seed) for seed in range(40)]
    assert worst_tenth(*map(np.concatenate, zip(*runs, strict=True))) < 0.08


def test_pep_is_high_where_nothing_is_right():
    rng = np.random.default_rng(0)
    assert np.quantile(peps(rng.normal(size=5000), rng.random(5000) < 0.5), 0.01) > 0.7


@pytest.mark.parametrize("seed", range(60))
def test_pep_stays_a_monotone_probability_on_odd_runs(seed):
    rng = np.random.default_rng(seed)
    scores = rng.choice([-np.inf, -1e12, -3, 0, 0.001, 2, 50, 1e7, np.inf], seed // 2)
    assert len(peps(scores, rng.random(len(scores)) < rng.random())) == len(scores)

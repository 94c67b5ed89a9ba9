import numpy as np
import pytest

from peplik.conf._presets import resolve
from peplik.jobs import Settings
from peplik.pipeline._prediction import Elutions, fit_retention
from peplik.pipeline._scoring import fit_prior
from peplik.pipeline._scoring._prior import _DEFAULT_TERMS, Traits

MISSED_CLEAVAGES = 1


def traits(rng, ppm, missed_share):
    levels = np.zeros((len(ppm), len(_DEFAULT_TERMS)), np.int64)
    levels[:, MISSED_CLEAVAGES] = rng.random(len(ppm)) < missed_share
    return Traits(np.full(len(ppm), 1000.0), levels[:, 0], ppm / 1000, levels)


def test_the_prior_is_a_likelihood_ratio_around_each_files_own_offset():
    rng, plan = np.random.default_rng(0), resolve(Settings(precursor_tol="20ppm"), "hcd")
    file = np.arange(4000) % 2
    right = traits(rng, rng.normal(np.where(file, 6, -3), 1), 0.1)
    wrong = traits(rng, rng.uniform(-20, 20, 40_000), 0.5)
    prior = fit_prior(right, file, wrong.levels, 2, plan)
    assert prior.centres * 20 == pytest.approx([-3, 6], abs=0.1)
    assert np.exp(prior.terms[MISSED_CLEAVAGES, :2]) == pytest.approx([1.8, 0.2], abs=0.04)
    # Whatever the ratio's shape, its mean over wrong candidates is 1.
    assert np.exp(prior.log_odds(wrong, 1, plan)).mean() == pytest.approx(1, abs=0.05)


def elutions(rng, weights, count):
    make_up, file = rng.poisson(0.6, (count, len(weights))).astype(float), np.arange(count) % 2
    return Elutions(make_up, make_up @ weights + 900 * file + rng.normal(0, 30, count), file)


def test_retention_time_favours_peptides_that_elute_when_expected():
    rng = np.random.default_rng(1)
    weights = rng.normal(0, 100, 28)
    right, other, unseen = (elutions(rng, weights, 400) for _ in range(3))
    wrong = right._replace(make_up=other.make_up)
    model = fit_retention(right, wrong, 3)
    assert model.right_width == pytest.approx(0.674 * 30, rel=0.25)
    assert model.log_odds(unseen).mean() > 1
    assert model.log_odds(wrong).mean() < -1
    untimed = unseen._replace(seconds=np.full(400, np.nan))
    of_a_file_without_hits = unseen._replace(file=np.full(400, 2))
    assert not model.log_odds(untimed).any()
    assert not model.log_odds(of_a_file_without_hits).any()


def test_times_that_say_nothing_are_not_used():
    rng = np.random.default_rng(2)
    right, wrong = (elutions(rng, np.zeros(28), 600) for _ in range(2))
    assert fit_retention(right, wrong, 2) is None

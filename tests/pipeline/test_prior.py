import numpy as np
import pytest

from peplik.conf._presets import resolve
from peplik.jobs import Settings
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
    prior = fit_prior(right, file, wrong, 2, plan)
    assert prior.centres * 20 == pytest.approx([-3, 6], abs=0.1)
    assert np.exp(prior.terms[MISSED_CLEAVAGES, :2]) == pytest.approx([1.8, 0.2], abs=0.04)
    # Whatever the ratio's shape, its mean over wrong candidates is 1.
    assert np.exp(prior.log_odds(wrong, 1, plan)).mean() == pytest.approx(1, abs=0.05)

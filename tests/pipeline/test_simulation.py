import dataclasses

import numpy as np
import pytest

from peplik.conf._presets import resolve
from peplik.conf._settings import Settings
from peplik.kernels._arrays import owners
from peplik.kernels._likelihood import Theoretical
from peplik.pipeline._likelihood import BINS, first_guess
from peplik.pipeline._simulation import draw_spectra, raw_peaks
from peplik.pipeline._simulation._spectra import ISOTOPE, NOISE
from peplik.pipeline._spectra import clean_observed

COUNT = 4000
MZ, Y = 200 + 30.0 * np.arange(20), np.linspace(0.3, 1.5, 20)
THEORETICAL = Theoretical(
    np.arange(COUNT + 1) * 20,
    np.tile(MZ, COUNT),
    np.tile(Y, COUNT),
    np.tile(np.arange(20, dtype=np.uint8) % 2, COUNT),
)


def draw(preset, **changes):
    plan = resolve(Settings(), preset)
    parameters = dataclasses.replace(first_guess(plan), **changes)
    return draw_spectra(THEORETICAL, parameters, plan, np.random.default_rng(0)), parameters, plan


def test_emission_is_logistic_and_noise_is_uniform():
    (spectra, emitter, mu), *_ = draw("paper", mu=-2.0, beta=2.5)
    assert set(mu) == {-2.0}
    rates = np.bincount(emitter[emitter >= 0]) / COUNT
    assert rates == pytest.approx(1 / (1 + np.exp(2 - 2.5 * Y)), abs=0.025)
    assert set(np.bincount(owners(spectra.offsets), emitter == NOISE)) == {18}
    quantiles = np.quantile(spectra.mz[emitter == NOISE], np.linspace(0, 1, 20))
    assert quantiles == pytest.approx(MZ, abs=4)


def test_each_spectrum_draws_its_intercept_from_the_prior():
    (spectra, emitter, mu), parameters, plan = draw("trap-cid")
    assert mu.mean() == pytest.approx(parameters.mu, abs=0.06)
    assert mu.var() == pytest.approx(1 / plan.method.mu_precision, rel=0.08)
    assert np.corrcoef(mu, np.bincount(owners(spectra.offsets), emitter >= 0))[0, 1] > 0.8


@pytest.mark.parametrize(("sigma", "outliers"), [(0.4, 0.0), (1.5, 0.0), (2.5, 0.0), (0.2, 0.3)])
def test_errors_follow_the_truncated_mixture(sigma, outliers):
    (spectra, emitter, _), *_ = draw("paper", sigma=np.full(BINS, sigma), outliers=outliers)
    errors = (spectra.mz - MZ[emitter])[emitter >= 0]
    normal = np.exp(-0.5 * (np.linspace(-2, 2, 4000) / sigma) ** 2).reshape(10, -1).sum(axis=1)
    expected = (1 - outliers) * normal / normal.sum() + outliers / 10
    assert np.abs(errors).max() <= 2
    assert np.histogram(errors, 10, (-2, 2))[0] / len(errors) == pytest.approx(expected, abs=0.008)


def test_intensities_follow_f0_and_f1():
    tables = np.random.default_rng(1).dirichlet(np.ones(BINS), 2)
    (spectra, emitter, _), parameters, _ = draw("trap-cid", f0=tables[-1], f1=tables[0])
    bins = np.searchsorted(parameters.edges, spectra.value)
    source = emitter == NOISE
    for row, expected in enumerate(tables):
        found = np.bincount(bins[source == row], minlength=BINS)
        assert found / found.sum() == pytest.approx(expected, abs=0.025)


def test_cleaning_finds_the_isotopes_that_were_drawn():
    drawn, _, plan = draw("hcd")
    peaks, emitter = raw_peaks(drawn)
    assert np.array_equal(peaks.mz[emitter != ISOTOPE], drawn.spectra.mz)
    assert np.array_equal(emitter[emitter != ISOTOPE], drawn.emitter)
    cleaned = clean_observed(peaks, plan)
    _, one, other = np.intersect1d(cleaned.mz, drawn.spectra.mz, return_indices=True)
    alike = np.count_nonzero(cleaned.isotopes[one] == drawn.spectra.isotopes[other])
    assert set(cleaned.isotopes) == {0, 1, 2}
    assert alike > 0.98 * len(drawn.emitter)

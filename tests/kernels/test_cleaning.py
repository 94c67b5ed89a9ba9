import numpy as np
import pytest

from peplik.kernels._arrays import ISOTOPE_STEP, offsets_of
from peplik.kernels._cleaning import deisotope, merge_peaks, noise_density, normalise


def strongest_first(mz, intensity, below, above):
    left, kept = list(range(len(mz))), {}
    while left:
        top = max(left, key=lambda peak: (intensity[peak], -peak))
        taken = [peak for peak in left if -below <= mz[peak] - mz[top] <= above]
        kept[top] = sum(intensity[peak] for peak in taken)
        left = [peak for peak in left if peak not in taken]
    return dict(sorted(kept.items()))


@pytest.mark.parametrize(("below", "above"), [(2.0, 2.0), (0.5, 1.4), (0.01, 0.01)])
def test_pooling_equals_taking_the_strongest_peak_first(below, above):
    rng = np.random.default_rng(0)
    offsets = offsets_of(rng.integers(0, 60, 100))
    spans = list(zip(offsets[:-1].tolist(), offsets[1:].tolist(), strict=True))
    mz = np.concatenate([np.sort(rng.uniform(100, 150, b - a)) for a, b in spans])
    intensity = rng.integers(1, 20, len(mz)).astype(np.float32)
    tags = np.concatenate([np.arange(b - a) for a, b in spans]).astype(np.uint8)
    expected = [strongest_first(mz[a:b], intensity[a:b], below, above) for a, b in spans]
    merge_peaks(offsets, mz, intensity, tags, below, above)
    for number, peaks in enumerate(expected):
        span = slice(offsets[number], offsets[number + 1])
        assert dict(zip(tags[span], intensity[span], strict=True)) == peaks


def test_pooling_a_long_slope():
    """Every peak's fate depends on the last one's: a quadratic method would take many minutes."""
    mz = np.arange(1_000_000.0)
    offsets, intensity = np.array([0, len(mz)]), (mz + 1).astype(np.float32)
    merge_peaks(offsets, mz, intensity, np.zeros(len(mz), np.uint8), 3.5, 3.5)
    kept = np.arange(3, len(mz), 4)
    assert np.array_equal(mz[: offsets[1]], kept)
    assert np.array_equal(intensity[: offsets[1]], 4 * kept - 2)


def test_normalising_divides_by_the_90th_percentile_and_takes_the_fourth_root():
    rng = np.random.default_rng(1)
    offsets = offsets_of(np.array([1, 0, 2, 10, 11, 57, 300]))
    intensity = rng.lognormal(size=offsets[-1]).astype(np.float32)
    out = np.empty(len(intensity))
    normalise(offsets, intensity, out)
    for values, found in zip(
        np.split(intensity, offsets[1:-1]), np.split(out, offsets[1:-1]), strict=True
    ):
        if len(values):
            np.testing.assert_allclose(found, (values / np.percentile(values, 90)) ** 0.25, 1e-6)


def test_deisotoping_sums_envelopes_and_spares_an_ammonia_loss():
    peaks = {
        500.0: 100,
        500.0 + ISOTOPE_STEP: 30,
        500.0 + 2 * ISOTOPE_STEP: 5,
        700.0: 100,
        700.0 + ISOTOPE_STEP / 2: 80,
        700.0 + ISOTOPE_STEP: 30,
        800.0: 50,
        800.984: 20,
        900.0: 10,
        900.0 + ISOTOPE_STEP: 500,
    }
    intensity, charge = np.array([*peaks.values()], np.float32), np.zeros(len(peaks), np.uint8)
    deisotope(np.array([0, len(peaks)]), np.array([*peaks]), intensity, charge, 12.0)
    assert intensity.tolist() == [135, 0, 0, 210, 0, 0, 50, 20, 10, 500]
    assert charge.tolist() == [1, 0, 0, 2, 0, 0, 0, 0, 0, 0]


def test_noise_density_is_uniform_for_uniform_peaks_and_rises_on_the_mass_defect():
    rng = np.random.default_rng(2)
    even = np.sort(rng.uniform(0, 5000, 4000))
    combed = np.sort(np.round(even) * 1.000495 + rng.normal(0, 0.01, len(even)))
    out = np.empty(2 * len(even))
    noise_density(offsets_of(np.array([4000, 4000])), np.r_[even, combed], 150.0, 0.2, out)
    assert out[:4000].mean() == pytest.approx(1 / 5000, rel=0.05)
    assert out[4000:].mean() == pytest.approx(0.94 / 0.2 / 5000, rel=0.1)

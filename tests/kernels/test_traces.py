import numpy as np
import pytest

from peplik.kernels import _traces
from peplik.kernels._envelopes import Ms1Scans
from peplik.kernels._traces import TraceSearch, TraceTargets, trace_peaks

SECONDS = np.arange(0.0, 120, 2)
ENVELOPE = np.array([1, 0.65, 0.26, 0.08])  # of about 1,200 Da


def elution(apex, area, sd=4.0):
    return area * np.exp(-0.5 * ((SECONDS - apex) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))


def traced(heights, start, stop, mode=_traces.AT_SPECTRUM, trace=trace_peaks):
    """`heights` is by scan and isotope."""
    mz = np.broadcast_to(600.3 + np.arange(4) * 0.5015, heights.shape)
    kept = heights > 1
    stops, scan = np.cumsum(kept.sum(axis=1)), np.arange(len(SECONDS))
    peaks = np.stack([mz[kept], heights[kept]], axis=1, dtype=np.float32)
    links = scan - 1, np.append(scan[1:], -1)
    scans = Ms1Scans(peaks, SECONDS, 0 * SECONDS, stops - kept.sum(axis=1), stops, *links, 1e-5)
    targets = TraceTargets(*(np.array([each]) for each in (600.3, 2, start, stop, np.nan)))
    out = np.full((1, _traces.MEASURES), np.nan)
    trace(scans, targets, TraceSearch(mode, 1e-5, 1e-6, 2.0), out)
    return out[0]


def isotopes(profile):
    return np.outer(profile, ENVELOPE / ENVELOPE.sum())


def test_the_area_is_that_of_the_peak_that_the_spectrum_came_from():
    heights = isotopes(elution(40, 1e5) + elution(64, 5e5))
    for seconds, apex, area in ((34.0, 40, 1e5), (70.0, 64, 5e5)):
        peak = traced(heights, seconds - 5, seconds + 5)
        assert peak[_traces.AREA] == pytest.approx(area, rel=0.03)
        assert peak[_traces.SECONDS] == pytest.approx(apex, abs=0.1)
    assert np.isnan(traced(heights, 105.0, 115.0)).all()


def test_a_missed_scan_a_missed_isotope_and_an_interfering_ion_change_little():
    heights = isotopes(elution(40, 1e5))
    heights[21], heights[:, 3] = 0, 0
    heights[:, 2] += elution(42, 1e5)
    assert traced(heights, 35.0, 45.0)[_traces.AREA] == pytest.approx(1e5, rel=0.05)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("mode", range(3))
def test_any_trace_stays_in_its_arrays(mode):
    rng = np.random.default_rng(mode)
    for _ in range(40):
        heights = rng.lognormal(5, 3, (len(SECONDS), 4)) * (rng.random((len(SECONDS), 4)) < 0.7)
        span = np.sort(rng.uniform(-20, 140, 2))
        peak = traced(heights, *span, mode)
        np.testing.assert_allclose(
            peak, traced(heights, *span, mode, trace_peaks.py_func), 1e-4, 1e-6
        )
        assert np.isnan(peak).all() or (np.isfinite(peak).all() and peak[_traces.AREA] > 0)

"""From raw peaks to the cleaned spectra that the likelihood compares."""

from typing import NamedTuple

import numpy as np

from peplik.conf._presets import Plan
from peplik.kernels._arrays import Bytes, Floats, Floats32, Ints, Peaks, gather, offsets_of, owners
from peplik.kernels._cleaning import deisotope, merge_peaks, noise_density, normalise
from peplik.kernels._likelihood import Theoretical

_NOISE_SPAN = 150.0
_MIN_RANGE = 100.0


class Cleaned(NamedTuple):
    """n observed spectra after cleaning, end to end. All arrays but `offsets` are by peak."""

    offsets: Ints  # (n + 1,)
    mz: Floats
    intensity: Floats32  # of the merged peak, on the raw scale
    value: Floats  # what f0 and f1 are densities of
    density: Floats  # of noise at the peak, per unit of m/z
    isotopes: Bytes  # 0 if none was seen, 1 if spaced for charge 1, 2 for a higher charge

    def take(self, rows: Ints) -> "Cleaned":
        offsets, items = gather(self.offsets, rows)
        return Cleaned._make([offsets, *(column[items] for column in self[1:])])

    @property
    def peaks(self) -> Peaks:
        return Peaks(self.offsets, self.mz, self.intensity)


def clean_observed(peaks: Peaks, plan: Plan) -> Cleaned:
    method = plan.method
    offsets, mz, intensity = peaks.offsets.copy(), peaks.mz.copy(), peaks.intensity.copy()
    charge = np.zeros(len(mz), np.uint8)
    merge_peaks(offsets, mz, intensity, charge, *_merging_window(plan, observed=True))
    mz, intensity, charge = mz[: offsets[-1]], intensity[: offsets[-1]], charge[: offsets[-1]]
    if plan.sees_isotopes:
        deisotope(offsets, mz, intensity, charge, 0.6e3 * plan.fragment_tol.at(1000.0))
    # A sum of enormous peaks can overflow.
    np.minimum(intensity, np.finfo(np.float32).max, out=intensity)
    spectrum = owners(offsets)
    rank = _intensity_ranks(offsets, spectrum, intensity)
    kept = (intensity > 0) & (rank < (method.max_observed or len(mz)))
    spectrum, mz, intensity, rank = spectrum[kept], mz[kept], intensity[kept], rank[kept]
    counts = np.bincount(spectrum, minlength=len(offsets) - 1)
    offsets = offsets_of(counts)

    value, density = np.empty(len(mz)), np.empty(len(mz))
    if method.rank_bins:
        value[:] = 1 - (rank + 0.5) / counts[spectrum]
    else:
        normalise(offsets, intensity, value)
    if method.local_noise:
        blur = min(0.45, 0.06 + 0.6 * plan.fragment_tol.at(1000.0))
        noise_density(offsets, mz, _NOISE_SPAN, blur, density)
    else:
        ranges = mz[offsets[1:][spectrum] - 1] - mz[offsets[:-1][spectrum]]
        density[:] = 1 / np.maximum(ranges, _MIN_RANGE)
    return Cleaned(offsets, mz, intensity, value, density, np.minimum(charge[kept], 2))


def clean_theoretical(peaks: Peaks, charges: Bytes, plan: Plan) -> Theoretical:
    """Clean predicted or library spectra, reusing their arrays. `charges` is by peak."""
    offsets, mz, intensity = peaks
    merge_peaks(offsets, mz, intensity, charges, *_merging_window(plan, observed=False))
    size = offsets[-1]
    y = np.empty(size)
    normalise(offsets, intensity[:size], y)
    return Theoretical(offsets, mz[:size], y, (charges[:size] > 1).view(np.uint8))


def _merging_window(plan: Plan, observed: bool) -> tuple[float, float]:
    """How far below and above itself a peak absorbs weaker ones."""
    reach = plan.fragment_tol.at(1000.0)
    if plan.method.paper_pooling:
        return reach, reach
    # After electron transfer, the peak one step up is an ion of its own.
    if plan.high_resolution or plan.electron_transfer or not plan.method.deisotope:
        return reach / 2, reach / 2
    # At low resolution, deisotoping is absorbing the peak one step up.
    return reach * 0.8, max(reach * 0.8, 1.4)


def _intensity_ranks(offsets: Ints, spectrum: Ints, intensity: Floats32) -> Ints:
    """0 for the strongest peak of each spectrum. Ties go by a fixed shuffle of their places."""
    place = np.arange(len(spectrum)) - offsets[spectrum]
    strength = (0x7FFF_FFFF - intensity.view(np.int32).astype(np.int64)) >> 8
    order = np.argsort(spectrum << 43 | strength << 20 | (place * 648_055 & 0xF_FFFF))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = place
    return ranks

"""Cleaning peak lists. Each kernel rewrites its arrays in place."""

import math

import numpy as np

from peplik.kernels._arrays import ISOTOPE_STEP, Bytes, Floats, Floats32, Ints
from peplik.kernels._jit import helper, kernel

_UNDECIDED, _KEPT, _ABSORBED = 0, 1, 2
# Peptide fragments cluster at whole multiples of this m/z.
_COMB_SPACING = 1.000495


@helper
def _stronger(intensity: Floats32, one: int, other: int) -> bool:
    return bool(
        intensity[one] > intensity[other] or (intensity[one] == intensity[other] and one < other)
    )


@helper
def _strongest_over(
    mz: Floats, intensity: Floats32, fate: Bytes, peak: int, below: float, above: float, wanted: int
) -> int:
    """The strongest peak of the `wanted` fate that could absorb `peak`, or `peak` itself."""
    best, other = peak, peak
    while other > 0 and mz[peak] - mz[other - 1] <= above:
        other -= 1
    while other < len(mz) and mz[other] - mz[peak] <= below:
        if fate[other] == wanted and _stronger(intensity, other, best):
            best = other
        other += 1
    return best


@kernel
def merge_peaks(
    offsets: Ints, mz: Floats, intensity: Floats32, tag: Bytes, below: float, above: float
) -> None:
    """Strongest first, each peak absorbs those left from `below` under it to `above` over it.

    The survivors, with their tags, move to the front, and `offsets` is updated.
    """
    fates = tag.copy()
    merged = intensity.copy()
    came_from = np.empty(len(mz), np.int32)
    kept = start = 0
    for spectrum in range(len(offsets) - 1):
        stop = offsets[spectrum + 1]
        x, y, fate = mz[start:stop], intensity[start:stop], fates[start:stop]
        for peak in range(len(x)):
            lonely = (peak == 0 or x[peak] - x[peak - 1] > above) and (
                peak == len(x) - 1 or x[peak + 1] - x[peak] > below
            )
            fate[peak] = _KEPT if lonely else _UNDECIDED
        for peak in range(len(x)):
            # A peak's fate follows from those of its stronger neighbours, so climb to them first.
            top = peak
            while fate[peak] == _UNDECIDED:
                higher = _strongest_over(x, y, fate, top, below, above, _UNDECIDED)
                if higher != top:
                    came_from[higher], top = top, higher
                    continue
                host = _strongest_over(x, y, fate, top, below, above, _KEPT)
                fate[top] = _KEPT if host == top else _ABSORBED
                if host != top:
                    merged[start + host] += y[top]
                # One step back: to climb again from `peak` would be quadratic on a long slope.
                top = came_from[top]
        for peak in range(start, stop):
            mz[kept], intensity[kept], tag[kept] = mz[peak], merged[peak], tag[peak]
            kept += fates[peak] == _KEPT
        start, offsets[spectrum + 1] = stop, kept


@kernel
def deisotope(offsets: Ints, mz: Floats, intensity: Floats32, charge: Bytes, ppm: float) -> None:
    """Add each isotope peak to its monoisotopic one, whose charge is noted, and zero it."""
    for spectrum in range(len(offsets) - 1):
        stop = offsets[spectrum + 1]
        for peak in range(offsets[spectrum], stop):
            for z in range(4, 0, -1):
                if intensity[peak] == 0 or charge[peak]:
                    break
                previous, height = peak, intensity[peak]
                for isotope in range(1, 7):
                    expected = mz[previous] + ISOTOPE_STEP / z
                    # Twice the ratio of an average peptide, and room for noise.
                    tallest = height * (0.3 + mz[peak] * z / (900.0 * isotope))
                    found, gap = -1, ppm * 1e-6 * max(expected, 400.0)
                    for other in range(previous + 1, stop):
                        if mz[other] > expected + gap:
                            break
                        if abs(mz[other] - expected) <= gap and 0 < intensity[other] <= tallest:
                            found, gap = other, abs(mz[other] - expected)
                    if found < 0:
                        break
                    previous, height = found, intensity[found]
                    intensity[peak] += height
                    intensity[found], charge[peak] = 0, z


@kernel
def normalise(offsets: Ints, intensity: Floats32, out: Floats) -> None:
    """The fourth root of each intensity over its spectrum's 90th percentile."""
    for spectrum in range(len(offsets) - 1):
        values = intensity[offsets[spectrum] : offsets[spectrum + 1]]
        top = out[offsets[spectrum] : offsets[spectrum + 1]]
        if len(values) == 0:
            continue
        depth = 0.1 * (len(values) - 1)
        last = min(int(depth) + 1, len(values) - 1)
        for place in range(last + 1):
            top[place] = 0.0
        for value in values:
            if value > top[last]:
                place = last
                while place > 0 and top[place - 1] < value:
                    top[place] = top[place - 1]
                    place -= 1
                top[place] = value
        scale = 1.0 / (top[int(depth)] + (depth - int(depth)) * (top[last] - top[int(depth)]))
        for peak in range(len(values)):
            top[peak] = math.sqrt(math.sqrt(values[peak] * scale))


@kernel
def noise_density(offsets: Ints, mz: Floats, span: float, blur: float, out: Floats) -> None:
    """How densely a spectrum's other peaks lie around each peak, per unit of m/z.

    It is the product of a broad envelope (triangular weights over ±`span`) and of how the same
    neighbours crowd the peak's mass defect (within ±`blur`). Each is shrunk toward uniform.
    """
    for spectrum in range(len(offsets) - 1):
        start, stop = offsets[spectrum], offsets[spectrum + 1]
        if start == stop:
            continue
        length = max(mz[stop - 1] - mz[start], span)
        low = start
        for peak in range(start, stop):
            while mz[peak] - mz[low] > span:
                low += 1
            around = alike = 0.0
            for other in range(low, stop):
                distance = abs(mz[other] - mz[peak])
                if distance > span:
                    break
                if other != peak:
                    weight = 1.0 - distance / span
                    turns = distance / _COMB_SPACING
                    around += weight
                    alike += weight * max(0.0, 1.0 - abs(turns - math.floor(turns + 0.5)) / blur)
            envelope = (around / span + 10.0 / length) / (stop - start + 9.0)
            out[peak] = envelope * (alike / blur + 4.0) / (around + 4.0)

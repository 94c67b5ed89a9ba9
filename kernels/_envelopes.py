"""Isotope envelopes in MS1 scans. An envelope is known by its m/z and charge alone."""

import math
from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import PROTON, Floats, Floats32, Ints
from peplik.kernels._jit import helper, kernel

ISOTOPES = 8  # the most that are followed
ISOTOPE_SPACING = 1.003  # a little under carbon's, for nitrogen and sulphur
MAX_ENVELOPES = 12  # in one isolation window

# Averagine's heavy atoms for each dalton: those that add one neutron, and those that add two
_ONE_NEUTRON, _TWO_NEUTRONS = 5.42e-4, 4.4e-5
_FAINT = 0.04  # of the tallest isotope: fainter ones after it are not expected
_MAX_SECONDS = 30.0  # from a spectrum to an MS1 scan that still speaks for it
_MAX_CHARGE, _MAX_SEED_ISOTOPE = 7, 5
_MARGIN = 4.1  # m/z around a window, for the rest of its envelopes
_MAX_LOCAL_PEAKS = 1024
_MIN_SHARE = 0.005
_ROUNDING = 0.011  # a stated precursor may have two decimals


class Ms1Scans(NamedTuple):
    """The n centroided MS1 scans of a file, in order of time."""

    peaks: Floats32  # (total, 2) m/z and intensity, ascending in each scan
    seconds: Floats  # (n,)
    voltages: Floats  # (n,) of a FAIMS source, or 0
    starts: Ints  # (n,) of each scan in `peaks`
    stops: Ints
    earlier: Ints  # (n,) the scan before, at the same FAIMS voltage, or -1
    later: Ints
    tolerance: float  # how far, relatively, one ion strays between scans and isotopes


class Isolations(NamedTuple):
    """When and where some MS2 spectra were isolated."""

    seconds: Floats
    precursor_mz: Floats
    low: Floats
    high: Floats


@helper
def expected_envelope(mz: float, charge: int, heights: Floats) -> tuple[int, int]:
    """Fill in an average peptide's isotopes, the tallest as 1. Return their count, and that one."""
    mass = min(max((mz - PROTON) * charge, 1.0), 2e4)
    heights[0], heights[1] = 1.0, _ONE_NEUTRON * mass
    tallest = 1 if heights[1] > 1 else 0
    for k in range(2, ISOTOPES):
        heights[k] = mass * (_ONE_NEUTRON * heights[k - 1] + 2 * _TWO_NEUTRONS * heights[k - 2]) / k
        if heights[k] > heights[tallest]:
            tallest = k
    top, count = heights[tallest], 2
    for k in range(ISOTOPES):
        heights[k] /= top
        if k >= 2 and heights[k] >= _FAINT:
            count = k + 1
    return count, tallest


@helper
def first_peak_from(scans: Ms1Scans, scan: int, mz: float) -> int:
    low, high = scans.starts[scan], scans.stops[scan]
    while low < high:
        middle = (low + high) >> 1
        if scans.peaks[middle, 0] < mz:
            low = middle + 1
        else:
            high = middle
    return int(low)


@helper
def peak_at(scans: Ms1Scans, scan: int, mz: float, tolerance: float) -> tuple[float, float]:
    """The m/z and height of the tallest peak within a relative tolerance, or zeros."""
    found = height = 0.0
    for peak in range(first_peak_from(scans, scan, mz * (1 - tolerance)), scans.stops[scan]):
        if scans.peaks[peak, 0] > mz * (1 + tolerance):
            break
        if scans.peaks[peak, 1] > height:
            found, height = scans.peaks[peak, 0], scans.peaks[peak, 1]
    return found, height


@helper
def scan_before(scans: Ms1Scans, seconds: float) -> int:
    """The last scan that is no later, or else the first."""
    low, high = 0, len(scans.seconds)
    while low < high:
        middle = (low + high) >> 1
        if scans.seconds[middle] <= seconds:
            low = middle + 1
        else:
            high = middle
    return max(low - 1, 0)


@helper
def _neighbours(scans: Ms1Scans, seconds: float, near: Ints, weights: Floats) -> bool:
    """The scans on either side, weighted to interpolate, then the next two out. -1 for none."""
    near[0] = scan_before(scans, seconds)
    near[1], near[2] = scans.later[near[0]], scans.earlier[near[0]]
    near[3] = scans.later[near[1]] if near[1] >= 0 else -1
    for k in range(4):
        if near[k] >= 0 and not abs(scans.seconds[near[k]] - seconds) <= _MAX_SECONDS:
            near[k] = -1
        weights[k] = 0.25
    if near[0] >= 0 and near[1] >= 0:
        start, stop = scans.seconds[near[0]], scans.seconds[near[1]]
        weights[1] = min(max((seconds - start) / max(stop - start, 1e-9), 0.1), 0.9)
        weights[0] = 1 - weights[1]
    return bool(near[0] >= 0 or near[1] >= 0)


@helper
def _window_total(scans: Ms1Scans, scan: int, low: float, high: float) -> float:
    total = 0.0
    for peak in range(first_peak_from(scans, scan, low), scans.stops[scan]):
        if scans.peaks[peak, 0] > high:
            break
        total += scans.peaks[peak, 1]
    return total


@helper
def _cosine(observed: Floats, expected: Floats, count: int) -> float:
    both = own = other = 0.0
    for k in range(count):
        both += observed[k] * expected[k]
        own += observed[k] ** 2
        other += expected[k] ** 2
    return both / math.sqrt(own * other) if own > 0 else 0.0


@kernel
def weigh_envelopes(
    scans: Ms1Scans, isolations: Isolations, mz: Floats, charge: Ints, reach: float, out: Floats
) -> None:
    """Fill the rows of `out` (4, n): cosine, height below, error in ppm, and share of the window.

    The peak nearest to the tallest isotope, within the relative `reach`, anchors the envelope.
    Its other peaks must then agree with that one as closely as the scans allow.
    """
    near, weights = np.empty(4, np.int64), np.empty(4)
    expected, observed, isolated = np.empty(ISOTOPES), np.empty(ISOTOPES), np.empty(ISOTOPES)
    for i in range(len(mz)):
        if charge[i] < 1 or not _neighbours(scans, isolations.seconds[i], near, weights):
            continue
        count, tallest = expected_envelope(mz[i], charge[i], expected)
        step, low, high = ISOTOPE_SPACING / charge[i], isolations.low[i], isolations.high[i]
        target, shift = mz[i] + tallest * step, np.inf
        for side in range(4):
            if near[side] >= 0 and (side < 2 or abs(shift) > reach):
                place = first_peak_from(scans, near[side], target)
                first, last = scans.starts[near[side]], scans.stops[near[side]]
                for peak in range(max(place - 1, first), min(place + 1, last)):
                    if abs(scans.peaks[peak, 0] / target - 1) < abs(shift):
                        shift = scans.peaks[peak, 0] / target - 1
        out[0, i] = out[1, i] = out[3, i] = 0.0
        if abs(shift) > reach:
            continue
        below = error = weight = window = 0.0
        for k in range(count):
            observed[k] = isolated[k] = 0.0
        for side in range(4):
            if near[side] < 0:
                continue
            for k in range(-1, count):
                due = mz[i] + k * step
                found, height = peak_at(scans, near[side], due * (1 + shift), scans.tolerance)
                if k < 0:
                    below += weights[side] * height
                    continue
                observed[k] += weights[side] * height
                if side < 2 and low <= found <= high:
                    isolated[k] += weights[side] * height
                # The monoisotopic peak has one composition, so its m/z is the surest.
                if k in (0, tallest):
                    error, weight = error + height * (found / due - 1), weight + height
            if side < 2:
                window += weights[side] * _window_total(scans, near[side], low, high)
        own = 0.0
        for k in range(count):
            # What far exceeds the expected height belongs to another ion.
            own += min(isolated[k], 3 * expected[k] * observed[tallest])
        out[0, i] = _cosine(observed, expected, count)
        out[1, i] = below / (below + observed[tallest])
        out[2, i] = 1e6 * error / weight
        out[3, i] = min(own / window, 1.0) if window > 0 else 0.0


@helper
def _merge_scans(
    scans: Ms1Scans, near: Ints, weights: Floats, low: float, high: float, mz: Floats, left: Floats
) -> int:
    """Interpolate the two scans on either side, between `low` and `high`. Return the count."""
    one = one_stop = two = two_stop = count = 0
    if near[0] >= 0:
        one, one_stop = first_peak_from(scans, near[0], low), scans.stops[near[0]]
    if near[1] >= 0:
        two, two_stop = first_peak_from(scans, near[1], low), scans.stops[near[1]]
    while count < len(mz) and (one < one_stop or two < two_stop):
        if two == two_stop or (one < one_stop and scans.peaks[one, 0] <= scans.peaks[two, 0]):
            position, height = scans.peaks[one, 0], scans.peaks[one, 1] * weights[0]
            one += 1
        else:
            position, height = scans.peaks[two, 0], scans.peaks[two, 1] * weights[1]
            two += 1
        if position > high:
            break
        if count and position - mz[count - 1] <= scans.tolerance * position:
            left[count - 1] += height
            mz[count - 1] += (position - mz[count - 1]) * height / left[count - 1]
        else:
            mz[count], left[count] = position, height
            count += 1
    return count


@helper
def _nearest(mz: Floats, size: int, start: int, due: float, tolerance: float) -> int:
    """The peak nearest to `due`, walking from `start`, or -1 if it is too far."""
    at = start
    while at > 0 and abs(mz[at - 1] - due) < abs(mz[at] - due):
        at -= 1
    while at + 1 < size and abs(mz[at + 1] - due) < abs(mz[at] - due):
        at += 1
    return at if abs(mz[at] - due) <= tolerance * due else -1


@helper
def _best_envelope(
    mz: Floats, left: Floats, size: int, seed: int, floor: float, tolerance: float, expected: Floats
) -> tuple[int, int]:
    """The charge, and the seed's isotope, that explain most. The charge is 0 for a lone peak.

    An envelope is scaled to the seed. It gains what it explains, and loses what it lacks above
    the `floor` of detection.
    """
    best, best_charge, best_isotope = 0.0, 0, 0
    for charge in range(1, _MAX_CHARGE + 1):
        step = ISOTOPE_SPACING / charge
        for isotope in range(_MAX_SEED_ISOTOPE + 1):
            mono = mz[seed] - isotope * step
            if isotope and _nearest(mz, size, seed, mono, tolerance) < 0:
                break
            count, _ = expected_envelope(mono, charge, expected)
            if isotope >= count:
                break
            gain, run, broken = 0.0, 0, False
            for k in range(count):
                due = left[seed] * expected[k] / expected[isotope]
                peak = _nearest(mz, size, seed, mono + k * step, tolerance)
                height = left[peak] if peak >= 0 else 0.0
                broken |= height == 0
                run += not broken
                if k != isotope:
                    gain += 0.0 if broken else min(height, 1.2 * due)
                    gain -= 1.5 * max(0.0, 0.7 * due - max(height, floor))
            if run > max(isotope, 1) and gain > best:
                best, best_charge, best_isotope = gain, charge, isotope
    return best_charge, best_isotope


@kernel
def find_envelopes(scans: Ms1Scans, isolations: Isolations, counts: Ints, out: Floats) -> None:
    """Take each window apart, tallest peak first.

    `out` (n, MAX_ENVELOPES, 5) gets the monoisotopic m/z, charge, share, cosine and a 1 for the
    selected precursor's own, and `counts` (n,) how many there are.
    """
    near, weights = np.empty(4, np.int64), np.empty(4)
    expected, observed = np.empty(ISOTOPES), np.empty(ISOTOPES)
    mz, left = np.empty(_MAX_LOCAL_PEAKS), np.empty(_MAX_LOCAL_PEAKS)
    for i in range(len(counts)):
        if not _neighbours(scans, isolations.seconds[i], near, weights):
            continue
        low, high, stated = isolations.low[i], isolations.high[i], isolations.precursor_mz[i]
        size = _merge_scans(scans, near, weights, low - _MARGIN, high + _MARGIN, mz, left)
        window, floor = 0.0, np.inf
        for peak in range(size):
            window += left[peak] if low <= mz[peak] <= high else 0.0
            floor = min(floor, left[peak])
        selected, strongest = -1, 0.0
        for found in range(MAX_ENVELOPES):
            seed, height = -1, _MIN_SHARE * window
            for peak in range(size):
                if low <= mz[peak] <= high and left[peak] > height:
                    seed, height = peak, left[peak]
            if seed < 0:
                break
            charge, isotope = _best_envelope(mz, left, size, seed, floor, scans.tolerance, expected)
            step = ISOTOPE_SPACING / max(charge, 1)
            mono = mz[seed] - isotope * step
            count = expected_envelope(mono, max(charge, 1), expected)[0]
            own = 0.0
            for k in range(count):
                observed[k] = 0.0
                peak = _nearest(mz, size, seed, mono + k * step, scans.tolerance)
                if peak < 0 or (k and not charge):
                    continue
                due = height * expected[k] / expected[isotope]
                observed[k] = left[peak]
                taken = left[peak] if left[peak] < 1.8 * due else due
                left[peak] -= taken
                own += taken if low <= mz[peak] <= high else 0.0
                if k == 0:
                    out[i, found, 0] = mz[peak]
            # The stated m/z may be a monoisotopic peak that was inferred but not seen.
            k = math.floor((stated - mono) / step + 0.5) if charge else 0
            apart = abs(mono + k * step - stated)
            if -2 <= k < count and apart <= max(_ROUNDING, 2 * scans.tolerance * stated):
                claim = height * (expected[k] if k >= 0 else 1e-6) / expected[isotope]
                if claim > strongest:
                    selected, strongest = found, claim
            out[i, found, 1], out[i, found, 2] = charge, own / window
            out[i, found, 3] = _cosine(observed, expected, count)
            counts[i] += 1
        if selected >= 0:
            out[i, selected, 4] = 1.0

"""Isotope traces along the gradient: a precursor's chromatographic peak, and its area."""

import math
from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Floats, Ints
from peplik.kernels._envelopes import (
    ISOTOPE_SPACING,
    ISOTOPES,
    Ms1Scans,
    expected_envelope,
    peak_at,
    scan_before,
)
from peplik.kernels._jit import helper, kernel

# Which peak is wanted: the one that a spectrum was taken from; the likeliest one near a predicted
# time; or just what lies between two times.
AT_SPECTRUM, NEAR_TIME, BETWEEN = range(3)
# What is measured. APEX_SCAN and APEX_MZ name the peak, whichever precursor led to it.
AREA, SECONDS, START, STOP, ERROR, COSINE, SEEN, BELOW, APEX_SCAN, APEX_MZ, SCORE = range(11)
MEASURES = 11

_ROOM = 2048  # scans in one trace
_MAX_TAIL = 120.0  # seconds that a peak is followed beyond the search
_VALLEY = 0.6  # of the lower of two apexes: a deeper dip parts them
_BASE = 0.05  # of the apex, where a peak ends
_CONSISTENT = 1.6  # an isotope this many times over or under the others is another ion's


class TraceTargets(NamedTuple):
    """Precursors to trace, each between two times."""

    mz: Floats  # monoisotopic, as the instrument would measure it
    charge: Ints
    start: Floats
    stop: Floats
    voltage: Floats  # FAIMS; NaN for that of the scan before the middle


class TraceSearch(NamedTuple):
    """How peaks are looked for. Masses are relative, and times in seconds."""

    mode: int
    tolerance: float
    mass_sd: float
    time_sd: float


class _Trace(NamedTuple):
    """The tallest isotope of one precursor, scan by scan."""

    scan: Ints
    mz: Floats
    height: Floats
    smooth: Floats


@helper
def _extract(
    scans: Ms1Scans, targets: TraceTargets, i: int, mz: float, search: TraceSearch, trace: _Trace
) -> tuple[int, int]:
    """Follow `mz` both ways from the middle, and on while it lasts. Return the filled range."""
    start, stop = targets.start[i], targets.stop[i]
    middle = scan_before(scans, (start + stop) / 2)
    for scan in range(max(middle - 4, 0), min(middle + 5, len(scans.seconds))):
        if scans.voltages[scan] == targets.voltage[i] != scans.voltages[middle]:
            middle = scan
    first, last = _ROOM // 2 + 1, _ROOM // 2
    tail = 0.0 if search.mode == BETWEEN else _MAX_TAIL
    for step in (-1, 1):
        scan, blanks = middle if step < 0 else scans.later[middle], 0
        while scan >= 0 and (first > 0 if step < 0 else last < _ROOM - 1):
            beyond = start - scans.seconds[scan] if step < 0 else scans.seconds[scan] - stop
            if beyond > tail or (beyond > 0 and blanks >= 2):
                break
            first, last = first - (step < 0), last + (step > 0)
            at = first if step < 0 else last
            trace.scan[at] = scan
            trace.mz[at], trace.height[at] = peak_at(scans, scan, mz, search.tolerance)
            blanks = 0 if trace.height[at] > 0 else blanks + 1
            scan = scans.earlier[scan] if step < 0 else scans.later[scan]
    return first, last + 1


@helper
def _filled(height: Floats, at: int, first: int, stop: int) -> float:
    """A height, with a gap of one scan bridged."""
    at = min(max(at, first), stop - 1)
    if height[at] == 0 and first < at < stop - 1:
        return math.sqrt(height[at - 1] * height[at + 1])
    return float(height[at])


@helper
def _peak_end(smooth: Floats, start: int, stop: int) -> int:
    """Where the peak that begins at `start` gives way to the baseline or to the next."""
    apex = valley = start
    for at in range(start, stop):
        if smooth[at] == 0:
            return at
        if smooth[valley] < _VALLEY * min(smooth[apex], smooth[at]):
            return valley + 1
        if smooth[at] > smooth[apex]:
            apex = valley = at
        elif smooth[at] < smooth[valley]:
            valley = at
    return stop


@helper
def _duration(scans: Ms1Scans, scan: int) -> float:
    earlier, later = scans.earlier[scan], scans.later[scan]
    sides = 2 if earlier >= 0 and later >= 0 else 1
    span = (
        scans.seconds[later if later >= 0 else scan]
        - scans.seconds[earlier if earlier >= 0 else scan]
    )
    return float(span / sides) if span > 0 else 1.0


@helper
def _outline(scans: Ms1Scans, trace: _Trace, first: int, stop: int, mz: float, out: Floats) -> None:
    """The area, time, bounds and mass error of the tallest isotope's peak."""
    apex = first
    for at in range(first, stop):
        apex = at if trace.height[at] > trace.height[apex] else apex
    area = total = moved = upper = moment = 0.0
    for at in range(first, stop):
        height, scan = _filled(trace.height, at, first, stop), trace.scan[at]
        area += height * _duration(scans, scan)
        total += trace.height[at]
        moved += trace.height[at] * (trace.mz[at] / mz - 1)
        rise = max(height - 0.3 * trace.height[apex], 0.0)
        upper, moment = upper + rise, moment + rise * scans.seconds[scan]
    out[AREA], out[SECONDS], out[ERROR] = area, moment / upper, moved / total
    out[START], out[STOP] = scans.seconds[trace.scan[first]], scans.seconds[trace.scan[stop - 1]]
    out[APEX_SCAN], out[APEX_MZ] = trace.scan[apex], trace.mz[apex]


@helper
def _isotope(
    scans: Ms1Scans, trace: _Trace, first: int, stop: int, apart: float
) -> tuple[float, float]:
    """Another isotope's height over the tallest's: in the scans where it shows, and in all."""
    own = beside = total = 0.0
    for at in range(first, stop):
        if trace.height[at] > 0:
            height = peak_at(scans, trace.scan[at], trace.mz[at] + apart, scans.tolerance)[1]
            # Weighting by the trace keeps a neighbour in its tails from counting.
            own += trace.height[at] * height
            beside += trace.height[at] ** 2 if height > 0 else 0.0
            total += trace.height[at] ** 2
    return own / beside if own > 0 else 0.0, own / total


@helper
def _scale(ratios: Floats, expected: Floats, count: int) -> float:
    """The observed over the expected envelope, by the isotopes that most weight agrees with.

    Those that were not seen are left out, so that a faint precursor is not measured too low.
    """
    best, most = 1.0, 0.0
    for k in range(count):
        observed = due = support = 0.0
        for other in range(count):
            apart = ratios[other] * expected[k] / (ratios[k] * expected[other])
            if 1 / _CONSISTENT < apart < _CONSISTENT:
                observed, due = observed + ratios[other], due + expected[other]
                support += expected[other] ** 0.25
        if support > most:
            best, most = observed / due, support
    return best


@helper
def _likeliness(measures: Floats, apart: float, points: int, search: TraceSearch) -> float:
    """Roughly the log odds that a peak is the precursor's. Errors have heavy tails."""
    strays = math.log1p((apart / search.time_sd) ** 2 / 4)
    strays += math.log1p((measures[ERROR] / search.mass_sd) ** 2 / 4)
    shape = -1.5 * math.log(1.01 - measures[COSINE]) + min(measures[SEEN], 3.0)
    return float(shape + math.log(min(points, 8)) - 2.5 * strays - 3 * min(measures[BELOW], 1.0))


@kernel
def trace_peaks(scans: Ms1Scans, targets: TraceTargets, search: TraceSearch, out: Floats) -> None:
    """Fill a row of `out` (n, MEASURES) for each target that has a peak.

    The area is that of the whole envelope, in intensity times seconds.
    """
    trace = _Trace(np.empty(_ROOM, np.int64), np.empty(_ROOM), np.empty(_ROOM), np.empty(_ROOM))
    expected, ratios, found = np.empty(ISOTOPES), np.empty(ISOTOPES), np.empty(MEASURES)
    for i in range(len(out)):
        count, tallest = expected_envelope(targets.mz[i], targets.charge[i], expected)
        step, middle = ISOTOPE_SPACING / targets.charge[i], (targets.start[i] + targets.stop[i]) / 2
        mz, best = targets.mz[i] + tallest * step, -np.inf
        begin, end = _extract(scans, targets, i, mz, search, trace)
        for at in range(begin, end):
            own = _filled(trace.height, at, begin, end)
            sides = _filled(trace.height, at - 1, begin, end) + _filled(
                trace.height, at + 1, begin, end
            )
            trace.smooth[at] = own / 2 + sides / 4 if own > 0 else 0.0
        while begin < end:
            first = begin
            stop = end if search.mode == BETWEEN else _peak_end(trace.smooth, begin, end)
            begin, top = max(stop, begin + 1), 0.0
            for at in range(first, stop):
                top = max(top, trace.smooth[at] if trace.height[at] > 0 else 0.0)
            if top == 0:
                continue
            early, late = scans.seconds[trace.scan[first]], scans.seconds[trace.scan[stop - 1]]
            if early > targets.stop[i] or late < targets.start[i]:
                continue
            while trace.smooth[first] < _BASE * top:
                first += 1
            while trace.smooth[stop - 1] < _BASE * top:
                stop -= 1
            _outline(scans, trace, first, stop, mz, found)
            both = own = other = whole = found[SEEN] = 0.0
            for k in range(count):
                ratios[k], height = _isotope(scans, trace, first, stop, (k - tallest) * step)
                both, own = both + height * expected[k], own + height**2
                other, whole = other + expected[k] ** 2, whole + expected[k]
                found[SEEN] += height > 0
            found[COSINE] = both / math.sqrt(own * other)
            found[BELOW] = _isotope(scans, trace, first, stop, (-1 - tallest) * step)[1]
            found[AREA] *= whole * _scale(ratios, expected, count)
            if search.mode == NEAR_TIME:
                found[SCORE] = _likeliness(found, found[SECONDS] - middle, stop - first, search)
            else:
                apart = max(early - middle, middle - late, 0.0) / search.time_sd
                found[SCORE] = math.log(found[AREA]) + 8 * math.log(found[COSINE]) - apart**2
            if found[SCORE] > best:
                best = found[SCORE]
                for measure in range(MEASURES):
                    out[i, measure] = found[measure]

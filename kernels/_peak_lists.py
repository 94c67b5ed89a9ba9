"""Checks on peak lists as they come from a file."""

import numpy as np

from peplik.kernels._arrays import Bools, Floats, Floats32, Ints
from peplik.kernels._jit import kernel

_WIDEST_PROFILE_STEP = 0.12  # an ion trap samples about every 0.08 m/z


@kernel
def keep_sound_peaks(
    offsets: Ints, mz: Floats, intensity: Floats32, max_mz: float, unsorted: Bools, even: Ints
) -> int:
    """Close up the positive, finite peaks in place. Return how many others were not just zero.

    For each list, set `unsorted` unless it strictly ascends, and count in `even` the points that
    continue a fine, even grid, as the samples of a profile do.
    """
    kept = bad = start = 0
    for spectrum in range(len(offsets) - 1):
        stop = offsets[spectrum + 1]
        last = last_kept = last_step = 0.0
        for peak in range(start, stop):
            position, height = mz[peak], intensity[peak]
            step = position - last
            even[spectrum] += (step < _WIDEST_PROFILE_STEP) & (abs(step - last_step) < 0.1 * step)
            last, last_step = position, step
            if 0 < position < max_mz and 0 < height < np.inf:
                unsorted[spectrum] |= position <= last_kept
                mz[kept], intensity[kept], last_kept = position, height, position
                kept += 1
            elif height != 0 and position != 0:
                bad += 1
        offsets[spectrum + 1], start = kept, stop
    return bad


@kernel
def centroid(mz: Floats, intensity: Floats32) -> int:
    """Replace a profile's ascending, positive points by its peaks, in place. Return their count.

    A peak has its apex's height, and the mean m/z of its points, weighted by how far they rise
    above half of that.
    """
    count = start = 0
    while start < len(mz):
        apex, stop, step = start, start + 1, np.inf
        while stop < len(mz):
            gap = mz[stop] - mz[stop - 1]
            following = mz[stop + 1] - mz[stop] if stop + 1 < len(mz) else np.inf
            # Zeros have been dropped, so a gap in the grid is the baseline.
            if gap > min(2.5 * step, 2.5 * following, _WIDEST_PROFILE_STEP):
                break
            valley = intensity[stop - 1]
            if intensity[stop] > valley and valley < 0.7 * intensity[apex]:
                break
            if intensity[stop] > intensity[apex]:
                apex = stop
            stop, step = stop + 1, gap
        height = intensity[apex]
        total = moment = 0.0
        for point in range(start, stop):
            weight = max(0.0, intensity[point] - 0.5 * height)
            total, moment = total + weight, moment + weight * mz[point]
        mz[count], intensity[count] = moment / total, height
        count, start = count + 1, stop
    return count

"""A robust smooth curve through points, for drift in time and in mass."""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Floats

_MIN_FOR_SLOPE = 15
_MIN_WINDOW, _MAX_WINDOW = 9, 101


class Trend(NamedTuple):
    """A line, plus a correction that is interpolated between knots."""

    slope: float
    knots: Floats
    corrections: Floats
    sd: float  # of the points around it

    def at(self, x: Floats) -> Floats:
        return self.slope * x + np.interp(x, self.knots, self.corrections)


def fit_trend(x: Floats, y: Floats, *, follows_x: bool) -> Trend:
    """Running medians, around a robust line if y `follows_x`. There is at least one point."""
    order = np.argsort(x, kind="stable")
    x, y, slope, third = x[order], y[order], float(follows_x), len(x) // 3
    if follows_x and len(x) >= _MIN_FOR_SLOPE and (run := np.median(x[-third:] - x[:third])) > 0:
        slope = float((np.median(y[-third:]) - np.median(y[:third])) / run)
    width = min(len(x), int(np.clip(1.5 * len(x) ** 0.5, _MIN_WINDOW, _MAX_WINDOW)))
    starts = np.unique(np.linspace(0, len(x) - width, 3 * len(x) // width).astype(np.int64))
    windows = starts[:, None] + np.arange(width)
    trend = Trend(slope, np.median(x[windows], axis=1), np.zeros(len(starts)), 0.0)
    for _ in range(2):  # a median is less noisy once the curve's slope is out of its window
        left = np.median((y - trend.at(x))[windows], axis=1)
        trend = trend._replace(corrections=trend.corrections + left)
    # The curve has followed its own points a little.
    optimism = (1 + 3 / width) * 1.4826
    return trend._replace(sd=optimism * float(np.median(np.abs(y - trend.at(x)))))

"""Fragment m/z recalibration: a line for each file, shrunk toward that of all the files."""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Floats, Ints, owners
from peplik.kernels._likelihood import Evidence, Theoretical
from peplik.pipeline._likelihood._statistics import Matches
from peplik.pipeline._spectra import Cleaned

_PIVOT, _SPAN = 700.0, 400.0
# In matched peaks: how hard a file is pulled toward all files, and all files toward no shift.
_PULL = 50.0


class Calibration(NamedTuple):
    """The fragment m/z error of each spectrum file, in Da, as a straight line in m/z."""

    lines: Floats  # (files, 2) the error at the pivot m/z, and its slope

    def apply(self, spectra: Cleaned, file: int | Ints) -> Cleaned:
        """`file` is one for all the spectra, or one for each."""
        line = (
            self.lines[file]
            if isinstance(file, int)
            else self.lines[file[owners(spectra.offsets)]].T
        )
        return spectra._replace(mz=spectra.mz - line[0] - line[1] * (spectra.mz - _PIVOT) / _SPAN)


def no_calibration(files: int) -> Calibration:
    return Calibration(np.zeros((files, 2)))


def calibration_statistics(
    evidence: Evidence, theoretical: Theoretical, matches: Matches, file: Ints, files: int
) -> Floats:
    """(files, 6) weighted sums of 1, x, x², e and e·x, and the count. `file` is by spectrum."""
    mz, sigma = evidence.mz[matches.observed], evidence.sigma[matches.observed]
    x, error = (mz - _PIVOT) / _SPAN, mz - theoretical.mz[matches.theoretical]
    # Student's weights: a wrong match far from the rest has little say.
    weight = matches.probability / (9 * sigma**2 + error**2)
    terms = (
        weight,
        weight * x,
        weight * x * x,
        weight * error,
        weight * error * x,
        matches.probability,
    )
    group = file[owners(evidence.offsets)[matches.observed]]
    return np.stack([np.bincount(group, term, files) for term in terms], axis=1).astype(np.float64)


def calibrate(statistics: Floats) -> Calibration:
    total = statistics.sum(axis=0)
    if not total[5]:
        return no_calibration(len(statistics))
    pull = _PULL * total[0] / total[5]

    def line(sums: Floats, home: Floats) -> Floats:
        normal = np.stack([sums[..., 0:2], sums[..., 1:3]], axis=-2) + pull * np.eye(2)
        solved = np.linalg.solve(normal, (sums[..., 3:5] + pull * home)[..., None])
        return np.asarray(solved[..., 0], np.float64)

    return Calibration(line(statistics, line(total, np.zeros(2))))

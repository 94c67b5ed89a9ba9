"""Aligning files' retention times, and carrying precursors over to files that missed them.

The files' identified peaks make a library on one time scale. Each file maps that scale to its own,
by the precursors that it shares with the others, and looks for the rest where they are due. A decoy
is a precursor at another peptide-like mass, so it finds what chance would.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels import _traces
from peplik.kernels._arrays import Bools, Floats
from peplik.pipeline._quantification._features import Tracer
from peplik.pipeline._quantification._precursors import matrix, precursor_keys
from peplik.pipeline._quantification._trend import Trend, fit_trend
from peplik.pipeline._tables import floats

TRANSFER_FDR = 0.01
MIN_SHARED = 8  # precursors, to align a file by

_STRAY = 5.0  # standard deviations of the alignment: how far a peak may be from where it is due
_MIN_COSINE = 0.9  # under it, a peak is another ion's or shares its isotopes with one
_MASS_SPACING = 1.000495  # peptide masses cluster around whole multiples of this
# In such steps. Isotopes, SILAC labels, water, ammonia, oxygen and the metal adducts are avoided.
_DECOY_STEPS = (
    11,
    -11,
    13,
    -13,
    25,
    -25,
    27,
    -27,
    29,
    -29,
    31,
    -31,
    33,
    -33,
    35,
    -35,
    41,
    -41,
    47,
    -47,
)
_DECOYS_WANTED = 50_000  # a small file gets several for each precursor, to reach a low FDR


class Library(NamedTuple):
    """Every precursor with an identified peak in some aligned file."""

    table: pa.Table  # features without their peaks, with the `total` and `count` of aligned times
    scales: list[Trend | None]  # for each file, from its times to the library's


class Transfers(NamedTuple):
    """The precursors that were carried over to one file."""

    features: pa.Table
    peaks: Floats


def build_library(sizes: Sequence[int], features_of: Callable[[int], pa.Table]) -> Library:
    """Align the files one at a time, largest first, to all those before. Only one is in memory."""
    scales: list[Trend | None] = [None] * len(sizes)
    waiting = sorted(range(len(sizes)), key=lambda file: -sizes[file])
    table, keys = _with_peaks(features_of(waiting[0]))[0][:0], pa.array([], pa.string())
    total, count, before = np.zeros(0), np.zeros(0), len(waiting) + 1
    while 0 < len(waiting) < before:  # a file may share enough only with later ones
        before = len(waiting)
        for file in list(waiting):
            own, seconds = _with_peaks(features_of(file))
            own_keys = precursor_keys(own)
            row = pc.index_in(own_keys, keys).fill_null(-1).to_numpy()
            shared, new = row[row >= 0], np.flatnonzero(row < 0)
            if len(keys) and len(shared) < MIN_SHARED:
                continue
            scale = Trend(1.0, np.zeros(1), np.zeros(1), 0.0)
            if len(keys):
                scale = fit_trend(seconds[row >= 0], total[shared] / count[shared], follows_x=True)
            aligned = scale.at(seconds)
            total[shared] += aligned[row >= 0]
            count[shared] += 1
            total, count = np.append(total, aligned[new]), np.append(count, np.ones(len(new)))
            table = pa.concat_tables([table, own.take(new)])
            keys, scales[file] = pa.concat_arrays([keys, own_keys.take(new)]), scale
            waiting.remove(file)
    table = table.append_column("total", pa.array(total)).append_column("count", pa.array(count))
    return Library(table.combine_chunks(), scales)


def transfer(
    features: pa.Table, tracer: Tracer, library: pa.Table, scale: Trend
) -> Transfers | None:
    """None if the file shares too little with the others. `scale` is its own in the library."""
    own, seconds = _with_peaks(features)
    keys = precursor_keys(library)
    row = pc.index_in(precursor_keys(own), keys).to_numpy()
    # The file's own times are taken out, so that they do not flatter its alignment.
    total, count = (
        floats(library, "total")[row] - scale.at(seconds),
        floats(library, "count")[row] - 1,
    )
    if np.count_nonzero(count) < MIN_SHARED:
        return None
    drift = fit_trend(total[count > 0] / count[count > 0], seconds[count > 0], follows_x=True)
    time_sd = max(drift.sd, tracer.cycle / 3)

    wanted = library.filter(pc.invert(pc.is_in(keys, precursor_keys(features))))
    due = drift.at(floats(wanted, "total") / floats(wanted, "count"))
    mz, charge = floats(wanted, "mz"), floats(wanted, "charge")
    claimed = _names(matrix(features, "peak"))

    def find(steps: int) -> Floats:
        shifted, reach = mz + steps * _MASS_SPACING / charge, _STRAY * time_sd
        peaks = tracer.trace(wanted, shifted, due - reach, due + reach, _traces.NEAR_TIME, time_sd)
        doubtful = (peaks[:, _traces.SEEN] < 2) | (np.abs(peaks[:, _traces.SECONDS] - due) > reach)
        doubtful |= peaks[:, _traces.COSINE] < _MIN_COSINE
        peaks[doubtful | np.isin(_names(peaks), claimed)] = np.nan
        return peaks

    peaks = find(0)
    steps = _DECOY_STEPS[: max(1, _DECOYS_WANTED // max(len(wanted), 1))]
    decoys = np.array([find(each)[:, _traces.SCORE] for each in steps])
    accepted = _accepted(peaks, decoys)
    return Transfers(wanted.filter(pa.array(accepted)), peaks[accepted])


def _accepted(peaks: Floats, decoys: Floats) -> Bools:
    """`decoys` (sets, n) are scores. One counts only if it outscores its own target."""
    scores = np.nan_to_num(peaks[:, _traces.SCORE], nan=-np.inf)
    chance = np.sort(decoys[decoys > scores])
    order = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > -np.inf)]
    # A peak goes to the precursor that fits it best.
    order = order[np.sort(np.unique(_names(peaks)[order], return_index=True)[1])]
    above = len(chance) - np.searchsorted(chance, scores[order])
    passing = np.flatnonzero(
        (above + 1) / len(decoys) <= TRANSFER_FDR * np.arange(1, len(order) + 1)
    )
    accepted = np.zeros(len(scores), np.bool_)
    accepted[order[: passing.max(initial=-1) + 1]] = True
    return accepted


def _names(peaks: Floats) -> np.ndarray:
    return np.asarray(peaks[:, _traces.APEX_SCAN] + 1j * peaks[:, _traces.APEX_MZ])


def _with_peaks(features: pa.Table) -> tuple[pa.Table, Floats]:
    seconds = matrix(features, "peak")[:, _traces.SECONDS]
    found = np.flatnonzero(np.isfinite(seconds))
    return features.drop_columns("peak").take(found), seconds[found]

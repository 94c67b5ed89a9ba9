"""Correcting m/z values for a drift that was measured against m/z and time."""

import numpy as np

from peplik.conf._presets import Plan
from peplik.conf._tolerance import Drift
from peplik.kernels._arrays import Floats, Peaks, owners
from peplik.pipeline._spectra._batches import SpectrumBatch


def drift_terms(drift: Drift, mz: Floats, seconds: Floats) -> Floats:
    """(n, 3): what the slopes multiply. Beyond the range that was seen, the drift stays level."""
    first, last = drift.seconds
    time = np.nan_to_num(np.clip((2 * seconds - first - last) / max(last - first, 1.0), -1, 1))
    time *= last > first
    return np.column_stack([np.clip((mz - 700) / 500, -1.2, 2), time, time**2])


def drift_ppm(drift: Drift, mz: Floats, seconds: Floats) -> Floats:
    ppm: Floats = drift.offset + (drift_terms(drift, mz, seconds) * drift.slopes).sum(axis=1)
    return ppm


def without_fragment_drift(batch: SpectrumBatch, file: int, plan: Plan) -> Peaks:
    table, peaks = batch
    if not plan.fragment_drifts:
        return peaks
    seconds = np.asarray(table["retention_time"].to_numpy(), np.float64)[owners(peaks.offsets)]
    ppm = drift_ppm(plan.fragment_drifts[file], peaks.mz, seconds)
    return peaks._replace(mz=peaks.mz * (1 - 1e-6 * ppm))

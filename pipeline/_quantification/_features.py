"""The chromatographic peaks of one file's identified precursors."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from peplik.kernels import _traces
from peplik.kernels._arrays import Floats
from peplik.kernels._envelopes import Ms1Scans
from peplik.kernels._traces import TraceSearch, TraceTargets, trace_peaks
from peplik.pipeline._quantification._precursors import (
    PRECURSOR_COLUMNS,
    matrix,
    precursor_keys,
    ranks_of,
    with_matrix,
)
from peplik.pipeline._quantification._trend import Trend, fit_trend
from peplik.pipeline._tables import floats

_CALIBRATION_PSMS = 3000
_FIRST_TOLERANCE, _MAX_TOLERANCE, _MIN_MASS_SD = 30e-6, 50e-6, 0.7e-6
_CYCLES = 2.5  # how many MS1 scans from its peak a spectrum may lie
_MIN_COSINE = 0.6
# A SILAC partner has no spectrum to vouch for it.
_MIN_PARTNER_COSINE, _MAX_PARTNER_BELOW = 0.8, 1.0


class Tracer(NamedTuple):
    """One file's MS1 scans, with their calibration."""

    scans: Ms1Scans
    mass_error: Trend  # relative, by time
    tolerance: float
    cycle: float  # seconds between scans

    def trace(
        self, table: pa.Table, mz: Floats, start: Floats, stop: Floats, mode: int, time_sd: float
    ) -> Floats:
        """(n, MEASURES), NaN without a peak. `table` has `charge`, and may have `voltage`."""
        known = np.isfinite(mz + start)
        has_voltage = "voltage" in table.column_names
        voltage = floats(table, "voltage") if has_voltage else np.full(len(mz), np.nan)
        measured = mz * (1 + self.mass_error.at((start + stop) / 2))
        columns = measured, table["charge"].to_numpy().astype(np.int64), start, stop, voltage
        search = TraceSearch(mode, self.tolerance, max(self.mass_error.sd, _MIN_MASS_SD), time_sd)
        found = np.full((np.count_nonzero(known), _traces.MEASURES), np.nan)
        trace_peaks(self.scans, TraceTargets._make(each[known] for each in columns), search, found)
        peaks = np.full((len(mz), _traces.MEASURES), np.nan)
        peaks[known] = found
        return peaks

    def at_spectra(self, psms: pa.Table) -> Floats:
        seconds, reach = floats(psms, "retention_time"), _CYCLES * self.cycle
        mz, mode = floats(psms, "mz"), _traces.AT_SPECTRUM
        peaks = self.trace(psms, mz, seconds - reach, seconds + reach, mode, self.cycle)
        peaks[peaks[:, _traces.COSINE] < _MIN_COSINE] = np.nan
        return peaks

    def voltages(self, peaks: Floats) -> Floats:
        return self.scans.voltages[np.nan_to_num(peaks[:, _traces.APEX_SCAN]).astype(np.int64)]

    def areas(self, features: pa.Table, peaks: Floats) -> Floats:
        """(n, channels). The channel that was found sets the bounds for the others."""
        channel_mz, start, stop = (
            matrix(features, "channel_mz"),
            *peaks.T[[_traces.START, _traces.STOP]],
        )
        is_own = np.abs(channel_mz - floats(features, "mz")[:, None]) < 0.005
        table = pa.table({"charge": features["charge"], "voltage": self.voltages(peaks)})
        areas = np.where(is_own, peaks[:, _traces.AREA, None], np.nan)
        for channel, mz in enumerate(np.where(is_own, np.nan, channel_mz).T):
            partner = self.trace(table, mz, start, stop, _traces.BETWEEN, 1.0).T
            sound = (partner[_traces.COSINE] >= _MIN_PARTNER_COSINE) & (partner[_traces.SEEN] >= 2)
            sound &= partner[_traces.BELOW] <= _MAX_PARTNER_BELOW
            areas[sound, channel] = partner[_traces.AREA, sound]
        return np.asarray(areas)


def calibrated_tracer(scans: Ms1Scans, psms: pa.Table) -> Tracer:
    followed = np.flatnonzero(scans.later >= 0)
    gaps = scans.seconds[scans.later[followed]] - scans.seconds[followed]
    # The slow end, since a cycle is longest where most peptides elute.
    cycle = max(float(np.quantile(gaps, 0.9)), 0.05) if len(gaps) else 10.0
    psms = psms.take(np.arange(0, len(psms), len(psms) // _CALIBRATION_PSMS + 1))
    stated = 1e-6 * floats(psms, "precursor_error_ppm")
    stated = stated[np.abs(stated) < 2 * _MAX_TOLERANCE]
    offset = np.median(stated) if 2 * len(stated) > len(psms) else 0.0
    level = Trend(0.0, np.zeros(1), np.array([offset]), scans.tolerance / 4)
    peaks = Tracer(scans, level, _FIRST_TOLERANCE, cycle).at_spectra(psms)
    peaks = peaks[peaks[:, _traces.COSINE] > 0.9]
    if len(peaks) < 5:
        return Tracer(scans, level, _FIRST_TOLERANCE, cycle)
    error = fit_trend(peaks[:, _traces.SECONDS], offset + peaks[:, _traces.ERROR], follows_x=False)
    return Tracer(scans, error, min(max(scans.tolerance, 4 * error.sd), _MAX_TOLERANCE), cycle)


def identified_features(psms: pa.Table, tracer: Tracer | None) -> pa.Table:
    """A row for each precursor, with the largest `peak` that one of its spectra came from."""
    peaks = tracer.at_spectra(psms) if tracer else np.full((len(psms), _traces.MEASURES), np.nan)
    precursor = ranks_of(precursor_keys(psms))
    order = np.lexsort((-np.nan_to_num(peaks[:, _traces.AREA]), precursor))
    best = order[np.unique(precursor[order], return_index=True)[1]]
    features, peaks = psms.select([*PRECURSOR_COLUMNS, "mz", "channel_mz"]).take(best), peaks[best]
    voltages = tracer.voltages(peaks) if tracer else np.zeros(len(best))
    return with_matrix(features.append_column("voltage", pa.array(voltages)), "peak", peaks)

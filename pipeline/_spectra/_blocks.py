"""A block: the spectra of one task, cleaned, with the precursor masses to look for."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from peplik.conf._presets import Plan
from peplik.kernels._arrays import ISOTOPE_STEP, PROTON, Floats, Ints, gather, owners
from peplik.pipeline._io import load_arrays
from peplik.pipeline._spectra._chunks import charges_to_try, chunk_table, file_stem, load_chunk
from peplik.pipeline._spectra._cleaning import Cleaned, clean_observed
from peplik.pipeline._spectra._drift import drift_ppm, without_fragment_drift
from peplik.pipeline._spectra._envelopes import isolated_envelopes, isolation_windows
from peplik.pipeline._spectra._ms1 import has_ms1
from peplik.pipeline._spectra._precursor_peaks import without_precursors

_MIN_COSINE = 0.7
_MAX_PROPOSED = 5
_WINDOW_EDGE = 0.25  # no window's edges are sharp


class MassQueries(NamedTuple):
    """Spectra, each at one charge, in order of spectrum. A source finds candidates for each."""

    spectrum: Ints  # the row in the block
    charge: Ints
    windows: Floats  # (n, windows, 2) ascending, disjoint ranges of the peptide's neutral mass


class Block(NamedTuple):
    """Some spectra of one chunk, in memory: a row of `table` and cleaned peaks for each."""

    table: pa.Table  # as `SpectrumBatch.table`
    spectra: Cleaned
    stem: Path
    file: int

    @property
    def precursor_mz(self) -> Floats:
        return np.asarray(self.table["precursor_mz"].to_numpy(), np.float64)

    @property
    def retention_time(self) -> Floats:
        """NaN where there is none."""
        return np.asarray(self.table["retention_time"].to_numpy(), np.float64)

    def precursor_drift(self, plan: Plan) -> Floats:
        """For each spectrum, what its MS1 scan's m/z values are too high by, as a factor."""
        if not plan.precursor_drifts:
            return np.ones(len(self.table))
        drift = plan.precursor_drifts[self.file]
        return 1 + 1e-6 * drift_ppm(drift, self.precursor_mz, self.retention_time)

    def queries(self, plan: Plan) -> MassQueries:
        """Some may overlap, where MS1 scans add to what the spectrum's header says."""
        if plan.component > 1:
            stated = _co_isolated(self.table, plan)
        else:
            spectrum, charge = charges_to_try(self.table, plan.settings.charges)
            mz = self.precursor_mz / (
                self.precursor_drift(plan) if plan.window_follows_drift else 1
            )
            stated = MassQueries(spectrum, charge, _windows(mz[spectrum], charge, plan))
        if not plan.method.ms1_evidence or not has_ms1(file_stem(self.stem)):
            return stated
        joined = MassQueries._make(
            map(np.concatenate, zip(stated, _proposed(self, stated, plan), strict=True))
        )
        order = np.argsort(joined.spectrum, kind="stable")
        return MassQueries._make(column[order] for column in joined)


def load_block(stem: Path, file: int, rows: Ints, plan: Plan) -> Block:
    # The checkpoints of release 1.0 hold cleaned peaks alone.
    if (cleaned := stem.with_suffix(".peaks")).exists():
        spectra = load_arrays(cleaned, Cleaned).take(rows)
        return Block(chunk_table(stem).take(rows), spectra, stem, file)
    batch = load_chunk(stem).take(rows)
    peaks = without_precursors(without_fragment_drift(batch, file, plan), batch.table, plan)
    return Block(batch.table, clean_observed(peaks, plan), stem, file)


def _co_isolated(table: pa.Table, plan: Plan) -> MassQueries:
    """At every charge, all the masses that would put a strong isotope peak in the window."""
    spectrum = np.repeat(np.arange(len(table)), len(plan.settings.charges))
    charge = np.tile(np.array(plan.settings.charges, np.int64), len(table))
    edges = np.column_stack(isolation_windows(table))[spectrum] + np.array([-1, 1]) * _WINDOW_EDGE
    masses = (edges - PROTON) * charge[:, None]
    masses[:, 0] -= (0.5 + masses[:, 0] / 1500) * ISOTOPE_STEP
    return MassQueries(spectrum, charge, masses[:, None, :])


def _proposed(block: Block, stated: MassQueries, plan: Plan) -> MassQueries:
    """The isotope envelopes that MS1 scans show in each isolation window.

    For a first peptide that is the selected precursor's own, if its monoisotopic peak or its charge
    is not the stated one. For a further peptide it is the strongest few.
    """
    found = isolated_envelopes(block.stem, block.table["spectrum_index"].to_numpy())
    spectrum = owners(found.offsets)
    mass = (found.mz / block.precursor_drift(plan)[spectrum] - PROTON) * found.charge
    wanted = (found.charge > 0) & (found.cosine >= _MIN_COSINE)
    if plan.component == 1:
        offsets, query = gather(
            np.searchsorted(stated.spectrum, np.arange(len(block.table) + 1)), spectrum
        )
        envelope = owners(offsets)
        low, high = stated.windows[query].T
        covers = ((low <= mass[envelope]) & (mass[envelope] <= high)).any(axis=0)
        covers &= stated.charge[query] == found.charge[envelope]
        wanted &= found.is_selected & (np.bincount(envelope, covers, len(mass)) == 0)
    else:
        before = np.append(0, np.cumsum(wanted))
        wanted &= before[:-1] - before[found.offsets[spectrum]] < _MAX_PROPOSED
    rows = np.flatnonzero(wanted)
    reach = 1e-6 * plan.ms1_ppm * mass[rows]
    windows = np.empty((len(rows), *stated.windows.shape[1:]))
    windows[:] = (mass[rows] + reach)[:, None, None]  # All but the first are empty.
    windows[:, 0, 0] -= 2 * reach
    return MassQueries(spectrum[rows], found.charge[rows], windows)


def _windows(precursor_mz: Floats, charges: Ints, plan: Plan) -> Floats:
    measured = (precursor_mz - PROTON) * charges
    centres = measured[:, None] - np.array(plan.isotope_errors[::-1]) * ISOTOPE_STEP
    reach = plan.precursor_tol.at(centres)
    windows = np.stack([centres - reach, centres + reach], axis=-1)
    windows[:, 1:, 0] = np.maximum(windows[:, 1:, 0], windows[:, :-1, 1])
    return windows

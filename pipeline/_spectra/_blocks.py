"""A block: the spectra of one task, cleaned, with the precursor masses to look for."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from peplik.conf._presets import Plan
from peplik.kernels._arrays import ISOTOPE_STEP, PROTON, Floats, Ints
from peplik.pipeline._io import load_arrays
from peplik.pipeline._spectra._chunks import charges_to_try, chunk_table, load_chunk
from peplik.pipeline._spectra._cleaning import Cleaned, clean_observed
from peplik.pipeline._spectra._envelopes import isolation_windows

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

    def queries(self, plan: Plan) -> MassQueries:
        if plan.component > 1:
            return _co_isolated(self.table, plan)
        spectrum, charge = charges_to_try(self.table, plan.settings.charges)
        return MassQueries(spectrum, charge, _windows(self.precursor_mz[spectrum], charge, plan))


def load_block(stem: Path, file: int, rows: Ints, plan: Plan) -> Block:
    # The checkpoints of release 1.0 hold cleaned peaks alone.
    if (cleaned := stem.with_suffix(".peaks")).exists():
        spectra = load_arrays(cleaned, Cleaned).take(rows)
        return Block(chunk_table(stem).take(rows), spectra, stem, file)
    table, peaks = load_chunk(stem).take(rows)
    return Block(table, clean_observed(peaks, plan), stem, file)


def _co_isolated(table: pa.Table, plan: Plan) -> MassQueries:
    """At every charge, all the masses that would put a strong isotope peak in the window."""
    spectrum = np.repeat(np.arange(len(table)), len(plan.settings.charges))
    charge = np.tile(np.array(plan.settings.charges, np.int64), len(table))
    edges = np.column_stack(isolation_windows(table))[spectrum] + np.array([-1, 1]) * _WINDOW_EDGE
    masses = (edges - PROTON) * charge[:, None]
    masses[:, 0] -= (0.5 + masses[:, 0] / 1500) * ISOTOPE_STEP
    return MassQueries(spectrum, charge, masses[:, None, :])


def _windows(precursor_mz: Floats, charges: Ints, plan: Plan) -> Floats:
    measured = (precursor_mz - PROTON) * charges
    centres = measured[:, None] - np.array(plan.isotope_errors[::-1]) * ISOTOPE_STEP
    reach = plan.precursor_tol.at(centres)
    windows = np.stack([centres - reach, centres + reach], axis=-1)
    windows[:, 1:, 0] = np.maximum(windows[:, 1:, 0], windows[:, :-1, 1])
    return windows

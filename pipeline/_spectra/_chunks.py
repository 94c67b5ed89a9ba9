"""Cleaned spectra on disk. A chunk is a stretch of one file, sorted by precursor mass."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._presets import Plan
from peplik.kernels._arrays import ISOTOPE_STEP, PROTON, Floats, Ints, offsets_of
from peplik.pipeline._io import load_arrays, load_table, save_arrays, save_table
from peplik.pipeline._spectra._batches import SpectrumBatch
from peplik.pipeline._spectra._cleaning import Cleaned, clean_observed

# A chunk's cost is estimated from every so many of its spectra.
COST_STEP = 10


class Chunk(NamedTuple):
    """Where `size` cleaned spectra of one file lie on disk, with a sample of their masses in Da."""

    stem: Path
    file: int  # its place among the job's spectrum files
    size: int
    charges: float  # tried for a spectrum, on average
    masses: Sequence[float]  # of every COST_STEP-th spectrum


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


def write_chunk(batch: SpectrumBatch, plan: Plan, stem: Path) -> tuple[int, float, list[float]]:
    """Store `batch`, and return the `size`, `charges` and `masses` of its Chunk."""
    row, charge = queries_of(batch.table, plan)
    typical = np.bincount(row, charge) / np.bincount(row)
    masses = (batch.table["precursor_mz"].to_numpy() - PROTON) * typical
    order = np.argsort(masses, kind="stable")
    save_arrays(stem.with_suffix(".peaks"), clean_observed(batch.peaks, plan).take(order))
    save_table(stem.with_suffix(".arrow"), batch.table.drop_columns("label").take(order))
    sample = [round(mass, 1) for mass in masses[order][::COST_STEP].tolist()]
    return len(order), len(row) / len(order), sample


def chunk_table(stem: Path) -> pa.Table:
    return load_table(stem.with_suffix(".arrow"))


def load_block(stem: Path, file: int, rows: Ints) -> Block:
    spectra = load_arrays(stem.with_suffix(".peaks"), Cleaned).take(rows)
    return Block(chunk_table(stem).take(rows), spectra, stem, file)


def mass_windows(precursor_mz: Floats, charges: Ints, plan: Plan) -> Floats:
    """(n, isotope errors, 2): ascending, disjoint ranges of the peptide's neutral mass."""
    measured = (precursor_mz - PROTON) * charges
    centres = measured[:, None] - np.array(plan.isotope_errors[::-1]) * ISOTOPE_STEP
    reach = plan.precursor_tol.at(centres)
    windows = np.stack([centres - reach, centres + reach], axis=-1)
    windows[:, 1:, 0] = np.maximum(windows[:, 1:, 0], windows[:, :-1, 1])
    return windows


def queries_of(table: pa.Table, plan: Plan) -> tuple[Ints, Ints]:
    """Each spectrum's row, once for each charge to try, and those charges."""
    stated = pc.list_value_length(table["charges"]).to_numpy()
    tried = np.where(stated > 0, stated, len(plan.settings.charges))
    row = np.repeat(np.arange(len(stated)), tried)
    charge = np.empty(offsets_of(tried)[-1], np.int64)
    charge[stated[row] > 0] = pc.list_flatten(table["charges"]).to_numpy()
    charge[stated[row] == 0] = np.tile(plan.settings.charges, np.count_nonzero(stated == 0))
    return row, charge

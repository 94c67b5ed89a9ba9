"""Annotated spectra laid over the ion table, and their agreement with a prediction."""

from typing import NamedTuple

import numpy as np

from peplik.conf._tolerance import Tolerance
from peplik.kernels._arrays import Bools, Floats, Floats32, Ints, Peaks, gather, owners
from peplik.kernels._ions import SLOT_COUNT, match_ions
from peplik.pipeline._prediction._table import IonTable

_COMPUTED_MZ = 6e-4  # Da, for three decimals; no measured spectrum has most peaks this close


class Observations(NamedTuple):
    """The observed amplitude of each ion of n spectra, in the rows and slots of an `IonTable`."""

    offsets: Ints  # (n + 1,) rows of each spectrum
    amplitude: Floats32  # (rows, slots) of the matched peak; each spectrum's strongest has 1
    peak: Ints  # (rows, slots) position of that peak within its spectrum, or -1
    visible: Bools  # (rows, slots) whether the source would have reported this ion

    def take(self, spectra: Ints) -> "Observations":
        offsets, rows = gather(self.offsets, spectra)
        return Observations(offsets, self.amplitude[rows], self.peak[rows], self.visible[rows])

    def total(self, values: Floats32) -> Floats32:
        """The sum over each spectrum."""
        return np.add.reduceat(values.ravel(), self.offsets[:-1] * SLOT_COUNT)

    def spread(self, values: Floats32) -> Floats32:
        """A column that holds each spectrum's value in all of its rows."""
        return np.repeat(values, np.diff(self.offsets))[:, None]

    def amplitudes(self, logits: Floats32) -> Floats32:
        amplitudes: Floats32 = np.exp(np.clip(logits, -20, 20)) * self.visible
        return amplitudes

    def unit(self, amplitudes: Floats32) -> Floats32:
        """Each spectrum scaled to length 1."""
        return amplitudes / self.spread(np.sqrt(self.total(amplitudes**2)) + np.float32(1e-20))

    def compare(self, logits: Floats32) -> tuple[Floats32, Floats32]:
        """Predicted and observed amplitudes. Ions on one peak share it as they are predicted."""
        predicted = self.amplitudes(logits)
        found = np.flatnonzero(self.peak >= 0)
        peak = self.peak.ravel()[found]
        peak += owners(self.offsets)[found // SLOT_COUNT] * (peak.max(initial=0) + 1)
        claim = predicted.ravel()[found]
        share = claim / np.sqrt(np.bincount(peak, claim * claim)[peak])
        observed = np.zeros_like(predicted)
        observed.ravel()[found] = self.amplitude.ravel()[found] * share
        return predicted, observed

    def unit_vectors(self, logits: Floats32) -> tuple[Floats32, Floats32]:
        predicted, observed = self.compare(logits)
        return self.unit(predicted), self.unit(observed)

    def cosines(self, logits: Floats32) -> Floats32:
        predicted, observed = self.unit_vectors(logits)
        return self.total(predicted * observed)


def distance(cosines: Floats32) -> Floats32:
    """The loss: nearly the angle, in which a wrongly labelled spectrum counts for little."""
    distances: Floats32 = np.sqrt(1.02 - cosines)
    return distances


def observe(table: IonTable, peaks: Peaks, tolerance: Tolerance) -> Observations:
    """Match whole spectra, in which any ion could have been seen."""
    count = len(table.charges)
    matched = _match(table, peaks, np.full(count, tolerance.da), np.full(count, tolerance.ppm))
    return _observations(table, peaks, matched, table.mz > 0)


def observe_sources(
    table: IonTable, peaks: Peaks, tolerance: Tolerance, sources: Ints
) -> tuple[Observations, Bools]:
    """Match spectra from several sources, and say which sources list annotated ions only.

    Those are known by their computed m/z values. An ion counts as visible inside its source's
    m/z range, and in such a source only if it is of a type that the source lists.
    """
    count, source_count = len(sources), int(sources.max()) + 1
    peak_source = sources[owners(peaks.offsets)]
    exact = _match(table, peaks, np.full(count, _COMPUTED_MZ), np.zeros(count))
    claims = np.bincount(exact[exact >= 0], minlength=len(peaks.mz))
    listed = np.bincount(peak_source, np.where(claims > 0, 1, -1), source_count) > 0
    da = np.where(listed[sources], _COMPUTED_MZ, tolerance.da)
    matched = _match(table, peaks, da, np.where(listed[sources], 0.0, tolerance.ppm))

    row_owner = owners(table.peptides.offsets)
    row_source = sources[row_owner]
    lowest, highest = np.full(source_count, np.inf), np.zeros(source_count)
    np.minimum.at(lowest, peak_source, peaks.mz)
    np.maximum.at(highest, peak_source, peaks.mz)
    visible = (table.mz >= np.maximum(lowest - 1, 1)[row_source, None]) & (
        table.mz <= highest[row_source, None] + 1
    )
    # Some list a2 alone of the a ions, and some no ion of under three residues. So the two bonds
    # at each end are judged apart from the rest.
    rows, offsets = np.arange(len(row_owner)), table.peptides.offsets
    before, after = rows - offsets[row_owner], offsets[row_owner + 1] - 1 - rows
    place = np.where(before < 2, before, np.where((after == 1) | (after == 2), 2 + after, 2))
    cell = (5 * row_source + place)[:, None] * SLOT_COUNT + np.arange(SLOT_COUNT)
    cells = 5 * source_count * SLOT_COUNT
    unambiguous = (exact >= 0) & (np.append(claims, 0)[exact] == 1)
    seen = np.bincount(cell[unambiguous], minlength=cells)
    reported = seen > 0.005 * np.bincount(cell[visible], minlength=cells)
    visible &= reported[cell] | ~listed[row_source, None]
    return _observations(table, peaks, matched, visible), listed


def _match(table: IonTable, peaks: Peaks, da: Floats, ppm: Floats) -> Ints:
    if len(peaks.offsets) != len(table.peptides.offsets):
        raise ValueError("each peptide needs one spectrum")
    matched = np.empty(table.mz.shape, np.int64)
    widths = da.astype(np.float64), ppm.astype(np.float64)
    match_ions(table.peptides.offsets, table.mz, *peaks, *widths, matched)
    return matched


def _observations(table: IonTable, peaks: Peaks, matched: Ints, visible: Bools) -> Observations:
    offsets = table.peptides.offsets
    row_owner = owners(offsets)
    matched = np.where(visible, matched, -1)
    amplitude = np.sqrt(np.append(peaks.intensity, np.float32(0)))[matched]
    strongest = np.maximum.reduceat(amplitude.ravel(), offsets[:-1] * SLOT_COUNT)
    amplitude /= np.maximum(strongest, np.float32(1e-30))[row_owner, None]
    peak = np.where(matched >= 0, matched - peaks.offsets[row_owner, None], -1)
    return Observations(offsets, amplitude, peak, visible)

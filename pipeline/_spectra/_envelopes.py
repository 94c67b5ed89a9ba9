"""What the MS1 scans around an MS2 spectrum say about its precursors."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from peplik.kernels._arrays import Bools, Floats, Ints, offsets_of
from peplik.kernels._envelopes import MAX_ENVELOPES, Isolations, find_envelopes, weigh_envelopes
from peplik.pipeline._spectra._chunks import chunk_table, file_stem
from peplik.pipeline._spectra._ms1 import has_ms1, load_ms1
from peplik.pipeline._tables import floats

ASSUMED_ISOLATION_WIDTH = 2.0  # m/z


class Ms1Evidence(NamedTuple):
    """An entry for each precursor asked about. All are NaN where no MS1 scan is near."""

    cosine: Floats  # of the observed and the expected isotope envelope; 0 if none is there
    below: Floats  # the height at isotope -1, over that plus the envelope's tallest peak
    error_ppm: Floats  # observed less given m/z, over the trace; NaN if no envelope is there
    share: Floats  # of the intensity in the isolation window


class Envelopes(NamedTuple):
    """The isotope envelopes in n isolation windows, end to end, by falling share in each."""

    offsets: Ints  # (n + 1,)
    mz: Floats  # monoisotopic
    charge: Ints  # 0 for a lone peak, whose charge and isotope are unknown
    share: Floats  # of the intensity in the isolation window
    cosine: Floats  # with the expected envelope
    is_selected: Bools  # whether the stated precursor lies on it; for one in a window at most


def isolation_windows(table: pa.Table) -> tuple[Floats, Floats]:
    """Each spectrum's lowest and highest isolated m/z, with a width assumed where none is given."""
    target, low, high = (floats(table, f"isolation_{name}") for name in ("target", "low", "high"))
    centre = np.where(np.isnan(target), floats(table, "precursor_mz"), target)
    reach = ASSUMED_ISOLATION_WIDTH / 2
    return np.where(np.isnan(low), centre - reach, low), np.where(
        np.isnan(low), centre + reach, high
    )


def ms1_evidence(
    stem: Path, spectrum_index: Ints, mz: Floats, charge: Ints, ppm: float = 20.0
) -> Ms1Evidence:
    """Weigh precursors of the chunk `stem`, given their monoisotopic m/z and their charge.

    An envelope is looked for within `ppm`, which is to cover the run's calibration error.
    """
    if not len(mz) or not has_ms1(file_stem(stem)):
        return Ms1Evidence._make(np.full((len(Ms1Evidence._fields), len(mz)), np.nan))
    return weigh_precursors(file_stem(stem), _isolations(stem, spectrum_index), mz, charge, ppm)


def weigh_precursors(
    stem: Path, isolations: Isolations, mz: Floats, charge: Ints, ppm: float
) -> Ms1Evidence:
    """As `ms1_evidence`, for the file of this `stem`, given when and where each was isolated."""
    out = np.full((len(Ms1Evidence._fields), len(mz)), np.nan)
    if scans := load_ms1(stem):
        mz, charge = np.array(mz, np.float64), np.array(charge, np.int64)
        weigh_envelopes(scans, isolations, mz, charge, 1e-6 * ppm, out)
    return Ms1Evidence._make(out)


def isolations_of(table: pa.Table) -> Isolations:
    times, precursors = floats(table, "retention_time"), floats(table, "precursor_mz")
    return Isolations(times, precursors, *isolation_windows(table))


def isolated_envelopes(stem: Path, spectrum_index: Ints) -> Envelopes:
    """The envelopes with a peak in the isolation windows of some spectra of the chunk `stem`."""
    counts, found = np.zeros(len(spectrum_index), np.int64), np.zeros((0, 5))
    if len(counts) and (scans := load_ms1(file_stem(stem))):
        room = np.zeros((len(counts), MAX_ENVELOPES, 5))
        find_envelopes(scans, _isolations(stem, spectrum_index), counts, room)
        order = np.argsort(-room[:, :, 2], axis=1, kind="stable")
        room = np.take_along_axis(room, order[:, :, None], axis=1)
        found = room[np.arange(MAX_ENVELOPES) < counts[:, None]]
    mz, charge, share, cosine, selected = np.ascontiguousarray(found.T)
    return Envelopes(offsets_of(counts), mz, charge.astype(np.int64), share, cosine, selected > 0)


def _isolations(stem: Path, spectrum_index: Ints) -> Isolations:
    table = chunk_table(stem)
    stored = table["spectrum_index"].to_numpy()
    order = np.argsort(stored)
    rows = order[np.searchsorted(stored, spectrum_index, sorter=order).clip(max=len(order) - 1)]
    if not np.array_equal(stored[rows], spectrum_index):
        raise KeyError(f"{stem} lacks some of these spectra")
    return Isolations._make(each[rows] for each in isolations_of(table))

"""Reporter-ion quantities of one file's accepted PSMs."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from peplik.kernels._amounts import unmix
from peplik.kernels._arrays import Floats, Ints
from peplik.kernels._envelopes import Isolations
from peplik.pipeline._quantification._kits import (
    KITS,
    Kit,
    is_labelled,
    kit_in,
    reporter_intensities,
)
from peplik.pipeline._quantification._precursors import (
    Remark,
    by_channel,
    measured,
    precursor_keys,
    ranks_of,
)
from peplik.pipeline._quantification._scans import (
    ReporterScans,
    at_low_resolution,
    load_reporter_scans,
)
from peplik.pipeline._quantification._schemas import PSM_QUANTITY_SCHEMA
from peplik.pipeline._spectra import weigh_precursors
from peplik.pipeline._tables import floats

_PURITY_PPM = 25.0


def quantify_reporters(
    psms: pa.Table, file: str, stem: Path, kit: Kit, mixing: Floats | None
) -> tuple[pa.Table, pa.Table, list[Remark]]:
    """The file's rows of `psm_quantities`, its `measured` precursors, and what is to be said.

    All the peptides of a spectrum share its reporter ions. They count for the first alone.
    """
    intensity, purity = np.full((len(psms), len(kit.mz)), np.nan), np.full(len(psms), np.nan)
    if scans := load_reporter_scans(stem):
        rows = np.searchsorted(scans.spectrum_index, psms["spectrum_index"].to_numpy())
        intensity, remarks = _extracted(scans, rows, kit)
        isolations = Isolations._make(each[rows] for each in scans.isolations)
        mz, charge = floats(psms, "mz"), psms["charge"].to_numpy()
        purity = weigh_precursors(stem, isolations, mz, charge, _PURITY_PPM).share
    else:
        remarks = [Remark("has no quantities: its reporter ions were not kept.", True)]
    corrected = intensity.copy() if mixing is None else _corrected(intensity, mixing)
    is_first = psms["component"].to_numpy() == 1
    corrected[~is_first] = np.nan
    named = psms.select(["spectrum_index", "component"])
    named = named.append_column("purity", pa.array(purity, from_pandas=True))
    table = by_channel(named, file, kit.channels, intensity=intensity, corrected=corrected)

    psms = psms.filter(pa.array(is_first))
    precursor = ranks_of(precursor_keys(psms))
    firsts = np.unique(precursor, return_index=True)[1]
    sums = np.zeros((len(firsts), len(kit.mz)))
    np.add.at(sums, precursor, np.nan_to_num(corrected[is_first]))
    sums[sums == 0] = np.nan
    precursors = measured(psms.take(firsts), sums, np.zeros(len(firsts), np.bool_))
    return table.select(PSM_QUANTITY_SCHEMA.names).cast(PSM_QUANTITY_SCHEMA), precursors, remarks


def _extracted(scans: ReporterScans, rows: Ints, kit: Kit) -> tuple[Floats, list[Remark]]:
    intensity, remarks = np.full((len(rows), len(kit.mz)), np.nan), []
    resolved, level = scans.is_resolved[rows], f"MS{scans.level[0]}"
    # The calibration is that of all the spectra, so no PSM's intensities depend on the FDR.
    every = np.flatnonzero(scans.is_resolved)
    peaks = scans.peaks.take(every)
    intensity[resolved] = reporter_intensities(peaks, kit)[np.searchsorted(every, rows[resolved])]
    if kit.needs_resolution and not resolved.all():
        text = (
            f"has {np.sum(~resolved):,} PSMs without quantities: their {level} scans are of too "
            "low a resolution to part the N and C channels."
        )
        return intensity, [Remark(text, bool(np.mean(~resolved) > 0.1))]
    trapped = scans.peaks.take(rows[~resolved])
    intensity[~resolved] = reporter_intensities(trapped, at_low_resolution(kit))
    seen = kit_in(peaks.take(np.arange(0, len(every), len(every) // 2000 + 1)))
    if not is_labelled(intensity):
        hint = f" They look like those of {seen}." if seen else ""
        text = f"has few or none of this kit's reporter ions in its {level} scans.{hint}"
        remarks.append(Remark(text, True))
    elif seen and not set(KITS[seen].mz) <= set(kit.mz):
        remarks.append(Remark(f"has further reporter ions, which look like those of {seen}.", True))
    if scans.level[0] == 3:
        remarks.append(Remark("is quantified from its MS3 scans."))
    return intensity, remarks


def _corrected(intensity: Floats, mixing: Floats) -> Floats:
    """A channel without a peak stays missing, and so is one that impurities wholly explain."""
    amounts = np.zeros(intensity.shape)
    unmix(mixing, np.nan_to_num(intensity), amounts)
    floor = 1e-6 * amounts.sum(axis=1, keepdims=True)  # what rounding leaves
    return np.where((intensity > 0) & (amounts > floor), amounts, np.nan)

"""Peaks of the precursor that outlive electron transfer. They say nothing of its sequence."""

import numpy as np
import pyarrow as pa

from peplik.conf._presets import Plan
from peplik.kernels._arrays import Peaks, gather, offsets_of, owners
from peplik.pipeline._spectra._chunks import charges_to_try

# In Da from the precursor's mass. A reduced precursor loses ammonia, water, CO and side chains, of
# which tryptophan's is the heaviest. Any candidate's longest c and z ions would match those.
_LOSSES, _ISOTOPES = -135.0, 5.0


def without_precursors(peaks: Peaks, table: pa.Table, plan: Plan) -> Peaks:
    """A spectrum whose charge is in doubt loses the precursors of each that it may have."""
    if not plan.electron_transfer:
        return peaks
    spectrum, charge = charges_to_try(table, plan.settings.charges)
    precursor_mz = table["precursor_mz"].to_numpy()[spectrum]
    offsets, peak = gather(peaks.offsets, spectrum)
    own = owners(offsets)
    mz, charge = peaks.mz[peak], charge[own]
    # An electron weighs nothing, so the ion's mass stays as it was.
    mass, reach = precursor_mz[own] * charge, plan.fragment_tol.at(mz)
    kept = np.ones(len(peaks.mz), np.bool_)
    for left in range(1, int(charge.max(initial=0)) + 1):
        lowest = np.where(left < charge, _LOSSES, -_ISOTOPES)
        inside = ((mz + reach) * left >= mass + lowest) & ((mz - reach) * left <= mass + _ISOTOPES)
        kept[peak[inside & (left <= charge)]] = False
    counts = np.bincount(owners(peaks.offsets)[kept], minlength=len(peaks.offsets) - 1)
    return Peaks(offsets_of(counts), peaks.mz[kept], peaks.intensity[kept])

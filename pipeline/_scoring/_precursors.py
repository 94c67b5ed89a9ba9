"""What is known of each candidate's precursor, from its spectrum's header and from MS1 scans."""

from typing import NamedTuple

import numpy as np

from peplik.conf._presets import Plan
from peplik.kernels._arrays import PROTON, Floats, Ints
from peplik.pipeline._candidates import Candidates
from peplik.pipeline._spectra import Block, isolation_windows, ms1_evidence


class PrecursorEvidence(NamedTuple):
    """Each array has one entry for each candidate, and NaN where nothing is known."""

    mz: Floats  # of the selected precursor, as the file states it
    drift: Floats  # the factor that it is too high by
    retention_time: Floats
    own_mz: Floats  # the candidate's: for a first peptide, taken to be the selected one
    window_place: Floats  # of a further peptide: -1 and 1 are the isolation window's edges
    cosine: Floats  # these four are as in `Ms1Evidence`
    below: Floats
    error_ppm: Floats
    share: Floats

    def take(self, rows: Ints) -> "PrecursorEvidence":
        return PrecursorEvidence._make(column[rows] for column in self)


def precursor_evidence(block: Block, candidates: Candidates, plan: Plan) -> PrecursorEvidence:
    spectrum = candidates.spectrum
    mz, seconds = block.precursor_mz[spectrum], block.retention_time[spectrum]
    own = candidates.masses / candidates.charge + PROTON
    drift = block.precursor_drift(plan)[spectrum]
    unknown = np.full(len(mz), np.nan)
    ms1 = [unknown] * 4
    if plan.method.ms1_evidence:
        index = block.table["spectrum_index"].to_numpy()[spectrum]
        ms1[:] = ms1_evidence(block.stem, index, own * drift, candidates.charge, plan.ms1_ppm)
    if plan.component == 1:
        return PrecursorEvidence(mz, drift, seconds, mz, unknown, *ms1)
    low, high = (edge[spectrum] for edge in isolation_windows(block.table))
    return PrecursorEvidence(mz, drift, seconds, own, (2 * own - low - high) / (high - low), *ms1)

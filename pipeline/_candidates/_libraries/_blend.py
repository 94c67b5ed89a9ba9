"""A target's spectrum and its decoy's: each its own prediction, plus the library's intensities.

A measured spectrum cannot be searched as it is. It obeys its peptide's chemistry, and its strong
peaks have satellites of every kind, so it resembles other real spectra more than any rearranged
copy does. Here both spectra of a pair hold only their own ions, and are made in the same way.
"""

import dataclasses

import numpy as np

from peplik.conf._presets import Plan
from peplik.kernels._arrays import Floats, Ints, Peaks, Peptides, owners
from peplik.kernels._fragments import Fragments, select_fragments
from peplik.kernels._ions import SLOT_COUNT
from peplik.pipeline._prediction import IonTable, Predictor, ion_table
from peplik.pipeline._spectra import clean_observed

_MIN_SHARE = 1e-4  # of a prediction: a fainter ion would mostly claim the peaks of others


def blended(
    peaks: Peaks,
    charges: Ints,
    targets: Peptides,
    decoys: Peptides,
    predictor: Predictor,
    plan: Plan,
) -> tuple[Fragments, Fragments]:
    """The spectra of `targets`, of which `peaks` were measured, and those of their `decoys`."""
    target, decoy = (ion_table(each, charges, predictor.activation) for each in (targets, decoys))
    owner = np.repeat(owners(targets.offsets), SLOT_COUNT)
    of_target, of_decoy = (_predicted(table, owner, predictor) for table in (target, decoy))
    measured = _measured(peaks, target.mz.ravel(), of_target, owner, plan)
    return (
        _strongest(target, of_target + measured, plan),
        _strongest(decoy, of_decoy + measured, plan),
    )


def _predicted(table: IonTable, owner: Ints, predictor: Predictor) -> Floats:
    """Each ion's share of its peptide's predicted intensity."""
    logits = np.clip(predictor.logits(table).ravel().astype(np.float64), -20, 20)
    return _shares(np.exp(2 * logits) * (table.mz.ravel() > 0), owner)


def _shares(values: Floats, owner: Ints) -> Floats:
    return values / np.maximum(np.bincount(owner, values), 1e-300)[owner]


def _measured(peaks: Peaks, mz: Floats, predicted: Floats, owner: Ints, plan: Plan) -> Floats:
    """Each ion's share of its measured spectrum. Ions at one peak divide it as predicted."""
    # Library peaks were observed too, so they lose their isotopes and their weakest in that way.
    method = dataclasses.replace(plan.method, max_observed=plan.method.max_predicted)
    peaks = clean_observed(peaks, dataclasses.replace(plan, method=method)).peaks
    spectrum = owners(peaks.offsets)
    ions = np.flatnonzero((predicted > _MIN_SHARE) & (np.diff(peaks.offsets) > 0)[owner])
    mz, own = mz[ions], owner[ions]
    # Complex numbers sort by spectrum and then by m/z, with no rounding.
    after = np.searchsorted(spectrum + 1j * peaks.mz, own + 1j * mz)
    below, above = np.clip([after - 1, after], peaks.offsets[own], peaks.offsets[own + 1] - 1)
    peak = np.where(mz - peaks.mz[below] <= peaks.mz[above] - mz, below, above)
    near = np.abs(peaks.mz[peak] - mz) <= plan.fragment_tol.at(mz)
    ions, peak = ions[near], peak[near]
    shares = np.zeros(len(owner))
    heights = _shares(peaks.intensity.astype(np.float64), spectrum)
    shares[ions] = heights[peak] * _shares(predicted[ions], peak)
    return shares


def _strongest(table: IonTable, intensity: Floats, plan: Plan) -> Fragments:
    count, max_peaks = len(table.charges), plan.method.max_predicted
    offsets = np.zeros(count + 1, np.int64)
    out = Fragments(
        offsets,
        np.empty(count * max_peaks),
        np.empty(count * max_peaks, np.float32),
        np.empty(count * max_peaks, np.uint8),
        np.empty(count * max_peaks, np.uint16),
    )
    logits = (np.log(np.maximum(intensity, 1e-30)) / 2).astype(np.float32)
    floor = plan.method.ladder_share
    select_fragments(
        table.peptides, table.charges, table.losses, table.mz.ravel(), logits, max_peaks, floor, out
    )
    return Fragments._make([offsets, *(column[: offsets[-1]] for column in out[1:])])

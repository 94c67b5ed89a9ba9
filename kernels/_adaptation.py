"""A log-linear correction to predicted amplitudes, and the sums that it is fitted from.

A row of the ion table falls in one level of each of five factors. The correction to an ion is the
sum of its five (level, slot) effects, an effect of its m/z, and a multiple of its log amplitude.
The same regression also moves a network's energy and its output layer.
"""

from typing import Any, NamedTuple

import numpy as np

from peplik.kernels._arrays import Floats, Floats32, Ints, Peptides
from peplik.kernels._ions import SLOT_COUNT
from peplik.kernels._jit import helper, kernel

# Precursor charge by C-terminal arginine; place along the peptide; nearness to a terminus; and the
# residues before and after the bond.
FACTOR_LEVELS = (6, 6, 8, 26, 26)
_PLACE, _END, _BEFORE, _AFTER, LEVELS = (int(start) for start in np.cumsum(FACTOR_LEVELS))
_FACTORS = len(FACTOR_LEVELS)
MZ_BINS, MZ_BIN_WIDTH = 42, 50.0
FAMILIES = 8  # of slots, which share a change to the output layer
_R = ord("R") - ord("A")


class Correction(NamedTuple):
    effects: Floats32  # (LEVELS, SLOT_COUNT)
    by_mz: Floats32  # (MZ_BINS,)
    contrast: float  # multiplies the log amplitudes


class Design(NamedTuple):
    """Which coefficient stands for each effect. They ascend in the order of the fields.

    The contrast and the energy come next, and then each family's weights for the hidden units.
    """

    by_slot: Ints  # (SLOT_COUNT,)
    by_level: Ints  # (LEVELS, SLOT_COUNT)
    by_mz: Ints  # (MZ_BINS,)
    family: Ints  # (SLOT_COUNT,) in range(FAMILIES)


class Ions(NamedTuple):
    """The ions of confident hits. All arrays are (rows, slots), but for `hidden`."""

    mz: Floats
    logits: Floats32
    by_energy: Floats32  # the slope of the logits
    hidden: Floats32  # (rows, units) the network's last hidden layer; no units without a network
    expected: Floats32  # amplitudes, which sum to 1 in each spectrum
    observed: Floats32  # likewise


class NormalEquations(NamedTuple):
    curvature: Floats  # (coefficients, coefficients)
    gradient: Floats  # (coefficients,)
    means: Floats  # (spectra, coefficients) the weighted mean of each regressor, from zeros


@helper
def _levels(peptides: Peptides, peptide: int, charge: int, row: int) -> tuple[Any, ...]:
    first, last = peptides.offsets[peptide], peptides.offsets[peptide + 1] - 1
    before, after = row - first, last - row
    return (
        2 * (min(max(charge, 2), 4) - 2) + (peptides.residues[last] == _R),
        _PLACE + min(6 * before // max(last - first, 1), 5),
        _END + (before if before < 3 else 3 + min(max(after - 1, 0), 4)),
        _BEFORE + np.int64(peptides.residues[row]),
        _AFTER + np.int64(peptides.residues[min(row + 1, last)]),
    )


@helper
def _mz_bin(mz: float) -> np.uint32:
    return np.uint32(min(mz * (1 / MZ_BIN_WIDTH), MZ_BINS - 1.0))


@kernel
def correct(
    correction: Correction, peptides: Peptides, charges: Ints, mz: Floats, logits: Floats32
) -> None:
    """Apply `correction` to `logits` (residues, slots), in place."""
    effects, by_mz, contrast = correction.effects, correction.by_mz, np.float32(correction.contrast)
    for peptide in range(len(charges)):
        for row in range(peptides.offsets[peptide], peptides.offsets[peptide + 1]):
            a, b, c, d, e = _levels(peptides, peptide, charges[peptide], row)
            for slot in range(SLOT_COUNT):
                shift = effects[a, slot] + effects[b, slot] + effects[c, slot]
                shift += effects[d, slot] + effects[e, slot] + by_mz[_mz_bin(mz[row, slot])]
                logits[row, slot] = contrast * logits[row, slot] + shift


@kernel
def add_normal_equations(
    design: Design, peptides: Peptides, charges: Ints, ions: Ions, sums: NormalEquations
) -> None:
    """Add to the upper triangle of the curvature and to the gradient, and fill the `means`.

    Weighting by the mean of the expected and the observed amplitude makes one step give
    2 (O - E) / (O + E) for a lone effect, which is log(O / E) to second order and, unlike a Newton
    step, cannot overshoot.
    """
    curvature, gradient, units = sums.curvature, sums.gradient, ions.hidden.shape[1]
    first_unit = len(gradient) - FAMILIES * units
    active, value = np.empty(_FACTORS + 4, np.int64), np.ones(_FACTORS + 4, np.float64)
    active[-2], active[-1] = first_unit - 2, first_unit - 1
    weights, excesses = np.empty(FAMILIES, np.float64), np.empty(FAMILIES, np.float64)
    for peptide in range(len(charges)):
        mean = sums.means[peptide]
        for row in range(peptides.offsets[peptide], peptides.offsets[peptide + 1]):
            levels, hidden = _levels(peptides, peptide, charges[peptide], row), ions.hidden[row]
            for family in range(FAMILIES):
                weights[family] = excesses[family] = 0.0
            for slot in range(SLOT_COUNT):
                weight = 0.5 * (ions.observed[row, slot] + ions.expected[row, slot])
                if weight <= 0:
                    continue
                excess = ions.observed[row, slot] - ions.expected[row, slot]
                active[0] = design.by_slot[slot]
                for factor in range(_FACTORS):
                    active[1 + factor] = design.by_level[levels[factor], slot]
                active[-3] = design.by_mz[_mz_bin(ions.mz[row, slot])]
                value[-2], value[-1] = ions.logits[row, slot], ions.by_energy[row, slot]
                family = design.family[slot]
                weights[family] += weight
                excesses[family] += excess
                for j in range(len(active)):
                    line, share = curvature[active[j]], weight * value[j]
                    for k in range(j, len(active)):
                        line[active[k]] += share * value[k]
                    _add_multiple(line, first_unit + family * units, share, hidden)
                    gradient[active[j]] += excess * value[j]
                    mean[active[j]] += share
            for family in range(FAMILIES):
                start = first_unit + family * units
                _add_multiple(gradient, start, excesses[family], hidden)
                _add_multiple(mean, start, weights[family], hidden)
                for unit in range(units):
                    share = weights[family] * hidden[unit]
                    if share > 0:
                        _add_multiple(curvature[start + unit], start, share, hidden)


@helper
def _add_multiple(target: Floats, start: int, factor: float, values: Floats32) -> None:
    for k in range(len(values)):
        target[np.uint64(start + k)] += factor * values[k]

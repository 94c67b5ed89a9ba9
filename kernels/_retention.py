"""A small network for a peptide's retention index.

Each residue is seen with its neighbours, its distance from each end and its modification. The
residues' units are summed, and a second layer, which also knows the length, reads that sum.
"""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Floats32, Ints, Peptides
from peplik.kernels._features import Indices
from peplik.kernels._jit import helper, kernel
from peplik.kernels._layers import dense_layer, sparse_layer
from peplik.kernels._residues import NETWORK_TOKENS, is_basic_label, network_token_of

UNITS = 64
LENGTHS = 48
_REACH, _PLACES = 4, 12
_WINDOW, _TOKENS = 2 * _REACH + 1, len(NETWORK_TOKENS)
_A, _BEFORE, _AFTER = map(NETWORK_TOKENS.index, "A^$")
# Modifications that have no token, but that the training data hold: a residue and a mass.
_KNOWN = (
    *(
        ("K", mass)
        for mass in (14.016, 15.995, 27.995, 28.031, 42.011, 42.047, 56.026, 68.026, 70.042)
    ),
    *(("K", mass) for mass in (86.000, 100.016, 114.043, 226.078)),
    *(("R", 0.984), ("R", 14.016), ("R", 28.031), ("P", 15.995), ("Y", 44.985)),
)
_KNOWN_RESIDUES = np.array([ord(letter) - ord("A") for letter, _ in _KNOWN])
_KNOWN_MASSES = np.array([mass for _, mass in _KNOWN])
_FROM_START = _WINDOW * _TOKENS
_FROM_END, _MODIFIED = _FROM_START + _PLACES, _FROM_START + 2 * _PLACES
INPUTS, FEATURES = _WINDOW + 3, _MODIFIED + 1 + len(_KNOWN)
SHARE = 0.1  # of each residue's units in their sum


class Layers(NamedTuple):
    first: Floats32  # (FEATURES, UNITS)
    second: Floats32  # (UNITS + 1, UNITS) the last row is the bias
    by_length: Floats32  # (LENGTHS, UNITS)
    output: Floats32  # (2, UNITS) on the sum, and on the second layer


class Units(NamedTuple):
    """What the network makes of n peptides."""

    raw: Floats32  # (n,) the index, before it is put on its published scale
    summed: Floats32  # (n, UNITS)
    upper: Floats32  # (n, UNITS)


@helper
def _modification(residue: int, delta: float) -> int:
    if delta != 0:
        for k in range(len(_KNOWN_MASSES)):
            if residue == _KNOWN_RESIDUES[k] and abs(delta - _KNOWN_MASSES[k]) < 0.005:
                return 1 + k
    return 0


@kernel
def fill_inputs(peptides: Peptides, index: Indices) -> None:
    """Fill `index` (residues, INPUTS) with the features that each residue has."""
    tokens = np.empty(len(index) + 2 * _REACH, np.int32)
    for peptide in range(len(peptides.n_term)):
        first, n_term = peptides.offsets[peptide], peptides.n_term[peptide]
        length = peptides.offsets[peptide + 1] - first
        for i in range(_REACH):
            tokens[i], tokens[_REACH + length + i] = _BEFORE, _AFTER
        # An acyl group takes the charge off the N-terminus, unless it brings an amine of its own.
        if n_term > 41 and not is_basic_label(n_term):
            tokens[_REACH - 1] = _A
        for i in range(length):
            residue, delta = peptides.residues[first + i], peptides.deltas[first + i]
            tokens[_REACH + i] = network_token_of(residue, delta)
            index[first + i, _WINDOW + 2] = _MODIFIED + _modification(residue, delta)
        for i in range(length):
            row = index[first + i]
            for k in range(_WINDOW):
                row[k] = k * _TOKENS + tokens[np.uint64(i + k)]
            row[_WINDOW] = _FROM_START + min(i, _PLACES - 1)
            row[_WINDOW + 1] = _FROM_END + min(length - 1 - i, _PLACES - 1)


_residue_layer = sparse_layer(range(INPUTS), UNITS, rectified=True)
_second_layer = dense_layer(UNITS, UNITS, rectified=False)


@kernel
def forward(layers: Layers, offsets: Ints, index: Indices, out: Units) -> None:
    ones, zeros = np.ones(INPUTS, np.float32), np.zeros(UNITS, np.float32)
    units = np.empty(UNITS, np.float32)
    for peptide in range(len(offsets) - 1):
        summed, upper = out.summed[peptide], out.upper[peptide]
        for unit in range(UNITS):
            summed[unit] = 0
        for row in range(offsets[peptide], offsets[peptide + 1]):
            _residue_layer(layers.first, index[row], ones, zeros, units)
            for unit in range(UNITS):
                summed[unit] += np.float32(SHARE) * units[unit]
        _second_layer(layers.second, summed, upper)
        by_length = layers.by_length[min(offsets[peptide + 1] - offsets[peptide], LENGTHS - 1)]
        total = np.float32(0)
        for unit in range(UNITS):
            upper[unit] = max(upper[unit] + by_length[unit], np.float32(0))
            total += layers.output[0, unit] * summed[unit] + layers.output[1, unit] * upper[unit]
        out.raw[peptide] = total


@kernel
def first_layer_gradient(
    first: Floats32, offsets: Ints, index: Indices, d_summed: Floats32, d_first: Floats32
) -> None:
    """Add to `d_first`, given the gradient in each peptide's sum of units."""
    ones, zeros = np.ones(INPUTS, np.float32), np.zeros(UNITS, np.float32)
    units = np.empty(UNITS, np.float32)
    for peptide in range(len(offsets) - 1):
        for row in range(offsets[peptide], offsets[peptide + 1]):
            _residue_layer(first, index[row], ones, zeros, units)
            for unit in range(UNITS):
                units[unit] = np.float32(SHARE * (units[unit] > 0)) * d_summed[peptide, unit]
            for feature in index[row]:
                target = d_first[feature]
                for unit in range(UNITS):
                    target[unit] += units[unit]

"""A small network that gives the log amplitude of every ion in a row of the ion table.

An amplitude is the square root of an intensity.
"""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Floats, Floats32, Ints
from peplik.kernels._features import BOND_INPUTS, CARRIED, PEPTIDE_INPUTS, Inputs
from peplik.kernels._ions import LESS_LABILE, PRECURSOR, SLOT_COUNT, SLOTS, B, Y
from peplik.kernels._jit import kernel
from peplik.kernels._layers import dense_layer, sparse_layer
from peplik.kernels._residues import is_basic_label

LOWER, UPPER = 128, 64  # units in the two hidden layers
# The network gives an ion that has lost a labile group as a ratio to a related one.
LABILE = np.array([*(series + LESS_LABILE + z for series in (B, Y) for z in (0, 1)), PRECURSOR + 4])
RELATED = np.array([B, B + 1, Y, Y + 1, PRECURSOR + 1])
# No annotated spectra hold isobaric labels. The network sees one as a lysine before the peptide,
# which leaves out that its acyl group steadies the b ions.
_LABEL_GAIN = np.log([1.5 if slot.series in "ab" else 1 for slot in SLOTS], dtype=np.float32)


class Layers(NamedTuple):
    """Each layer's last row is its bias."""

    first: Floats32  # (FEATURES + 1, LOWER)
    second: Floats32  # (LOWER + 1, UPPER)
    output: Floats32  # (UPPER + 1, SLOT_COUNT)


_start_peptide = sparse_layer(range(PEPTIDE_INPUTS), LOWER, rectified=False)
_carry = sparse_layer(range(CARRIED), LOWER, rectified=False)
_first_layer = sparse_layer(range(CARRIED, BOND_INPUTS), LOWER, rectified=True)
_second_layer = dense_layer(LOWER, UPPER, rectified=True)
_output_layer = dense_layer(UPPER, SLOT_COUNT, rectified=False)


@kernel
def forward(
    layers: Layers,
    biases: Floats32,
    inputs: Inputs,
    lower: Floats32,
    upper: Floats32,
    out: Floats32,
) -> None:
    """Fill `out` (rows, slots), and `lower` and `upper` with the hidden units of each row.

    `biases` are the first layer's, by peptide. It, `lower` and `upper` may each have a single row,
    which then serves for all.
    """
    first, carried = layers.first, np.empty(LOWER, np.float32)
    for peptide in range(len(inputs.offsets) - 1):
        bias = biases[min(peptide, len(biases) - 1)]
        index, value = inputs.peptide_index[peptide], inputs.peptide_value[peptide]
        _start_peptide(first, index, value, bias, carried)
        for row in range(inputs.offsets[peptide], inputs.offsets[peptide + 1]):
            below, above = lower[min(row, len(lower) - 1)], upper[min(row, len(upper) - 1)]
            _carry(first, inputs.bond_index[row], inputs.bond_value[row], carried, carried)
            _first_layer(first, inputs.bond_index[row], inputs.bond_value[row], carried, below)
            _second_layer(layers.second, below, above)
            _output_layer(layers.output, above, out[row])


@kernel
def add_modification_rules(
    offsets: Ints, n_term: Floats, losses: Ints, log_ratios: Floats32, logits: Floats32
) -> None:
    """`log_ratios` (kinds of loss, LABILE) are those to which the network adds its own."""
    for peptide in range(len(losses)):
        rows = range(offsets[peptide], offsets[peptide + 1])
        if losses[peptide]:
            for row in rows:
                for k in range(len(LABILE)):
                    logits[row, LABILE[k]] += (
                        logits[row, RELATED[k]] + log_ratios[losses[peptide], k]
                    )
        if is_basic_label(n_term[peptide]):
            for row in rows:
                for slot in range(SLOT_COUNT):
                    logits[row, slot] += _LABEL_GAIN[slot]


@kernel
def first_layer_gradient(inputs: Inputs, d_lower: Floats32, d_first: Floats32) -> None:
    """Add to `d_first`, but for its bias, given the gradient in each row's first sums."""
    later = np.empty(LOWER, np.float32)
    for peptide in range(len(inputs.offsets) - 1):
        for unit in range(LOWER):
            later[unit] = 0
        for row in range(inputs.offsets[peptide + 1] - 1, inputs.offsets[peptide] - 1, -1):
            own = d_lower[row]
            for unit in range(LOWER):
                later[unit] += own[unit]
            for k in range(BOND_INPUTS):
                target, value = d_first[inputs.bond_index[row, k]], inputs.bond_value[row, k]
                source = later if k < CARRIED else own
                for unit in range(LOWER):
                    target[unit] += value * source[unit]
        for k in range(PEPTIDE_INPUTS):
            target = d_first[inputs.peptide_index[peptide, k]]
            value = inputs.peptide_value[peptide, k]
            for unit in range(LOWER):
                target[unit] += value * later[unit]

"""The learned predictor's inference."""

import numpy as np

from peplik.kernels._arrays import Floats32
from peplik.kernels._features import (
    BOND_INPUTS,
    ENERGY,
    FEATURES,
    PEPTIDE_INPUTS,
    Inputs,
    fill_inputs,
)
from peplik.kernels._ions import SLOT_COUNT
from peplik.kernels._network import LOWER, UPPER, Layers, add_modification_rules, forward
from peplik.pipeline._prediction._table import IonTable
from peplik.pipeline._prediction._weights import aligned, split_layers

SHAPES = ((FEATURES + 1, LOWER), (LOWER + 1, UPPER), (UPPER + 1, SLOT_COUNT))
WEIGHT_COUNT = sum(rows * columns for rows, columns in SHAPES)

# What an ion that has lost a labile group is to its related ion, where no annotated spectra say.
_LOG_RATIOS = {  # of amplitudes, for no loss, a sulfoxide and a phosphate
    "trap": np.log(np.array([[1] * 5, [0.4] * 4 + [2], [1, 1, 0.8, 0.8, 6]], np.float32)),
    "beam": np.log(np.array([[1] * 5, [0.5] * 4 + [1], [1, 1, 0.9, 0.9, 3]], np.float32)),
}


def layers_of(weights: Floats32) -> Layers:
    """Views of one flat array."""
    return Layers(*split_layers(weights, SHAPES))


def at_energy(weights: Floats32, energy: float) -> Floats32:
    """A copy that predicts for a collision energy higher by `energy` standard deviations."""
    moved = weights.copy()
    first = layers_of(moved).first
    first[-1] += np.float32(energy) * first[ENERGY]
    return moved


def network_inputs(table: IonTable) -> Inputs:
    shapes = (len(table.charges), PEPTIDE_INPUTS), (len(table.masses), BOND_INPUTS)
    arrays = (np.empty(shape, kind) for shape in shapes for kind in (np.int32, np.float32))
    inputs = Inputs._make([table.peptides.offsets, *arrays])
    fill_inputs(table.peptides, table.charges, table.masses, inputs)
    return inputs


def add_rules(logits: Floats32, table: IonTable) -> None:
    peptides, ratios = table.peptides, _LOG_RATIOS[table.activation]
    add_modification_rules(peptides.offsets, peptides.n_term, table.losses, ratios, logits)


def learned_logits(weights: Floats32, table: IonTable, upper: Floats32 | None = None) -> Floats32:
    """`upper` (rows, UPPER), if given, is filled with the last hidden layer."""
    layers, logits = layers_of(aligned(weights)), np.empty(table.mz.shape, np.float32)
    lower = np.empty((1, LOWER), np.float32)
    upper = np.empty((1, UPPER), np.float32) if upper is None else upper
    forward(layers, layers.first[-1:], network_inputs(table), lower, upper, logits)
    add_rules(logits, table)
    return logits

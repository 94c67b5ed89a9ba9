"""The predictor for ETD and EThcD. It is set by rule, for want of annotated spectra."""

import numpy as np

from peplik.kernels._arrays import Floats32
from peplik.kernels._electron import ELECTRON_SLOTS, electron_logits
from peplik.kernels._ions import SLOT_COUNT
from peplik.pipeline._prediction._table import IonTable

LEVEL_COUNT = 2 * SLOT_COUNT
# Amplitudes from precursors of two charges, and of more. With one charge left, the products cling
# together for long enough to pass a hydrogen atom.
_ELECTRON = {"c": (0.8, 1.0), "z": (1.0, 1.0), "c-H": (0.5, 0.2), "z+H": (1.0, 0.7)}
_AMPLITUDES = {
    "etd": _ELECTRON | {"b": (0.05, 0.05), "y": (0.3, 0.3)},
    "ethcd": _ELECTRON | {"b": (0.6, 0.5), "y": (1.0, 0.9)},
}
# A product with several charges may take up another electron.
_FURTHER_TRANSFER = 0.4


def rule_levels(activation: str) -> Floats32:
    """The weights of the predictor: the log amplitude of each slot, for the two kinds of charge."""
    known = _AMPLITUDES[activation]
    amplitudes = [known.get(slot.series + slot.loss, (1.0, 1.0)) for slot in ELECTRON_SLOTS]
    by_charge = [_FURTHER_TRANSFER ** max(slot.charge - 1, 0) for slot in ELECTRON_SLOTS]
    return np.asarray(np.log(np.transpose(amplitudes) * by_charge).ravel(), np.float32)


def rule_logits(weights: Floats32, table: IonTable) -> Floats32:
    logits = np.zeros(table.mz.shape, np.float32)
    electron_logits(weights.reshape(2, -1).copy(), table.peptides, table.charges, logits)
    return logits

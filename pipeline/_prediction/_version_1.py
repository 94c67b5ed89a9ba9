"""The network of release 1.0, set inside today's so that it predicts as it did."""

import numpy as np

from peplik.kernels._arrays import Floats32
from peplik.kernels._features import FEATURE_ROWS
from peplik.kernels._ions import SLOT_COUNT
from peplik.kernels._residues import NETWORK_TOKENS, TOKENS
from peplik.pipeline._prediction._learned import WEIGHT_COUNT, layers_of
from peplik.pipeline._prediction._weights import split_layers

_HIDDEN, _FEATURES = 64, 306
_SHAPES = ((_FEATURES + 1, _HIDDEN), (_HIDDEN + 1, _HIDDEN), (_HIDDEN + 1, SLOT_COUNT))
VERSION_1_WEIGHT_COUNT = sum(rows * columns for rows, columns in _SHAPES)
# Its features, in their order.
_RESIDUES = (*(f"window{k}" for k in range(8)), "first", "last")
_OTHERS = (
    *("from_start", "from_end", "charge", "over_arginines", "over_basic"),
    *("after_basic", "before_basic", "composition", "sizes", "mz"),
)
_TOKEN = np.array([TOKENS.index(t) for t in NETWORK_TOKENS.translate(str.maketrans("sty", "EEY"))])


def from_version_1(old: Floats32) -> Floats32:
    """The features and units that it lacked get no weight."""
    weights = np.zeros(WEIGHT_COUNT, np.float32)
    (first, second, output), new = split_layers(old, _SHAPES), layers_of(weights)
    for number, name in enumerate(_RESIDUES):
        new.first[FEATURE_ROWS[name], :_HIDDEN] = first[number * len(TOKENS) + _TOKEN]
    others = [row for name in _OTHERS for row in FEATURE_ROWS[name]]
    new.first[[*others, -1], :_HIDDEN] = first[len(_RESIDUES) * len(TOKENS) :]
    new.second[[*range(_HIDDEN), -1]] = second
    new.output[:] = output
    return weights

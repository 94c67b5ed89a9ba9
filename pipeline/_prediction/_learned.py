"""The learned predictor's inference."""

import numpy as np

from peplik.kernels._arrays import Floats32, gather
from peplik.kernels._ions import LESS_LABILE, PRECURSOR, SLOT_COUNT, SLOTS, B, Y
from peplik.kernels._network import FEATURES, HIDDEN, INPUTS, Indices, Layers, fill_inputs, forward
from peplik.kernels._residues import is_basic_label
from peplik.pipeline._prediction._table import IonTable

SHAPES = ((FEATURES + 1, HIDDEN), (HIDDEN + 1, HIDDEN), (HIDDEN + 1, SLOT_COUNT))
WEIGHT_COUNT = sum(rows * columns for rows, columns in SHAPES)

# Annotated spectra hold few labile losses and no phosphate. So the network gives such an ion's log
# ratio to a related one, on top of a ratio that is set here by activation and by kind of loss.
LABILE = [B + LESS_LABILE, B + LESS_LABILE + 1, Y + LESS_LABILE, Y + LESS_LABILE + 1, PRECURSOR + 4]
RELATED = [B, B + 1, Y, Y + 1, PRECURSOR + 1]
_LOG_RATIOS = {  # of amplitudes, for no loss, a sulfoxide and a phosphate
    "trap": np.log(np.array([[1] * 5, [0.4] * 4 + [2], [1, 1, 0.8, 0.8, 6]], np.float32)),
    "beam": np.log(np.array([[1] * 5, [0.5] * 4 + [1], [1, 1, 0.9, 0.9, 3]], np.float32)),
}
_LABEL_GAIN = np.log([1.5 if slot.series in "ab" else 1 for slot in SLOTS], dtype=np.float32)


def layers_of(weights: Floats32) -> Layers:
    """Views of one flat array."""
    ends = np.cumsum([rows * columns for rows, columns in SHAPES])
    parts = np.split(weights, ends[:-1])
    return Layers(*(part.reshape(shape) for part, shape in zip(parts, SHAPES, strict=True)))


def network_inputs(table: IonTable) -> tuple[Indices, Floats32]:
    shape = len(table.masses), INPUTS
    index, value = np.empty(shape, np.int32), np.empty(shape, np.float32)
    fill_inputs(table.peptides, table.charges, table.masses, index, value)
    return index, value


def add_modification_rules(logits: Floats32, table: IonTable, activation: str) -> None:
    offsets, losses = table.peptides.offsets, table.losses
    labile = np.flatnonzero(losses)
    taken, rows = gather(offsets, labile)
    ratios = np.repeat(_LOG_RATIOS[activation][losses[labile]], np.diff(taken), axis=0)
    block = logits[rows]
    block[:, LABILE] += block[:, RELATED] + ratios
    logits[rows] = block
    # Nor do they hold labels. The network sees one as a lysine before the peptide, which leaves
    # out that its acyl group steadies the b ions.
    labelled = np.flatnonzero(is_basic_label(table.peptides.n_term))
    if len(labelled):
        logits[gather(offsets, labelled)[1]] += _LABEL_GAIN


def _aligned(weights: Floats32) -> Floats32:
    """A copy that starts on a cache line, so that no vector load straddles two."""
    buffer = np.empty(len(weights) + 16, np.float32)
    aligned = buffer[-buffer.ctypes.data % 64 // 4 :][: len(weights)]
    aligned[:] = weights
    return aligned


def learned_logits(weights: Floats32, table: IonTable, activation: str) -> Floats32:
    logits = np.empty(table.mz.shape, np.float32)
    forward(layers_of(_aligned(weights)), *network_inputs(table), logits)
    add_modification_rules(logits, table, activation)
    return logits

"""A peptide's retention index in reversed-phase chromatography, and the fit of its network."""

import functools
from importlib import resources

import numpy as np

from peplik.kernels._arrays import Floats, Floats32, Ints, Peptides
from peplik.kernels._features import Indices
from peplik.kernels._retention import (
    FEATURES,
    INPUTS,
    LENGTHS,
    UNITS,
    Layers,
    Units,
    fill_inputs,
    first_layer_gradient,
    forward,
)
from peplik.pipeline._peptides import parse_peptidoforms
from peplik.pipeline._prediction._weights import Adam, aligned, split_layers

_SHAPES = ((FEATURES, UNITS), (UNITS + 1, UNITS), (LENGTHS, UNITS), (2, UNITS))
WEIGHT_COUNT = sum(rows * columns for rows, columns in _SHAPES)
# The two standards that define 0 and 100 on the iRT scale.
_ANCHORS = ("GAGSSEPVTGLDAK", "LFLQFGAQGSPFLK")
_BATCH, _EPOCHS, _RATE, _DECAY = 256, 12, 5e-3, 0.03
# A source's time is piecewise linear in the index, which has about unit variance in training.
_EDGES = np.array([-np.inf, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, np.inf], np.float32)
SOURCE_PARAMETERS = len(_EDGES)  # an intercept, and the log of each piece's slope
_SMOOTHING = 0.05  # the miss, in a source's standard deviations, below which the loss is quadratic


class RetentionNetwork:
    """Peptides in, retention indices out. A larger index is a later time."""

    def __init__(self, weights: Floats32) -> None:
        self.weights = aligned(weights)
        anchors = _run(self.weights, parse_peptidoforms(_ANCHORS))[1].raw
        self._zero, self._hundred = anchors.tolist()

    def predict(self, peptides: Peptides) -> tuple[Floats, Floats32]:
        """Each peptide's index, and the (n, UNITS) summed units that describe it."""
        units = _run(self.weights, peptides)[1]
        index = (units.raw.astype(np.float64) - self._zero) / (self._hundred - self._zero)
        return 100 * index, units.summed


@functools.cache
def shipped_retention() -> RetentionNetwork:
    with resources.files("peplik.conf").joinpath("models", "retention.npz").open("rb") as file:
        return RetentionNetwork(np.load(file)["weights"])


def _run(weights: Floats32, peptides: Peptides) -> tuple[Indices, Units]:
    count, index = len(peptides.n_term), np.empty((len(peptides.residues), INPUTS), np.int32)
    fill_inputs(peptides, index)
    units = Units(np.empty(count, np.float32), *np.empty((2, count, UNITS), np.float32))
    forward(Layers(*split_layers(weights, _SHAPES)), peptides.offsets, index, units)
    return index, units


def loss_and_gradient(
    parameters: Floats32, peptides: Peptides, times: Floats32, sources: Ints
) -> tuple[float, Floats32]:
    """`parameters` are the weights, then each source's monotone map from index to time."""
    layers = Layers(*split_layers(parameters, _SHAPES))
    maps = parameters[WEIGHT_COUNT:].reshape(-1, SOURCE_PARAMETERS)
    index, units = _run(parameters, peptides)
    slopes, low, high = np.exp(maps[sources, 1:]), _EDGES[:-1], _EDGES[1:]
    rises = slopes * (np.clip(units.raw[:, None], low, high) - np.clip(0, low, high))
    misses = maps[sources, 0] + rises.sum(axis=1) - times
    losses = np.sqrt(misses**2 + _SMOOTHING**2)

    d_time = (misses / losses / len(times))[:, None]
    d_maps, d_layers = np.zeros_like(maps), np.zeros(WEIGHT_COUNT, np.float32)
    np.add.at(d_maps, sources, np.hstack([d_time, d_time * rises]))
    piece = np.searchsorted(_EDGES[1:-1], units.raw)[:, None]
    d_index = d_time * np.take_along_axis(slopes, piece, axis=1)
    d_upper = d_index * layers.output[1] * (units.upper > 0)
    d_summed = d_index * layers.output[0] + d_upper @ layers.second[:-1].T
    d_first, d_second, d_by_length, d_output = split_layers(d_layers, _SHAPES)
    first_layer_gradient(layers.first, peptides.offsets, index, d_summed, d_first)
    d_second[:-1], d_second[-1] = units.summed.T @ d_upper, d_upper.sum(axis=0)
    lengths = np.minimum(np.diff(peptides.offsets), LENGTHS - 1)
    d_by_length[:] = (np.arange(LENGTHS)[:, None] == lengths) @ d_upper
    d_output[:] = d_index[:, 0] @ units.summed, d_index[:, 0] @ units.upper
    return float(losses.mean()), np.concatenate([d_layers, d_maps.ravel()])


def fit_retention_network(
    peptides: Peptides, times: Floats, sources: Ints, epochs: int = _EPOCHS
) -> RetentionNetwork:
    """`sources` count from 0. Each may have its own gradient, and its own unit of time."""
    random, sizes = np.random.default_rng(0), np.bincount(sources)
    centred = times - (np.bincount(sources, times) / sizes)[sources]
    standard = centred / np.sqrt(np.bincount(sources, centred**2) / sizes)[sources]
    start = np.zeros(WEIGHT_COUNT + len(sizes) * SOURCE_PARAMETERS, np.float32)
    for layer, spread in zip(split_layers(start, _SHAPES), (0.05, 0.1, 0.0, 0.1), strict=True):
        layer[:] = random.normal(0, spread, layer.shape)
    steps = epochs * len(times) // _BATCH
    adam = Adam(start, steps, _RATE, np.full_like(start, _DECAY))
    # A small source is drawn more than its share, for its chromatography counts as much.
    shares = np.cumsum(sizes[sources] ** -0.3)
    for _ in range(steps):
        rows = np.searchsorted(shares, random.random(_BATCH) * shares[-1])
        batch = peptides.take(rows), standard[rows].astype(np.float32), sources[rows]
        adam.step(loss_and_gradient(adam.parameters, *batch)[1])
    return RetentionNetwork(adam.parameters[:WEIGHT_COUNT])

"""Training the network: Adam on the angle between predicted and observed amplitudes.

Annotated peptides are few, so several networks averaged beat any one of them. A new predictor is
one network that has been taught to imitate such an average on made-up peptides.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Floats32, Peptides, gather
from peplik.kernels._ions import SLOT_COUNT, B, Y
from peplik.kernels._network import CATEGORICAL_FEATURES, FEATURES, HIDDEN
from peplik.pipeline._prediction._examples import Examples
from peplik.pipeline._prediction._learned import (
    LABILE,
    RELATED,
    WEIGHT_COUNT,
    add_modification_rules,
    layers_of,
    learned_logits,
    network_inputs,
)
from peplik.pipeline._prediction._observed import Observations, distance
from peplik.pipeline._prediction._table import ion_table

_BATCH, _EPOCHS, _MAX_STEPS = 32, 25, 8000
_TEACHERS = 4
_RATE = 4e-3
_OWN = HIDDEN + SLOT_COUNT  # parameters of one source


class Regularisation(NamedTuple):
    """The dropout and weight decay with which the network is trained."""

    dropout: float  # of the categorical inputs
    decay: float  # of the categorical inputs' weights; the others decay a fifth as fast


_ON_SPECTRA, _ON_TEACHERS = Regularisation(0.1, 0.5), Regularisation(0.0, 0.02)


def fit_network(
    start: Floats32 | None, examples: Examples, random: np.random.Generator
) -> Floats32:
    """A new network. Half of its teachers begin from `start`, another activation's, if given."""
    starts = [
        start if start is not None and i % 2 == 0 else _random_weights(random)
        for i in range(_TEACHERS)
    ]
    teachers = [tune_network(weights, examples, random) for weights in starts]
    batches = _imitations(teachers, examples, random)
    steps = min(3 * _steps(examples), _MAX_STEPS)
    sourceless = np.zeros((1, 2, 1), np.float32)
    return _train(teachers[0], batches, steps, sourceless, _ON_TEACHERS, random)


def tune_network(start: Floats32, examples: Examples, random: np.random.Generator) -> Floats32:
    """Train on, with weights that decay toward `start`."""
    batches = examples.batches(_BATCH, random)
    return _train(start, batches, _steps(examples), source_design(examples), _ON_SPECTRA, random)


def _steps(examples: Examples) -> int:
    return min(_EPOCHS * (len(np.unique(examples.groups)) // _BATCH + 1), _MAX_STEPS)


def _random_weights(random: np.random.Generator) -> Floats32:
    weights = np.zeros(WEIGHT_COUNT, np.float32)
    for layer, spread in zip(layers_of(weights), (0.03, 0.15, 0.03), strict=True):
        layer[:-1] = random.normal(0, spread, layer[:-1].shape)
    output = layers_of(weights).output
    output[-1] = -2
    output[-1, [B, Y]] = 0
    output[:, LABILE] = 0
    return weights


def source_design(examples: Examples) -> Floats32:
    """(sources, 2, sources): how a source draws on the offsets of the first layer and the slots.

    The offsets are thrown away after training. Those of the first layer are centred, which leaves
    the network at the average instrument. Only a source that lists annotated ions has offsets for
    slots, which leaves whole spectra to set the balance between types of ion.
    """
    counts = np.bincount(examples.sources, minlength=len(examples.listed))
    centred = np.eye(len(counts)) - np.sqrt(counts) / np.sqrt(counts).sum()
    apart = examples.listed & counts[~examples.listed].any()
    return np.stack([centred, np.diag(apart)], axis=1).astype(np.float32)


def _imitations(
    teachers: Sequence[Floats32], examples: Examples, random: np.random.Generator
) -> Iterator[Examples]:
    """The teachers' mean spectra of peptides that are like the annotated ones, but more varied."""
    known, activation = examples.table.peptides, examples.activation
    inner = np.delete(np.arange(len(known.residues)), known.offsets[1:-1] - 1)
    one_each = np.unique(examples.groups, return_index=True)[1]
    while True:
        rows = random.choice(one_each, _BATCH)
        offsets, items = gather(known.offsets, rows)
        replaced = random.random(len(items)) < 0.6
        replaced[offsets[1:] - 1] = random.random(_BATCH) < 0.15
        items[replaced] = random.choice(inner, replaced.sum())
        peptides = Peptides(
            offsets,
            known.residues[items],
            known.deltas[items],
            known.n_term[rows],
            known.c_term[rows],
        )
        charges = examples.table.charges[rows] + random.choice(
            [-1, 0, 1], _BATCH, p=[0.1, 0.8, 0.1]
        )
        table = ion_table(peptides, np.maximum(charges, 1), activation)
        own_peak = np.arange(table.mz.size).reshape(table.mz.shape)
        own_peak -= np.repeat(offsets[:-1], np.diff(offsets))[:, None] * SLOT_COUNT
        mean = np.zeros(table.mz.shape, np.float32)
        spectra = Observations(offsets, mean, np.where(table.mz > 0, own_peak, -1), table.mz > 0)
        for weights in teachers:
            mean += spectra.unit(spectra.amplitudes(learned_logits(weights, table, activation)))
        yield examples._replace(table=table, spectra=spectra, sources=np.zeros(_BATCH, np.int64))


def loss_and_gradient(
    parameters: Floats32, batch: Examples, design: Floats32, kept: Floats32
) -> tuple[float, Floats32]:
    """`parameters` are the weights, then each source's offsets. `kept` scales each input."""
    spectra, lengths = batch.spectra, np.diff(batch.spectra.offsets)
    first, second, output = layers_of(parameters[:WEIGHT_COUNT])
    offsets = parameters[WEIGHT_COUNT:].reshape(-1, _OWN)
    in_first, in_slots = np.repeat(design[batch.sources], lengths, axis=0).transpose(1, 0, 2)
    index, value = network_inputs(batch.table)
    value *= kept[np.repeat(np.arange(len(lengths)), lengths)[:, None], index]
    inputs = np.zeros((len(index), FEATURES + 1), np.float32)
    inputs[np.arange(len(index))[:, None], index] = value
    inputs[:, -1] = 1

    lower = np.maximum(inputs @ first + in_first @ offsets[:, :HIDDEN], 0)
    upper = np.maximum(lower @ second[:-1] + second[-1], 0)
    logits = upper @ output[:-1] + output[-1] + in_slots @ offsets[:, HIDDEN:]
    add_modification_rules(logits, batch.table, batch.activation)
    predicted, observed = spectra.unit_vectors(logits)
    cosines = spectra.total(predicted * observed)
    distances = distance(cosines)

    d_logits = predicted * (observed - spectra.spread(cosines) * predicted)
    d_logits *= spectra.spread(-0.5 / len(cosines) / distances)
    d_logits[:, RELATED] += d_logits[:, LABILE]
    d_upper = d_logits @ output[:-1].T * (upper > 0)
    d_lower = d_upper @ second[:-1].T * (lower > 0)
    parts = (
        inputs.T @ d_lower,
        lower.T @ d_upper,
        d_upper.sum(0),
        upper.T @ d_logits,
        d_logits.sum(0),
        np.hstack([in_first.T @ d_lower, in_slots.T @ d_logits]),
    )
    return float(distances.mean()), np.concatenate([part.ravel() for part in parts])


def _train(
    start: Floats32,
    batches: Iterator[Examples],
    steps: int,
    design: Floats32,
    restraint: Regularisation,
    random: np.random.Generator,
) -> Floats32:
    rest = np.concatenate([start, np.zeros(len(design) * _OWN, np.float32)])
    parameters, mean, square = rest.copy(), np.zeros_like(rest), np.zeros_like(rest)
    decay = np.full_like(rest, restraint.decay / 5)
    decay[: CATEGORICAL_FEATURES * HIDDEN] = restraint.decay
    for step, batch in enumerate(itertools.islice(batches, steps), 1):
        kept = np.ones((len(batch.sources), FEATURES), np.float32)
        draws = random.random((len(kept), CATEGORICAL_FEATURES), np.float32)
        kept[:, :CATEGORICAL_FEATURES] = (draws >= restraint.dropout) / (1 - restraint.dropout)
        _, gradient = loss_and_gradient(parameters, batch, design, kept)
        # The tiny term keeps the moments of unused features from decaying into slow denormals.
        gradient += np.float32(1e-15)
        mean += 0.1 * (gradient - mean)
        square += 0.005 * (gradient * gradient - square)
        rate = _RATE * min(step / 100, 1 - step / (steps + 1))
        unbias = (1 - 0.995**step) ** 0.5 / (1 - 0.9**step)
        parameters -= rate * (unbias * mean / np.sqrt(square + 1e-12) + decay * (parameters - rest))
    return parameters[:WEIGHT_COUNT].copy()

"""Training the network: Adam on the angle between predicted and observed amplitudes.

Most annotated spectra list only their strongest ions. They give a network its start, and the
richest spectra finish it. Those are few, so several networks averaged beat any one of them. A new
predictor is one network that has been taught to imitate such an average on made-up peptides.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Floats32, Peptides, gather
from peplik.kernels._features import CATEGORICAL_FEATURES, FEATURES, Inputs
from peplik.kernels._ions import SLOT_COUNT, B, Y
from peplik.kernels._network import LABILE, LOWER, RELATED, UPPER, first_layer_gradient, forward
from peplik.pipeline._prediction._examples import Examples
from peplik.pipeline._prediction._learned import (
    WEIGHT_COUNT,
    add_rules,
    layers_of,
    learned_logits,
    network_inputs,
)
from peplik.pipeline._prediction._observed import Observations, distance
from peplik.pipeline._prediction._table import ion_table
from peplik.pipeline._prediction._weights import Adam

_BATCH, _EPOCHS, _MAX_STEPS = 32, 25, 4000
_TEACHERS = 4
_PLENTY, _PER_SOURCE = 20_000, 3000  # peptidoforms
_FIRST_STEPS = 15_000
_RATE = 3e-3
_OFFSET_PACE = 3.0  # a source's own offsets must take up its habits before the network does
SOURCE_PARAMETERS = LOWER + SLOT_COUNT + 1


class Regularisation(NamedTuple):
    """The dropout and weight decay with which the network is trained."""

    dropout: float  # of the categorical inputs
    decay: float  # of the categorical inputs' weights; the others decay a fifth as fast


_ON_FEW, _ON_PLENTY = Regularisation(0.1, 0.5), Regularisation(0.03, 0.1)
_ON_TEACHERS = Regularisation(0.0, 0.02)


def fit_network(
    start: Floats32 | None, examples: Examples, random: np.random.Generator
) -> Floats32:
    """A new network, which begins from `start`, another activation's, if that is given."""
    if len(np.unique(examples.groups)) >= _PLENTY:
        batches, design = examples.batches(2 * _BATCH, random), source_design(examples)
        start = _random_weights(random) if start is None else start
        start = _train(start, batches, _FIRST_STEPS, design, _ON_PLENTY, random)
        examples = examples.richest(_PER_SOURCE)
    starts = [_random_weights(random) if start is None else start for _ in range(_TEACHERS)]
    teachers = [tune_network(weights, examples, random) for weights in starts]
    batches = _imitations(teachers, examples, random)
    steps = min(3 * _steps(examples), 2 * _MAX_STEPS)
    sourceless = np.zeros((1, 2, 1), np.float32)
    return _train(teachers[0], batches, steps, sourceless, _ON_TEACHERS, random)


def tune_network(start: Floats32, examples: Examples, random: np.random.Generator) -> Floats32:
    """Train on, with weights that decay toward `start`."""
    batches = examples.batches(_BATCH, random)
    return _train(start, batches, _steps(examples), source_design(examples), _ON_FEW, random)


def _steps(examples: Examples) -> int:
    return min(_EPOCHS * (len(np.unique(examples.groups)) // _BATCH + 1), _MAX_STEPS)


def _random_weights(random: np.random.Generator) -> Floats32:
    weights = np.zeros(WEIGHT_COUNT, np.float32)
    for layer, spread in zip(layers_of(weights), (0.03, 0.1, 0.03), strict=True):
        layer[:-1] = random.normal(0, spread, layer[:-1].shape)
    output = layers_of(weights).output
    output[-1] = -2
    output[-1, [B, Y]] = 0
    output[:, LABILE] = 0
    return weights


def source_design(examples: Examples) -> Floats32:
    """(sources, 2, sources): how a source draws on the offsets of the first layer and the output.

    The offsets are thrown away after training. Those of the first layer are centred, which leaves
    the network at the average instrument. Only a source that lists annotated ions has offsets for
    slots and a contrast of its own, since it may leave out the weak ions. That leaves whole spectra
    to set the balance between types of ion, and between strong and weak.
    """
    counts = np.bincount(examples.sources, minlength=len(examples.listed))
    centred = np.eye(len(counts)) - counts**0.25 / np.sum(counts**0.25)
    apart = examples.listed & counts[~examples.listed].any()
    return np.stack([centred, _OFFSET_PACE * np.diag(apart)], axis=1).astype(np.float32)


def _imitations(
    teachers: Sequence[Floats32], examples: Examples, random: np.random.Generator
) -> Iterator[Examples]:
    """The teachers' mean spectra of peptides that are like the annotated ones, but more varied."""
    known, activation = examples.table.peptides, examples.table.activation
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
            mean += spectra.unit(spectra.amplitudes(learned_logits(weights, table)))
        yield examples._replace(
            table=table,
            spectra=spectra,
            sources=np.zeros(_BATCH, np.int64),
            energies=np.zeros(_BATCH, np.float32),
        )


def loss_and_gradient(
    parameters: Floats32, batch: Examples, design: Floats32, inputs: Inputs
) -> tuple[float, Floats32]:
    """`parameters` are the weights, then each source's offsets."""
    spectra, starts = batch.spectra, batch.spectra.offsets[:-1]
    layers = layers_of(parameters)
    offsets = parameters[WEIGHT_COUNT:].reshape(-1, SOURCE_PARAMETERS)
    in_first, in_output = design[batch.sources].transpose(1, 0, 2)
    lower, upper, plain = (
        np.empty((len(inputs.bond_index), width), np.float32)
        for width in (LOWER, UPPER, SLOT_COUNT)
    )
    forward(layers, layers.first[-1] + in_first @ offsets[:, :LOWER], inputs, lower, upper, plain)
    add_rules(plain, batch.table)
    own = np.repeat(in_output @ offsets[:, LOWER:], np.diff(spectra.offsets), axis=0)
    contrast = 1 + own[:, -1:]
    predicted, observed = spectra.unit_vectors(contrast * plain + own[:, :-1])
    cosines = spectra.total(predicted * observed)
    distances = distance(cosines)

    d_logits = predicted * (observed - spectra.spread(cosines) * predicted)
    d_logits *= spectra.spread(-0.5 / len(cosines) / distances)
    d_own = np.add.reduceat(d_logits, starts), spectra.total(d_logits * plain)[:, None]
    d_logits *= contrast
    d_logits[:, RELATED] += d_logits[:, LABILE]
    d_upper = d_logits @ layers.output[:-1].T * (upper > 0)
    d_lower = d_upper @ layers.second[:-1].T * (lower > 0)
    d_biases, d_first = np.add.reduceat(d_lower, starts), np.zeros_like(layers.first[:-1])
    first_layer_gradient(inputs, d_lower, d_first)
    parts = (
        d_first,
        d_biases.sum(0),
        lower.T @ d_upper,
        d_upper.sum(0),
        upper.T @ d_logits,
        d_logits.sum(0),
        np.hstack([in_first.T @ d_biases, in_output.T @ np.hstack(d_own)]),
    )
    return float(distances.mean()), np.concatenate([part.ravel() for part in parts])


def _noisy_inputs(batch: Examples, dropout: float, random: np.random.Generator) -> Inputs:
    inputs, count = network_inputs(batch.table), len(batch.sources)
    kept = np.ones((count, FEATURES), np.float32)
    draws = random.random((count, CATEGORICAL_FEATURES), np.float32)
    kept[:, :CATEGORICAL_FEATURES] = (draws >= dropout) / np.float32(1 - dropout)
    firsts = np.arange(count)[:, None] * FEATURES
    inputs.peptide_value[:] *= kept.take(firsts + inputs.peptide_index)
    inputs.bond_value[:] *= kept.take(
        np.repeat(firsts, np.diff(inputs.offsets), axis=0) + inputs.bond_index
    )
    # A spectrum's apparent energy also reflects its sequence. Mostly it is withheld, so that the
    # network must still learn that part from the residues.
    inputs.peptide_value[:, -1] = batch.energies * (random.random(count) < 0.25)
    return inputs


def _train(
    start: Floats32,
    batches: Iterator[Examples],
    steps: int,
    design: Floats32,
    restraint: Regularisation,
    random: np.random.Generator,
) -> Floats32:
    rest = np.concatenate([start, np.zeros(len(design) * SOURCE_PARAMETERS, np.float32)])
    decay = np.full_like(rest, restraint.decay / 5)
    decay[: CATEGORICAL_FEATURES * LOWER] = restraint.decay
    decay[WEIGHT_COUNT:] = 0
    adam = Adam(rest, steps, _RATE, decay)
    for batch in itertools.islice(batches, steps):
        inputs = _noisy_inputs(batch, restraint.dropout, random)
        adam.step(loss_and_gradient(adam.parameters, batch, design, inputs)[1])
    return adam.parameters[:WEIGHT_COUNT].copy()

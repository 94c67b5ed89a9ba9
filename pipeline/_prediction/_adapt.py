"""Adaptation to one run: one ridge regression on the log amplitudes of its confident hits.

It fits a correction of about 200 coefficients on top of any predictor and, for a network, the
collision energy and a change to the output layer.
"""

import dataclasses
import functools
from collections.abc import Iterable

import numpy as np

from peplik.conf._tolerance import Tolerance
from peplik.kernels._adaptation import (
    FACTOR_LEVELS,
    FAMILIES,
    MZ_BIN_WIDTH,
    MZ_BINS,
    Correction,
    Design,
    Ions,
    NormalEquations,
    add_normal_equations,
)
from peplik.kernels._arrays import Floats, Ints, Peaks, Peptides
from peplik.kernels._ions import SLOT_COUNT, SLOTS
from peplik.kernels._network import LABILE, RELATED, UPPER
from peplik.pipeline._prediction._examples import Examples
from peplik.pipeline._prediction._learned import at_energy, layers_of, learned_logits
from peplik.pipeline._prediction._observed import Observations, observe
from peplik.pipeline._prediction._predictor import Predictor
from peplik.pipeline._prediction._table import IonTable, ion_table

_BATCH = 1000
_ROUNDS = 3
# In spectra: an effect that covered a whole spectrum would be halved with this many of them.
_RIDGE = 1.0
_OUTPUT_RIDGE = 3.0
_MIN_CONTRAST = 0.2
_MZ_EDGES = (100, 150, 200, 250, 300, 400, 500, 600, 800, 1000, 1200, 1400, 1600, 1800, 2000)
# b, then y: singly charged, multiply charged, and with a loss. Then a ions, and all the rest.
_FAMILY = np.array(
    [
        {"b": 0, "y": 3}[slot.series] + (2 if slot.loss else slot.charge > 1)
        if slot.series in "by"
        else 6 + (slot.series != "a")
        for slot in SLOTS
    ]
)
_FAMILY[LABILE] = _FAMILY[RELATED]


@functools.cache
def _design() -> tuple[Design, int]:
    """The design, and its coefficients short of the output layer. Like slots share effects."""
    ladder = np.array(
        [{"b": 0, "a": 0, "y": 2}.get(slot.series, 4) + (slot.charge > 1) for slot in SLOTS]
    )
    off_ladder = np.where(ladder == 4, -1, ladder)
    backbone = np.where(ladder == 4, -1, 0)
    blocks, size = [], SLOT_COUNT
    families = (ladder, off_ladder, off_ladder, backbone, backbone)
    for levels, family in zip(FACTOR_LEVELS, families, strict=True):
        width = int(family.max()) + 1
        # Slots that a factor leaves out get a single coefficient, whatever the level.
        block = np.where(family < 0, 0, 1 + np.arange(levels)[:, None] * width + family)
        blocks.append(size + block)
        size += 1 + levels * width
    by_mz = size + np.searchsorted(_MZ_EDGES, np.arange(MZ_BINS) * MZ_BIN_WIDTH, side="right")
    design = Design(np.arange(SLOT_COUNT), np.concatenate(blocks), by_mz, _FAMILY)
    return design, int(by_mz[-1]) + 3


def _units(predictor: Predictor) -> int:
    return UPPER if predictor.kind == "learned" else 0


def adaptation_statistics(
    predictor: Predictor, peptides: Peptides, charges: Ints, observed: Peaks, tolerance: Tolerance
) -> Floats:
    """Sums over confident hits, which add over any partition of them."""

    def batch(rows: Ints) -> tuple[IonTable, Observations]:
        table = ion_table(peptides.take(rows), charges[rows], predictor.activation)
        return table, observe(table, observed.take(rows), tolerance)

    return _statistics(predictor, map(batch, _batches(len(charges))))


def adapt_to_examples(predictor: Predictor, examples: Examples) -> Predictor:
    """The fit of a predictor that has nothing to train but its correction."""
    for _ in range(_ROUNDS):
        parts = map(examples.take, _batches(len(examples.sources)))
        predictor = adapt(predictor, _statistics(predictor, ((p.table, p.spectra) for p in parts)))
    return predictor


def _batches(count: int) -> list[Ints]:
    return [np.arange(start, min(start + _BATCH, count)) for start in range(0, count, _BATCH)]


def _statistics(predictor: Predictor, batches: Iterable[tuple[IonTable, Observations]]) -> Floats:
    design, size = _design()
    size += FAMILIES * _units(predictor)
    curvature, gradient = np.zeros((size, size)), np.zeros(size)
    for table, spectra in batches:
        sums = NormalEquations(curvature, gradient, np.zeros((len(table.charges), size)))
        ions = _ions(predictor, table, spectra)
        add_normal_equations(design, table.peptides, table.charges, ions, sums)
        # This profiles out each spectrum's own scale.
        curvature -= sums.means.T @ sums.means
    return np.concatenate([curvature[np.triu_indices(size)], gradient])


def _ions(predictor: Predictor, table: IonTable, spectra: Observations) -> Ions:
    logits = np.clip(predictor.logits(table), -20, 20)
    hidden = np.empty((len(logits), _units(predictor)), np.float32)
    by_energy = np.zeros_like(logits)
    if predictor.kind == "learned":
        by_energy += learned_logits(at_energy(predictor.weights, 1.0), table)
        by_energy -= learned_logits(predictor.weights, table, hidden)
    expected, found = spectra.compare(logits)
    usable = np.sign(spectra.total(found))
    for amplitudes in (expected, found):
        amplitudes *= spectra.spread(usable / (spectra.total(amplitudes) + np.float32(1e-30)))
    return Ions(table.mz, logits, by_energy, hidden, expected, found)


def adapt(predictor: Predictor, statistics: Floats) -> Predictor:
    """`predictor`, corrected toward the hits that its `statistics` were summed over."""
    design, effect_count = _design()
    ridge = np.repeat([_RIDGE, _OUTPUT_RIDGE], [effect_count, FAMILIES * _units(predictor)])
    size = len(ridge)
    curvature = np.zeros((size, size))
    curvature[np.triu_indices(size)] = statistics[:-size]
    curvature += np.triu(curvature, 1).T + np.diag(ridge)
    step = np.linalg.solve(curvature, statistics[-size:])
    effects, by_mz = step[design.by_level], step[design.by_mz]
    effects[: FACTOR_LEVELS[0]] += step[design.by_slot]
    contrast, energy = 1 + step[effect_count - 2], step[effect_count - 1]
    if predictor.correction is not None:
        effects += contrast * predictor.correction.effects
        by_mz += contrast * predictor.correction.by_mz
        contrast *= predictor.correction.contrast
    correction = Correction(
        effects.astype(np.float32), by_mz.astype(np.float32), float(np.float32(contrast))
    )
    weights = predictor.weights
    if predictor.kind == "learned":
        # The contrast will multiply whatever the network gives.
        scale = 1 / max(contrast, _MIN_CONTRAST)
        weights = at_energy(weights, scale * energy)
        change = scale * step[effect_count:].reshape(FAMILIES, UPPER)[design.family].T
        change[:, LABILE] = 0  # they follow their related ions
        layers_of(weights).output[:-1] += change
    return dataclasses.replace(predictor, weights=weights, correction=correction)

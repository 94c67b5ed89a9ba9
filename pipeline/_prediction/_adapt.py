"""Adaptation to one run: a ridge regression of about 200 coefficients on top of a predictor."""

import dataclasses
import functools

import numpy as np

from peplik.conf._tolerance import Tolerance
from peplik.kernels._adaptation import (
    FACTOR_LEVELS,
    MZ_BIN_WIDTH,
    MZ_BINS,
    Correction,
    Design,
    add_normal_equations,
)
from peplik.kernels._arrays import Floats, Ints, Peaks, Peptides
from peplik.kernels._ions import SLOT_COUNT, SLOTS
from peplik.pipeline._prediction._observed import observe
from peplik.pipeline._prediction._predictor import Predictor
from peplik.pipeline._prediction._table import ion_table

_BATCH = 1000
# In spectra: an effect that covered a whole spectrum would be halved with this many of them.
_RIDGE = 1.0
_MZ_EDGES = (100, 150, 200, 250, 300, 400, 500, 600, 800, 1000, 1200, 1400, 1600, 1800, 2000)


@functools.cache
def _design() -> tuple[Design, int]:
    """The design and its number of coefficients. Slots of one family share a factor's effects."""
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
    return Design(np.arange(SLOT_COUNT), np.concatenate(blocks), by_mz), int(by_mz[-1]) + 2


def adaptation_statistics(
    predictor: Predictor, peptides: Peptides, charges: Ints, observed: Peaks, tolerance: Tolerance
) -> Floats:
    """Sums over confident hits, which add over any partition of them."""
    design, size = _design()
    system = np.zeros((size + 1, size))
    for start in range(0, len(charges), _BATCH):
        rows = np.arange(start, min(start + _BATCH, len(charges)))
        table = ion_table(peptides.take(rows), charges[rows], predictor.activation)
        spectra = observe(table, observed.take(rows), tolerance)
        logits = np.clip(predictor.logits(table), -20, 20)
        expected, found = spectra.compare(logits)
        usable = np.sign(spectra.total(found))
        for amplitudes in (expected, found):
            amplitudes *= spectra.spread(usable / (spectra.total(amplitudes) + np.float32(1e-30)))
        add_normal_equations(
            design, table.peptides, table.charges, table.mz, logits, expected, found, system
        )
    return np.concatenate([system[np.triu_indices(size)], system[size]])


def adapt(predictor: Predictor, statistics: Floats) -> Predictor:
    """`predictor`, corrected toward the hits that its `statistics` were summed over."""
    design, size = _design()
    curvature = np.zeros((size, size))
    curvature[np.triu_indices(size)] = statistics[:-size]
    curvature += np.triu(curvature, 1).T + _RIDGE * np.eye(size)
    step = np.linalg.solve(curvature, statistics[-size:])
    effects, by_mz = step[design.by_level], step[design.by_mz]
    effects[: FACTOR_LEVELS[0]] += step[design.by_slot]
    contrast = 1 + step[-1]
    if predictor.correction is not None:
        effects += contrast * predictor.correction.effects
        by_mz += contrast * predictor.correction.by_mz
        contrast *= predictor.correction.contrast
    correction = Correction(
        effects.astype(np.float32), by_mz.astype(np.float32), float(np.float32(contrast))
    )
    return dataclasses.replace(predictor, correction=correction)

"""The kinetic predictor's parameters: where they start, and how they are fitted."""

import itertools

import numpy as np

from peplik.kernels._arrays import Floats, Floats32
from peplik.kernels._kinetic import kinetic_logits
from peplik.kernels._kinetic_state import Constants, Residues
from peplik.kernels._residues import TOKENS
from peplik.pipeline._prediction._examples import Examples
from peplik.pipeline._prediction._observed import distance
from peplik.pipeline._prediction._table import IonTable

_LETTERS = TOKENS[:-2]
# Basicities in kJ/mol, in the order of the tokens, as OpenMS tabulates them with credit to Zhang.
_LEFT = """881.82 880.99 880.02 880.10 881.08 881.17 881.27 880.99 880.06 881.88 881.38 881.18
    881.25 881.50 882.98 881.08 881.14 881.17 881.31 881.20 881.38"""
_RIGHT = """0 0.12 -0.63 -0.39 0.03 0.92 -0.19 -1.17 -0.71 -0.09 0.30 1.56 11.75 4.10 6.28 0.98
    1.21 -0.90 0.10 -0.38 0.30"""
_SIDE_CHAINS = {"D": 784, "E": 790, "H": 927.84, "K": 926.74, "M": 830, "N": 864.94, "Q": 865.25}
_SIDE_CHAINS |= {"R": 1000, "S": 775, "T": 780, "W": 909.53, "Y": 790, "m": 830}


def _by_residue(default: float, **values: float) -> Floats:
    return np.array([values.get(letter, default) for letter in _LETTERS], np.float64)


def _start() -> tuple[Floats, Floats]:
    """The starting parameters, and how far each is expected to move. 0 holds one fixed."""
    residues = Residues(
        side_chain=_by_residue(700, **_SIDE_CHAINS),
        left=np.array(_LEFT.split(), np.float64),
        right=np.array(_RIGHT.split(), np.float64),
        before=_by_residue(0, P=2, G=1),
        after=_by_residue(0, P=-1),
        second_before=_by_residue(0),
        second_after=_by_residue(0),
        remote=_by_residue(2, D=-2, E=0),
        water=_by_residue(3, S=0, T=0, D=1, E=0.5),
        ammonia=_by_residue(3, N=0, Q=0, K=1, R=0),
        immonium=_by_residue(3, F=1, H=0, Y=1, W=1),
    )
    free = _by_residue(1)
    residue_scales = Residues(
        _by_residue(0, H=10, K=10, R=10, W=10), 0 * free, 0 * free, *[free] * 8
    )
    barriers = dict.fromkeys(Constants._fields, 0.0) | {
        **dict.fromkeys(("b_water", "y_water", "b_ammonia", "y_ammonia", "b_to_a"), 2.0),
        **dict.fromkeys(("a_ammonia", "second_water", "b_to_shorter", "internal_by_span"), 1.0),
        "proton_softness": 1.0,
        "sharing_softness": 1.5,
        "b_basicity": -3.0,
        "size_basicity": 3.0,
        "cleavage": -8.0,
        "sharing_repulsion": 2.0,
        "repulsion": 1.0,
        "mobility": 0.5,
        "first_bond": 3.0,
        "precursor_labile": -3.0,
        "sulfoxide": 1.0,
        "b2_to_shorter": 3.0,
        "y_to_shorter": 3.0,
        "b_again": 1.0,
        "y_again": 1.0,
        "internal": 2.0,
        "internal_to_a": 1.0,
    }
    slow = ("heat", "mobility", "proton_softness", "sharing_softness", "sensitivity")
    scales = [0.5 if name.startswith(slow) else 3.0 for name in barriers]
    return np.concatenate([*residues, list(barriers.values())]), np.hstack(
        [*residue_scales, scales]
    )


START, _SCALES = _start()
_PER_RESIDUE = len(Residues._fields) * len(_LETTERS)
_SAMPLE = 200
_NUDGE = 0.01


def mobile_proton_logits(weights: Floats32, table: IonTable) -> Floats32:
    values = weights.astype(np.float64)
    residues = Residues(*values[:_PER_RESIDUE].reshape(-1, len(_LETTERS)))
    constants = Constants(*values[_PER_RESIDUE:].tolist())
    logits = np.empty(table.mz.shape, np.float32)
    kinetic_logits(residues, constants, table.peptides, table.charges, table.mz, logits)
    return logits


def fit_rates(
    start: Floats32, examples: Examples, tuning: bool, random: np.random.Generator
) -> Floats32:
    """Gauss-Newton on finite differences, with a fresh sample of spectra in each round.

    Curvature from earlier rounds is kept, fading, which damps the step and averages over the
    samples. When `tuning`, there are fewer rounds and a stronger pull toward `start`.
    """
    rounds, pull = (4, 0.3) if tuning else (26, 0.003)
    free = np.flatnonzero(_SCALES)
    weights, memory = start.copy(), 0.3 * np.eye(len(free))
    for done, sample in enumerate(itertools.islice(examples.batches(_SAMPLE, random), rounds)):
        table, spectra = sample.table, sample.spectra
        predicted, observed = spectra.unit_vectors(mobile_proton_logits(weights, table))
        # These weights turn least squares into the angle loss that the network is trained on.
        emphasis = spectra.spread(distance(spectra.total(predicted * observed)) ** -0.5)
        jacobian = np.empty((len(free), int(spectra.visible.sum())), np.float32)
        for column, parameter in zip(jacobian, free, strict=True):
            nudged = weights.copy()
            nudged[parameter] += _NUDGE * _SCALES[parameter]
            moved = spectra.unit(spectra.amplitudes(mobile_proton_logits(nudged, table)))
            column[:] = ((moved - predicted) * emphasis / _NUDGE)[spectra.visible]
        gradient = jacobian @ ((observed - predicted) * emphasis)[spectra.visible]
        gradient -= pull * (weights - start)[free] / _SCALES[free]
        curvature = jacobian @ jacobian.T + pull * np.eye(len(free))
        step = np.linalg.solve(curvature + memory + 0.05 * np.eye(len(free)), gradient)
        weights[free] += step * _SCALES[free] / max(1.0, np.abs(step).max())
        memory = (curvature + memory) * (0.3 if done < 0.6 * rounds else 0.9)
    return weights

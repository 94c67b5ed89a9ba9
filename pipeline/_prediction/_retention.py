"""Retention time as evidence: the shipped index, aligned to each file and refined on the run.

Misses are measured on the index's scale, not in time. So a short stretch of a gradient, in which
all the right peptides have about one index, says as much as a whole run.
"""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Floats, Floats32, Ints, Peptides
from peplik.pipeline._peptides import peptide_masses, residue_counts
from peplik.pipeline._prediction._retention_index import shipped_retention

_RIDGES = (1e4, 100.0, 20.0, 4.0)  # the run's left-out hits choose among them
_UNIT_SCALE = 6.0  # a summed unit then varies about as much as a count of residues
_MIN_PEPTIDES, _MIN_OF_A_FILE, _MIN_WRONG = 15, 6, 50
_PER_PIECE, _MAX_PIECES = 40, 12
_ROUNDS = 3
_ANY_TIME = 0.1  # the share of right hits that elute as if they were wrong
_MIN_WIDTH = 0.5  # no prediction is better than this


class Elutions(NamedTuple):
    """Retention times of n PSMs, each with what is known of its peptide and its file's number."""

    shipped: Floats  # the retention index, before any correction
    make_up: Floats32  # (n, features) what the run's own correction is linear in
    mass: Floats
    seconds: Floats  # NaN where the spectrum has no retention time
    file: Ints

    def take(self, rows: Ints) -> "Elutions":
        return Elutions._make(column[rows] for column in self)


class Gradient(NamedTuple):
    """The index of the peptides that elute at each time of one file. It never falls."""

    seconds: Floats
    indices: Floats

    def at(self, seconds: Floats) -> Floats:
        """Beyond the confident hits, it goes on at its mean slope."""
        span = max(self.seconds[-1] - self.seconds[0], 1e-9)
        beyond = seconds - np.clip(seconds, self.seconds[0], self.seconds[-1])
        inside = np.interp(seconds, self.seconds, self.indices)
        return np.asarray(inside + beyond * (self.indices[-1] - self.indices[0]) / span)


class Retention(NamedTuple):
    """A run's model of retention, and how far right and wrong hits miss it, in units of index."""

    weights: Floats  # the correction for each feature of the make-up
    slope: float  # on the shipped index
    gradients: dict[int, Gradient]  # by file, for those with enough confident hits
    right_width: float = 1.0  # the median miss of right hits
    wrong_centre: Floats = np.zeros(3)  # of a wrong hit's index, linear in `_circumstances`
    wrong_width: float = 1.0

    def predicted(self, elutions: Elutions) -> Floats:
        correction = (elutions.make_up * self.weights).sum(axis=1)
        return np.asarray(self.slope * elutions.shipped + correction, np.float64)

    def observed(self, elutions: Elutions) -> Floats:
        """The index that each time stands for, or NaN."""
        indices = np.full(len(elutions.file), np.nan)
        for file in self.gradients.keys() & np.unique(elutions.file).tolist():
            own = elutions.file == file
            indices[own] = self.gradients[file].at(elutions.seconds[own])
        return indices

    def log_odds(self, elutions: Elutions) -> Floats:
        predicted, observed = self.predicted(elutions), self.observed(elutions)
        by_chance = (_circumstances(observed, elutions.mass) * self.wrong_centre).sum(axis=1)
        right = student_density(predicted - observed, self.right_width)
        wrong = student_density(predicted - by_chance, self.wrong_width)
        return np.nan_to_num(np.log((1 - _ANY_TIME) * right / wrong + _ANY_TIME))


def student_density(x: Floats, quartile: float) -> Floats:
    """Student's t with 3 degrees of freedom, whose quartiles are at ±`quartile`."""
    scale = quartile / 0.765
    return np.asarray(0.3676 / scale / (1 + (x / scale) ** 2 / 3) ** 2, np.float64)


def elutions_of(
    peptides: Peptides, peptide: Ints, modifications: Ints, seconds: Floats, file: Ints
) -> Elutions:
    """All but `peptides` are by candidate: its row there, its variable modifications and so on."""
    index, units = shipped_retention().predict(peptides)
    letters = residue_counts(peptides)
    length = 4 * np.log(np.diff(peptides.offsets))[:, None]
    own = np.hstack([letters, _UNIT_SCALE * units, length, length], dtype=np.float32)[peptide]
    own[:, -1] = modifications
    return Elutions(index[peptide], own, peptide_masses(peptides)[peptide], seconds, file)


def fit_retention(right: Elutions, wrong: Elutions, files: int) -> Retention | None:
    """None where times are missing, or tell right hits from wrong ones no better than chance."""
    right = _one_of_each(right, files)
    wrong = wrong.take(np.flatnonzero(np.isfinite(wrong.seconds) & np.isin(wrong.file, right.file)))
    if len(right.file) < _MIN_PEPTIDES or len(wrong.file) < _MIN_WRONG:
        return None
    fits = [_with_chance(_aligned(right, wrong, ridge), wrong) for ridge in _RIDGES]
    best = min(fits, key=lambda fit: fit.right_width / fit.wrong_width)
    return best if best.right_width < 0.8 * best.wrong_width else None


def _one_of_each(hits: Elutions, files: int) -> Elutions:
    """Each peptide once in each file, at its middle time. Files with too few are left out."""
    timed = np.flatnonzero(np.isfinite(hits.seconds))
    order = timed[np.lexsort((hits.seconds[timed], hits.shipped[timed], hits.file[timed]))]
    keys = hits.file[order] + 1j * hits.shipped[order]
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    rows = order[firsts + counts // 2]
    enough = np.bincount(hits.file[rows], minlength=files) >= _MIN_OF_A_FILE
    return hits.take(rows[enough[hits.file[rows]]])


def _aligned(right: Elutions, wrong: Elutions, ridge: float) -> Retention:
    """Fit the files' gradients and the correction together, with little weight on outliers."""
    # The correction is kept uncorrelated with the index among wrong hits. Otherwise it would best
    # fit the right ones by cancelling the index, and then wrong ones would fit too.
    centred = wrong.shipped - wrong.shipped.mean()
    along = np.einsum("n,ni->i", centred, wrong.make_up) / max(np.sum(centred**2), 1e-9)
    values = np.column_stack([right.make_up - right.shipped[:, None] * along, right.shipped])
    files = {int(file): np.flatnonzero(right.file == file) for file in np.unique(right.file)}
    bases = {file: _pieces(right.seconds[rows]) for file, rows in files.items()}
    trust = np.ones(len(values))
    for _ in range(_ROUNDS):
        # Each file's gradient is profiled out.
        rest, leverage, fitted = values.copy(), np.zeros(len(values)), {}
        for file, rows in files.items():
            basis = bases[file][1]
            solver = _solver(basis, trust[rows], 1e-9)
            fitted[file] = np.einsum("kn,ni->ki", solver, values[rows])
            rest[rows] -= np.einsum("nk,ki->ni", basis, fitted[file])
            leverage[rows] = np.einsum("nk,kn->n", basis, solver)
        solver = _solver(rest[:, :-1], trust, ridge)
        weights = np.append(-np.einsum("in,n->i", solver, rest[:, -1]), 1.0)
        leverage += np.einsum("ni,in->n", rest[:, :-1], solver)
        # Left-one-out misses: the fit's own would overstate its precision.
        misses = np.einsum("ni,i->n", rest, weights) / np.maximum(1 - leverage, 0.1)
        width = max(float(np.median(np.abs(misses))), _MIN_WIDTH)
        trust = 1 / (1 + (misses / width) ** 2 / 9)
    gradients = {
        file: Gradient(bases[file][0], _rising(np.einsum("ki,i->k", fitted[file], weights)))
        for file in files
    }
    return Retention(weights[:-1], 1 - float(np.sum(weights[:-1] * along)), gradients, width)


def _solver(x: Floats, trust: Floats, ridge: float) -> Floats:
    """The matrix that takes values to the coefficients of their weighted ridge regression."""
    weighted = np.ascontiguousarray(x.T * trust)
    inverse = np.linalg.inv(np.einsum("in,nj->ij", weighted, x) + ridge * np.eye(x.shape[1]))
    return np.asarray(np.einsum("ij,jn->in", inverse, weighted), np.float64)


def _pieces(seconds: Floats) -> tuple[Floats, Floats]:
    """Knots with equally many times between them, and each time's share in each knot."""
    pieces = min(1 + len(seconds) // _PER_PIECE, _MAX_PIECES)
    knots = np.unique(np.quantile(seconds, np.linspace(0, 1, pieces + 1)))
    return knots, np.column_stack([np.interp(seconds, knots, unit) for unit in np.eye(len(knots))])


def _rising(values: Floats) -> Floats:
    above, below = np.maximum.accumulate(values), np.minimum.accumulate(values[::-1])[::-1]
    return np.asarray((above + below) / 2, np.float64)


def _circumstances(observed: Floats, mass: Floats) -> Floats:
    """What all the candidates of a spectrum share, and a wrong one's index depends on."""
    return np.column_stack([np.ones(len(mass)), observed, np.log(np.maximum(mass, 1) / 1500)])


def _with_chance(model: Retention, wrong: Elutions) -> Retention:
    x, y = _circumstances(model.observed(wrong), wrong.mass), model.predicted(wrong)
    centre = np.einsum("in,n->i", _solver(x, np.ones(len(y)), 1e-3), y)
    width = max(float(np.median(np.abs(y - (x * centre).sum(axis=1)))), _MIN_WIDTH)
    return model._replace(wrong_centre=centre, wrong_width=width)

"""Retention time as evidence: an additive model of a peptide's make-up, fitted to the run.

A decoy has the make-up of its target, so the two get the very same term.
"""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Floats, Ints, Peptides, owners

_LETTERS = 26
_RIDGE = 2.0
_MIN_PEPTIDES = 50
_ANY_TIME = 0.1  # the share of right hits that elute as if they were wrong


class Elutions(NamedTuple):
    """Retention times of n PSMs, each with its peptide's composition and its file's number."""

    make_up: Floats  # (n, features)
    seconds: Floats  # NaN where the spectrum has no retention time
    file: Ints

    def take(self, rows: Ints) -> "Elutions":
        return Elutions._make(column[rows] for column in self)


class Retention(NamedTuple):
    """A fitted model of retention time, and how far right and wrong hits miss it, in seconds."""

    weights: Floats  # seconds for each feature of the make-up
    offsets: Floats  # (files,) NaN for a file with no confident hits
    right_width: float  # the median miss of right hits
    wrong_centre: float
    wrong_width: float

    def misses(self, elutions: Elutions) -> Floats:
        expected = (elutions.make_up * self.weights).sum(axis=1) + self.offsets[elutions.file]
        return np.asarray(elutions.seconds - expected, np.float64)

    def log_odds(self, elutions: Elutions) -> Floats:
        miss = self.misses(elutions)
        right = student_density(miss, self.right_width)
        wrong = student_density(miss - self.wrong_centre, self.wrong_width)
        return np.nan_to_num(np.log((1 - _ANY_TIME) * right / wrong + _ANY_TIME))


def student_density(x: Floats, quartile: float) -> Floats:
    """Student's t with 3 degrees of freedom, whose quartiles are at ±`quartile`."""
    scale = quartile / 0.765
    return np.asarray(0.3676 / scale / (1 + (x / scale) ** 2 / 3) ** 2, np.float64)


def elutions_of(
    peptides: Peptides, peptide: Ints, modifications: Ints, seconds: Floats, file: Ints
) -> Elutions:
    """All but `peptides` are by candidate: its row there, its variable modifications and so on."""
    count = len(peptides.n_term)
    cells = owners(peptides.offsets) * _LETTERS + peptides.residues
    letters = np.bincount(cells, minlength=count * _LETTERS).reshape(count, _LETTERS)
    own = np.column_stack([letters, 4 * np.log(np.diff(peptides.offsets))])[peptide]
    return Elutions(np.column_stack([own, modifications]), seconds, file)


def fit_retention(right: Elutions, wrong: Elutions, files: int) -> Retention | None:
    """None where times are missing, or tell right hits from wrong ones no better than chance."""
    timed = np.flatnonzero(np.isfinite(right.seconds))
    # Each peptide counts once in each file, however many spectra it has.
    keys = np.column_stack([right.make_up, right.file])[timed]
    right = right.take(timed[np.unique(keys, axis=0, return_index=True)[1]])
    if len(right.file) < _MIN_PEPTIDES:
        return None
    values = np.column_stack([right.make_up, right.seconds])
    sizes = np.bincount(right.file, minlength=files).astype(np.float64)
    sizes[sizes < 5] = np.nan
    means = np.column_stack([np.bincount(right.file, each, files) / sizes for each in values.T])
    centred = (values - means[right.file])[np.isfinite(sizes[right.file])]
    x, y = centred[:, :-1], centred[:, -1]
    inverse = np.linalg.inv(np.einsum("ni,nj->ij", x, x) + _RIDGE * np.eye(x.shape[1]))
    weights = np.einsum("ij,j->i", inverse, np.einsum("ni,n->i", x, y))
    # Left-one-out misses: the fit's own would overstate its precision.
    leverage = (np.einsum("ni,ij->nj", x, inverse) * x).sum(axis=1) + files / max(len(y), 2 * files)
    left_out = (y - (x * weights).sum(axis=1)) / np.maximum(1 - leverage, 0.1)
    model = Retention(weights, means[:, -1] - (means[:, :-1] * weights).sum(axis=1), 1.0, 0.0, 1.0)
    misses = model.misses(wrong)
    misses = misses[np.isfinite(misses)]
    if min(len(misses), len(y)) < _MIN_PEPTIDES:
        return None
    centre = float(np.median(misses))
    widths = float(np.median(np.abs(left_out))), float(np.median(np.abs(misses - centre)))
    if not 0 < widths[0] < 0.8 * widths[1]:
        return None
    return model._replace(right_width=widths[0], wrong_centre=centre, wrong_width=widths[1])

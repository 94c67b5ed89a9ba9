"""Whether peptides belong to spectra, by their fragments, where precursors cannot tell."""

import numpy as np

from peplik.conf._chemistry import RESIDUE_MASSES
from peplik.kernels._arrays import PROTON, WATER, Floats, Ints, Peptides, owners
from peplik.pipeline._candidates._results._naming import Spectra

_MASSES = np.array(RESIDUE_MASSES)
_STRONGEST = 60
_SPAN = 2e6  # above any m/z, so that one search serves all the spectra
_PAIRS_AT_ONCE = 2000
_MIN_WIN_RATE, _MIN_SIGMAS = 0.75, 3.0


def fragment_support(
    peptides: Peptides, peptide: Ints, spectra: Spectra, rows: Ints, tolerance: float
) -> Floats:
    """For pairs of a `peptide` and a row of `spectra`, how many strong peaks its ions meet."""
    support = np.zeros(len(rows))
    for first in range(0, len(rows), _PAIRS_AT_ONCE):
        pairs = np.arange(first, min(first + _PAIRS_AT_ONCE, len(rows)))
        distinct, spectrum = np.unique(rows[pairs], return_inverse=True)
        peaks = spectra.peaks(distinct)
        owner = owners(peaks.offsets)
        rank = np.argsort(np.lexsort((-peaks.intensity, owner))) - peaks.offsets[owner]
        strong = rank < _STRONGEST
        keys = np.append((owner * _SPAN + peaks.mz)[strong], np.inf)
        weights = np.append(1 - rank[strong] / (2 * _STRONGEST), 0)
        pair, mz = _ions(peptides.take(peptide[pairs]))
        wanted = spectrum[pair] * _SPAN + mz
        nearest = np.searchsorted(keys, wanted - tolerance)
        met = keys[nearest] <= wanted + tolerance
        support[pairs] = np.bincount(pair, weights[nearest] * met, len(pairs))
    return support


def beats_chance(own: Floats, others: Floats) -> bool:
    """A sign test of the support in the spectra that a pairing gives, against that in others.

    An engine chose even its wrong hits for their fragments, so the true pairing wins nearly always.
    """
    wins, losses = int(np.sum(own > others)), int(np.sum(own < others))
    decided = max(wins + losses, 1)
    return bool(wins >= _MIN_WIN_RATE * decided and wins - losses >= _MIN_SIGMAS * decided**0.5)


def _ions(peptides: Peptides) -> tuple[Ints, Floats]:
    """Singly charged b and y ions: each one's peptide, and its m/z."""
    owner = owners(peptides.offsets)
    sums = np.append(0, np.cumsum(_MASSES[peptides.residues] + peptides.deltas))
    b = sums[1:] - sums[peptides.offsets[:-1]][owner] + peptides.n_term[owner]
    y = sums[peptides.offsets[1:]][owner] - sums[1:] + peptides.c_term[owner] + WATER
    inner = np.arange(1, len(owner) + 1) < peptides.offsets[1:][owner]
    return np.tile(owner[inner], 2), np.concatenate([b[inner], y[inner]]) + PROTON

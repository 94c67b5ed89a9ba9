"""The scores that the paper compares with: XCorr, Zhang's similarity index, and their gaps."""

from typing import NamedTuple

import numpy as np

from peplik.conf._chemistry import RESIDUE_MASSES
from peplik.kernels._arrays import PROTON, WATER, Floats, Ints, Peaks, Peptides, gather, owners

_LAGS = 75
_WINDOWS = 10
_WINDOW_HEIGHT = 50.0
_MIN_SHARE = 0.05
_XCORR_SCALE = 0.005
_MAX_FRAGMENT_CHARGE = 3
# A key is a spectrum's row times this, plus a bin.
_STRIDE = 1 << 32


class Grid(NamedTuple):
    """Bins of m/z. By default one for each nominal mass, with edges where fragments are rare."""

    width: float = 1.0005
    offset: float = 0.4

    def bins(self, mz: Floats) -> Ints:
        return np.floor(mz / self.width + 1 - self.offset).astype(np.int64)


def xcorr(observed: Peaks, spectrum: Ints, peptides: Peptides, charges: Ints, grid: Grid) -> Floats:
    """For each peptide: R(0) less the mean of R(-75) to R(75), on SEQUEST's scale.

    R correlates a flat ladder of b and y ions with the peptide's raw `spectrum`, whose square
    roots are levelled in ten windows. Fragments carry up to one charge less than the precursor.
    """
    keys, heights = _levelled(observed, grid)
    peptide, mz = _ladders(peptides, charges)
    peptide, bins = np.divmod(np.unique(peptide * _STRIDE + grid.bins(mz)), _STRIDE)
    ions, below = spectrum[peptide] * _STRIDE + bins, np.append(0.0, np.cumsum(heights))

    def within(lags: int) -> Floats:
        first, stop = np.searchsorted(keys, ions - lags), np.searchsorted(keys, ions + lags + 1)
        return np.asarray(below[stop] - below[first])

    excess = within(0) - within(_LAGS) / (2 * _LAGS + 1)
    return _XCORR_SCALE * np.bincount(peptide, excess, len(spectrum)).astype(np.float64)


def similarity_index(observed: Peaks, spectrum: Ints, theoretical: Peaks, grid: Grid) -> Floats:
    """For each theoretical spectrum: Σ √(o·t) / √(Σ o · Σ t) over bins, against its `spectrum`."""
    offsets, items = gather(observed.offsets, spectrum)
    paired = Peaks(offsets, observed.mz[items], observed.intensity[items])
    (keys, shares), (other_keys, other_shares) = (
        _shares(each, grid) for each in (paired, theoretical)
    )
    common, one, other = np.intersect1d(keys, other_keys, assume_unique=True, return_indices=True)
    terms = np.sqrt(shares[one] * other_shares[other])
    return np.bincount(common // _STRIDE, terms, len(spectrum)).astype(np.float64)


def gap(scores: Floats, spectrum: Ints) -> Floats:
    """Each candidate's lead over the best of its spectrum's others. A lone one leads 0."""
    best, second = np.full((2, spectrum.max(initial=-1) + 1), -np.inf)
    order = np.lexsort((-scores, spectrum))
    is_best = np.zeros(len(scores), np.bool_)
    is_best[order] = np.diff(spectrum[order], prepend=-1) != 0
    best[spectrum[is_best]] = scores[is_best]
    np.maximum.at(second, spectrum[~is_best], scores[~is_best])
    second[np.isinf(second)] = 0.0
    return np.asarray(scores - np.where(is_best, second[spectrum], best[spectrum]))


def delta_cn(xcorrs: Floats, spectrum: Ints) -> Floats:
    """The `gap` as a share of the spectrum's best XCorr, or 0 where that is not positive."""
    lead = gap(xcorrs, spectrum)
    best = np.zeros(spectrum.max(initial=-1) + 1)
    np.maximum.at(best, spectrum, xcorrs)
    return np.asarray(lead / np.where(best > 0, best, np.inf)[spectrum])


def _binned(peaks: Peaks, grid: Grid) -> tuple[Ints, Ints]:
    """The occupied keys, and the first peak of each."""
    keys = owners(peaks.offsets) * _STRIDE + grid.bins(peaks.mz)
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    return keys[firsts], firsts


def _shares(peaks: Peaks, grid: Grid) -> tuple[Ints, Floats]:
    keys, firsts = _binned(peaks, grid)
    sums = np.add.reduceat(peaks.intensity.astype(np.float64), firsts)
    return keys, sums / np.bincount(keys // _STRIDE, sums)[keys // _STRIDE]


def _levelled(peaks: Peaks, grid: Grid) -> tuple[Ints, Floats]:
    keys, firsts = _binned(peaks, grid)
    heights = np.sqrt(np.maximum.reduceat(peaks.intensity, firsts), dtype=np.float64)
    owner, bins = np.divmod(keys, _STRIDE)
    last = bins[np.searchsorted(owner, owner, side="right") - 1]
    window = bins // (last // _WINDOWS + 1)
    tallest = np.zeros((len(peaks.offsets) - 1, _WINDOWS))
    np.maximum.at(tallest, (owner, window), heights)
    kept = heights > _MIN_SHARE * tallest.max(axis=1)[owner]
    return keys, kept * heights * _WINDOW_HEIGHT / tallest[owner, window]


def _ladders(peptides: Peptides, charges: Ints) -> tuple[Ints, Floats]:
    """The peptide and the m/z of every b and y ion."""
    before = np.append(0.0, np.cumsum(np.take(RESIDUE_MASSES, peptides.residues) + peptides.deltas))
    owner = owners(peptides.offsets)
    cut = np.flatnonzero(np.diff(owner) == 0) + 1
    owner = owner[cut]
    b = before[cut] - before[peptides.offsets[owner]] + peptides.n_term[owner]
    y = before[peptides.offsets[owner + 1]] - before[cut] + peptides.c_term[owner] + WATER
    owner, masses = np.append(owner, owner), np.append(b, y)
    most = np.clip(charges - 1, 1, _MAX_FRAGMENT_CHARGE)[owner]
    ion, extra = np.nonzero(np.arange(_MAX_FRAGMENT_CHARGE) < most[:, None])
    return owner[ion], masses[ion] / (extra + 1) + PROTON

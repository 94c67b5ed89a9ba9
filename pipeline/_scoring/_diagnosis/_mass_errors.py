"""The mass errors of explained spectra: their drift in each file, and windows that hold them."""

import math
from typing import NamedTuple

import numpy as np

from peplik.conf._tolerance import Drift, Tolerance
from peplik.kernels._arrays import ISOTOPE_STEP, WATER, Bools, Floats, Ints
from peplik.pipeline._scoring._diagnosis._explanation import MAX_OFFSET_PPM, Explained, Probe
from peplik.pipeline._spectra import drift_ppm, drift_terms

MIN_SPECTRA = 5
_MIN_OF_A_FILE = 3
_MAX_SPREAD_PPM = 60.0  # Masses that were never measured well spread four times as far.
_PULL = 15.0  # in spectra: of a slope toward that of all files, and of that toward none
_ISOTOPE_SHARE = 0.01
_MIN_PPM, _SPREADS = 10, 6


class Errors(NamedTuple):
    """Of one kind of ion, with an entry for each explained spectrum."""

    mass: Floats  # that a tolerance in ppm is a share of
    measured: Floats  # Da, as the file has it
    left: Floats  # Da, once the drift and any isotope error are removed
    drifts: tuple[Drift, ...]  # by file; none for masses of low accuracy

    @property
    def spread_ppm(self) -> float:
        return _spread(1e6 * self.left / self.mass)


class MassErrors(NamedTuple):
    precursor: Errors
    fragment: Errors
    isotope: Ints  # of each precursor

    @property
    def precursor_tol(self) -> Tolerance:
        """Wide, since the spectra that tags place are the strongest and the most accurate."""
        errors = self.precursor
        if not errors.drifts:
            return Tolerance(
                da=max(1.0, math.ceil(2.6 * np.quantile(np.abs(errors.left), 0.95)) / 2)
            )
        return Tolerance(ppm=max(_MIN_PPM, 5 * math.ceil(_SPREADS * errors.spread_ppm / 5)))

    @property
    def is_core(self) -> Bools:
        """The others are mostly of a peptide that was only isolated with the precursor."""
        return np.abs(self.precursor.left) <= self.precursor_tol.at(self.precursor.mass)

    @property
    def isotope_errors(self) -> tuple[int, ...]:
        errors = self.precursor
        if not errors.drifts:
            return (0,)
        is_near = np.abs(1e6 * errors.left / errors.mass) <= 3 * errors.spread_ppm
        # They count together, since the sample's strong precursors are the least often mistaken.
        others = self.isotope[is_near & np.isin(self.isotope, (-1, 2, 3))].tolist()
        if len(others) < max(3, _ISOTOPE_SHARE * is_near.sum()):
            return (0, 1)
        return tuple(range(min(0, *others), max(1, *others) + 1))


def measure_errors(probe: Probe, explained: Explained, files: int) -> MassErrors | None:
    """`probe` has its wide windows. None where too few spectra are explained."""
    if explained.count_right < max(MIN_SPECTRA, 0.6 * len(explained.targets)):
        return None
    rows, sides = explained.targets, probe.sides
    mz, seconds, file, _ = probe.precursors.take(rows)
    masses = explained.ends.masses[rows]
    gap = sides.total[rows] - masses.sum(axis=1)
    isotope = np.rint(gap / ISOTOPE_STEP).astype(np.int64)
    mass = sides.total[rows] + WATER
    precursor = _errors(mass, gap - isotope * ISOTOPE_STEP, mz, seconds, file, files)
    typical = abs(np.median(1e6 * precursor.measured / mass))
    if precursor.spread_ppm > _MAX_SPREAD_PPM * min(1, len(rows) / 20) or typical > MAX_OFFSET_PPM:
        precursor, isotope = Errors(mass, gap, gap, ()), np.zeros_like(isotope)

    error = sides.mass[rows] - masses[np.arange(len(rows)), sides.measured[rows]]
    mz = probe.fragment_mz[rows]
    fragment = Errors(mz, error, error - np.median(error), ())
    if probe.resolved:
        fragment = _errors(mz, error, mz, seconds, file, files)
    return MassErrors(precursor._replace(measured=gap), fragment, isotope)


def narrowed(probe: Probe, errors: MassErrors) -> Probe:
    """Recalibrated, and with the windows that the errors call for."""
    sides, (mz, seconds, file, _) = probe.sides, probe.precursors
    total = sides.total - (sides.total + WATER) * _shift(errors.precursor, mz, seconds, file)
    mass = sides.mass - probe.fragment_mz * _shift(
        errors.fragment, probe.fragment_mz, seconds, file
    )
    reach = sides.reach
    if probe.resolved:
        reach = np.minimum(reach, 0.01 + 5e-6 * errors.fragment.spread_ppm * probe.fragment_mz)
    window = errors.precursor_tol.at(total)
    sides = sides._replace(mass=mass, reach=reach, total=total, total_reach=window)
    return probe._replace(sides=sides, isotopes=errors.isotope_errors)


def _shift(errors: Errors, mz: Floats, seconds: Floats, file: Ints) -> Floats:
    shares = np.zeros(len(mz))
    for number in np.unique(file).tolist() if errors.drifts else ():
        rows = file == number
        shares[rows] = 1e-6 * drift_ppm(errors.drifts[number], mz[rows], seconds[rows])
    return shares


def _errors(
    mass: Floats, error: Floats, mz: Floats, seconds: Floats, file: Ints, files: int
) -> Errors:
    """Each file has its own offset, and slopes that are drawn toward those of all the files."""
    ppm = 1e6 * error / mass
    overall = float(np.median(ppm))
    drifts, own_rows = [Drift(overall)] * files, {}
    terms, offsets = np.zeros((len(ppm), 3)), np.full(len(ppm), overall)
    for number in np.flatnonzero(np.bincount(file) >= _MIN_OF_A_FILE).tolist():
        rows = own_rows[number] = np.flatnonzero(file == number)
        times = seconds[rows][np.isfinite(seconds[rows])]
        span = (float(times.min()), float(times.max())) if len(times) else (0.0, 0.0)
        drifts[number] = Drift(float(np.median(ppm[rows])), seconds=span)
        terms[rows] = drift_terms(drifts[number], mz[rows], seconds[rows])
        offsets[rows] = drifts[number].offset
    centred = ppm - offsets
    spread = _spread(centred)
    common = _robust_fit(terms, centred, np.zeros(4), spread)
    for number, rows in own_rows.items():
        offset, *slopes = _robust_fit(terms[rows], centred[rows], common, spread).tolist()
        offset += drifts[number].offset
        # An offset that differs from the others' by no more than chance is mostly chance.
        chance = 4 * spread**2 / len(rows)
        offset -= (offset - overall) * chance / (chance + (offset - overall) ** 2)
        drifts[number] = drifts[number]._replace(offset=offset, slopes=tuple(slopes))
    fitted = Errors(mass, error, error, tuple(drifts))
    return fitted._replace(left=error - mass * _shift(fitted, mz, seconds, file))


def _robust_fit(terms: Floats, ppm: Floats, home: Floats, spread: float) -> Floats:
    """An intercept and slopes, by reweighted least squares. Sums keep clear of BLAS."""
    design = np.column_stack([np.ones(len(ppm)), terms])
    pull, fitted = np.array([1e-6, *[_PULL / 4] * terms.shape[1]]), home
    for _ in range(6):
        weight = 1 / (1 + ((ppm - (design * fitted).sum(axis=1)) / (2.5 * spread)) ** 2)
        normal = np.einsum("ni,n,nj->ij", design, weight, design) + np.diag(pull)
        fitted = np.linalg.solve(normal, np.einsum("ni,n->i", design, weight * ppm) + pull * home)
    return fitted


def _spread(errors: Floats) -> float:
    """A standard deviation that outliers do not move."""
    return max(1.4826 * float(np.median(np.abs(errors))), 0.1)

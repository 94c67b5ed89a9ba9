"""Observed spectra drawn from the generative model, with the origin of every peak."""

from typing import NamedTuple

import numpy as np

from peplik.conf._presets import Plan
from peplik.kernels._arrays import ISOTOPE_STEP, Floats, Ints, Peaks, offsets_of, owners
from peplik.kernels._likelihood import Theoretical
from peplik.pipeline._likelihood import Parameters, error_scale
from peplik.pipeline._spectra import Cleaned

NOISE, ISOTOPE = -1, -2
NOISE_PER_THEORETICAL_PEAK = 0.9  # as in the paper's simulation
_MIN_RANGE = 100.0
_ISOTOPE_SHARE = 0.2


class Drawn(NamedTuple):
    """Spectra on the cleaned scale, which is where the model lives."""

    spectra: Cleaned
    emitter: Ints  # by observed peak: a place in its theoretical spectrum, or NOISE
    mu: Floats  # by spectrum


def draw_spectra(
    theoretical: Theoretical, parameters: Parameters, plan: Plan, rng: np.random.Generator
) -> Drawn:
    """One observed spectrum for each theoretical one, with noise over the same m/z range."""
    sizes, owner = np.diff(theoretical.offsets), owners(theoretical.offsets)
    mu = np.full(len(sizes), parameters.mu)
    if plan.method.mu_precision:
        mu += rng.standard_normal(len(mu)) / np.sqrt(plan.method.mu_precision)
    ion = np.flatnonzero(
        rng.logistic(size=len(owner)) < mu[owner] + parameters.beta * theoretical.y
    )
    multiply_charged = theoretical.level[ion]
    ion_bin = rng.choice(len(parameters.f1), len(ion), p=parameters.f1 / parameters.f1.sum())
    ion_mz = theoretical.mz[ion] + _errors(theoretical.mz[ion], ion_bin, parameters, plan, rng)

    padded = np.append(theoretical.mz, _MIN_RANGE)
    low = np.where(sizes, padded[theoretical.offsets[:-1]], _MIN_RANGE)
    span = np.maximum((padded[theoretical.offsets[1:] - 1] - low) * (sizes > 0), _MIN_RANGE)
    noise_counts = np.maximum(np.rint(NOISE_PER_THEORETICAL_PEAK * sizes), 1).astype(np.int64)
    noise = owners(offsets_of(noise_counts))
    noise_bin = rng.choice(len(parameters.f0), len(noise), p=parameters.f0 / parameters.f0.sum())
    noise_mz = low[noise] + span[noise] * rng.random(len(noise))

    spectrum, mz = np.append(owner[ion], noise), np.append(ion_mz, noise_mz)
    value = _values(np.append(ion_bin, noise_bin), parameters.edges, plan, rng)
    emitter = np.append(ion - theoretical.offsets[owner[ion]], np.full(len(noise), NOISE))
    isotopes = np.zeros(len(mz), np.uint8)
    if plan.sees_isotopes:
        isotopes[: len(ion)] = _categories(parameters.ion_isotopes[multiply_charged, ion_bin], rng)
        isotopes[len(ion) :] = _categories(parameters.noise_isotopes[noise_bin], rng)
    # Cleaning turns these intensities back into ranks, or into their fourth roots.
    intensity = 100 / (1.01 - value) if plan.method.rank_bins else 1000 * value**4
    offsets, order = _in_order(spectrum, mz, len(sizes))
    columns = (mz, intensity.astype(np.float32), value, 1 / span[spectrum], isotopes)
    spectra = Cleaned._make([offsets, *(column[order] for column in columns)])
    return Drawn(spectra, emitter[order], mu)


def raw_peaks(drawn: Drawn) -> tuple[Peaks, Ints]:
    """The peaks as an instrument would list them, isotopes included, and their emitters."""
    spectra, spectrum = drawn.spectra, owners(drawn.spectra.offsets)
    split = np.flatnonzero(spectra.isotopes)
    mz = np.append(spectra.mz, spectra.mz[split] + ISOTOPE_STEP / spectra.isotopes[split])
    intensity = np.append(spectra.intensity, _ISOTOPE_SHARE * spectra.intensity[split])
    intensity[split] *= 1 - _ISOTOPE_SHARE
    emitter = np.append(drawn.emitter, np.full(len(split), ISOTOPE))
    offsets, order = _in_order(np.append(spectrum, spectrum[split]), mz, len(drawn.mu))
    return Peaks(offsets, mz[order], intensity[order]), emitter[order]


def _categories(probabilities: Floats, rng: np.random.Generator) -> Ints:
    """One draw from each row."""
    below = np.cumsum(probabilities, axis=1)
    drawn: Ints = np.sum(below < rng.random((len(below), 1)) * below[:, -1:], axis=1)
    return drawn


def _errors(
    mz: Floats, bins: Ints, parameters: Parameters, plan: Plan, rng: np.random.Generator
) -> Floats:
    """A normal truncated at the tolerance, or for an outlier anywhere within it."""
    reach = plan.fragment_tol.at(mz)
    sigma = parameters.sigma[bins] * error_scale(mz, plan)
    errors = rng.uniform(-reach, reach)
    waiting = np.flatnonzero(rng.random(len(mz)) >= parameters.outliers)
    while len(waiting):
        # Where the normal is the wider of the two, uniform proposals are refused less often.
        width, limit = sigma[waiting], reach[waiting]
        wide = width > limit
        trial = np.where(wide, rng.uniform(-limit, limit), rng.normal(0.0, width))
        chance = np.where(wide, np.exp(-0.5 * (trial / width) ** 2), np.abs(trial) <= limit)
        errors[waiting] = trial
        waiting = waiting[rng.random(len(waiting)) >= chance]
    return errors


def _values(bins: Ints, edges: Floats, plan: Plan, rng: np.random.Generator) -> Floats:
    """Uniform within each bin. The model leaves the ends of the outer two open."""
    ends = (0.0, 1.0) if plan.method.rank_bins else (0.7 * edges[0], 1.3 * edges[-1])
    bounds = np.concatenate([ends[:1], edges, ends[1:]])
    return rng.uniform(bounds[bins], bounds[bins + 1])


def _in_order(spectrum: Ints, mz: Floats, count: int) -> tuple[Ints, Ints]:
    """The offsets of `count` spectra, and the order that sorts peaks by spectrum and m/z."""
    order = np.argsort(spectrum * (np.ptp(mz) + 1) + mz, kind="stable")
    return offsets_of(np.bincount(spectrum, minlength=count)), order

"""The likelihood's parameters for one precursor charge, and the kernel inputs that they give."""

import dataclasses
from collections.abc import Collection

import numpy as np

from peplik.conf._presets import Method, Plan
from peplik.kernels._arrays import Floats
from peplik.kernels._intercept import Emission
from peplik.kernels._likelihood import Evidence, Scoring, normal_shares
from peplik.pipeline._spectra import Cleaned

BINS = 10
ISOTOPE_STATES = 3
# Charges above this share its parameters.
MAX_CHARGE_CLASS = 4
VALUE_GRID = np.linspace(0.0, 8.0, 8001)
_RANK_EDGES = 1 - np.array([0.76, 0.57, 0.42, 0.3, 0.21, 0.14, 0.09, 0.05, 0.02])


@dataclasses.dataclass(frozen=True, eq=False)
class Parameters:
    """The paper's β, μ, σ, f0 and f1 for one precursor charge, with outliers and isotopes."""

    beta: float
    mu: float  # the centre of the prior on each spectrum's μ; without a prior, their mean
    sigma: Floats  # (BINS,) in Da at m/z 1000, by the observed peak's intensity
    outliers: float  # the share of emitted peaks that land anywhere within the tolerance
    edges: Floats  # (BINS - 1,) between the bins of `Cleaned.value`
    f0: Floats  # (BINS,) probabilities
    f1: Floats  # (BINS,)
    noise_isotopes: Floats  # (BINS, ISOTOPE_STATES)
    ion_isotopes: Floats  # (2, BINS, ISOTOPE_STATES) for singly and multiply charged ions

    def scoring(self, method: Method) -> Scoring:
        ions = self.f1[:, None] * self.ion_isotopes
        ratios = (ions / (self.f0[:, None] * self.noise_isotopes)).reshape(2, -1)
        emission = Emission(float(self.beta), float(self.mu), method.mu_precision)
        return Scoring(emission, ratios, method.summed, method.clip_to_range)

    def evidence(self, spectra: Cleaned, plan: Plan) -> Evidence:
        bins = np.searchsorted(self.edges, spectra.value, side="right")
        reach = plan.fragment_tol.at(spectra.mz)
        sigma = self.sigma[bins] * error_scale(spectra.mz, plan)
        inside = np.empty(len(sigma))
        normal_shares(reach / sigma, inside)
        return Evidence(
            spectra.offsets,
            spectra.mz,
            reach,
            sigma,
            (1 - self.outliers) / (np.sqrt(2 * np.pi) * sigma * inside * spectra.density),
            self.outliers / (2 * reach * spectra.density),
            (bins * ISOTOPE_STATES + spectra.isotopes).astype(np.uint8),
        )


def error_scale(mz: Floats, plan: Plan) -> Floats:
    """The size of mass errors at `mz`, relative to m/z 1000."""
    return (mz + 300.0) / 1300.0 if plan.high_resolution else np.ones(len(mz))


def first_guess(plan: Plan, edges: Floats = _RANK_EDGES) -> Parameters:
    """Where training starts when there is no model to start from."""
    even = np.full(BINS, 1 / BINS)
    rising = np.arange(1, BINS + 1) / (BINS * (BINS + 1) / 2)
    return Parameters(
        beta=3.0,
        mu=-2.5,
        sigma=np.full(BINS, plan.fragment_tol.at(1000.0) / 5),
        outliers=0.1 if plan.method.robust_errors else 0.0,
        edges=edges,
        f0=even,
        f1=rising,
        noise_isotopes=np.full((BINS, ISOTOPE_STATES), 1 / ISOTOPE_STATES),
        ion_isotopes=np.full((2, BINS, ISOTOPE_STATES), 1 / ISOTOPE_STATES),
    )


def nearest_charge(known: Collection[int], charge: int) -> int:
    """The charge in `known` that stands in for `charge`. Of two equally near, the higher."""
    return min(known, key=lambda other: (abs(other - charge), -other))


def paper_edges(histogram: Floats) -> Floats:
    """Nine equally full bins and one for the top 1%, from counts between `VALUE_GRID`."""
    below = np.cumsum(histogram) / histogram.sum()
    return VALUE_GRID[1 + np.searchsorted(below, 0.11 * np.arange(1, BINS))]

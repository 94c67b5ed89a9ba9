"""Predicted spectra, cleaned as the likelihood takes them."""

from peplik.conf._presets import Plan
from peplik.kernels._arrays import Ints, Peaks, Peptides
from peplik.kernels._likelihood import Theoretical
from peplik.pipeline._prediction._predictor import Predictor
from peplik.pipeline._spectra import clean_theoretical


def theoretical_spectra(
    peptides: Peptides, charges: Ints, predictor: Predictor, plan: Plan
) -> Theoretical:
    fragments = predictor.predict(
        peptides, charges, max_peaks=plan.method.max_predicted, floor=plan.method.ladder_share
    )
    peaks = Peaks(fragments.offsets, fragments.mz, fragments.intensity)
    return clean_theoretical(peaks, fragments.charge, plan)

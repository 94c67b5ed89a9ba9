"""The generative model: σ, β, f0 and f1.

In: cleaned spectra paired with theoretical ones. Out: sufficient statistics, updated parameters,
m/z calibrations, and the model file.
"""

from peplik.pipeline._likelihood._calibration import (
    Calibration,
    calibrate,
    calibration_statistics,
    no_calibration,
)
from peplik.pipeline._likelihood._model import Model, load_model, plan_and_model, save_model
from peplik.pipeline._likelihood._parameters import (
    BINS,
    MAX_CHARGE_CLASS,
    VALUE_GRID,
    Parameters,
    error_scale,
    first_guess,
    nearest_charge,
    paper_edges,
)
from peplik.pipeline._likelihood._statistics import (
    Anchor,
    Examples,
    Statistics,
    collect,
    halfway,
    log_prior,
    match_peaks,
    update,
)

__all__ = [
    "BINS",
    "MAX_CHARGE_CLASS",
    "VALUE_GRID",
    "Anchor",
    "Calibration",
    "Examples",
    "Model",
    "Parameters",
    "Statistics",
    "calibrate",
    "calibration_statistics",
    "collect",
    "error_scale",
    "first_guess",
    "halfway",
    "load_model",
    "log_prior",
    "match_peaks",
    "nearest_charge",
    "no_calibration",
    "paper_edges",
    "plan_and_model",
    "save_model",
    "update",
]

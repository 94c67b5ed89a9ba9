"""A model: a predictor of spectra, and the likelihood's parameters by charge. One `.npz` file."""

import dataclasses
import functools
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from peplik.conf._errors import InputError
from peplik.conf._presets import PRESETS, Plan, resolve
from peplik.conf._settings import Settings
from peplik.pipeline._io import atomic
from peplik.pipeline._likelihood._parameters import Parameters, first_guess, nearest_charge
from peplik.pipeline._prediction import Predictor, shipped_predictor

MODEL_VERSION = 1
_PREDICTOR = "predictor."
_SAME_ANALYSER = 3.0
_MAX_BYTES = 256 << 20


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """What a model file holds: an intensity predictor, and `Parameters` by precursor charge."""

    preset: str
    predictor: Predictor
    parameters: Mapping[int, Parameters]
    fragment_tol: str  # that they were fitted at

    def for_charge(self, charge: int) -> Parameters:
        return self.parameters[nearest_charge(self.parameters, charge)]


def plan_and_model(settings: Settings, default_preset: str) -> tuple[Plan, Model]:
    """The model that `settings` names, or else the shipped one, and the settings resolved."""
    if settings.model is None:
        model = shipped_model(settings.preset or default_preset)
    else:
        model = load_model(Path(settings.model))
        if settings.preset not in (None, model.preset):
            raise InputError(
                f"{settings.model}: the model is for --preset {model.preset}, not {settings.preset}"
            )
        settings = dataclasses.replace(settings, model=os.fspath(settings.model))
    fitted = resolve(Settings(fragment_tol=model.fragment_tol), model.preset)
    tolerance = settings.fragment_tol or model.fragment_tol
    plan = resolve(dataclasses.replace(settings, fragment_tol=tolerance), model.preset)
    parameters = {charge: _carried(each, fitted, plan) for charge, each in model.parameters.items()}
    return plan, Model(model.preset, model.predictor, parameters, str(plan.fragment_tol))


def _carried(parameters: Parameters, fitted: Plan, used: Plan) -> Parameters:
    """A very different tolerance means another analyser, such as a trap behind an HCD cell."""
    ratio = used.fragment_tol.at(1000.0) / fitted.fragment_tol.at(1000.0)
    if not 1 / _SAME_ANALYSER < ratio < _SAME_ANALYSER:
        parameters = dataclasses.replace(parameters, sigma=parameters.sigma * ratio)
    if used.sees_isotopes != fitted.sees_isotopes:
        flat = first_guess(used)
        parameters = dataclasses.replace(
            parameters, noise_isotopes=flat.noise_isotopes, ion_isotopes=flat.ion_isotopes
        )
    return parameters


@functools.cache
def shipped_model(preset: str) -> Model:
    """Presets share their predictors, so a shipped model is kept as its two halves."""
    text = (
        resources.files("peplik.conf").joinpath("models", f"likelihood-{preset}.json").read_text()
    )
    predictor = shipped_predictor(PRESETS[preset].activation, PRESETS[preset].predictor)
    return _from_json(json.loads(text), predictor)


def likelihood_json(model: Model) -> dict[str, Any]:
    return {
        "format": "model",
        "format_version": MODEL_VERSION,
        "preset": model.preset,
        "fragment_tol": model.fragment_tol,
        "charges": {
            str(charge): {name: np.asarray(value).tolist() for name, value in vars(fit).items()}
            for charge, fit in sorted(model.parameters.items())
        },
    }


def save_model(model: Model, path: Path) -> None:
    arrays: dict[str, Any] = {_PREDICTOR + k: v for k, v in model.predictor.to_arrays().items()}
    arrays["likelihood"] = np.frombuffer(json.dumps(likelihood_json(model)).encode(), np.uint8)
    with atomic(path) as draft, draft.open("wb") as file:
        np.savez(file, **arrays)


def load_model(path: Path) -> Model:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                raise ValueError
        with np.load(path, allow_pickle=False) as stored:
            record = json.loads(stored["likelihood"].tobytes())
            if record["format_version"] > MODEL_VERSION:
                raise InputError("the model was written by a newer peplik: upgrade to read it")
            names = [name for name in stored if name.startswith(_PREDICTOR)]
            arrays = {name.removeprefix(_PREDICTOR): stored[name] for name in names}
        return _from_json(record, Predictor.from_arrays(arrays))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read the model: {error.strerror or error}") from None
    except (ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path}: not a peplik model, or a damaged one") from None


def _from_json(record: Mapping[str, Any], predictor: Predictor) -> Model:
    # Kernels check no bounds, so every shape must be as expected.
    template = vars(
        first_guess(resolve(Settings(fragment_tol=str(record["fragment_tol"])), record["preset"]))
    )
    parameters = {}
    for charge, stored in dict(record["charges"]).items():
        fields: dict[str, Any] = {}
        for name, example in template.items():
            value = np.array(stored[name], np.float64).reshape(np.shape(example))
            if not np.isfinite(value).all() or (value.ndim and value.min() <= 0):
                raise ValueError(name)
            fields[name] = value if value.ndim else float(value)
        if not (0 <= fields["outliers"] < 1 and max(abs(fields["beta"]), abs(fields["mu"])) <= 40):
            raise ValueError(charge)
        parameters[int(charge)] = Parameters(**fields)
    if not parameters:
        raise ValueError("no charges")
    return Model(record["preset"], predictor, parameters, record["fragment_tol"])

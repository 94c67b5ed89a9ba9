import io
import json

import numpy as np
import pytest

from peplik.conf._errors import InputError
from peplik.conf._presets import PRESETS
from peplik.jobs import Settings
from peplik.pipeline._likelihood import load_model, plan_and_model, save_model
from peplik.pipeline._likelihood._model import likelihood_json, shipped_model


@pytest.mark.parametrize("preset", PRESETS)
def test_a_model_survives_its_file(tmp_path, preset):
    model = shipped_model(preset)
    save_model(model, tmp_path / "any name")
    loaded = load_model(tmp_path / "any name")
    assert likelihood_json(loaded) == likelihood_json(model)
    np.testing.assert_array_equal(loaded.predictor.weights, model.predictor.weights)


def rewritten(path, change):
    arrays = dict(np.load(path))
    record = json.loads(arrays["likelihood"].tobytes())
    change(record)
    out = io.BytesIO()
    np.savez(out, **{**arrays, "likelihood": np.frombuffer(json.dumps(record).encode(), np.uint8)})
    return out.getvalue()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: b"", "not a peplik model"),
        (lambda path: path.read_bytes()[:5000], "not a peplik model"),
        (lambda path: rewritten(path, lambda r: r.update(format_version=2)), "newer peplik"),
        (lambda path: rewritten(path, lambda r: r["charges"]["2"]["f0"].pop()), "damaged"),
        (lambda path: rewritten(path, lambda r: r["charges"]["2"].update(outliers=2)), "damaged"),
        (lambda path: rewritten(path, lambda r: r["charges"]["2"].update(beta=1e9)), "damaged"),
        (lambda path: rewritten(path, lambda r: r.update(preset="uvpd")), "damaged"),
    ],
)
def test_a_damaged_or_newer_model_is_refused_by_name(tmp_path, damage, cause):
    path = tmp_path / "mine.npz"
    save_model(shipped_model("hcd"), path)
    path.write_bytes(damage(path))
    with pytest.raises(InputError, match=rf"mine\.npz: .*{cause}"):
        load_model(path)


def test_a_model_brings_its_preset_and_fits_no_other(tmp_path):
    path = str(tmp_path / "mine.npz")
    save_model(shipped_model("qtof"), tmp_path / "mine.npz")
    assert plan_and_model(Settings(model=path), "hcd")[0].preset == "qtof"
    with pytest.raises(InputError, match="for --preset qtof, not paper"):
        plan_and_model(Settings(model=path, preset="paper"), "hcd")


def test_a_model_keeps_its_tolerance_and_sigma_follows_another_analyser(tmp_path):
    shipped = shipped_model("hcd").for_charge(2).sigma
    _, near = plan_and_model(Settings(fragment_tol="30ppm"), "hcd")
    plan, far = plan_and_model(Settings(fragment_tol="0.5Da"), "hcd")
    np.testing.assert_array_equal(near.for_charge(2).sigma, shipped)
    assert not plan.high_resolution
    save_model(far, tmp_path / "trap-behind-hcd")
    plan, again = plan_and_model(Settings(model=str(tmp_path / "trap-behind-hcd")), "qtof")
    assert str(plan.fragment_tol) == "0.5Da"
    np.testing.assert_allclose(again.for_charge(2).sigma, 25 * shipped)

import re

import numpy as np
import pytest
from pyteomics import mass

from peplik.conf._tolerance import Tolerance
from peplik.kernels._arrays import Peaks
from peplik.pipeline._peptides import parse_peptidoforms
from peplik.pipeline._prediction import Predictor, fit_predictor, ion_labels, shipped_predictor

SEQUENCE = "HAEGSPLNVTDFK"


def spectrum(predictor, form, charge):
    fragments = predictor.predict(parse_peptidoforms([form]), np.array([charge]), max_peaks=999)
    peaks = zip(fragments.mz, fragments.intensity, fragments.charge, strict=True)
    return dict(zip(ion_labels(fragments).to_pylist(), peaks, strict=True))


@pytest.mark.parametrize("activation", ["etd", "ethcd"])
@pytest.mark.parametrize("precursor", [1, 2, 3, 5])
def test_each_label_names_its_mass(activation, precursor):
    peaks = spectrum(shipped_predictor(activation), SEQUENCE.replace("S", "S[Phospho]"), precursor)
    assert {"c7", "z7", "z7+H", "c7-H", "y8"} <= peaks.keys()
    assert not {"c5", "z8", "z8+H"} & peaks.keys()  # before the proline
    for label, (mz, _, charge) in peaks.items():
        series, size, hydrogen, power = re.fullmatch(r"(.)(\d+)([+-]H)?\^?(\d?)", label).groups()
        assert charge == int(power or 1) <= max(precursor - 1, 1)
        part = SEQUENCE[: int(size)] if series in "bc" else SEQUENCE[-int(size) :]
        added = 79.966331 * ("S" in part) + 1.007825 * {"+H": 1, "-H": -1, None: 0}[hydrogen]
        expected = mass.fast_mass(part, series.replace("z", "z-dot"), int(charge)) + added / charge
        assert mz == pytest.approx(expected, abs=1e-4), label


def test_the_charge_follows_the_basic_residue_and_collisions_add_b_and_y():
    etd, ethcd = shipped_predictor("etd"), shipped_predictor("ethcd")
    for form, stronger, weaker in (("RAVLGELSAG", "c5", "z5"), ("GAVLGELSAR", "z5", "c5")):
        peaks = spectrum(etd, form, 2)
        assert peaks[stronger][1] > 1.2 * peaks[weaker][1]
    assert spectrum(ethcd, SEQUENCE, 3)["y6"][1] > 3 * spectrum(etd, SEQUENCE, 3)["y6"][1]


def test_any_peptide_has_peaks():
    forms = ["G", "PP", "P" * 30, "R" * 200, "AW[-180]K[+9000]"]
    fragments = shipped_predictor("etd").predict(
        parse_peptidoforms(forms), np.array([2, 1, 8, 8, 3])
    )
    assert np.diff(fragments.offsets).min() > 0
    assert fragments.mz.min() > 0 and fragments.intensity.min() > 0


def test_the_rules_are_fitted_to_annotated_spectra_and_stored():
    rng, start = np.random.default_rng(0), shipped_predictor("etd")
    peptides = parse_peptidoforms(
        ["".join(rng.choice([*"ADEGHLSTV"], 11)) + "K" for _ in range(80)]
    )
    charges = np.full(80, 3)
    truth = shipped_predictor("ethcd").predict(peptides, charges, max_peaks=999)
    peaks = Peaks(truth.offsets, truth.mz + 0.003, truth.intensity)
    sources = np.zeros(80, np.int64)
    fitted = fit_predictor(
        start, "etd", "rules", peptides, charges, peaks, Tolerance(0.02), sources
    )
    stored = Predictor.from_arrays(fitted.to_arrays())
    before, after, wanted = (
        spectrum(each, "AEGHSLVTDLEK", 3)["y6"][1]
        for each in (start, stored, shipped_predictor("ethcd"))
    )
    assert 3 * before < after == pytest.approx(wanted, rel=0.3)

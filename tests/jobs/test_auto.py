"""Measured tolerances, the check of the settings, and --auto."""

import re
import shlex
import tomllib

import numpy as np
import pytest
from commands import peplik, record, tables
from synthetic import make_run

from peplik.jobs import Result

TMT = ("Carbamidomethyl@C", "TMT6plex@K,N-term")
ONE_PEPTIDE = ("--peptides-per-spectrum", 1, "--no-contaminants")


def simulated(folder, **settings):
    return make_run(
        folder, proteins=80, absent=0.1, **{"spectra": 400, "preset": "hcd", **settings}
    )


def search(run, out, *flags, status=0):
    log = peplik(
        "search", run.spectra, "--fasta", run.fasta, "--out", out, *flags, status=status
    ).log
    return record(out), log


def share_found(run, out):
    hits = Result(out).psms.to_pylist()
    best = [hit for hit in hits if hit["rank"] == hit["component"] == 1 and hit["q_value"] <= 0.01]
    return sum(map(run.is_right, best)) / sum(run.present)


def edited(run, name, pattern, change):
    path = run.spectra.with_name(name)
    text = re.sub(pattern, lambda found: f"{change(float(found[0])):.5f}", run.spectra.read_text())
    path.write_text(text)
    return run._replace(spectra=path)


def precursors(run, change):
    return edited(run, "precursors.mgf", r"(?<=PEPMASS=)[\d.]+", change)


def fragments(run, change):
    return edited(run, "fragments.mgf", r"(?m)^[\d.]+(?=\s)", change)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("plain"))


@pytest.mark.parametrize(
    "truth",
    [
        {"fixed_mod": TMT},
        {"fixed_mod": TMT, "preset": "trap-cid"},
        {"fixed_mod": ("Dimethyl@K,N-term",), "enzyme": "lys-c"},
        {"fixed_mod": ("Methylthio@C",), "enzyme": "asp-n"},
        {"enzyme": "chymotrypsin", "variable_mod": ("Oxidation@M", "Phospho@STY")},
        {"variable_mod": ("Oxidation@M", "Label:13C(6)15N(2)@K", "Label:13C(6)15N(4)@R")},
        {"specificity": "none", "min_length": 8, "max_length": 12},
    ],
    ids=lambda truth: "-".join(str(value) for value in truth.values()),
)
def test_auto_finds_what_was_simulated(tmp_path, truth):
    run = simulated(tmp_path, **truth)
    written, log = search(run, tmp_path / "out", "--auto", *ONE_PEPTIDE, "--strict")
    for name in {"fixed_mod", "variable_mod", "enzyme", "specificity"} & truth.keys():
        assert sorted(written["settings"][name]) == sorted(truth[name]), log
        assert any(
            each["setting"] == name and each["evidence"] in log for each in written["choices"]
        )
    assert share_found(run, tmp_path / "out") > 0.9


def test_auto_measures_a_label_that_has_no_name(tmp_path):
    run = simulated(tmp_path, fixed_mod=("Carbamidomethyl@C", "187.0912@K,N-term"))
    written, _ = search(run, tmp_path / "out", "--auto", *ONE_PEPTIDE)
    alkylation, label = written["settings"]["fixed_mod"]
    assert alkylation == "Carbamidomethyl@C"
    assert float(label.removesuffix("@K,N-term")) == pytest.approx(187.0912, abs=0.002)
    assert share_found(run, tmp_path / "out") > 0.9


def test_auto_adds_nothing_to_a_plain_run_and_its_settings_file_repeats_it(plain, tmp_path):
    written, _ = search(plain, tmp_path / "out", "--auto", "--strict")
    chosen = {each["setting"] for each in written["choices"]}
    assert chosen.isdisjoint({"fixed_mod", "variable_mod", "enzyme", "specificity", "quantify"})
    assert written["settings"]["contaminants"]
    assert written["settings"]["peptides_per_spectrum"] > 1
    config = tmp_path / "out/settings.toml"
    assert "auto" not in tomllib.loads(config.read_text())
    peplik("search", "--config", config, "--out", tmp_path / "again", "--partition-size", 70)
    assert tables(tmp_path / "again") == tables(tmp_path / "out")


def test_auto_obeys_a_stated_default_and_warns_of_it(tmp_path):
    run = simulated(tmp_path, enzyme="glu-c")
    written, _ = search(run, tmp_path / "out", "--auto", "--enzyme", "trypsin", *ONE_PEPTIDE)
    assert written["settings"]["enzyme"] == "trypsin"
    (warning,) = (each for each in written["warnings"] if each["code"] == "enzyme")
    assert "--enzyme glu-c" in warning["suggestion"]


@pytest.mark.parametrize(
    ("truth", "flags", "code"),
    [
        ({"fixed_mod": TMT}, [], "unsearched_modification"),
        ({"fixed_mod": ()}, [], "absent_modification"),
        (
            {"variable_mod": ("Oxidation@M", "123.456@DE"), "spectra": 1200},
            [],
            "unsearched_modification",
        ),
        ({"specificity": "semi"}, [], "enzyme"),
        ({}, ["--precursor-tol", "1ppm"], "precursor_tolerance"),
        ({"preset": "trap-cid"}, ["--fragment-tol", "0.02Da"], "fragment_tolerance"),
    ],
    ids=str,
)
def test_a_wrong_setting_gets_a_warning_whose_flags_put_it_right(tmp_path, truth, flags, code):
    run = simulated(tmp_path, **truth)
    written, log = search(run, tmp_path / "wrong", *flags, "--strict", status=2)
    (warning,) = (each for each in written["warnings"] if each["code"] == code)
    assert warning["message"] in "\n".join(log.splitlines()[-len(written["warnings"]) - 1 :])
    assert warning["message"] in (tmp_path / "wrong/report.html").read_text()
    search(run, tmp_path / "right", *flags, *shlex.split(warning["suggestion"]), "--strict")
    assert share_found(run, tmp_path / "right") > share_found(run, tmp_path / "wrong")


def test_another_organisms_database_gets_a_warning(plain, tmp_path):
    other = make_run(tmp_path, spectra=1, proteins=200, seed=1)
    written, _ = search(plain._replace(fasta=other.fasta), tmp_path / "out")
    assert [each["code"] for each in written["warnings"]] == ["few_identifications"]


def test_each_files_drift_is_found_unless_the_tolerance_is_stated(plain, tmp_path):
    drifted = precursors(plain, lambda mz: mz * (1 + 1e-6 * (60 + mz / 50)))
    peplik(
        "search", plain.spectra, drifted.spectra, "--fasta", plain.fasta, "--out", tmp_path / "a"
    )
    assert share_found(plain, tmp_path / "a") > 2 * 0.95
    hits = [
        h for h in Result(tmp_path / "a").psms.to_pylist() if h["rank"] == 1 and plain.is_right(h)
    ]
    errors = [hit["precursor_error_ppm"] for hit in hits if hit["file"] == str(drifted.spectra)]
    assert 65 < np.median(errors) < 85

    written, _ = search(drifted, tmp_path / "b", "--precursor-tol", "20ppm")
    assert np.abs(Result(tmp_path / "b").psms["precursor_error_ppm"].to_numpy()).max() < 20.1
    assert "precursor_tolerance" in [each["code"] for each in written["warnings"]]


def test_fragments_that_are_far_off_are_recalibrated(plain, tmp_path):
    run = fragments(plain, lambda mz: mz * (1 - 80e-6))
    search(run, tmp_path / "out", "--preset", "hcd", "--strict")
    assert share_found(run, tmp_path / "out") > 0.95


def test_the_isotope_range_and_a_wide_spread_are_measured(plain, tmp_path):
    rng, charges = np.random.default_rng(0), iter(plain.charges)

    def badly_picked(mz):
        return mz * rng.normal(1, 15e-6) + rng.choice([0, 0, 1, 2]) * 1.003355 / next(charges)

    run = precursors(plain, badly_picked)
    written, _ = search(run, tmp_path / "out", "--preset", "hcd")
    assert written["settings"]["isotope_errors"] == [0, 1, 2]
    assert share_found(run, tmp_path / "out") > 0.95


def test_a_fixed_modification_that_drops_the_alkylation_says_so(tmp_path):
    run = make_run(tmp_path, spectra=5, preset="hcd")
    written, log = search(run, tmp_path / "out", "--fixed-mod", "TMT6plex@K")
    assert "--fixed-mod TMT6plex@K" in log.splitlines()[0]
    assert "--fixed-mod Carbamidomethyl@C --fixed-mod TMT6plex@K" in log.splitlines()[-1]
    search(run, tmp_path / "out", "--fixed-mod", "TMT6plex@K", "--strict", status=2)
    assert written == record(tmp_path / "out")

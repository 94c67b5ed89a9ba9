"""Open searches of a simulated run whose modifications the search is not told of."""

import pyarrow.parquet as pq
import pytest
from commands import peplik, tables
from pyteomics import proforma
from synthetic import make_run

from peplik.jobs import InputError, Result, Settings, rescore
from peplik.kernels._arrays import ISOTOPE_STEP, PROTON

NOTHING_KNOWN = ("--fixed-mod", "none", "--variable-mod", "none")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return make_run(tmp_path_factory.mktemp("open"), spectra=400, proteins=80, preset="hcd")


def search(run, out, *flags, status=0):
    arguments = [run.spectra, "--fasta", run.fasta, "--preset", "hcd", "--out", out]
    return peplik("search", *arguments, *flags, status=status)


@pytest.fixture(scope="module")
def found(run, tmp_path_factory):
    out = tmp_path_factory.mktemp("found") / "out"
    search(run, out, "--open", *NOTHING_KNOWN, "--workers", 1)
    return out


def best_hits(out):
    return [hit for hit in Result(out).psms.to_pylist() if hit["rank"] == 1]


def accepted(out):
    return [hit for hit in best_hits(out) if hit["q_value"] <= 0.01 and not hit["is_decoy"]]


def test_the_largest_shifts_are_named_and_placed(found):
    peaks = pq.read_table(found / "mass_shifts.parquet").to_pylist()
    named = {peak["explanation"]: peak for peak in peaks[:3]}
    for name, mass, residue in (("Carbamidomethyl", 57.0215, "C"), ("Oxidation", 15.9949, "M")):
        assert named[name]["mass_shift"] == pytest.approx(mass, abs=0.004)
        assert named[name]["residues"][0] == residue
    assert sum(peak["psms"] for peak in peaks) == sum(h["mass_shift"] != 0 for h in accepted(found))


def test_peptides_come_back_with_a_shift_only_if_they_have_one(run, found):
    right = {hit["spectrum_index"]: hit for hit in accepted(found) if run.is_right(hit)}
    for count, share in ((0, 0.95), (1, 0.85)):
        known = [i for i, text in enumerate(run.peptidoforms) if text.count("[") == count]
        known = [index for index in known if run.present[index]]
        back = [right[index] for index in known if index in right]
        assert len(back) >= share * len(known) > 20
        assert all((hit["mass_shift"] != 0) == count for hit in back)
    assert len(right) >= 0.96 * len(accepted(found))


def test_a_peptidoform_holds_its_shift_and_weighs_what_the_precursor_does(found):
    shifted = [hit for hit in Result(found).psms.to_pylist() if hit["mass_shift"]]
    assert {hit["peptidoform"][0] == "{" for hit in shifted} == {True, False}
    for hit in shifted[::7]:
        assert f"{hit['mass_shift']:+.4f}" in hit["peptidoform"]
        assert -150.1 <= hit["mass_shift"] <= 500.1
        mass = proforma.ProForma.parse(hit["peptidoform"]).mass
        measured = (hit["precursor_mz"] - PROTON) * hit["charge"]
        assert mass == pytest.approx(hit["peptide_mass"], abs=1e-3)
        assert mass == pytest.approx(measured - hit["isotope_error"] * ISOTOPE_STEP, abs=0.01)


def test_a_common_shift_costs_less_than_a_rare_one_and_decoys_compete(run, found):
    hits = [hit for hit in best_hits(found) if hit["mass_shift"]]
    common = [hit["log_prior"] for hit in hits if "C[+57.02" in hit["peptidoform"]]
    chance = [hit for hit in hits if not run.present[hit["spectrum_index"]]]
    rare = sorted(hit["log_prior"] for hit in chance)
    assert sorted(common)[len(common) // 2] > rare[len(rare) // 2] + 8
    assert 0.3 < sum(hit["is_decoy"] for hit in chance) / len(chance) < 0.7


def test_the_split_of_the_work_changes_nothing(run, found, tmp_path):
    search(run, tmp_path / "out", "--open", *NOTHING_KNOWN, "--partition-size", 90)
    assert tables(tmp_path / "out") == tables(found)
    shifts = [(each / "mass_shifts.parquet").read_bytes() for each in (tmp_path / "out", found)]
    assert shifts[0] == shifts[1]


def test_a_known_modification_is_preferred_to_a_shift_within_the_given_range(run, tmp_path):
    search(run, tmp_path / "out", "--open-range=-20,70", "--no-refit")
    right = [hit for hit in accepted(tmp_path / "out") if run.is_right(hit)]
    assert sum("Oxidation" in hit["peptidoform"] for hit in right) > 10
    assert {hit["mass_shift"] for hit in right} == {0.0}
    shifts = Result(tmp_path / "out").psms["mass_shift"].to_numpy()
    assert -20 <= shifts.min() < -10 and 60 < shifts.max() <= 70


@pytest.mark.parametrize("bounds", ["500,-150", "10", "0,100000", "nan,5", "1,2,3"])
def test_a_bad_range_is_refused(run, tmp_path, bounds):
    ending = search(run, tmp_path / "out", "--open", f"--open-range={bounds}", status=2)
    assert "--open-range" in ending.log


def test_it_needs_a_database(run, tmp_path):
    other = tmp_path / "other.msp"
    other.write_text("Name: PEPTIDEK/2\n")
    words = ["search", run.spectra, "--library", other, "--open", "--out", tmp_path / "out"]
    assert "--open searches protein databases" in peplik(*words, status=2).log
    with pytest.raises(InputError, match="--open"):
        rescore(run.spectra, psms=other, out=tmp_path / "out", settings=Settings(open=True))

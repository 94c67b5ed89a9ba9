from importlib import resources

import pytest
from pyteomics import mass

from benchmarks.chemistry.rebuild_unimod import unimod_table
from peplik.conf._chemistry import (
    ALPHABET,
    RESIDUE_MASSES,
    explain_shift,
    formula_mass,
    modification_named,
    modification_near,
    modifications,
)
from peplik.conf._errors import InputError
from peplik.conf._modifications import Rule, check_fixed, parse_modifications


def test_residue_masses_agree_with_pyteomics():
    ours = {letter: each for letter, each in zip(ALPHABET, RESIDUE_MASSES, strict=True) if each}
    assert ours == pytest.approx({letter: mass.std_aa_mass[letter] for letter in ours}, abs=1e-4)
    assert set(ALPHABET) - set(ours) == set("BXZ")


@pytest.mark.parametrize(
    ("name", "unimod_mass"),
    [
        ("carbamidomethyl", 57.021464),
        ("UNIMOD:21", 79.966331),
        ("TMTpro", 304.207146),
        ("TMT10plex", 229.162932),
    ],
)
def test_named_modifications_have_unimods_masses(name, unimod_mass):
    assert modification_named(name).mass == pytest.approx(unimod_mass, abs=2e-6)


def test_rules_merge_by_mass_and_place_whatever_their_order():
    texts = [
        "Phospho@S",
        "phospho@YT",
        "229.162932@K,N-term",
        "Acetyl@protein n-term",
        "Gln->pyro-Glu@N-term Q",
    ]
    assert parse_modifications(texts) == parse_modifications(texts[::-1])
    assert parse_modifications(texts) == (
        Rule(-17.026549, "Q", "N-term", "Gln->pyro-Glu"),
        Rule(42.010565, "", "Protein N-term", "Acetyl"),
        Rule(79.966331, "STY", "", "Phospho"),
        Rule(229.162932, "", "N-term"),
        Rule(229.162932, "K", ""),
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Oxidation", "not of the form"),
        ("Rust@M", "unknown modification 'Rust'"),
        ("16@X", "site 'X'"),
        ("16@", "site ''"),
        ("0@M", "zero"),
        ("nan@M", "unknown"),
        ("Oxidaton@M", "Did you mean Oxidation"),
        ("Formula:Qq2@M", "unknown"),
        ("16@Protein K", "site"),
    ],
)
def test_a_bad_rule_names_its_flag_and_cause(text, cause):
    with pytest.raises(InputError, match=f"--fixed-mod.*{cause}"):
        parse_modifications([text], "--fixed-mod")


def test_the_catalogue_is_all_of_unimod():
    shipped = resources.files("peplik.conf").joinpath("catalogue.tsv").read_text("utf-8")
    # Unimod gains entries with each release of psims, and loses hardly any.
    rebuilt = unimod_table().splitlines()
    assert len(set(rebuilt) & set(shipped.splitlines())) > 1400
    for known in modifications():
        assert modification_named(known.name.upper()) is known
        assert modification_named(f"UNIMOD:{known.unimod}") is known
        assert known.mass == pytest.approx(formula_mass(known.formula), abs=1e-6)
    assert dict(modification_named("Phospho").losses) == {"S": 97.976896, "T": 97.976896}


@pytest.mark.parametrize(
    ("mass", "site", "tolerance", "residue", "name"),
    [
        (80.0, "Y", 0.5, "", "Phospho"),
        (57.02, "C", 0.011, "", "Carbamidomethyl"),
        (28.0313, "K", 1e-4, "", "Dimethyl"),
        (-17.026549, "^", 1e-4, "Q", "Gln->pyro-Glu"),
        (-17.026549, "^", 1e-4, "C", "Ammonia-loss"),
        (541.06111, "E", 1e-4, "", "ADP-Ribosyl"),
        (541.0, "E", 0.5, "", None),
        (15.994915, "A", 1e-4, "", None),  # not Ala->Ser
    ],
)
def test_common_names_win_and_rare_ones_need_an_exact_mass(mass, site, tolerance, residue, name):
    known = modification_near(mass, site, tolerance, residue)
    assert (known and known.name) == name


@pytest.mark.parametrize(
    ("shift", "residues", "name"),
    [
        (15.996, "MP", "Oxidation"),
        (79.965, "", "Phospho"),
        (0.985, "N", "Deamidated"),
        (-17.026, "Q^", "Gln->pyro-Glu"),
        (52.912, "DE", "Cation:Fe[III]"),
        (30.0106, "A", "Ala->Thr"),
    ],
)
def test_a_shift_is_explained_by_the_likeliest_name_first(shift, residues, name):
    assert explain_shift(shift, residues)[0].name == name


def test_a_shift_with_no_name_on_its_residues_is_not_explained():
    assert explain_shift(79.9663, "L") == []


def test_formulas_and_other_spellings_of_sites():
    assert parse_modifications(["Formula:[13C6]C-6@k", "Amidated@protein_Cterm"]) == (
        Rule(-0.984016, "", "Protein C-term", "Amidated"),
        Rule(6.020129, "K", ""),
    )


def test_two_fixed_modifications_cannot_both_hold_a_site():
    check_fixed(parse_modifications(["TMT6plex@K", "Label:13C(6)@K", "14.01565@K"]))
    with pytest.raises(InputError, match="Carbamidomethyl and Propionamide cannot both"):
        check_fixed(parse_modifications(["Carbamidomethyl@C", "Propionamide@CK"]))

"""The peaks of mass shifts, their explanations, and the prior and the text of sites."""

import numpy as np
import pyarrow as pa
import pytest

from peplik.conf._presets import resolve
from peplik.jobs import Settings
from peplik.pipeline._confidence import shift_table, tally_shifts
from peplik.pipeline._peptides import parse_peptidoforms
from peplik.pipeline._scoring import fit_site_prior, placed_sites, searched_site_rules, shift_peaks
from peplik.pipeline._scoring._site_prior import TEMPERATURE
from peplik.pipeline._scoring._site_text import Group, with_groups


def test_close_peaks_are_told_apart():
    rng = np.random.default_rng(0)
    shifts = np.concatenate([rng.normal([0.984, 1.0034], 0.0015, (200, 2)).ravel(), [57.0]])
    centres, peak = shift_peaks(shifts, np.ones(len(shifts)), 0.004)
    assert centres == pytest.approx([0.984, 1.0034, 57.0], abs=5e-4)
    assert peak.tolist() == [0, 1] * 200 + [2]


def test_each_kind_of_shift_is_explained():
    cases = {
        "PEC[+57.0215]TIDEK": (9, "Carbamidomethyl", ["C"]),
        "PEC[+114.0430]TICEK": (3, "Carbamidomethyl + Carbamidomethyl", ["C"]),
        "PEC[+58.0248]TIDEK": (3, "Carbamidomethyl + isotope error +1", ["C"]),
        "[+43.0058]-PEPTIDEK": (3, "Carbamyl", ["N-term"]),
        "{+2.0067}PEPTIDEK": (3, "isotope error +2", []),
        "{+0.4000}PEPTIDEK": (1, "another precursor", []),
        "PEPTIDEK[+156.1011]": (2, "extra R", ["K"]),
        "[-226.0954]-PEPTIDEK": (2, "missing PE", ["N-term"]),
        "PEPA[+26.0157]IDEK": (2, "Ala->Pro", ["A"]),
        "PEPT[+333.3333]IDEK": (1, None, ["T"]),
    }
    shifts = {
        text: float(text.translate(str.maketrans("[]{}", "||||")).split("|")[1]) for text in cases
    }
    hits = [
        {
            "peptidoform": text,
            "sequence": "".join(filter(str.isalpha, text)),
            "mass_shift": shifts[text],
            "precursor_error_ppm": np.nan,
            "residues_before": ["K"],
            "residues_after": ["R"],
        }
        for text, (count, *_) in cases.items()
        for _ in range(count)
    ]
    table = shift_table(tally_shifts(pa.Table.from_pylist(hits), np.zeros(27))).to_pylist()
    found = {round(r["mass_shift"], 1): (r["psms"], r["explanation"], r["residues"]) for r in table}
    assert found == {round(shifts[text], 1): expected for text, expected in cases.items()}


def test_groups_show_each_sites_whole_probability_and_add_up_to_one():
    group = Group([1, 3], {1: 0.9, 2: 0.4, 3: 0.7, 4: 0.0})
    text = with_groups("S[Phospho]TS[Phospho][+1.5000]YK", [group], 3)
    assert text == (
        "S[Phospho#g1(0.900)]T[#g1(0.100)][#g2(0.300)]S[Phospho#g2(0.700)][+1.5000]Y[#g2(0.000)]K"
    )
    assert placed_sites(text) == [(1, "Phospho", 0.9), (3, "Phospho", 0.7)]


def test_the_site_prior_learns_the_favoured_residue_and_leaves_single_choices_alone():
    def rules(*mods):
        return searched_site_rules(resolve(Settings(variable_mod=mods), "hcd"))

    hits = parse_peptidoforms(["AS[Phospho]TYM[Oxidation]K"] * 90 + ["AST[Phospho]YMK"] * 10)
    assert fit_site_prior(hits, rules("Oxidation@M")) is None
    prior = fit_site_prior(hits, rules("Phospho@STY", "Oxidation@M"))
    texts = ["C[Carbamidomethyl]M[Oxidation]S[Phospho]K", "T[Phospho]K", "Y[Phospho]K"]
    odds = np.exp(prior.log_odds(parse_peptidoforms(texts)) / TEMPERATURE)
    assert odds == pytest.approx([1, 11 / 91, 1 / 91])

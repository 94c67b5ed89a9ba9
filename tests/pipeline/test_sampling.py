from collections import Counter

import numpy as np
import pytest

from peplik.conf._presets import resolve
from peplik.conf._settings import Settings
from peplik.pipeline._peptides import format_peptidoforms, parse_peptidoforms
from peplik.pipeline._simulation import draw_charges, draw_peptides


def drawn(proteins, **settings):
    batches = [parse_peptidoforms([protein])[:2] for protein in proteins]
    plan = resolve(Settings(missed_cleavages=0, **settings), "hcd")
    peptides = draw_peptides(batches, 6000, plan, np.random.default_rng(0))
    return Counter(format_peptidoforms(peptides).to_pylist())


def test_peptides_are_equally_likely_whatever_their_batch():
    found = drawn(["AK", "AAAAAAAK", "GK", "DDDDDDDKEEEEEEERFFFFFFFKGGGGGGGK", "SSSSSSSK"])
    assert len(found) == 6
    assert list(found.values()) == pytest.approx([1000] * 6, rel=0.1)


def test_modifications_keep_to_their_sites_and_their_limit():
    variable = ("Oxidation@M", "Acetyl@Protein N-term", "Amidated@C-term")
    assert set(drawn(["AACAMAAKGGGGGGGK"], variable_mod=variable, max_variable_mods=1)) == {
        "AAC[Carbamidomethyl]AMAAK",
        "AAC[Carbamidomethyl]AM[Oxidation]AAK",
        "[Acetyl]-AAC[Carbamidomethyl]AMAAK",
        "AAC[Carbamidomethyl]AMAAK-[Amidated]",
        "GGGGGGGK",
        "GGGGGGGK-[Amidated]",
    }


def test_charges_give_a_usual_mz_where_one_can():
    peptides = parse_peptidoforms(["GGGGGGK", "W" * 7, "W" * 40] * 50)
    charges = draw_charges(peptides, (1, 2, 3), np.random.default_rng(0))
    assert [set(each) for each in charges.reshape(-1, 3).T] == [{1}, {1, 2, 3}, {3}]

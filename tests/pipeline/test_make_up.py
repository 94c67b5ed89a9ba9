import numpy as np
import pytest

from peplik.pipeline._peptides import parse_peptidoforms
from peplik.pipeline._scoring._make_up import make_up


def features(sequences, charges):
    return make_up(parse_peptidoforms(sequences), np.array(charges))


def test_cleavages_protons_and_ends():
    found = features(["AAKDAARAAK", "KAAAHAAKR", "DAAAAAAR", "AKAAAAE"], [2, 5, 2, 1])
    assert found["hindered_cleavages"].tolist() == [1, 2, 0, 0]
    assert found["mobile_protons"].tolist() == [2, 0, 0, 1]
    assert found["ends_in_lysine"].tolist() == [1, 0, 0, 0]


def test_a_decoy_has_its_targets_composition_with_isoleucine_as_leucine():
    found = features(["ACDILLMNK", "ANMLIIDCK"], [2, 2])
    assert all(target == decoy for target, decoy in found.values())
    assert found["share_of_L"][0] == pytest.approx(3 / np.sqrt(9))

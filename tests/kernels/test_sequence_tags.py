import itertools

import numpy as np
import pytest

from peplik.conf._chemistry import RESIDUE_MASSES
from peplik.jobs import Settings
from peplik.kernels._arrays import PROTON, WATER, Peaks
from peplik.kernels._coverage import ladder_coverage
from peplik.kernels._digest import STOP
from peplik.kernels._locus_ends import Ends, Sides, find_ends
from peplik.kernels._sequence_tags import FLANK, Ladders, Loci, Tags, find_tags, place_tags
from peplik.pipeline._peptides import parse_peptidoforms
from peplik.pipeline._scoring._diagnosis._explanation import chemistry_of

LETTERS = "ADEFGHKLMPRSTVWY"


def mass(text):
    return sum(RESIDUE_MASSES[ord(letter) - 65] for letter in text)


def codes(text):
    return np.array([STOP if letter == "*" else ord(letter) - 65 for letter in text], np.uint8)


def tagged(mz, nats, length, count):
    masses = np.zeros((2, STOP + 1))
    masses[0, codes(LETTERS)] = [*map(mass, LETTERS)]
    ladders = Ladders(np.array([0, len(mz)]), mz, np.zeros(len(mz), np.float32), nats, masses, 0.02)
    low, high, best = np.zeros((3, 1, count))
    tags = Tags(best, np.zeros((1, count, length), np.uint8), low, high)
    find_tags(ladders, tags)
    return ladders, tags


@pytest.mark.parametrize("seed", range(4))
def test_the_best_tags_are_those_of_all_paths(seed):
    rng = np.random.default_rng(seed)
    ladders = [200 + np.cumsum([*map(mass, rng.choice(list("AGSV"), 7))]) for _ in range(2)]
    mz = np.unique(np.concatenate(ladders).round(4))
    nats = rng.uniform(1, 5, len(mz))
    paths = [
        nats[list(path)].sum()
        for path in itertools.combinations(range(len(mz)), 4)
        for letters in itertools.product(
            *(
                [each for each in LETTERS if abs(gap - mass(each)) <= 0.02]
                for gap in np.diff(mz[list(path)])
            )
        )
    ]
    assert tagged(mz, nats, 3, 6)[1].nats[0] == pytest.approx(sorted(paths, reverse=True)[:6])


@pytest.mark.parametrize("is_y", [False, True])
def test_a_ladder_is_placed_whatever_its_label_and_calibration(is_y):
    protein = "*" + "".join(np.random.default_rng(0).choice(list(LETTERS), 5000)) + "*"
    peptide = protein[2000:2014]
    parts = [peptide[cut:] if is_y else peptide[:cut] for cut in range(1, 14)]
    mz = np.sort([(mass(part) + 321.5) * (1 + 80e-6) for part in parts])
    ladders, tags = tagged(mz, np.full(13, 3.0), 5, 4)
    flanks = np.zeros((1, 2, 2, FLANK), np.uint8)
    loci = Loci(np.zeros((1, 2)), flanks, np.zeros((1, 2)), np.zeros((1, 2), np.uint8))
    place_tags(ladders, tags, codes(protein), loci)
    assert loci.nats[0, 0] == 13 * 3 > 1.5 * loci.nats[0, 1]
    assert loci.is_y[0, 0] == is_y
    before, after = (bytes(flank + 65).decode() for flank in flanks[0, 0])
    bond = protein.index(before[::-1] + after) + FLANK - 2000
    side = peptide[bond:] if is_y else peptide[:bond]
    assert loci.mz[0, 0] == pytest.approx((mass(side) + 321.5) * (1 + 80e-6))


@pytest.mark.parametrize(
    ("extra", "isotope", "modifications"),
    [(0, 0, 0), (15.994915, 0, 1), (1.003355, 1, 0), (9, 0, None)],
)
def test_the_ends_of_a_locus(extra, isotope, modifications):
    """The peptide is AMDE|FGHK, and a y ion gives the mass of FGHK."""
    flanks = np.array([[codes(each.ljust(FLANK, "*")) for each in ("EDMARWW", "FGHKYYY")]])
    numbers = mass("FGHK"), 0.01, mass("AMDEFGHK") + extra, 0.01
    sides = Sides(flanks, np.array([1]), *np.array(numbers)[:, None].copy())
    lengths, used, ragged = np.zeros((3, 1, 2), np.int64)
    ends = Ends(np.empty(1), lengths, np.zeros((1, 2)), used, ragged, np.zeros(1, np.int64))
    find_ends(chemistry_of(Settings()), sides, np.array([0, 1]), ends)
    assert np.isfinite(ends.cost[0]) == (modifications is not None)
    if modifications is not None:
        assert lengths.tolist() == [[4, 4]]
        assert (used.sum(), ends.isotope[0], ragged.sum()) == (modifications, isotope, 0)


def test_coverage_counts_bonds_and_the_intensity_of_their_ions():
    """Of the six bonds, the second gives both ions, and the sixth gives y."""
    peptides = parse_peptidoforms(["ADEFGHK"])
    mz = np.array([mass("K") + WATER, mass("AD"), 400.0, mass("EFGHK") + WATER]) + PROTON
    spectra = Peaks(np.array([0, 4]), mz, np.array([1, 4, 16, 9], np.float32))
    masses, out = np.take(RESIDUE_MASSES, peptides.residues), np.empty((1, 4))
    ladder_coverage(
        peptides, masses, np.array([2]), spectra, np.full(4, 0.01), np.zeros((1, 2)), out
    )
    assert out[0] == pytest.approx([2 / 6, 1 / 6, 3 / 6, 6 / 10])

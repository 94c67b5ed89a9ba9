import itertools

import numpy as np
import pytest

from peplik.kernels._arrangements import Placements, arrange
from peplik.kernels._arrays import offsets_of


def plainly(allowed, kinds):
    return [
        sites
        for sites in itertools.permutations(range(allowed.shape[1]), len(kinds))
        if allowed[kinds, sites].all()
        and all(
            a < b for (a, k), (b, m) in itertools.pairwise(zip(sites, kinds, strict=True)) if k == m
        )
    ]


@pytest.mark.parametrize("seed", range(5))
def test_every_arrangement_is_listed_once_up_to_the_limit(seed):
    rng = np.random.default_rng(seed)
    allowed = [rng.random((3, rng.integers(1, 9))) < 0.6 for _ in range(20)]
    kinds = [np.sort(rng.integers(0, 3, rng.integers(1, 4))) for _ in allowed]
    lengths, counts = np.array(
        [[a.shape[1], len(k)] for a, k in zip(allowed, kinds, strict=True)]
    ).T
    placements = Placements(
        offsets_of(lengths), np.hstack(allowed), offsets_of(counts), np.concatenate(kinds)
    )
    expected = [each * (len(each) <= 12) for each in map(plainly, allowed, kinds)]
    found, sites = arrange(placements, 12)
    assert found.tolist() == list(map(len, expected))
    assert sites.tolist() == [site for each in expected for one in each for site in one]


def test_a_search_full_of_dead_ends_stops():
    one = Placements(
        np.array([0, 60]), np.ones((1, 60), bool), np.array([0, 61]), np.zeros(61, int)
    )
    assert arrange(one, 2000)[0].tolist() == [0]

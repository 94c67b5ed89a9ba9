import functools
import itertools
import math

import numpy as np
import pytest

from benchmarks.paper.ascent import ascend
from peplik.kernels._intercept import Emission
from peplik.kernels._likelihood import Evidence, Scoring, Theoretical, score_pairs

ONE_PAIR = (np.zeros(1, np.int64), np.zeros(1, np.int64))
MU = np.r_[-40, np.linspace(-10, 6, 1601), 40]


def pair_of(observed, heights, predicted, y, beta):
    m, n = len(observed), len(predicted)
    evidence = Evidence(
        np.array([0, m]),
        observed,
        np.full(m, 2.0),
        np.ones(m),
        heights,
        np.zeros(m),
        np.zeros(m, np.uint8),
    )
    theoretical = Theoretical(np.array([0, n]), predicted, y, np.zeros(n, np.uint8))
    scoring = Scoring(Emission(beta, 0.0, 0.0), np.ones((1, 1)), False, False)
    return evidence, theoretical, ONE_PAIR, scoring


def random_pair(rng):
    n, m = rng.integers(0, 6), rng.integers(0, 8)
    observed, predicted = (np.sort(rng.uniform(100, 118, size)) for size in (m, n))
    heights = np.exp(rng.uniform(0, 4, m))
    return pair_of(observed, heights, predicted, rng.uniform(0.1, 1.6, n), rng.uniform(0, 4))


def llr_of(edges, evidence, theoretical, scoring):
    """Straight from the model's definition, with μ on a grid."""
    m, emits = len(evidence.mz), np.zeros(len(theoretical.y), bool)
    total = math.lgamma(m - len(edges) + 1) - math.lgamma(m + 1)
    for i, j in edges:
        emits[i] = True
        total += math.log(evidence.height[j]) - (evidence.mz[j] - theoretical.mz[i]) ** 2 / 2
    logits = MU[:, None] + scoring.emission.beta * theoretical.y
    return total - np.logaddexp(0, np.where(emits, -logits, logits)).sum(axis=1).min()


def possible_ends(evidence, theoretical, _, scoring):
    """The appendix to the letter: where the climb can stop, over every order of visits."""
    distance = np.abs(theoretical.mz[:, None] - evidence.mz)
    sets = []
    for edge in zip(*np.nonzero(distance <= 2), strict=True):
        touching = [s for s in sets if any(edge[0] == i or edge[1] == j for i, j in s)]
        sets = [s for s in sets if s not in touching] + [[edge, *itertools.chain(*touching)]]
    options = [
        [
            chosen
            for size in range(min(len(edges), 5) + 1)
            for chosen in itertools.combinations(edges, size)
            if all(len(set(side)) == size for side in zip(*chosen, strict=True))
        ]
        for edges in sets
    ]

    @functools.cache
    def value(state):
        return llr_of(list(itertools.chain(*state)), evidence, theoretical, scoring)

    @functools.cache
    def ends(state):
        moves = [
            max(((*state[:g], each, *state[g + 1 :]) for each in options[g]), key=value)
            for g in range(len(state))
        ]
        better = [move for move in moves if value(move) > value(state) + 1e-9]
        return set().union(*map(ends, better)) or {value(state)}

    return ends(tuple((min(edges, key=lambda edge: distance[edge]),) for edges in sets))


def test_it_ends_where_the_appendix_can_and_never_above_the_maximum():
    rng = np.random.default_rng(0)
    for seed in range(100):
        pair = random_pair(rng)
        (llr,), _ = ascend(*pair, seed)
        assert min(abs(llr - end) for end in possible_ends(*pair)) < 1e-4
        assert llr <= score_pairs(*pair).llr[0] + 1e-8


def test_it_can_stop_short():
    """With every peak matched, μ is infinite and dropping any one match loses."""
    mz = 100 + 10.0 * np.arange(6)
    pair = pair_of(mz, np.full(6, 2.0), mz, np.ones(6), 1.0)
    llr, matched = ascend(*pair, 0)
    assert (llr[0], matched[0]) == (pytest.approx(6 * math.log(2) - math.lgamma(7)), 6)
    assert llr[0] < score_pairs(*pair).llr[0] == 0


def test_it_refuses_a_refined_score():
    *pair, scoring = random_pair(np.random.default_rng(1))
    with pytest.raises(ValueError, match="published score"):
        ascend(*pair, scoring._replace(summed=True), 0)

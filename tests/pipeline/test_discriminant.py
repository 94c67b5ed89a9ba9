import numpy as np

from peplik.pipeline._scoring import DEFAULT_WEIGHTS, BestHits, probability, weights_for_fold
from peplik.pipeline._scoring._discriminant import WEIGHT_FOLDS


def drawn_hits(weights, count=20_000):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(count, len(weights))) + 1
    features[:, 0] = 1
    is_right = rng.random(count) < probability(features @ weights)
    is_decoy = ~is_right & (rng.random(count) < 0.5)
    return BestHits(features, is_decoy, rng.integers(WEIGHT_FOLDS, size=count))


def test_target_and_decoy_labels_alone_recover_the_odds_of_being_right():
    truth = np.zeros(len(DEFAULT_WEIGHTS))
    truth[[0, 1, 4, -1]] = -3.0, 3.0, -1.0, 1.0
    np.testing.assert_allclose(weights_for_fold(drawn_hits(truth), 0), truth, atol=0.3)


def test_a_folds_weights_know_nothing_of_its_labels():
    hits = drawn_hits(DEFAULT_WEIGHTS, 2000)
    flipped = hits._replace(is_decoy=hits.is_decoy ^ (hits.fold == 4))
    same = [
        (weights_for_fold(hits, fold) == weights_for_fold(flipped, fold)).all()
        for fold in range(WEIGHT_FOLDS)
    ]
    assert np.flatnonzero(same).tolist() == [4]

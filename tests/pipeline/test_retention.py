import numpy as np
import pytest

from peplik.pipeline._peptides import parse_peptidoforms
from peplik.pipeline._prediction import elutions_of, fit_retention, shipped_retention
from peplik.pipeline._prediction._retention_index import (
    SOURCE_PARAMETERS,
    fit_retention_network,
    loss_and_gradient,
)

LETTERS = [*"ADEFGHILMNPQSTVWY"]


def random_peptides(rng, count):
    stems = ("".join(rng.choice(LETTERS, rng.integers(6, 14))) for _ in range(count))
    return parse_peptidoforms([stem + rng.choice(["K", "R"]) for stem in stems])


def index_of(*forms):
    return shipped_retention().predict(parse_peptidoforms(forms))[0]


def hits(rng, count, lysine=0.0, window=None):
    """Of two files with bent gradients. A label may hold back the peptides that end in lysine."""
    peptides, file = random_peptides(rng, count), np.arange(count) % 2
    elutions = elutions_of(peptides, np.arange(count), np.zeros(count, int), np.zeros(count), file)
    true = elutions.shipped + lysine * elutions.make_up[:, 10] + rng.normal(0, 3, count)
    elutions = elutions._replace(seconds=900 * file + 1000 * np.exp(true / 150))
    return elutions.take(np.flatnonzero(np.abs(true - 60) < (window or np.inf)))


def by_chance(rng, right):
    """Other peptides, at the times of `right`."""
    rows = rng.integers(len(right.file), size=600)
    return hits(rng, 600)._replace(seconds=right.seconds[rows], file=right.file[rows])


def test_known_chromatography():
    assert index_of("GAGSSEPVTGLDAK", "LFLQFGAQGSPFLK") == pytest.approx([0, 100], abs=1e-4)
    plain, oxidised, acetylated = index_of("AEMLDVSK", "AEM[Oxidation]LDVSK", "[Acetyl]-AEMLDVSK")
    assert oxidised + 5 < plain < acetylated - 5
    # Of two peptides of one composition, the helix with a hydrophobic face elutes later.
    assert np.diff(index_of("LLLLEEAASSK", "SLEALLEALSK")) > 10


def test_an_index_does_not_depend_on_its_batch_and_is_always_finite():
    forms = ["G", "W" * 200, "[+229.1629]-PEK[+9000]UOJ-[-0.984]", "AS[Phospho]K[GG]R"]
    together = index_of(*forms)
    assert np.isfinite(together).all()
    assert together.tolist() == [index_of(form)[0] for form in forms]


def test_the_gradient_is_that_of_the_loss():
    rng = np.random.default_rng(0)
    batch = random_peptides(rng, 40), rng.normal(0, 1, 40).astype(np.float32), np.arange(40) % 2
    weights = shipped_retention().weights
    start = np.pad(weights, (0, 2 * SOURCE_PARAMETERS), constant_values=0.1)
    gradient = loss_and_gradient(start, *batch)[1]
    for part in [*np.array_split(np.arange(len(weights)), 6), slice(len(weights), None)]:
        step = np.zeros_like(start)
        step[part] = 0.003 * gradient[part] / np.linalg.norm(gradient[part])
        losses = [loss_and_gradient(start + sign * step, *batch)[0] for sign in (1, -1)]
        assert (losses[0] - losses[1]) / 2 == pytest.approx(gradient @ step, rel=0.05)


def test_sources_on_different_scales_train_one_network():
    rng = np.random.default_rng(0)
    train, test = random_peptides(rng, 4000), random_peptides(rng, 300)
    index, sources = shipped_retention().predict(train)[0], np.arange(4000) % 2
    network = fit_retention_network(
        train, np.where(sources, np.exp(index / 90), index), sources, 30
    )
    assert np.corrcoef(network.predict(test)[0], shipped_retention().predict(test)[0])[0, 1] > 0.96


@pytest.mark.parametrize(("count", "lysine"), [(30, 0), (600, 0), (600, 25)])
def test_retention_time_favours_peptides_that_elute_when_expected(count, lysine):
    rng = np.random.default_rng(1)
    right, unseen = hits(rng, count, lysine), hits(rng, 400, lysine)
    model = fit_retention(right, by_chance(rng, right), 3)
    assert model.right_width == pytest.approx(0.674 * 3, rel=0.25 if count > 100 else 1.5)
    assert model.log_odds(unseen).mean() > 1
    wrong = model.log_odds(by_chance(rng, unseen))
    assert wrong.mean() < -1
    # A likelihood ratio has a mean of 1 over wrong candidates.
    assert np.exp(wrong).mean() == pytest.approx(1, abs=0.4)
    untimed = unseen._replace(seconds=np.full(400, np.nan))
    of_a_file_without_hits = unseen._replace(file=np.full(400, 2))
    assert not model.log_odds(untimed).any()
    assert not model.log_odds(of_a_file_without_hits).any()


def test_a_short_stretch_of_a_gradient_is_evidence_too():
    rng = np.random.default_rng(3)
    right, unseen = (hits(rng, 2000, window=2) for _ in range(2))
    model = fit_retention(right, by_chance(rng, right), 2)
    assert model.log_odds(unseen).mean() > 1 > -1 > model.log_odds(by_chance(rng, unseen)).mean()


def test_times_that_say_nothing_are_not_used():
    rng = np.random.default_rng(2)
    right = hits(rng, 600)
    for seconds in (rng.permutation(right.seconds), np.zeros(600), np.full(600, np.nan)):
        useless = right._replace(seconds=seconds)
        assert fit_retention(useless, by_chance(rng, useless), 2) is None

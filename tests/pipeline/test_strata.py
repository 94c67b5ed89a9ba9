import numpy as np
import pyarrow as pa
import pytest

from peplik.pipeline._confidence import (
    confidence_curves,
    count_strata,
    q_values,
    with_confidence,
    with_kinds,
)


def drawn(rng, right, wrong, inflation=0.0):
    """Scores, decoy labels and truth. The scores are about log odds, but for `inflation`."""
    scores = np.append(rng.normal(8, 3, right), rng.gumbel(-4, 1, wrong)) + inflation
    is_wrong = np.arange(right + wrong) >= right
    return scores.round(3), is_wrong & (rng.random(right + wrong) < 0.5), is_wrong


def rated(first, further):
    scores, is_decoy, is_wrong = map(np.append, first, further)
    component = np.repeat([1, 2], [len(first[0]), len(further[0])])
    nothing = pa.nulls(len(scores), pa.float64())
    hits = pa.table(
        {
            **{"score": scores, "is_decoy": is_decoy, "component": component},
            **dict.fromkeys(["mass_shift", "q_value", "pep"], nothing),
            "rank": np.ones(len(scores), int),
            "database": pa.nulls(len(scores), pa.string()),
        }
    )
    hits = with_kinds(hits, np.ones(len(scores), bool))
    q_value = with_confidence(hits, confidence_curves(count_strata(hits)))["q_value"].to_numpy()
    return q_value, is_decoy, is_wrong, component == 2


@pytest.mark.parametrize(
    ("right", "wrong", "inflation"), [(0, 300, 0), (0, 300, 3), (30, 300, 0), (30, 300, 4)]
)
def test_the_fdr_holds_among_few_further_peptides_and_over_all(right, wrong, inflation):
    rng, own, overall, found = np.random.default_rng(0), [], [], []
    for _ in range(60):
        q_value, is_decoy, is_wrong, further = rated(
            drawn(rng, 500, 500), drawn(rng, right, wrong, inflation)
        )
        accepted = (q_value <= 0.01) & ~is_decoy
        own.append(is_wrong[accepted & further].sum() / max((accepted & further).sum(), 1))
        overall.append(is_wrong[accepted].mean())
        found.append((accepted & further).sum())
    assert np.mean(own) < 0.02 and np.mean(overall) < 0.012
    assert np.mean(found) >= 0.6 * right


def test_first_peptides_and_a_large_stratum_keep_their_own_q_values():
    rng = np.random.default_rng(1)
    first, further = drawn(rng, 500, 500), drawn(rng, 2000, 5000, 2)
    q_value, *_, is_further = rated(first, further)
    assert q_value[~is_further].tolist() == q_values(*first[:2]).tolist()
    own = q_values(*further[:2])
    assert q_value[is_further][own > 0.005].tolist() == own[own > 0.005].tolist()

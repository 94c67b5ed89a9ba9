import itertools
import re

import numpy as np
import pyarrow as pa
import pytest

from peplik.pipeline._confidence import protein_evidence, protein_groups, q_values
from peplik.pipeline._tables import PEPTIDE_SCHEMA


def grouped(*peptides, compete=True):
    """Each peptide is (its proteins, score) or (its proteins, score, q-value)."""
    rows = [
        {
            "sequence": f"PEP{number:03}",
            "proteins": names.split(),
            "is_decoy": bool(re.match(r"\S*(decoy|rev|xxx)", names, re.IGNORECASE)),
            "score": score,
            "q_value": q_value[0] if q_value else 0.001,
            "psms": 2,
        }
        for number, (names, score, *q_value) in enumerate(peptides)
    ]
    table = pa.Table.from_pylist(rows, PEPTIDE_SCHEMA)
    evidence = [protein_evidence(table[:2]), protein_evidence(table[2:])]
    return protein_groups(evidence, compete=compete).to_pylist()


def scores(groups):
    return {" ".join(group["proteins"]): group["score"] for group in groups}


def test_like_proteins_merge_and_subsets_are_subsumed():
    (group,) = grouped(("A B C", 9), ("A B", 7), ("A B", 8), ("", 20))
    assert group["proteins"] == ["A", "B"] and group["subsumed_proteins"] == ["C"]
    assert (group["best_peptide"], group["peptides"], group["psms"]) == ("PEP000", 3, 6)


def test_a_shared_peptide_scores_for_no_group():
    groups = grouped(("A B", 50), ("A", 9), ("B", 3))
    assert scores(groups) == {"A": 9, "B": 3}
    assert [(group["peptides"], group["unique_peptides"]) for group in groups] == [(2, 1), (2, 1)]


def test_a_protein_that_others_explain_is_no_group():
    peptides = [("A X", 9), ("A X", 8), ("B X", 7), ("B X", 6), ("A", 5), ("B", 4)]
    assert scores(grouped(*peptides)) == {"A": 9, "B": 7}


def test_chance_hits_do_not_take_a_confident_peptide_away():
    junk = [("TITIN", -1, 0.6)] * 5
    assert scores(grouped(("A TITIN", 30), ("A", 9), *junk)) == {"A": 30, "TITIN": -1}


@pytest.mark.parametrize("mark", ["DECOY_", "rev_"])
def test_a_group_competes_with_its_counterpart(mark):
    peptides = [("A B", 9), (f"{mark}B", 5), (f"{mark}C", 4), ("C", -2), ("D", 1), (f"{mark}D", 1)]
    assert scores(grouped(*peptides)) == {"A B": 9, f"{mark}C": 4, "D": 1, f"{mark}D": 1}
    assert [group["q_value"] for group in grouped(*peptides, compete=False)] == [None] * 6


@pytest.mark.parametrize(
    "decoy",
    ["XXX_sp|P1|A_B", "REV__sp|P1|A_B", "#DECOY#sp|P1|A_B", "sp|REV_P1|A_B", "sp|P1|A_B_reversed"],
)
def test_other_engines_decoys_find_their_targets(decoy):
    assert scores(grouped(("sp|P1|A_B", 9), (decoy, 5))) == {"sp|P1|A_B": 9}


def test_a_target_peptide_is_no_evidence_for_a_decoy():
    assert scores(grouped(("A rev_B", 9))) == {"A": 9}


@pytest.mark.parametrize("seed", range(25))
def test_groups_explain_every_peptide_and_mirror_when_labels_swap(seed):
    rng = np.random.default_rng(seed)
    drawn = [
        (rng.choice(list("ABCDEFGHIJKL"), rng.integers(1, 4), replace=False), rng.random() < 0.5, s)
        for s in rng.integers(0, 10, 40).tolist()
    ]

    def peptides(swap):
        return [
            (" ".join("DECOY_" * (decoy != swap) + name for name in names), s, 0.3 / (1 + s * s))
            for names, decoy, s in drawn
        ]

    leading = [n for group in grouped(*peptides(False), compete=False) for n in group["proteins"]]
    assert len(leading) == len(set(leading))
    assert all(set(names.split()) & set(leading) for names, *_ in peptides(False))
    plain, swapped = (
        [
            (" ".join(g["proteins"]).replace("DECOY_", ""), g["is_decoy"] != swap, g["score"])
            for g in grouped(*peptides(swap))
        ]
        for swap in (False, True)
    )
    assert plain == swapped


def false_and_accepted(seed, families=1500):
    """Pairs of isoforms share half their peptides. A quarter of the proteins are present."""
    rng = np.random.default_rng(seed)
    present = {f"{f}{form}" for f in range(families) for form in "ab" if rng.random() < 0.25}
    hits = []
    for family, forms in itertools.product(range(families), ["a", "b", "ab", "ab"] * 2):
        names = [f"{family}{form}" for form in forms]
        if present.intersection(names) and rng.random() < 0.5:
            hits.append((" ".join(names), rng.normal(4, 2)))
        elif rng.random() < 0.3:
            hits.append((" ".join(names), rng.normal(-1, 1.5)))
        if rng.random() < 0.3:
            hits.append((" ".join(f"DECOY_{name}" for name in names), rng.normal(-1, 1.5)))
    rated = q_values(np.array([s for _, s in hits]), np.array(["DECOY" in n for n, _ in hits]))
    groups = grouped(*((*hit, q_value) for hit, q_value in zip(hits, rated, strict=True)))
    accepted = [g["proteins"] for g in groups if g["q_value"] <= 0.05 and not g["is_decoy"]]
    return sum(present.isdisjoint(names) for names in accepted), len(accepted)


def test_group_q_values_hold_among_isoforms():
    false, accepted = np.sum([false_and_accepted(seed) for seed in range(4)], axis=0)
    assert accepted > 1500 and 0.025 < false / accepted < 0.065


def test_every_unique_peptide_adds_to_a_group_and_lowers_its_pep():
    def peptide(name, score, pep):
        row = {"proteins": [name], "is_decoy": "DECOY" in name, "score": score, "pep": pep}
        return {**row, "sequence": f"{name}{score}", "q_value": pep / 2, "psms": 1}

    rows = [peptide("ALBU", 4 + n / 10, 0.02) for n in range(20)] + [peptide("LONE", 9, 0.02)]
    rows += [peptide(f"{'DECOY_' * (n % 2)}X{n}", -n / 10, 0.9) for n in range(40)]
    rows += [peptide("TITIN", -1 - n / 10, 0.9) for n in range(30)]
    evidence = protein_evidence(pa.Table.from_pylist(rows, PEPTIDE_SCHEMA))
    groups = {g["proteins"][0]: g for g in protein_groups([evidence], compete=True).to_pylist()}
    assert groups["ALBU"]["score"] == pytest.approx(5.9 + 19 * np.log(49), abs=0.01)
    assert (groups["LONE"]["score"], groups["TITIN"]["score"]) == (9, -1)
    assert groups["ALBU"]["pep"] < 1e-6 and groups["ALBU"]["q_value"] > 0.1
    assert groups["LONE"]["pep"] >= 0.0199 and groups["TITIN"]["pep"] > 0.5

import random
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
from result_files import PROTON

from peplik.conf._errors import InputError
from peplik.pipeline._candidates import merge_candidates, pair_results, read_results
from peplik.pipeline._candidates._results._pairing import CANDIDATE_SCHEMA
from peplik.pipeline._spectra import read_spectra

COUNT = 40
INDICES = np.arange(COUNT) * 3 + 2
SCANS = INDICES + 1000


def run(seed, ids=None):
    return pa.table(
        {
            "spectrum_index": INDICES,
            "spectrum_id": ids or [f"title {scan}" for scan in SCANS],
            "scan": SCANS,
            "precursor_mz": np.random.default_rng(seed).uniform(400, 1200, COUNT),
        }
    )


def results(spectra, **columns):
    masses = (spectra["precursor_mz"].to_numpy() - PROTON) * 2
    texts, numbers = pa.nulls(COUNT, pa.string()), pa.nulls(COUNT, pa.int64())
    rows = pa.Table.from_pylist([candidate()] * COUNT, CANDIDATE_SCHEMA)
    return pa.table(
        {name: rows[name] for name in rows.column_names}
        | {"run": [""] * COUNT, "native_id": texts, "title": texts, "scan": numbers}
        | {"precursor_mass": masses, "peptide_mass": masses}
        | columns
    )


def candidate(peptidoform="PEPTIDE", proteins=("P",), evidence=1.0, index=0, **fields):
    return {
        **{"file": "a", "spectrum_index": index, "charge": 2, "peptidoform": peptidoform},
        **{"proteins": list(proteins), "is_decoy": proteins[0].startswith("DECOY")},
        **{"engine": "E", "engine_score": 0.0, "engine_evidence": evidence, "engine_rank": 1},
        **fields,
    }


def merged(*tables):
    return merge_candidates([pa.Table.from_pylist(rows, CANDIDATE_SCHEMA) for rows in tables])


@pytest.mark.parametrize(
    ("columns", "mapping"),
    [
        ({"scan": SCANS}, "as scan"),
        ({"scan": INDICES}, "position from 0"),
        ({"scan": INDICES + 1}, "position from 1"),
        ({"scan": np.arange(COUNT) + 1}, "among MS2 from 1"),
        ({"native_id": [f"index={index}" for index in INDICES]}, "position from 0"),
        ({"native_id": [f"{scan}.0" for scan in SCANS]}, "as scan"),
        ({"title": [f" title%20{scan} " for scan in SCANS]}, "by title"),
        ({"title": [f"x.{scan}.{scan}.2" for scan in SCANS], "scan": [0] * COUNT}, "as scan"),
        ({"scan": SCANS, "charge": pa.nulls(COUNT, pa.int32())}, "as scan"),
        ({"scan": SCANS, "precursor_mass": pa.nulls(COUNT, pa.float64())}, "as scan"),
    ],
)
def test_each_way_of_naming_spectra(columns, mapping):
    paired = pair_results(results(run(1), **columns), {"b": run(2), "a": run(1)}, "x", Counter())
    assert paired.candidates["spectrum_index"].to_pylist() == INDICES.tolist()
    assert set(paired.candidates["file"].to_pylist()) == {"a"}
    assert set(paired.candidates["charge"].to_pylist()) == {2}
    assert mapping in paired.mapping


def test_repeated_titles_are_told_apart_by_precursor():
    titles = [f"t{place % 10}" for place in range(COUNT)]
    paired = pair_results(results(run(1), title=titles), {"a": run(1, titles)}, "x", Counter())
    assert paired.candidates["spectrum_index"].to_pylist() == INDICES.tolist()


def test_comets_numbers_for_an_mgf_without_scans():
    titles = [f"Cmpd, +MSn(500.{place:04}), 9.9 min" for place in range(0, 7 * COUNT, 7)]
    listed = results(run(1), scan=np.arange(COUNT) * 7)
    paired = pair_results(listed, {"a": run(1, titles)}, "x", Counter())
    assert paired.candidates["spectrum_index"].to_pylist() == INDICES.tolist()


def test_the_wrong_file_is_refused_with_the_rate():
    with pytest.raises(InputError, match=r"x\.pin does not belong to b\.mgf: .* is \d\.\d%"):
        pair_results(results(run(1), scan=SCANS), {"b.mgf": run(2)}, "x.pin", Counter())


def test_stray_candidates_are_counted():
    skipped = Counter()
    listed = results(run(1), scan=np.append(SCANS[:-2], [7, SCANS[0]]))
    paired = pair_results(listed, {"a": run(1)}, "x", skipped)
    assert (paired.match_rate, len(paired.candidates), skipped.total()) == (0.95, 38, 2)


def test_several_runs():
    both = pa.concat_tables(
        results(run(seed), scan=SCANS, run=[name] * COUNT)
        for seed, name in ((1, "a"), (2, "B.raw"))
    )
    paired = pair_results(both, {"2/a.mzML": run(2), "1/a.mzML": run(1)}, "x", Counter())
    assert paired.candidates["file"].to_pylist() == ["1/a.mzML"] * COUNT + ["2/a.mzML"] * COUNT
    skipped = Counter()
    assert len(pair_results(both, {"a.mzML": run(1)}, "x", skipped).candidates) == COUNT
    assert skipped == {"candidates of a run whose spectra were not given": COUNT}
    with pytest.raises(InputError, match=r"run 'B\.raw'"):
        pair_results(both, {"a.mzML": run(1), "b.mzML": run(3)}, "x", Counter())


def test_duplicates_keep_the_best_evidence_and_all_proteins():
    one = [candidate("PEPTIDE", ["B"]), candidate("PEPTIDE", ["B"], charge=3)]
    other = [candidate("PEPTLDE", ["A"], 5.0, engine="F")]
    assert merged(one, other).to_pylist() == [other[0] | {"proteins": ["A", "B"]}, one[1]]


def test_a_decoy_that_equals_a_target_is_a_target():
    decoys = [candidate("M[Oxidation]LK", ["DECOY_A"]), candidate("LMK", ["DECOY_B"])]
    found = merged(decoys, [candidate("MIK", ["T"], index=1)]).to_pydict()
    assert found["peptidoform"] == ["LMK", "M[Oxidation]LK", "MIK"]
    assert found["is_decoy"] == [True, False, False]
    assert found["proteins"] == [["DECOY_B"], ["T"], ["T"]]


def test_merging_ignores_order_and_is_idempotent():
    chance = random.Random(3)
    rows = [
        candidate(
            "".join(chance.choices("ILAGS", k=4)),
            [chance.choice(["A", "B", "DECOY_A", "DECOY_B"])],
            chance.choice([None, 1.0, 2.0]),
            chance.randrange(3),
            file=chance.choice("ab"),
            engine=chance.choice("EF"),
        )
        for _ in range(500)
    ]
    expected = merged(rows)
    keys = {(r["file"], r["spectrum_index"], r["peptidoform"].replace("I", "L")) for r in rows}
    places = zip(expected["file"].to_pylist(), expected["spectrum_index"].to_pylist(), strict=True)
    assert list(places) == sorted(key[:2] for key in keys)
    chance.shuffle(rows)
    assert merged(rows[:200], [], rows[200:]) == expected == merge_candidates([expected])
    assert len(merged()) == 0


@pytest.mark.parametrize(
    ("folder", "spectra", "names"),
    [
        ("bovine_comet_msgf_myrimatch", "201208-378803.mzML", "*-378803-*"),
        ("crux_demo", "demo.ms2", "[mr]*"),
        ("labkey_lcq", "CAexample_mini.mzXML", "CA*.xml"),
        ("sequest_sqt", "test-spec-03.ms2", "*.sqt"),
    ],
)
def test_public_results_pair_with_their_own_spectra_alone(public_data, folder, spectra, names):
    def table(path):
        return pa.concat_tables(batch.table for batch in read_spectra(path, Counter()))

    folder = public_data / "formats/results" / folder
    own, other = table(folder / spectra), table(public_data / "runs/yeast_trap/100.ms2")
    paths = sorted(folder.glob(names))
    assert paths
    for path in paths:
        listed = read_results(path, Counter())
        assert pair_results(listed, {"renamed": own}, path.name, Counter()).match_rate == 1
        with pytest.raises(InputError, match="match rate"):
            pair_results(listed, {spectra: other}, path.name, Counter())

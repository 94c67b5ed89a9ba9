import random
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
from pyteomics import mass
from result_files import PROTON
from result_steps import pair_results, read_results

from peplik.conf._errors import InputError
from peplik.kernels._arrays import Peaks, end_to_end, offsets_of
from peplik.pipeline._candidates import merge_stretch, store_candidates
from peplik.pipeline._candidates._results import _storage
from peplik.pipeline._candidates._results._merging import (
    CANDIDATE_SCHEMA,
    merge_candidates,
    sequence_keys,
)
from peplik.pipeline._peptides import parse_peptidoforms
from peplik.pipeline._spectra import SpectrumBatch, read_spectra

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
        **{"spectrum_index": index, "charge": 2, "peptidoform": peptidoform, "source": 0},
        **{"peptide_mass": 1.0, "missed": 0, "modifications": 0, "is_selected": True},
        "sequence_key": int(sequence_keys(parse_peptidoforms([peptidoform]))[0]),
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
        ({"title": [f"scan={scan}01" for scan in SCANS]}, "title over 100, read as scan"),
        ({"scan": SCANS * 100 + 2}, "over 100, read as scan"),
        ({"scan": np.arange(COUNT) + 500, "title": [f"a_{n}_2_1" for n in SCANS]}, "as scan"),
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
    assert len(pair_results(both, {"a.mzML": run(1)}, "x", Counter()).candidates) == COUNT
    with pytest.raises(InputError, match=r"run 'B\.raw'"):
        pair_results(both, {"a.mzML": run(1), "b.mzML": run(3)}, "x", Counter())


@pytest.mark.parametrize(
    "columns",
    [
        {"native_id": [f"sample=1 period=1 cycle={n // 4} experiment={n % 4}" for n in SCANS]},
        {"title": [f"1.1.1.{n // 4}.{n % 4}" for n in SCANS], "scan": [1] * COUNT},
    ],
)
def test_sciex_spectra_go_by_cycle_and_experiment(columns):
    titles = [f'Locus:1.1.1.{scan // 4}.{scan % 4} File:"a.wiff"' for scan in SCANS]
    paired = pair_results(results(run(1), **columns), {"a": run(1, titles)}, "x", Counter())
    assert paired.candidates["spectrum_index"].to_pylist() == INDICES.tolist()
    assert "read as native ID" in paired.mapping


def fragmented(seed, table):
    """Peptides, and the spectra of `table` with a third of their y ions among noise."""
    chance = random.Random(seed)
    sequences = ["".join(chance.choices("ADEFGHLNPQSTVWY", k=14)) + "K" for _ in range(COUNT)]
    ions = [[mass.fast_mass(s[at:], "y", 1) for at in range(1, 15, 3)] for s in sequences]
    mz = np.sort([[*own, *(chance.uniform(150, 1600) for _ in range(45))] for own in ions])
    peaks = Peaks(offsets_of(np.full(COUNT, 50)), mz.ravel(), np.ones(mz.size, np.float32))
    return sequences, SpectrumBatch(table, peaks)


def with_precursors(table, mz):
    return table.drop_columns("precursor_mz").append_column("precursor_mz", pa.array(mz))


@pytest.mark.parametrize("beside", [COUNT, COUNT // 2, 4])
def test_peptides_beside_the_precursor_are_confirmed_by_their_fragments(beside):
    shifts = np.where(np.arange(COUNT) < beside, np.resize([-9, 4, 11], COUNT), 0)
    wide = with_precursors(run(1), run(1)["precursor_mz"].to_numpy() + shifts)
    sequences, spectra = fragmented(1, wide)
    listed = results(run(1), scan=SCANS, peptidoform=sequences)
    found = pair_results(listed, {"a": spectra}, "x", Counter()).candidates
    assert found["spectrum_index"].to_pylist() == INDICES.tolist()
    assert found["is_selected"].to_pylist() == (shifts == 0).tolist()
    if beside > 4:
        with pytest.raises(InputError, match=r"does not belong.*fragments confirm no pairing"):
            pair_results(listed, {"a": fragmented(2, wide)[1]}, "x", Counter())


@pytest.mark.parametrize("scans", [[0] * COUNT, np.arange(COUNT)[::-1] * 7 + 90_000])
def test_lost_numbers_give_way_to_precursors_and_fragments(scans):
    twins = with_precursors(run(1), np.repeat(run(1)["precursor_mz"].to_numpy()[::2], 2))
    sequences, spectra = fragmented(1, twins)
    listed = results(twins, scan=scans, peptidoform=sequences)
    found = pair_results(listed, {"a": spectra}, "x", Counter()).candidates
    assert found["spectrum_index"].to_pylist() == INDICES.tolist()
    replicate = with_precursors(twins, twins["precursor_mz"].to_numpy() * (1 + 2e-6))
    for other in (fragmented(2, twins)[1], spectra._replace(table=replicate)):
        with pytest.raises(InputError, match="match rate"):
            pair_results(listed, {"a": other}, "x", Counter())


def test_results_that_name_no_run_may_span_several_files():
    (one, first), (two, second) = fragmented(1, run(1)), fragmented(2, run(2))
    listed = pa.concat_tables(
        results(run(seed), scan=np.arange(COUNT) + seed * COUNT, peptidoform=sequences)
        for seed, sequences in ((1, one), (2, two))
    )
    found = pair_results(listed, {"a": first, "b": second}, "x", Counter()).candidates
    assert found["file"].to_pylist() == ["a"] * COUNT + ["b"] * COUNT
    assert found["peptidoform"].to_pylist() == one + two


@pytest.mark.parametrize(
    ("columns", "spectra", "cause"),
    [
        ({"scan": [0] * COUNT}, run(2), r"ScanNr\) in it is the same, 0"),
        ({"scan": SCANS}, run(1)[:15], "agree, but 62% .* only a part of the run"),
        ({"title": ["other"] * COUNT}, run(2), "No spectrum there has .* such as 'other'"),
        ({}, run(2), "no number or title"),
    ],
)
def test_a_refusal_gives_its_true_cause(columns, spectra, cause):
    with pytest.raises(InputError, match=f"x cannot be paired with a: .*{cause}"):
        pair_results(results(run(1), **columns), {"a": spectra}, "x", Counter())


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


def test_merging_ignores_order_and_is_idempotent(tmp_path, monkeypatch):
    chance = random.Random(3)
    rows = [
        candidate(
            "".join(chance.choices("ILAGS", k=4)),
            [chance.choice(["A", "B", "DECOY_A", "DECOY_B"])],
            chance.choice([None, 1.0, 2.0]),
            chance.randrange(3),
            engine=chance.choice("EF"),
        )
        for _ in range(500)
    ]
    expected = merged(rows)
    keys = {(row["spectrum_index"], row["peptidoform"].replace("I", "L")) for row in rows}
    assert expected["spectrum_index"].to_pylist() == sorted(key[0] for key in keys)
    chance.shuffle(rows)
    assert merged(rows[:200], [], rows[200:]) == expected == merge_candidates([expected])
    assert len(merged()) == 0

    monkeypatch.setattr(_storage, "MERGED_ROWS", 100)
    parts = [tmp_path / f"{number}.paired" for number in range(4)]
    for number, part in enumerate(parts):
        store_candidates(part, pa.Table.from_pylist(rows[number::4], CANDIDATE_SCHEMA))
    stretches = [merge_stretch(parts, *span, Counter()) for span in ((0, 1), (2, 5), (6, 9))]
    assert pa.concat_tables(stretches) == expected


@pytest.mark.parametrize(
    ("folder", "spectra", "names"),
    [
        ("bovine_comet_msgf_myrimatch", "201208-378803.mzML", "*-378803-*"),
        ("crux_demo", "demo.ms2", "[mr]*"),
        ("labkey_lcq", "CAexample_mini.mzXML", "CA*.xml"),
        ("percolator_converters", "small.ms2", "target.*"),
        ("sequest_sqt", "test-spec-03.ms2", "*.sqt"),
    ],
)
def test_public_results_pair_with_their_own_spectra_alone(public_data, folder, spectra, names):
    def table(path):
        tables, peaks = zip(*(each[:2] for each in read_spectra(path, Counter())), strict=True)
        return SpectrumBatch(pa.concat_tables(tables), end_to_end(peaks))

    folder = public_data / "formats/results" / folder
    own, other = table(folder / spectra), table(public_data / "runs/yeast_trap/100.ms2")
    paths = sorted(folder.glob(names))
    assert paths
    for path in paths:
        listed = read_results(path, Counter())
        assert pair_results(listed, {"renamed": own}, path.name, Counter()).match_rate == 1
        with pytest.raises(InputError, match="match rate"):
            pair_results(listed, {spectra: other}, path.name, Counter())

import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from psm_tables import concluded, psm_table, random_run, write_parts

from peplik.jobs._stages import _confidence
from peplik.pipeline._confidence import q_values
from peplik.pipeline._tables import open_table

KINDS = ("psms", "peptides", "proteins")


def tables(folder):
    return [open_table(folder, kind).read() for kind in KINDS]


def split(psms, folder, groups, parts):
    rng = np.random.default_rng(groups)
    spectrum = psms["spectrum_index"].to_numpy()
    group = spectrum * groups // (spectrum.max() + 1)
    shuffled = [rng.permutation(np.flatnonzero(group == at)) for at in range(groups)]
    return [
        write_parts([psms[:0], *map(psms.take, np.array_split(rows, parts))], folder / f"part{at}")
        for at, rows in enumerate(shuffled)
    ]


@pytest.fixture(scope="module")
def run():
    return random_run(1500)


def test_tables_match_a_plain_computation(run, tmp_path):
    summary = concluded(split(run, tmp_path, 9, 3), tmp_path)
    psms, peptides, proteins = tables(tmp_path)
    assert psms.drop(["q_value", "pep"]).equals(run.drop(["q_value", "pep"]))
    lower = psms.filter(pc.field("rank") > 1)
    assert lower["q_value"].null_count == lower["pep"].null_count == len(lower) == 1500

    best = psms.filter(pc.field("rank") == 1)
    for level, table in zip(summary.accepted["5%"], (best, peptides, proteins), strict=True):
        is_decoy = table["is_decoy"].to_numpy()
        expected = q_values(table["score"].to_numpy(), is_decoy)
        assert table["q_value"].to_pylist() == expected.tolist()
        assert summary.accepted["5%"][level] == (expected[~is_decoy] <= 0.05).sum() > 0
    by_key = {}
    for row in best.to_pylist():
        by_key.setdefault(row["sequence"].replace("I", "L"), []).append(row)
    assert [(row["spectrum_index"], row["psms"]) for row in peptides.to_pylist()] == [
        (max(rows, key=lambda row: row["score"])["spectrum_index"], len(rows))
        for _, rows in sorted(by_key.items())
    ]
    assert json.loads(json.dumps(summary.as_json()))["spectra_with_hit"] == 1500


def test_tables_do_not_depend_on_the_split(run, tmp_path, monkeypatch):
    whole = concluded(split(run, tmp_path / "a", 1, 1), tmp_path / "a", workers=1)
    monkeypatch.setattr(_confidence, "_HITS_PER_RANGE", 100)
    monkeypatch.setattr(_confidence, "_SAMPLES_PER_RANGE", 10)
    assert concluded(split(run, tmp_path / "b", 23, 4), tmp_path / "b") == whole
    assert open_table(tmp_path / "b", "peptides").num_row_groups > 10
    assert tables(tmp_path / "a") == tables(tmp_path / "b")


def test_a_resumed_call_writes_the_same_bytes(run, tmp_path):
    groups = split(run, tmp_path, 9, 2)
    concluded(groups, tmp_path)
    before = [(tmp_path / f"{kind}.parquet").read_bytes() for kind in KINDS]
    kept = sorted(tmp_path.glob("scratch/*/*"))
    for path in [*kept[::2], *tmp_path.glob("*.parquet")]:
        path.unlink()
    times = [path.stat().st_mtime_ns for path in kept[1::2]]
    concluded(groups, tmp_path)
    assert [(tmp_path / f"{kind}.parquet").read_bytes() for kind in KINDS] == before
    assert [path.stat().st_mtime_ns for path in kept[1::2]] == times


def test_finished_runs_pool_as_their_parts_would(tmp_path):
    runs = [random_run(300, seed, file) for seed, file in enumerate(["z.mgf", "a.mgf", "m.mgf"])]
    parts = [split(run, tmp_path / f"run{at}", 3, 2) for at, run in enumerate(runs)]
    concluded(parts[0] + parts[1], tmp_path / "first")
    concluded(parts[2], tmp_path / "second", withheld="not yet")
    concluded([[tmp_path / name / "psms.parquet"] for name in ("first", "second")], tmp_path / "a")
    concluded(parts[0] + parts[1] + parts[2], tmp_path / "b")
    assert tables(tmp_path / "a") == tables(tmp_path / "b")


def test_i_and_l_are_one_residue(tmp_path):
    rows = [
        {"sequence": "PEPTLDEK", "score": 3.0, "proteins": ["B"]},
        {"sequence": "PEPTIDEK", "score": 5.0, "proteins": ["C", "A"]},
        {"sequence": "PEPTIDEK", "score": 9.0, "proteins": ["DECOY_D"], "is_decoy": True},
        {"sequence": "SAMPLER", "score": 1.0, "proteins": None},
    ]
    concluded([write_parts([psm_table(rows)], tmp_path)], tmp_path)
    peptides = tables(tmp_path)[1].select(["sequence", "score", "proteins", "psms"])
    assert [tuple(row.values()) for row in peptides.to_pylist()] == [
        ("PEPTIDEK", 5.0, ["A", "B", "C"], 2),
        ("SAMPLER", 1.0, [], 1),
    ]


def test_withheld_confidence_is_null_and_explained(run, tmp_path):
    groups = split(run, tmp_path, 2, 1)
    concluded(groups, tmp_path)
    summary = concluded(groups, tmp_path, withheld="no decoys are listed")
    for table in tables(tmp_path):
        assert table["q_value"].null_count == len(table) > 0
    assert "no decoys are listed" in summary.lines()[-1]


def test_a_small_run_says_that_it_cannot_reach_one_percent(tmp_path):
    psms = psm_table([{"sequence": "A" * size + "K", "score": 1.0 * size} for size in range(5, 45)])
    lines = concluded([write_parts([psms], tmp_path)], tmp_path).lines()
    assert "At 5% FDR: 40 PSMs, 40 peptides, 0 protein groups" in lines
    assert lines[-1].startswith("Too few PSMs and peptides to reach 1% FDR")


@pytest.mark.parametrize("groups", [0, 1])
def test_a_run_without_hits_gives_empty_tables(run, tmp_path, groups):
    summary = concluded([write_parts([run[:0]], tmp_path), []] * groups, tmp_path)
    assert summary.spectra_with_hit == 0
    assert [len(table) for table in tables(tmp_path)] == [0, 0, 0]


def test_joined_row_groups_keep_their_statistics(run, tmp_path):
    concluded(split(run, tmp_path, 20, 1), tmp_path)
    found = pq.read_table(tmp_path / "psms.parquet", filters=[("spectrum_index", "=", 1400)])
    assert found["sequence"].equals(pa.chunked_array([run["sequence"].to_pylist()[2800:2802]]))

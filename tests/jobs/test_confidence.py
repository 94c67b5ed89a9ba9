import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from psm_tables import concluded, psm_table, random_run, write_parts
from synthetic import make_run

from peplik.conf._remarks import Remarks
from peplik.jobs import Settings, search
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
    monkeypatch.setattr(_confidence, "_MIN_ROWS_PER_GROUP", 10)
    concluded(split(run, tmp_path / "c", 1, 3), tmp_path / "c")
    assert open_table(tmp_path / "c", "psms").num_row_groups == 3
    assert tables(tmp_path / "a") == tables(tmp_path / "c")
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
    concluded(parts[2], tmp_path / "second")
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
    assert lines[-3].startswith("Too few PSMs and peptides to reach 1% FDR")
    assert lines[-1].startswith("  P1: 40 peptides, pep ")


@pytest.mark.parametrize("groups", [0, 1])
def test_a_run_without_hits_gives_empty_tables(run, tmp_path, groups):
    summary = concluded([write_parts([run[:0]], tmp_path), []] * groups, tmp_path)
    assert summary.spectra_with_hit == 0
    assert [len(table) for table in tables(tmp_path)] == [0, 0, 0]


def test_joined_row_groups_keep_their_statistics(run, tmp_path):
    concluded(split(run, tmp_path, 20, 1), tmp_path)
    found = pq.read_table(tmp_path / "psms.parquet", filters=[("spectrum_index", "=", 1400)])
    assert found["sequence"].equals(pa.chunked_array([run["sequence"].to_pylist()[2800:2802]]))


def changed(psms, **columns):
    for name, values in columns.items():
        values = np.broadcast_to(values, len(psms)).tolist()
        field = psms.schema.field(name)
        psms = psms.set_column(
            psms.schema.get_field_index(name), field, pa.array(values, field.type)
        )
    return psms


def best_q_values(folder, keep=True):
    psms = tables(folder)[0]
    return psms.filter((pc.field("rank") == 1) & keep)["q_value"].to_pylist()


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("component", 2, "further peptides"),
        ("mass_shift", 15.995, "with a mass shift"),
        ("database", "novel.fasta", "from novel.fasta"),
    ],
)
def test_a_stratum_of_wrong_hits_neither_hides_nor_harms(run, tmp_path, column, value, words):
    other = random_run(400, 5, ranks=1)
    rng = np.random.default_rng(0)
    other = changed(other, is_decoy=rng.random(400) < 0.5, **{column: value})
    other = changed(other, spectrum_index=np.arange(400) + 2000)
    alone = concluded([write_parts([run], tmp_path / "a")], tmp_path / "a")
    both = concluded([write_parts([run, other], tmp_path / "b")], tmp_path / "b")
    assert best_q_values(tmp_path / "b")[:1500] == best_q_values(tmp_path / "a")
    assert both.accepted["1%"]["psms"] == alone.accepted["1%"]["psms"]
    assert both.spectra_with_hit == (1500 if column == "component" else 1900)
    assert f"  Of those PSMs: 0 {words}" in both.lines()
    concluded([[tmp_path / "b" / "psms.parquet"]], tmp_path / "c")
    assert tables(tmp_path / "c") == tables(tmp_path / "b")


def test_a_file_without_decoys_dilutes_no_other_nor_a_batch(run, tmp_path):
    other = random_run(900, 3, "other.mgf").filter(~pc.field("is_decoy"))
    alone = concluded([write_parts([run], tmp_path / "a")], tmp_path / "a")
    parts = [[part] for part in write_parts([run, other], tmp_path / "b")]
    both = concluded(parts, tmp_path / "b", unrated=["other.mgf"])
    assert both.accepted == alone.accepted
    assert set(best_q_values(tmp_path / "b", pc.field("file") == "other.mgf")) == {None}
    assert all(table["q_value"].null_count for table in tables(tmp_path / "b"))
    concluded(parts[1:], tmp_path / "c", withheld="no decoys are listed")
    concluded([[tmp_path / name / "psms.parquet"] for name in "ac"], tmp_path / "d")
    assert tables(tmp_path / "d") == tables(tmp_path / "b")
    assert concluded([[tmp_path / "c" / "psms.parquet"]], tmp_path / "e").withheld


def with_decoy_proteins(run, rename):
    names = [
        rename(row["proteins"]) if row["is_decoy"] else row["proteins"] for row in run.to_pylist()
    ]
    at = run.schema.get_field_index("proteins")
    return run.set_column(at, run.schema.field(at), pa.array(names, run.schema.field(at).type))


@pytest.mark.parametrize("names", [[], None, ["Reverse"]])
def test_decoys_without_proteins_of_their_own_withhold_protein_q_values(run, tmp_path, names):
    remarks, psms = Remarks(), with_decoy_proteins(run, lambda _: names)
    summary = concluded([write_parts([psms], tmp_path)], tmp_path, remarks=remarks)
    proteins = tables(tmp_path)[2]
    assert proteins["q_value"].null_count == len(proteins) > 0
    assert "decoy peptides" in summary.proteins_withheld and summary.accepted["1%"]["peptides"]
    assert [warning.code for warning in remarks.warnings] == ["few_decoys"]


def test_decoys_need_no_mark_on_their_accessions(run, tmp_path):
    bare = with_decoy_proteins(run, lambda names: [name.removeprefix("DECOY_") for name in names])
    marked = concluded([write_parts([run], tmp_path / "a")], tmp_path / "a")
    assert (
        concluded([write_parts([bare], tmp_path / "b")], tmp_path / "b").accepted == marked.accepted
    )


@pytest.mark.parametrize(("kept", "warned"), [(1.0, False), (0.2, True), (0.0, True)])
def test_too_few_decoys_among_poor_matches_are_a_warning(run, tmp_path, kept, warned):
    is_decoy = run["is_decoy"].to_numpy() & (np.random.default_rng(0).random(len(run)) < kept)
    psms = changed(run, is_decoy=is_decoy, llr=run["score"].to_numpy() + 8)
    remarks = Remarks()
    concluded([write_parts([psms], tmp_path)], tmp_path, remarks=remarks)
    assert any("poorest matches of run.mzML" in each.message for each in remarks.warnings) == warned


@pytest.mark.parametrize("preset", ["hcd", "paper"])
def test_a_small_run_of_right_hits_alone_is_no_alarm(tmp_path, preset):
    run = make_run(tmp_path, spectra=150, proteins=10, absent=0.0, preset=preset)
    settings = Settings(preset=preset, refit=False)
    record = search(run.spectra, fasta=run.fasta, out=tmp_path / "out", settings=settings).run
    assert record["summary"]["decoys"] < 10
    assert "few_decoys" not in [warning["code"] for warning in record["warnings"]]

"""Positions, genes, coverage and the accepted tables, against plain Python."""

import csv

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from psm_tables import psm_table, random_run, result_folder, write_parts, write_quantities

from peplik.conf._compute import Compute
from peplik.jobs._runtime import connect
from peplik.jobs._stages import _accepted, _confidence, digest_inputs
from peplik.jobs._stages._proteins import open_proteins
from peplik.pipeline._confidence import Annotator

FASTA = {
    "sp|P1|ONE_HUMAN =First protein OS=Homo sapiens GN=SEPT2": "MSAMPLERAAPEPTIDEKPEPTLDEKGG",
    "sp|P2|TWO_HUMAN Second OS=Homo sapiens OX=9606": "ANSWERK*PEPTIDEK",
    "CON__P3": "KERATINK",
}


def annotated(folder, rows, proteins=FASTA):
    fasta = folder / "db.fasta"
    fasta.write_text("".join(f">{header}\n{sequence}\n" for header, sequence in proteins.items()))
    compute = Compute(workers=1, cache_dir=str(folder / "cache"))
    with connect(compute, []) as workers:
        inputs = digest_inputs({"fasta": [str(fasta)]}, workers)
        annotator = Annotator(open_proteins(inputs, False, compute, folder, workers))
        parts = [write_parts([psm_table(rows)], folder)]
        _confidence.assess_confidence(parts, folder, folder, workers, fdr=1.0, annotator=annotator)
    kinds = ("psms", "peptides", "proteins")
    return [pq.read_table(folder / f"{kind}.parquet").to_pylist() for kind in kinds]


def places(row):
    return list(
        zip(row["protein_starts"], row["residues_before"], row["residues_after"], strict=True)
    )


def test_positions_flanks_and_what_the_headers_say(tmp_path):
    one, two = "sp|P1|ONE_HUMAN", "sp|P2|TWO_HUMAN"
    rows = [
        {"sequence": "PEPTIDEK", "proteins": [one, two]},
        {"sequence": "SAMPLER", "proteins": [one], "file": "other.mzML", "score": 2.0},
        {"sequence": "AREWSNK", "proteins": [f"DECOY_{two}"], "is_decoy": True},
        {"sequence": "KERATINK", "proteins": ["CON__P3", "absent"]},
        {"sequence": "ANSWERK", "proteins": ["P2"], "rank": 2, "spectrum_index": 3},
    ]
    psms, peptides, proteins = annotated(tmp_path, rows)
    assert [places(row) for row in psms] == [
        [(19, "K", "G"), (9, "-", "-")],
        [(2, "M", "A")],
        [(1, "-", "-")],
        [(1, "-", "-"), (None, None, None)],
        [(1, "-", "-")],
    ]
    assert [row["is_contaminant"] for row in psms] == [False, False, False, True, False]
    assert {row["sequence"]: places(row) for row in peptides} == {
        row["sequence"]: places(row) for row in psms[:4]
    }
    group = proteins[0]
    assert (group["proteins"], group["genes"], group["descriptions"]) == (
        [one],
        ["SEPT2"],
        ["=First protein"],
    )
    assert (group["length"], group["coverage"]) == (28, (7 + 8 + 8) / 28)
    assert (group["files"], group["accepted_psms_by_file"]) == (["other.mzML", "run.mzML"], [1, 1])
    assert [row["is_contaminant"] for row in proteins if not row["is_decoy"]] == [False, True]


def test_of_repeats_the_one_that_the_enzyme_makes_is_given(tmp_path):
    rows = [{"sequence": "SAMPLER", "proteins": ["P"]}]
    assert places(annotated(tmp_path, rows, {"P": "GGGSAMPLERKSAMPIERG"})[0][0]) == [(12, "K", "G")]


def test_places_and_coverage_match_a_plain_search(tmp_path):
    rng = np.random.default_rng(0)
    proteins = {
        f"P{n}": "".join(rng.choice(list("AILGS"), rng.integers(9, 700))) for n in range(30)
    }
    rows = []
    for name in rng.choice(list(proteins), 300).tolist():
        start = rng.integers(len(proteins[name]) - 7)
        sequence = proteins[name][start : start + rng.integers(7, 12)].replace("I", "L")
        rows.append({"sequence": sequence, "proteins": [name]})
    psms, _, groups = annotated(tmp_path, rows, proteins)
    covered = {name: set() for name in proteins}
    for row in psms:
        (name,), size = row["proteins"], len(row["sequence"])
        text = proteins[name].replace("I", "L")
        starts = [at for at in range(len(text)) if text.startswith(row["sequence"], at)]
        ((start, before, after),), padded = places(row), f"-{proteins[name]}-"
        assert start - 1 in starts and (before, after) == (padded[start - 1], padded[start + size])
        covered[name] |= {at + step for at in starts for step in range(size)}
    assert {group["proteins"][0]: group["coverage"] for group in groups} == {
        name: len(covered[name]) / len(proteins[name]) for name in proteins if covered[name]
    }


def accepted_tables(folder, fdr):
    with connect(Compute(workers=2), []) as workers:
        _accepted.write_accepted(folder, fdr, folder / "scratch", workers)
    tables = {}
    for kind in ("psms", "peptides", "proteins"):
        with (folder / f"accepted_{kind}.tsv").open(encoding="utf-8", newline="") as file:
            tables[kind] = list(csv.DictReader(file, delimiter="\t"))
    return tables


def test_accepted_tables_hold_the_passing_targets_best_first(tmp_path, monkeypatch):
    monkeypatch.setattr(_confidence, "_MIN_ROWS_PER_GROUP", 1)
    psms = pa.concat_tables(random_run(400, seed, f"{seed}.mgf") for seed in range(3))
    folder = result_folder(psms, tmp_path)
    whole = accepted_tables(folder, 0.05)
    for kind, rows in whole.items():
        stored = pq.read_table(folder / f"{kind}.parquet").to_pylist()
        passing = [r for r in stored if not r["is_decoy"] and (r["q_value"] or 1) <= 0.05]
        passing.sort(key=lambda row: -row["score"])
        assert len(passing) > 20
        assert [(float(r["score"]), r["proteins"]) for r in rows] == [
            (r["score"], ";".join(r["proteins"])) for r in passing
        ]
    for group in whole["proteins"]:
        assert sum(int(group[f"psms in {n}.mgf"]) for n in range(3)) == int(group["accepted_psms"])
    for name, value in (
        ("_MIN_GROUPS_PER_SHARE", 1),
        ("_ROWS_PER_SAMPLE", 10),
        ("_SAMPLES_PER_RANGE", 5),
        ("_BLOCK_BYTES", 1000),
    ):
        monkeypatch.setattr(_accepted, name, value)
    assert accepted_tables(folder, 0.05) == whole
    assert len(list(folder.glob("scratch/accepted/psms-*.tsv"))) > 5
    assert accepted_tables(folder, 0.0) == {"psms": [], "peptides": [], "proteins": []}


@pytest.mark.parametrize("channels", [[None], ["127N", "127C"]])
def test_amounts_are_a_column_for_each_file_or_channel(tmp_path, channels):
    rows = [
        {"sequence": "SAMPLER", "score": 9.0},
        {"sequence": "SAMPIER", "peptidoform": "SAM[Oxidation]PIER", "score": 8.0},
        {"sequence": "ANSWERK", "proteins": ["P2"]},
    ]
    folder = result_folder(psm_table(rows), tmp_path)
    write_quantities(folder, channels)
    tables, names = accepted_tables(folder, 1.0), [each or "run.mzML" for each in channels]
    for kind, first in (("peptides", 20), ("proteins", 10)):
        assert list(tables[kind][0])[-len(names) :] == names
        assert [row[names[0]] for row in tables[kind]] == [str(first), ""]
    if channels[0]:
        assert [[row[name] for name in names] for row in tables["psms"]] == [["10", "20"]] * 2 + [
            ["", ""]
        ]

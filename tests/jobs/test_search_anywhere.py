"""The tables do not depend on where a search runs, or on how it is cut up."""

import json
import os
import re
import runpy
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from clusters import LoopbackCluster, closed_port
from commands import finish, peplik, record, started, tables
from synthetic import make_run

SLURM = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "local_slurm.py"))


@pytest.fixture(scope="module")
def search(tmp_path_factory):
    """Two files, one of which states no charges, against two databases."""
    folder = tmp_path_factory.mktemp("inputs")
    runs = [make_run(folder, spectra=150, seed=n, name=f"run{n}") for n in range(2)]
    runs[1].spectra.write_text(re.sub(r"CHARGE=.*\n", "", runs[1].spectra.read_text()))
    return ["search", *(run.spectra for run in runs), "--fasta", *(run.fasta for run in runs)]


@pytest.fixture(scope="module")
def expected(search, tmp_path_factory):
    folder = tmp_path_factory.mktemp("one-worker")
    log = peplik(*search, *places(folder), "--workers", 1).log
    assert "Refitted on" in log
    psms = pq.read_table(folder / "out/psms.parquet").to_pylist()
    accepted = [row for row in psms if row["rank"] == 1 and row["q_value"] <= 0.05]
    for file in search[1:3]:
        assert sum(row["file"] == str(file) for row in accepted) > 50
    return tables(folder / "out")


def places(folder):
    return ["--out", folder / "out", "--cache-dir", folder / "cache"]


@pytest.mark.parametrize(("workers", "size"), [(2, 1000), (1, 37), (2, 4)])
def test_local_workers(search, expected, tmp_path, workers, size):
    peplik(*search, *places(tmp_path), "--workers", workers, "--partition-size", size)
    assert record(tmp_path / "out")["tasks"]["Scoring"] >= 300 / size
    assert tables(tmp_path / "out") == expected


def test_an_index_in_many_runs_and_slices(search, expected, tmp_path, monkeypatch):
    monkeypatch.setattr("peplik.pipeline._peptides._index_size._MIN_PER_TASK", 1)
    peplik(*search, *places(tmp_path), "--memory-limit", "500MB")
    tasks = record(tmp_path / "out")["tasks"]
    assert min(tasks["Digesting"], tasks["Indexing"]) > 5
    assert tables(tmp_path / "out") == expected


def test_freshly_compiled_kernels_and_cached_ones(search, expected, tmp_path):
    uncompiled = {**os.environ, "PEPLIK_CACHE": str(tmp_path / "kernels")}
    with started(*search, *places(tmp_path), env=uncompiled) as first:
        assert "Compiling kernels" in finish(first)
    with started(*search, *places(tmp_path / "again"), env=uncompiled) as second:
        assert "Compiling kernels" not in finish(second)
    assert tables(tmp_path / "out") == tables(tmp_path / "again/out") == expected


def test_a_scheduler_with_separate_workers(search, expected, tmp_path):
    with LoopbackCluster(tmp_path) as cluster:
        cluster.add_worker()
        cluster.add_worker()
        by_file = ["--scheduler-file", cluster.file, "--partition-size", 23]
        with started(*search, *places(tmp_path / "file"), *by_file) as driver:
            finish(driver)
        peplik(*search, *places(tmp_path / "address"), "--scheduler", cluster.address)
    assert tables(tmp_path / "file/out") == expected
    assert tables(tmp_path / "address/out") == expected


def test_slurm(search, expected, tmp_path):
    if reason := SLURM["why_unavailable"]():
        pytest.skip(reason)
    table = {**SLURM["JOBQUEUE"], "jobs": 2}
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())
    config = tmp_path / "slurm.toml"
    config.write_text(f"wait-timeout = 120\npartition-size = 50\n[jobqueue]\n{keys}")
    with SLURM["local_slurm"](), started(*search, *places(tmp_path), "--config", config) as driver:
        assert "Connected to tls://127.0.0.1" in finish(driver)
    assert tables(tmp_path / "out") == expected


def test_an_unreachable_scheduler_leaves_nothing(search, tmp_path):
    with closed_port() as port:
        absent = ["--scheduler", f"tcp://127.0.0.1:{port}", "--wait-timeout", 1]
        log = peplik(*search, *places(tmp_path), *absent, status=2).log
    assert f"127.0.0.1:{port}" in log
    assert not (tmp_path / "out").exists()

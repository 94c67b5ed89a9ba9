"""Searches and training that are killed, stopped, changed midway, or run side by side."""

import math
import random
import resource
import shutil
import signal
import time
from typing import NamedTuple

import numpy as np
import pytest
from clusters import LoopbackCluster
from commands import TABLES, finish, peplik, record, started, tables, wait_for_files
from synthetic import make_run


class Undisturbed(NamedTuple):
    tables: dict
    files: int  # that it wrote on the way


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return make_run(tmp_path_factory.mktemp("inputs"), spectra=200, preset="hcd")


def search(run, folder, *flags):
    places = ["--out", folder / "out", "--cache-dir", folder / "cache"]
    settings = ["--preset", "hcd", "--partition-size", 25]
    return ["search", run.spectra, "--fasta", run.fasta, *places, *settings, *flags]


@pytest.fixture(scope="module")
def undisturbed(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    with started(*search(run, folder)) as driver:
        files = wait_for_files(driver, folder, math.inf)
        assert "Refitted on" in finish(driver)
    return Undisturbed(tables(folder / "out"), files)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with LoopbackCluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster, [cluster.add_worker(), cluster.add_worker()]


def wait_for_a_random_moment(driver, folder, undisturbed, turn, turns):
    """Each turn draws from its own part of the run, and the first from the index's building."""
    rng = random.Random(f"{turn} of {turns}")
    share = 0.9 * ((turn + rng.random()) / turns) ** 1.5
    wait_for_files(driver, folder, 2 + int(share * undisturbed.files))
    time.sleep(rng.uniform(0, 0.005))
    assert driver.poll() is None


def assert_only_results_remain(folder):
    assert not [*folder.rglob(".*"), *folder.rglob("work")]


@pytest.mark.parametrize("turn", range(12))
def test_kill_a_local_run(run, undisturbed, tmp_path, turn):
    with started(*search(run, tmp_path)) as driver:
        wait_for_a_random_moment(driver, tmp_path, undisturbed, turn, 12)
        driver.kill()
    if (tmp_path / "out/run.json").exists():
        assert tables(tmp_path / "out") == undisturbed.tables
    peplik(*search(run, tmp_path, "--workers", 1 + turn % 2))
    assert tables(tmp_path / "out") == undisturbed.tables
    assert_only_results_remain(tmp_path)


@pytest.mark.parametrize("turn", range(4))
def test_kill_the_driver_of_a_cluster(run, undisturbed, cluster, tmp_path, turn):
    """Its tasks are still running when the next driver starts."""
    command = search(run, tmp_path, "--scheduler", cluster[0].address)
    with started(*command) as driver:
        wait_for_a_random_moment(driver, tmp_path, undisturbed, turn, 4)
        driver.kill()
    peplik(*command)
    assert tables(tmp_path / "out") == undisturbed.tables


@pytest.mark.parametrize("turn", range(4))
def test_kill_a_worker(run, undisturbed, cluster, tmp_path, turn):
    scheduler, workers = cluster
    with started(*search(run, tmp_path, "--scheduler", scheduler.address)) as driver:
        wait_for_a_random_moment(driver, tmp_path, undisturbed, turn, 4)
        scheduler.kill(workers.pop(0))
        workers.append(scheduler.add_worker())
        finish(driver)
    assert tables(tmp_path / "out") == undisturbed.tables
    assert_only_results_remain(tmp_path)


@pytest.fixture(scope="module")
def stopped(run, tmp_path_factory):
    """A folder whose search got SIGTERM while it was scoring."""
    folder = tmp_path_factory.mktemp("stopped")
    with started(*search(run, folder, "--partition-size", 4)) as driver:
        wait_for_files(driver, folder, 2, "*.ranked")
        driver.terminate()
        assert "stopped by SIGTERM" in finish(driver, status=1)
    assert not any((folder / "out" / name).exists() for name in (*TABLES, "run.json"))
    return folder


def test_a_stopped_run_resumes_from_its_parts(run, undisturbed, stopped, tmp_path):
    shutil.copytree(stopped, tmp_path, dirs_exist_ok=True)
    assert "Resuming" in peplik(*search(run, tmp_path)).log
    tasks = record(tmp_path / "out")["tasks"]
    assert not {"Digesting", "Training"} & tasks.keys()
    assert tables(tmp_path / "out") == undisturbed.tables


@pytest.mark.parametrize("change", ["setting", "database"])
def test_old_parts_never_mix_with_a_change(run, undisturbed, stopped, tmp_path, change):
    flags = ["--fragment-tol", "40ppm"] if change == "setting" else []
    if change == "database":
        shorter = tmp_path / run.fasta.name
        shorter.write_text(">" + ">".join(run.fasta.read_text().split(">")[10:]))
        run = run._replace(fasta=shorter)
    shutil.copytree(stopped, tmp_path / "reused")
    assert "Resuming" not in peplik(*search(run, tmp_path / "reused", *flags)).log
    peplik(*search(run, tmp_path / "fresh", *flags))
    assert tables(tmp_path / "reused/out") == tables(tmp_path / "fresh/out") != undisturbed.tables


def test_a_finished_result_is_replaced_only_when_asked(run, tmp_path):
    spectra = tmp_path / "run.mgf"
    text = run.spectra.read_text()
    spectra.write_text(text)
    command, out = search(run._replace(spectra=spectra), tmp_path, "--no-refit"), tmp_path / "out"
    peplik(*command)
    before = tables(out), record(out)
    assert "already holds the result" in peplik(*command).log
    assert "--overwrite" in peplik(*command, "--missed-cleavages", 1, status=2).log
    spectra.write_text(text[: text.rindex("BEGIN IONS")])
    assert "--overwrite" in peplik(*command, status=2).log
    assert (tables(out), record(out)) == before
    peplik(*command, "--overwrite")
    assert record(out)["spectra"] == 199


def test_a_disk_that_fills_up(run, undisturbed, tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    with started(*search(run, tmp_path), preexec_fn=limit_file_size) as driver:
        assert "the disk is full" in finish(driver, status=1)
    assert not (tmp_path / "out/psms.parquet").exists()
    peplik(*search(run, tmp_path))
    assert tables(tmp_path / "out") == undisturbed.tables


def test_a_second_job_on_one_folder_is_refused(run, undisturbed, tmp_path):
    with started(*search(run, tmp_path)) as first:
        wait_for_files(first, tmp_path, undisturbed.files // 3)
        first.send_signal(signal.SIGSTOP)
        for flags in ([], ["--no-refit", "--overwrite"]):
            assert f"process {first.pid}" in peplik(*search(run, tmp_path, *flags), status=2).log
        first.send_signal(signal.SIGCONT)
        finish(first)
    assert tables(tmp_path / "out") == undisturbed.tables


@pytest.mark.parametrize("builder_dies", [False, True])
def test_two_jobs_share_a_cold_cache(run, tmp_path, builder_dies):
    def command(name):
        slow = ["--specificity", "none", "--no-refit"]
        return search(run, tmp_path / name, *slow, "--cache-dir", tmp_path / "cache")

    with started(*command("first")) as first:
        wait_for_files(first, tmp_path / "cache" / "indexes", 2)
        first.send_signal(signal.SIGSTOP)
        with started(*command("second")) as second:
            assert any("Waiting for another job" in line for line in second.stderr)
            first.send_signal(signal.SIGKILL if builder_dies else signal.SIGCONT)
            finish(second)
        finish(first, status=-signal.SIGKILL if builder_dies else 0)
    assert ("Indexing" in record(tmp_path / "second/out")["tasks"]) == builder_dies
    peplik(*command("first"))
    assert tables(tmp_path / "first/out") == tables(tmp_path / "second/out")


def _zero_the_middle(path):
    stored = path.read_bytes()
    half = len(stored) // 2
    path.write_bytes(stored[:half] + bytes(4096) + stored[half + 4096 :])


DAMAGE = {
    "deleted": lambda path: path.unlink(),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:100]),
    "zeroed": _zero_the_middle,
}


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("slice-*", "deleted"),
        ("slice-*", "zeroed"),
        ("names.arrow", "cut"),
        ("index.json", "cut"),
        ("index.json", "deleted"),
    ],
)
def test_a_damaged_index_is_built_again(run, undisturbed, stopped, tmp_path, pattern, damage):
    shutil.copytree(stopped, tmp_path, dirs_exist_ok=True)
    DAMAGE[damage](next((tmp_path / "cache").rglob(pattern)))
    peplik(*search(run, tmp_path))
    stage = "Comparing proteins" if pattern == "names.arrow" else "Indexing"
    assert stage in record(tmp_path / "out")["tasks"]
    assert tables(tmp_path / "out") == undisturbed.tables


@pytest.mark.parametrize("damage", ["deleted", "zeroed"])
def test_a_half_built_index_that_was_damaged(run, tmp_path, damage):
    flags = ["--specificity", "none", "--no-refit"]
    with started(*search(run, tmp_path, *flags)) as driver:
        wait_for_files(driver, tmp_path / "cache", 1, "slice-*.json")
        driver.kill()
    assert not list(tmp_path.rglob("index.json"))
    for path in [*tmp_path.rglob("*.run"), *tmp_path.rglob("slice-*.arrays")]:
        DAMAGE[damage](path)
    peplik(*search(run, tmp_path, *flags))
    peplik(*search(run, tmp_path / "fresh", *flags))
    assert tables(tmp_path / "out") == tables(tmp_path / "fresh/out")


@pytest.mark.parametrize("labelled", [True, False])
def test_training_resumes_from_its_rounds(run, tmp_path, labelled):
    def train(name):
        database = [] if labelled else ["--fasta", run.fasta, "--cache-dir", tmp_path / "cache"]
        return ["train", run.spectra, *database, "--preset", "hcd", "--out", tmp_path / name]

    with started(*train("resumed.npz")) as driver:
        wait_for_files(driver, tmp_path, 2, "round-*")
        driver.kill()
    assert not (tmp_path / "resumed.npz").exists()
    assert "Resuming" in peplik(*train("resumed.npz")).log
    peplik(*train("whole.npz"))
    with np.load(tmp_path / "resumed.npz") as resumed, np.load(tmp_path / "whole.npz") as whole:
        np.testing.assert_equal(dict(resumed), dict(whole))
    assert_only_results_remain(tmp_path)

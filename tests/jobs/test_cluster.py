import logging
import os
import shutil
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest
from clusters import LoopbackCluster, closed_port, wait_until
from distributed import Security

import peplik.conf
import peplik.jobs
import peplik.kernels
import peplik.pipeline
from peplik.jobs import Compute, InputError
from peplik.jobs._runtime import _cluster, connect


@pytest.fixture(scope="module")
def staffed(tmp_path_factory):
    with LoopbackCluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.add_worker()
        yield cluster


@pytest.fixture
def empty(tmp_path):
    with LoopbackCluster(tmp_path) as cluster:
        yield cluster


def other_installation(folder):
    """The same version number with different code, as two checkouts would have."""
    for package in (peplik.conf, peplik.jobs, peplik.kernels, peplik.pipeline):
        shutil.copytree(package.__path__[0], folder.joinpath(*package.__name__.split(".")))
    (folder / "peplik" / "__init__.py").touch()
    with (folder / "peplik" / "conf" / "_errors.py").open("a") as source:
        source.write("# edited\n")
    return str(folder)


def test_values_come_back_in_order_by_address_and_by_file(staffed, tmp_path):
    items = [(len, "not a call"), *range(60)]
    for compute in (Compute(scheduler=staffed.address), Compute(scheduler_file=staffed.file)):
        with connect(compute, [tmp_path, tmp_path / "not yet made", Path(__file__)]) as workers:
            assert workers.map(lambda item: [item], items, "wrap") == [[item] for item in items]
            assert workers.map(lambda _: os.getpid(), [0], "where") != [os.getpid()]
            assert workers.cores == 1
            assert workers.task_counts == {"wrap": 61, "where": 1}
    assert not list(tmp_path.iterdir())


def test_a_large_task_goes_by_file_and_many_items_go_in_waves(staffed, tmp_path, monkeypatch):
    monkeypatch.setattr(_cluster, "_TASKS_SENT_AT_ONCE", 7)
    model = os.urandom(100_000)

    def task(item):
        return model[item], len(list(tmp_path.glob(".draft-task-*")))

    with connect(Compute(scheduler=staffed.address), [tmp_path]) as workers:
        assert workers.map(task, range(30), "look") == [(byte, 1) for byte in model[:30]]
    assert not list(tmp_path.iterdir())


def test_several_threads_map_at_once_and_fail_apart(staffed):
    with connect(Compute(scheduler=staffed.address), []) as workers, ThreadPoolExecutor(3) as jobs:
        first, bad, last = (
            jobs.submit(workers.afresh().map, partial(pow, base), range(-1, 20), "raise")
            for base in (2, 0, 3)
        )
        assert isinstance(bad.exception(), ZeroDivisionError)
        assert (first.result()[-1], last.result()[-1]) == (2**19, 3**19)


def test_errors_and_warnings_of_tasks_reach_the_driver(staffed, caplog):
    def read(name):
        logging.getLogger("peplik").warning("%s looks odd", name)
        if name == "bad.mgf":
            raise InputError("bad.mgf: line 3: no mass")

    with connect(Compute(scheduler=staffed.address), []) as workers:
        with pytest.raises(InputError, match=r"^bad\.mgf: line 3: no mass$"):
            workers.map(read, ["bad.mgf"], "read")
        workers.map(read, ["good.mgf"], "read")
    assert "good.mgf looks odd" in caplog.messages


@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs /proc")
def test_a_folder_that_is_another_one_on_the_worker_is_refused(staffed, tmp_path, monkeypatch):
    # Like a node's own /tmp: the name exists on both sides, but not for the same folder.
    monkeypatch.chdir(tmp_path)
    with (
        pytest.raises(InputError, match="cannot see /proc/self/cwd"),
        connect(Compute(scheduler=staffed.address), [Path("/proc/self/cwd")]),
    ):
        pass


def test_unreachable_scheduler():
    with closed_port() as port:
        compute = Compute(scheduler=f"127.0.0.1:{port}", wait_timeout=1)
        with (
            pytest.raises(
                InputError, match=rf"no Dask scheduler answered at \S+:{port} within 1 s"
            ),
            connect(compute, []),
        ):
            pass


@pytest.mark.parametrize(
    ("content", "message"), [(None, "did not appear within 1 s"), ("[1]", "did not give")]
)
def test_missing_or_wrong_scheduler_file(tmp_path, content, message):
    path = tmp_path / "scheduler.json"
    if content:
        path.write_text(content)
    compute = Compute(scheduler_file=path, wait_timeout=1)
    with pytest.raises(InputError, match=message), connect(compute, []):
        pass


@pytest.mark.parametrize("address", ["127.0.0.1", "tcp://127.0.0.1:port", "127.0.0.1:70000"])
def test_malformed_address(address):
    compute = Compute(scheduler=address)
    with pytest.raises(InputError, match="not a scheduler's address"), connect(compute, []):
        pass


def test_workers_that_never_come(empty):
    compute = Compute(scheduler=empty.address, wait_timeout=2)
    with pytest.raises(InputError, match=r"no worker joined .* within 2 s"), connect(compute, []):
        pass


def test_a_killed_worker_is_replaced_by_a_late_joiner(empty):
    first = empty.add_worker()
    victim = first.pid

    def task(item):
        if item == 7 and os.getpid() == victim:
            os.kill(victim, signal.SIGKILL)
        return item * item

    replacement = threading.Thread(target=lambda: (first.wait(), empty.add_worker()))
    replacement.start()
    with connect(Compute(scheduler=empty.address), []) as workers:
        assert workers.map(task, range(20), "square") == [item * item for item in range(20)]
    replacement.join()
    assert first.returncode == -signal.SIGKILL


def test_a_worker_with_other_code_is_refused_late_or_early(empty, tmp_path):
    first = empty.add_worker()
    compute = Compute(scheduler=empty.address)
    with connect(compute, []) as workers:
        empty.kill(first)
        empty.add_worker(PYTHONPATH=other_installation(tmp_path / "other"))
        with pytest.raises(InputError, match=r"has peplik .* but this is"):
            workers.map(lambda item: item.touch(), [tmp_path / "worked"], "work")
    assert not (tmp_path / "worked").exists()
    with pytest.raises(InputError, match=r"has peplik .* but this is"), connect(compute, []):
        pass


@pytest.mark.parametrize(
    ("lost", "message"), [("worker", "every worker has left"), ("scheduler", "lost the scheduler")]
)
def test_losing_the_cluster_ends_the_wait(empty, tmp_path, lost, message):
    worker = empty.add_worker()
    started = tmp_path / "started"
    with connect(Compute(scheduler=empty.address), []):
        pass

    def kill():
        wait_until(started.exists)
        empty.kill(worker if lost == "worker" else empty.scheduler)

    with connect(Compute(scheduler=empty.address, wait_timeout=2), []) as workers:
        threading.Thread(target=kill).start()
        with pytest.raises(ConnectionError, match=message):
            workers.map(lambda path: (path.touch(), time.sleep(600)), [started], "wait")


def test_only_the_workers_need_peplik(tmp_path, monkeypatch):
    hidden = tmp_path / "hidden"
    hidden.mkdir()
    (hidden / "peplik.py").write_text("raise ModuleNotFoundError('no peplik', name='peplik')")
    usual = os.environ.get("PYTHONPATH", "")
    monkeypatch.setenv("PYTHONPATH", str(hidden))
    with LoopbackCluster(tmp_path) as cluster:
        first = cluster.add_worker(PYTHONPATH=usual)
        with connect(Compute(scheduler=cluster.address), []) as workers:
            assert workers.map(abs, [-1], "abs") == [1]
            cluster.kill(first)
            cluster.add_worker()
            with pytest.raises(InputError, match="lacks peplik"):
                workers.map(abs, [-1], "abs")


def credentials(folder):
    folder.mkdir()
    security = Security.temporary()
    (folder / "cert.pem").write_text(security.tls_client_cert)
    (folder / "key.pem").write_text(security.tls_client_key)
    cert, key = folder / "cert.pem", folder / "key.pem"
    return {"tls_ca_file": cert, "tls_cert": cert, "tls_key": key}


def test_tls(tmp_path):
    right, wrong = credentials(tmp_path / "right"), credentials(tmp_path / "wrong")
    flags = [f"--{name.replace('_', '-')}={path}" for name, path in right.items()]
    with LoopbackCluster(tmp_path, "--protocol", "tls", *flags) as cluster:
        cluster.add_worker()
        with connect(Compute(scheduler=cluster.address, **right), []) as workers:
            assert workers.map(abs, [-1, -2], "abs") == [1, 2]
        for files, message in [
            ({}, "uses TLS: give --tls-ca-file"),
            (wrong, "TLS with the scheduler .* failed"),
            (right | {"tls_key": wrong["tls_key"]}, "not usable for TLS"),
            (right | {"tls_key": tmp_path / "absent"}, "no such TLS file"),
        ]:
            compute = Compute(scheduler=cluster.address, wait_timeout=3, **files)
            with pytest.raises(InputError, match=message), connect(compute, []):
                pass

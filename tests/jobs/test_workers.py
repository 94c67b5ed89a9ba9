import io
import logging
import os
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import pytest

from peplik.jobs import Compute, InputError
from peplik.jobs._runtime import _progress, _workers, connect
from peplik.jobs._runtime._progress import Progress
from peplik.jobs._runtime._side_by_side import side_by_side
from peplik.jobs._runtime._threads import allowed_cores


@pytest.mark.parametrize("count", [0, 1, 7, 8, 23])
def test_order_is_kept_when_items_share_tasks(count, monkeypatch):
    monkeypatch.setattr(_workers, "_WAVE_TASKS", 2)
    items = [(len, index) for index in range(count)]  # Dask would take these for calls
    with connect(Compute(workers=3), []) as workers:
        assert workers.map(lambda item: [item], items, "wrap") == [[item] for item in items]


def test_earlier_items_start_first():
    seen = []
    with connect(Compute(workers=1), []) as workers:
        workers.map(seen.append, range(120), "note")
    assert seen == list(range(120))


def test_workers_run_at_once():
    together = threading.Barrier(3, timeout=60)
    with connect(Compute(workers=3), []) as workers:
        assert sorted(workers.map(lambda _: together.wait(), range(3), "meet")) == [0, 1, 2]


def test_time_is_accumulated_by_label():
    with connect(Compute(workers=1), []) as workers:
        workers.map(time.sleep, [0.01, 0.01], "sleep")
        workers.map(time.sleep, [0.01], "sleep")
    assert workers.task_counts == {"sleep": 3}
    assert 0.03 <= workers.task_seconds["sleep"] <= workers.seconds["sleep"]


def test_an_error_arrives_as_itself_after_running_tasks_have_ended():
    error, started, ended = InputError("a.mgf: line 3: no mass"), threading.Event(), []

    def task(item):
        if item == "bad":
            started.wait(60)
            raise error
        started.set()
        time.sleep(0.1)
        ended.append(item)

    with connect(Compute(workers=2), []) as workers:
        with pytest.raises(InputError) as raised:
            workers.map(task, ["slow", "bad"], "read")
        assert raised.value is error
        assert ended == ["slow"]
        assert workers.map(abs, [-1], "again") == [1]


def test_a_local_run_makes_no_socket_and_does_not_import_distributed():
    program = """
import sys
sockets = []
sys.addaudithook(lambda event, _: event == "socket.__new__" and sockets.append(event))
from peplik.jobs import Compute
from peplik.jobs._runtime import connect
with connect(Compute(), []) as workers:
    print(workers.map(abs, [-1, -2], "abs"), sockets, "distributed" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[1, 2] [] False\n", "")


def test_cores_follow_the_allocation(monkeypatch):
    monkeypatch.setenv("NSLOTS", "1")
    assert allowed_cores() == 1
    monkeypatch.setenv("NSLOTS", "100000")
    assert allowed_cores() <= os.cpu_count()


def run_stage(monkeypatch, seconds_each, total):
    now = [0.0]
    with monkeypatch.context() as patch:
        patch.setattr(_progress.time, "monotonic", lambda: now[0])
        with Progress("Scoring", total) as progress:
            for _ in range(total):
                now[0] += seconds_each
                progress.advance(1)


def test_a_log_has_no_line_for_a_quick_stage_and_few_for_a_long_one(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "peplik")
    run_stage(monkeypatch, 0.1, 10)
    assert not caplog.messages
    run_stage(monkeypatch, 1, 3600)
    assert caplog.messages[0] == "Scoring: 5 of 3,600 parts, 5 s, about 59 min 55 s left"
    assert caplog.messages[-1] == "Scoring: done in 1 h 0 min"
    assert len(caplog.messages) < 20


def test_the_estimate_leaves_out_the_wait_for_the_first_item(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "peplik")
    now = [0.0]
    monkeypatch.setattr(_progress, "time", SimpleNamespace(monotonic=lambda: now[0]))
    with Progress("Scoring", 200) as progress:
        for seconds in [60, *[1] * 60]:
            now[0] += seconds
            progress.advance(1)
    assert caplog.messages == [
        "Scoring: 1 of 200 parts, 1 min 0 s",
        "Scoring: 61 of 200 parts, 2 min 0 s, about 2 min 19 s left",
    ]


def test_a_terminal_gets_a_bar_that_is_erased(monkeypatch, caplog):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    caplog.set_level(logging.INFO, "peplik")
    monkeypatch.setattr(sys, "stderr", Terminal())
    run_stage(monkeypatch, 1, 4)
    assert "Scoring [############............] 2 of 4 parts" in sys.stderr.getvalue()
    assert sys.stderr.getvalue().endswith("\r\x1b[K")


@pytest.mark.parametrize("count", [1, 5, 23])
def test_progress_counts_each_item_once(count, monkeypatch):
    advances = []
    monkeypatch.setattr(_workers, "_WAVE_TASKS", 2)
    monkeypatch.setattr(Progress, "advance", lambda _, items: advances.append(items))
    with connect(Compute(workers=2), []) as workers:
        workers.map(str, range(count), "count")
    assert sum(advances) == count


def test_jobs_side_by_side_share_work_and_survive_each_others_failures(caplog):
    caplog.set_level(logging.INFO, "peplik")
    together, made = threading.Barrier(3, timeout=60), []

    def job(name, workers):
        together.wait()
        workers.once("index", lambda: made.append(name))
        logging.getLogger("peplik").info("begun")
        try:
            return sum(workers.map(lambda item: item // len(name[1:]), range(200), "divide"))
        except ZeroDivisionError:
            return None

    with connect(Compute(workers=2), []) as workers:
        assert side_by_side(job, ["ab", "c", "de"], workers) == [19900, None, 19900]
    assert len(made) == 1
    assert sorted(caplog.messages) == ["[ab] begun", "[c] begun", "[de] begun"]


def test_an_exception_stops_the_other_jobs():
    begun, slept = threading.Event(), []

    def job(name, workers):
        if name == "full disk":
            begun.wait(60)
            raise OSError(name)
        workers.map(lambda _: (begun.set(), slept.append(time.sleep(0.02))), range(3000), "sleep")

    with connect(Compute(workers=2), []) as workers, pytest.raises(OSError, match="full disk"):
        side_by_side(job, ["long", "full disk"], workers)
    assert len(slept) < 3000


def test_a_large_stage_has_few_tasks_and_ends_with_single_items():
    tasks = _workers.share_tasks(200_000, 1000)
    assert sorted(item for task in tasks for item in task) == list(range(200_000))
    sizes = list(map(len, tasks))
    assert sizes == sorted(sizes, reverse=True)
    assert (len(tasks) < 15_000, sizes[-3000]) == (True, 1)

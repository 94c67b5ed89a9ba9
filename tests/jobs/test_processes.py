"""The command's local workers are forked processes. Each test has an interpreter of its own."""

import signal
import subprocess
import sys
import textwrap
import time

import psutil
import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere they are threads")
START = """\
import logging, os, signal, threading, time
from peplik.conf._log import log
from peplik.conf._process import claim_process
from peplik.jobs import Compute, InputError
from peplik.jobs._runtime import connect
"""


def command(body, before="claim_process()"):
    inside = textwrap.indent(textwrap.dedent(body), "    ")
    script = f"{START}{before}\nwith connect(Compute(workers=2), []) as workers:\n{inside}"
    return [sys.executable, "-c", script]


def run(*script):
    return subprocess.run(command(*script), capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(
    ("before", "elsewhere"),
    [
        ("claim_process()", True),
        ("", False),
        (
            "claim_process(); threading.Thread(target=time.sleep, args=[60], daemon=True).start()",
            False,
        ),
    ],
    ids=["the command", "a caller's program", "beside a thread"],
)
def test_only_a_process_that_is_safe_to_copy_forks(before, elsewhere):
    body = """
        done = workers.map(lambda item: (item, os.getpid()), range(40), "")
        items, pids = zip(*done)
        print(items == tuple(range(40)), {pid != os.getpid() for pid in pids})
    """
    assert run(body, before).stdout == f"True {{{elsewhere}}}\n"


def test_errors_and_log_lines_reach_the_driver_and_the_workers_live_on():
    ending = run("""
        def fail(item):
            log.warning("said by all")
            raise InputError("a.mgf: no mass")
        log.addHandler(logging.StreamHandler())
        try:
            workers.map(fail, range(4), "")
        except InputError as error:
            print(error, workers.map(abs, [-1, -2, -3], ""))
    """)
    assert (ending.stdout, ending.stderr) == ("a.mgf: no mass [1, 2, 3]\n", "said by all\n")


def test_a_worker_that_is_killed_ends_the_job_with_advice():
    ending = run('workers.map(lambda _: os.kill(os.getpid(), signal.SIGKILL), range(5), "")')
    assert "ConnectionError: a worker (process" in ending.stderr
    assert "lower --memory-limit or --workers" in ending.stderr


def test_busy_workers_end_with_a_killed_driver():
    body = 'workers.map(lambda _: (os.write(1, b"busy\\n"), time.sleep(300)), range(2), "")'
    with subprocess.Popen(command(body), stdout=subprocess.PIPE) as driver:
        assert [driver.stdout.readline() for _ in "12"] == [b"busy\n"] * 2
        assert len(psutil.Process(driver.pid).children()) == 2
        driver.send_signal(signal.SIGKILL)
        start = time.monotonic()
        assert driver.stdout.read() == b""  # The pipe closes when its last writer has ended.
    assert time.monotonic() - start < 200

import os
import runpy
import signal
import socket
import subprocess
import sys
import textwrap
import time
import tomllib
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from clusters import wait_until

import peplik.conf
from peplik.jobs import Compute, InputError
from peplik.jobs._runtime import _jobqueue, _queue_systems, connect
from peplik.jobs._runtime._jobqueue import cluster_arguments

SLURM = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "local_slurm.py"))
EXAMPLES = Path(peplik.conf.__path__[0]) / "examples"


@pytest.fixture(scope="module")
def slurm():
    if reason := SLURM["why_unavailable"]():
        pytest.skip(reason)
    with SLURM["local_slurm"]():
        yield


def queued(folder, wait_timeout=90, **table):
    return Compute(jobqueue=SLURM["JOBQUEUE"] | table, cache_dir=folder, wait_timeout=wait_timeout)


@pytest.mark.parametrize(
    ("system", "directive"),
    [
        ("slurm", "#SBATCH --cpus-per-task=8"),
        ("pbs", "ncpus=8"),
        ("sge", "#$ -pe smp 8"),
        ("lsf", "#BSUB -n 8"),
    ],
)
def test_examples_make_job_scripts(system, directive, tmp_path):
    table = tomllib.loads((EXAMPLES / f"{system}.toml").read_text())["jobqueue"]
    table["host"] = "127.0.0.1"
    cluster_class, _, arguments = cluster_arguments(Compute(jobqueue=table, cache_dir=tmp_path))
    del arguments["scheduler_options"], arguments["silence_logs"]
    script = cluster_class.job_cls("tls://127.0.0.1:1", name="0", **arguments).job_script()
    assert directive in script
    assert "--nthreads 1" in script and "--nworkers 8" in script
    assert "--lifetime 14100s" in script  # five minutes short of four hours


@pytest.mark.parametrize(
    ("system", "walltime", "seconds"),
    [
        *(("slurm", "90", 5400), ("slurm", "90:30", 5430), ("slurm", "1-2", 93_600)),
        *(("slurm", "1-0:30", 88_200), ("slurm", "UNLIMITED", None), ("slurm", "0", None)),
        *(("pbs", "90", 90), ("sge", "2::", 7200), ("lsf", "90", 5400), ("lsf", "1:30", 5400)),
    ],
)
def test_wall_times(system, walltime, seconds):
    assert _queue_systems.wall_seconds(system, walltime) == seconds


@pytest.mark.parametrize(
    ("resolved", "others", "expected"),
    [
        ("192.0.2.7", {}, "login1"),
        ("127.0.1.1", {"docker0": "192.0.2.1", "ib0": "192.0.2.9"}, "192.0.2.9"),
        ("127.0.1.1", {}, "127.0.0.1"),
    ],
)
def test_workers_are_not_sent_to_a_loopback_name(monkeypatch, resolved, others, expected):
    addresses = {
        name: [SimpleNamespace(family=socket.AF_INET, address=address)]
        for name, address in {"lo": "127.0.0.1", **others}.items()
    }
    monkeypatch.setattr(socket, "gethostname", lambda: "login1")
    monkeypatch.setattr(socket, "gethostbyname", lambda _: resolved)
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: addresses)
    states = dict.fromkeys(addresses, SimpleNamespace(isup=True))
    monkeypatch.setattr(psutil, "net_if_stats", lambda: states)
    arguments = cluster_arguments(Compute(jobqueue={"system": "slurm"}))[2]
    assert arguments["scheduler_options"]["host"] == expected


@pytest.fixture
def fake_lsf(tmp_path, monkeypatch):
    """Scripts that stand in for LSF's commands."""

    def install(**commands):
        for name, body in {"bkill": "true", **commands}.items():
            (tmp_path / name).write_text(f"#!/bin/sh\ncd {tmp_path}\n{body}\n")
            (tmp_path / name).chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
        return queued(tmp_path, system="lsf", use_stdin=True, lsf_units="mb", walltime="1:00")

    return install


def test_lsfs_reason_for_a_refusal_is_given(fake_lsf):
    compute = fake_lsf(bsub="echo 'night: No such queue. Job not submitted.' >&2; exit 255")
    with pytest.raises(InputError, match="job: night: No such queue"), connect(compute, []):
        pass


def test_jobs_that_end_before_they_join_are_replaced_but_not_for_ever(fake_lsf, monkeypatch):
    monkeypatch.setattr(_jobqueue, "_LISTING_SECONDS", (0, 0))
    compute = fake_lsf(
        bsub='echo >> all; n=$(wc -l < all); echo "$n me PEND" > new; echo "Job <$n> is submitted"',
        bjobs="cat new && rm new || { echo 'No unfinished job found' >&2; exit 255; }",
    )
    with pytest.raises(InputError, match="3 jobs ended before their workers"), connect(compute, []):
        pass


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"system": "condor"}, "not one of slurm, pbs, sge, lsf"),
        ({"jobs": 0}, "jobs: must be at least 1"),
        ({"waltime": "1:00"}, "unknown key 'waltime'; did you mean walltime"),
        ({"security": False}, "unknown key 'security'"),
        ({"job-script-prologue": "module load python"}, "expected a list"),
    ],
)
def test_bad_tables(table, message, tmp_path):
    with pytest.raises(InputError, match=message):
        cluster_arguments(queued(tmp_path, **table))


def test_no_submit_command(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with (
        pytest.raises(InputError, match="sbatch is not on the PATH"),
        connect(queued(tmp_path), []),
    ):
        pass


def test_slurm_runs_tasks_over_tls_and_replaces_a_cancelled_job(slurm, tmp_path, monkeypatch):
    def describe(item):
        import distributed

        listening = [c.laddr.ip for c in psutil.Process().net_connections() if c.status == "LISTEN"]
        return item, os.environ["SLURM_JOB_ID"], distributed.get_worker().address, listening

    with connect(queued(tmp_path), [tmp_path]) as workers:
        items, jobs, addresses, listening = zip(*workers.map(describe, range(9), "a"), strict=True)
        assert items == tuple(range(9))
        assert addresses[0].startswith("tls://127.0.0.1:")
        assert set(listening[0]) == {"127.0.0.1"}
        ours = {c.laddr.ip for c in psutil.Process().net_connections() if c.status == "LISTEN"}
        assert ours == {"127.0.0.1"}
        subprocess.run(["scancel", jobs[0]], check=True)
        wait_until(lambda: jobs[0] not in SLURM["queued_jobs"]())
        assert workers.map(describe, [0], "b")[0][1] != jobs[0]
    wait_until(lambda: not SLURM["queued_jobs"]())
    assert not list(tmp_path.glob("tls-*"))


def test_slurm_replaces_a_job_lost_before_it_joins_and_renews_one_ahead_of_its_end(
    slurm, tmp_path, monkeypatch
):
    def until_renewed(_):
        while len(subprocess.check_output(["squeue", "-h", "-t", "PD,R"]).splitlines()) < 2:
            assert time.monotonic() < deadline
            time.sleep(0.3)
        return int(os.environ["SLURM_JOB_ID"])

    monkeypatch.setattr(_jobqueue.Renewal, "within", lambda wall: _jobqueue.Renewal(1, wall, 0))
    first, deadline = tmp_path / "first", time.monotonic() + 120
    prologue = [f"[ -e {first} ] || {{ echo $SLURM_JOB_ID > {first}; exit 1; }}"]
    with connect(queued(tmp_path, job_script_prologue=prologue), []) as workers:
        assert workers.map(until_renewed, [0], "wait")[0] > int(first.read_text())
    wait_until(lambda: not SLURM["queued_jobs"]())


def test_slurm_refuses_the_job(slurm, tmp_path):
    compute = queued(tmp_path, queue="absent")
    with (
        pytest.raises(InputError, match=r"sbatch refused .*invalid partition"),
        connect(compute, []),
    ):
        pass


def test_slurm_jobs_that_never_start_are_cancelled(slurm, tmp_path):
    compute = queued(tmp_path, wait_timeout=2, job_extra_directives=["--hold"])
    with pytest.raises(InputError, match="may still be queued"), connect(compute, []):
        pass
    assert not SLURM["queued_jobs"]()


def test_sigterm_releases_the_jobs(slurm, tmp_path):
    program = f"""
        import pathlib, sys, time
        import peplik.jobs
        from peplik.jobs import Compute
        from peplik.jobs._cli import main
        from peplik.jobs._runtime import connect

        def demo(compute):
            with connect({queued(str(tmp_path))!r}, []) as workers:
                started = pathlib.Path({str(tmp_path / "started")!r})
                workers.map(lambda path: (path.touch(), time.sleep(600)), [started], "wait")

        peplik.jobs.demo = demo
        sys.exit(main(["demo"]))
    """
    command = [sys.executable, "-c", textwrap.dedent(program)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as driver:
        try:
            wait_until((tmp_path / "started").exists)
        finally:
            driver.send_signal(signal.SIGTERM)
        log = driver.communicate(timeout=60)[1]
    assert driver.returncode == 1
    assert "stopped by SIGTERM" in log
    assert "Traceback" not in log
    wait_until(lambda: not SLURM["queued_jobs"]())

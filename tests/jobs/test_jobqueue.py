import os
import runpy
import signal
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

import psutil
import pytest
from clusters import wait_until

import peplik.conf
from peplik.jobs import Compute, InputError
from peplik.jobs._runtime import connect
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
    cluster_class, _, arguments = cluster_arguments(Compute(jobqueue=table, cache_dir=tmp_path))
    del arguments["scheduler_options"], arguments["silence_logs"]
    script = cluster_class.job_cls("tls://127.0.0.1:1", name="0", **arguments).job_script()
    assert directive in script
    assert "--nthreads 8" in script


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

import errno
import inspect
import re
import signal
import subprocess
import sys
import types
from pathlib import Path

import pytest
from clusters import wait_until

import peplik.conf
import peplik.jobs
from peplik.jobs import Compute, InputError, Settings
from peplik.jobs._cli import main
from peplik.jobs._cli._arguments import parse
from peplik.jobs._cli._command_table import COMMANDS

SEARCH = ["search", "a.mgf", "--fasta", "db.fasta", "--out", "out"]


def replace_job(monkeypatch, name, function):
    monkeypatch.setitem(vars(peplik.jobs), name, function)


def test_flags_become_arguments():
    flags = "b.mgf --fasta c.fasta d.fasta --isotope-errors -1,0 --fixed-mod none --no-refit"
    flags += " --variable-mod -17.0265@Q --variable-mod Phospho@STY --workers 3"
    assert parse(SEARCH + flags.split()) == (
        "search",
        {
            "spectra": ("a.mgf", "b.mgf"),
            "fasta": ("db.fasta", "c.fasta", "d.fasta"),
            "out": "out",
            "settings": Settings(
                isotope_errors=(-1, 0),
                fixed_mod=(),
                variable_mod=("-17.0265@Q", "Phospho@STY"),
                refit=False,
            ),
            "compute": Compute(workers=3),
        },
    )


def test_flags_win_over_the_config_file(tmp_path):
    config = tmp_path / "night.toml"
    config.write_text(
        "spectra = 'a.mgf'\nfasta = ['db.fasta']\nout = 'out'\noverwrite = true\npreset = 'hcd'\n"
        "min-length = 9\npsms = 'for rescore'\n[jobqueue]\nsystem = 'slurm'"
    )
    flags = ["--min-length", "7", "--workers", "1", "--library", "l.msp", "--no-overwrite"]
    assert parse(["search", "--config", str(config), *flags])[1] == {
        "spectra": (str(tmp_path / "a.mgf"),),
        "library": "l.msp",
        "out": str(tmp_path / "out"),
        "overwrite": False,
        "settings": Settings(preset="hcd", min_length=7),
        "compute": Compute(workers=1),
    }


@pytest.mark.parametrize(
    "path", sorted(Path(peplik.conf.__path__[0], "examples").glob("*.toml")), ids=lambda p: p.name
)
def test_example_files_are_accepted(path):
    arguments = parse([*SEARCH, "--config", str(path)])[1]
    assert (arguments["settings"], arguments["compute"]) != (Settings(), Compute())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "a command comes first"),
        (["serach"], "did you mean search"),
        (["search", "--fasta", "db.fasta"], "needs SPECTRA and --out"),
        (["rescore", "a.mgf", "--out", "out"], "needs --psms"),
        ([*SEARCH, "--precursor-tol", "20"], "--precursor-tol: '20' is not"),
        ([*SEARCH, "--worker=2"], "does not take --worker; did you mean --workers"),
        ([*SEARCH, "--workers", "two"], "--workers: expected a whole number"),
        ([*SEARCH, "--workers"], "--workers: expected one argument"),
        ([*SEARCH, "--fixed-mod", "none", "--fixed-mod", "Oxidation@M"], "none cannot"),
        ([*SEARCH, "--config", "absent.toml"], "absent.toml: cannot read"),
        (["predict", "PEPTIDEK/2", "--out", "a.mgf", "--enzyme", "lys-c"], "not take --enzyme"),
        (["search", "a.mgf", "--library", "l.msp", "--dry-run"], "it needs --fasta"),
    ],
)
def test_bad_arguments_give_one_line_and_status_2(words, message, capsys):
    assert main(words) == 2
    out, error = capsys.readouterr()
    assert not out
    assert message in error
    assert error.count("\n") == 1


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (InputError("a.mgf: 100% empty"), 2, "error: a.mgf: 100% empty"),
        (OSError(errno.ENOSPC, "No space", "/data/out/part"), 1, "quota, at /data/out. Free"),
        (OSError("4096 requested and 12 written"), 1, "the disk is full"),
        (ConnectionError("lost the scheduler"), 1, "error: lost the scheduler"),
        (MemoryError(), 1, "out of memory"),
        (ZeroDivisionError(), 1, "Traceback"),
    ],
)
def test_failures(error, status, message, monkeypatch, capsys):
    def fail(**_):
        raise error

    replace_job(monkeypatch, "search", fail)
    assert main(SEARCH) == status
    log = capsys.readouterr().err
    assert message in log
    assert log.count("\n") == 1 or message == "Traceback"


@pytest.mark.parametrize(("failed", "status"), [([], 0), (["b.mgf"], 2)])
def test_a_failed_run_shows_in_the_status_of_a_batch(failed, status, monkeypatch):
    replace_job(monkeypatch, "batch", lambda **_: types.SimpleNamespace(failed=failed))
    assert main(["batch", *SEARCH[1:]]) == status


def test_dry_run_needs_no_output_folder(monkeypatch, capsys):
    sizes = {"spectra": 1, "peptides": 2, "pairs": 3000, "memory_bytes": 2e9, "disk_bytes": 5e6}
    replace_job(monkeypatch, "estimate", lambda **_: sizes)
    assert main([*SEARCH[:-2], "--dry-run"]) == 0
    values = [line.split("  ")[-1].strip() for line in capsys.readouterr().out.splitlines()]
    assert values == ["1", "2", "3,000", "2.0 GB", "5.0 MB"]


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_fits_its_function(name):
    command = COMMANDS[name]
    passed = {argument.name for argument in command.arguments} - {"dry_run"}
    passed = {"from_file" if key == "from" else key for key in passed}
    passed |= {key for key in ("settings", "compute") if getattr(command, key)}
    assert passed == set(inspect.signature(getattr(peplik.jobs, name)).parameters)


def test_every_public_name_resolves():
    assert [getattr(peplik.jobs, name).__name__ for name in peplik.jobs.__all__] == dir(peplik.jobs)
    assert not hasattr(peplik.jobs, "workers")


@pytest.mark.parametrize("words", [["--help"], ["--version"], ["search", "--help"]])
def test_help_imports_nothing_heavy(words):
    command = [sys.executable, "-X", "importtime", "-m", "peplik.jobs", *words]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert re.match(r"(usage: )?peplik ", done.stdout)
    assert "argparse" in done.stderr
    assert not re.search(r"\b(numpy|numba|dask|pyarrow|lxml)\b", done.stderr)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_a_busy_job_and_keeps_its_parts(number, tmp_path):
    program = """
import signal, sys, time
import peplik.jobs
from peplik.jobs._cli import main
from peplik.jobs._runtime import connect
from peplik.jobs._runtime._workspace import open_workspace, remember

def demo(out, compute):
    with open_workspace(out, "a", False) as workspace, connect(compute, []) as workers:
        def task(_):
            remember(workspace.parts / "part.json", lambda: 1)
            time.sleep(600)
        workers.map(task, [0], "wait")

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
peplik.jobs.demo = demo
sys.exit(main())
"""
    command = [sys.executable, "-c", program, "demo", "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as job:
        try:
            wait_until(lambda: list(tmp_path.rglob("part.json")))
            job.send_signal(number)
            log = job.communicate(timeout=60)[1]
        finally:
            job.kill()
    assert job.returncode == 1
    assert f"stopped by {number.name}" in log
    assert "Traceback" not in log
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["part.json"]


@pytest.mark.parametrize("name", COMMANDS)
def test_the_manual_has_every_flag_and_key(name):
    manual = (Path(__file__).parents[2] / "docs" / "settings.md").read_text(encoding="utf-8")
    assert f"`peplik {name}" in manual
    for option in COMMANDS[name].options.values():
        is_flag = option.details.get("flag", True) and not option.details.get("positional")
        assert f"`{'--' * is_flag}{option.key}`" in manual
        assert all(f"`{choice}`" in manual for choice in option.details.get("choices", ()))

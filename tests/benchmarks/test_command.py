import subprocess
import sys

import pytest

from benchmarks.__main__ import ROOT, find_benchmarks, main

BENCHMARKS = find_benchmarks()
SCRIPT = '"""A summary.\\n\\nA method."""\ndef main(): ...\n'


@pytest.fixture(autouse=True)
def own_argv_and_path(monkeypatch):
    monkeypatch.setattr(sys, "argv", [*sys.argv])
    monkeypatch.setattr(sys, "path", [*sys.path])


def test_the_list_has_every_summary_and_needs_only_the_standard_library():
    command = [sys.executable, "-S", "-m", "benchmarks"]
    listed = subprocess.check_output(command, cwd=ROOT.parent, text=True)
    lines = [line.split(maxsplit=1) for line in listed.splitlines()]
    assert {"identify", "speed", "paper"} <= BENCHMARKS.keys()
    for each in BENCHMARKS.values():
        assert [each.name, each.summary] in lines
        assert each.summary.endswith("."), "a summary is whole sentences on one line"


@pytest.mark.parametrize("name", BENCHMARKS)
def test_each_benchmark_imports_and_answers_help(name, capsys):
    with pytest.raises(SystemExit) as stopped:
        main([name, "--help"])
    assert stopped.value.code == 0
    assert BENCHMARKS[name].summary in capsys.readouterr().out


def test_an_unknown_name_gets_a_suggestion(capsys):
    assert main(["identfy"]) == 2
    assert "Try identify." in capsys.readouterr().err


def test_a_new_module_is_found_if_it_has_a_main(tmp_path):
    (tmp_path / "topic").mkdir()
    (tmp_path / "topic" / "new.py").write_text(SCRIPT)
    (tmp_path / "topic" / "helper.py").write_text("def other(): ...\n")
    assert find_benchmarks(tmp_path) == {"new": ("topic", "new", "A summary.")}


def test_two_benchmarks_cannot_share_a_name(tmp_path):
    for folder in ("one", "two"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "new.py").write_text(SCRIPT)
    with pytest.raises(SystemExit, match="one/ and two/ both have"):
        find_benchmarks(tmp_path)

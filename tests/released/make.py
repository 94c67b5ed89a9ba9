"""Store what this release writes, for every later one to open: `python tests/released/make.py`.

Run it once for each release. The folders of earlier releases are never made again.
"""

import contextlib
import dataclasses
import inspect
import json
import shutil
import tarfile
import tempfile
from importlib import metadata
from pathlib import Path
from unittest import mock

import numpy as np

from peplik import jobs
from peplik.jobs._cli import main
from peplik.jobs._cli._arguments import _command_parser
from peplik.jobs._cli._command_table import COMMANDS
from peplik.jobs._commands._simulate import labels_path, simulate_with_database
from peplik.jobs._stages import Scorer

SETTINGS = """\
version = 1
spectra = ["run.mgf"]
fasta = "run.fasta"
preset = "hcd"
precursor-tol = "10ppm"
fragment-tol = "0.02Da"
isotope-errors = [0, 1]
charges = [2, 3]
shortlist = 10
report-ranks = 2
refit = true
fixed-mod = ["Carbamidomethyl@C"]
variable-mod = ["Oxidation@M"]
max-variable-mods = 2
enzyme = "trypsin"
specificity = "full"
missed-cleavages = 2
min-length = 7
max-length = 8
workers = 1
memory-limit = "1GB"
partition-size = 26
"""


def peplik(*words):
    if main(words):
        raise SystemExit(f"peplik {words[0]} failed")


def make_inputs():
    """Just enough short peptides for a search to refit on."""
    settings = jobs.Settings(preset="hcd", charges=(2,), max_length=8)
    simulate_with_database(Path("run.mgf"), 52, 10, 0, settings, np.random.default_rng(0))
    labels_path(Path("run.mgf")).unlink()
    Path("settings.toml").write_text(SETTINGS)


def make_result():
    peplik("search", "--config", "settings.toml", "--out", "result")
    record = Path("result/run.json")
    record.write_text(record.read_text().replace(f"{Path.cwd()}/", ""))
    Path("result/report.html").unlink()  # It is written again from the other files.


def make_checkpoint():
    """Interrupt the search after its refit, with one partition scored and one not."""
    score = Scorer.score

    def score_only_one(scorer, *arguments):
        if any(scorer.folder.glob("*.ranked")):
            raise ConnectionError("interrupted on purpose")
        return score(scorer, *arguments)

    with mock.patch.object(Scorer, "score", score_only_one):
        main(["search", "--config", "settings.toml", "--out", "checkpoint"])


def public_surface():
    """Functions with their parameters, classes with their attributes, commands with their flags."""
    names = {}
    for name in jobs.__all__:
        value = getattr(jobs, name)
        if inspect.isfunction(value) or dataclasses.is_dataclass(value):
            names[name] = [
                str(each.replace(annotation=each.empty))
                + " (by keyword)" * (each.kind == each.KEYWORD_ONLY)
                for each in inspect.signature(value).parameters.values()
            ]
        else:
            names[name] = list(getattr(value, "_fields", ()))
    flags = {
        name: sorted(flag for action in _actions(name) for flag in action.option_strings)
        for name in COMMANDS
    }
    choices = {
        action.dest: list(COMMANDS["search"].options[action.dest].details["choices"])
        for action in _actions("search")
        if action.dest in ("preset", "enzyme", "specificity")
    }
    return {"names": names, "flags": flags, "choices": choices}


def _actions(name):
    return _command_parser(name, COMMANDS[name])._actions


def store(release):
    """The bulky files share one archive, in which their copies of the predictor cost nothing."""

    def anonymous(member):
        member.uid = member.gid = member.mtime = 0
        member.uname = member.gname = ""
        return member

    release.mkdir()
    (release / "surface.json").write_text(json.dumps(public_surface(), indent=1) + "\n")
    shutil.copy("settings.toml", release)
    with tarfile.open(release / "stored.tar.xz", "w:xz") as archive:
        for name in ("run.mgf", "run.fasta", "trained.model", "result", "checkpoint"):
            archive.add(name, filter=anonymous)


if __name__ == "__main__":
    release = Path(__file__).resolve().parent / metadata.version("peplik").rpartition(".")[0]
    if release.exists():
        raise SystemExit(f"{release} exists, and what was released must not change")
    with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):
        make_inputs()
        peplik("train", "run.mgf", "--preset", "hcd", "--out", "trained.model")
        make_result()
        make_checkpoint()
        store(release)

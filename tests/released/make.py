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
from functools import partial
from importlib import metadata
from pathlib import Path
from unittest import mock

import numpy as np

from peplik import jobs
from peplik.jobs._cli import main
from peplik.jobs._cli._arguments import _command_parser
from peplik.jobs._cli._command_table import COMMANDS
from peplik.jobs._commands import _search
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
EVERYTHING = ("--open", "--peptides-per-spectrum", "2", "--quantify", "tmt6", "--fdr", "0.05")
REPORTER_IONS = (
    "126.12773 90\n127.12476 180\n128.13444 90\n129.13147 45\n130.14114 90\n131.13818 90\n"
)
STORED = (
    "run.mgf",
    "run.fasta",
    "labelled.mgf",
    "trained.model",
    "result",
    "batch-run",
    "checkpoint",
)


def peplik(*words):
    if main(words):
        raise SystemExit(f"peplik {words[0]} failed")


def make_inputs():
    """Just enough short peptides for a search to refit on."""
    settings = jobs.Settings(preset="hcd", charges=(2,), max_length=8)
    simulate_with_database(Path("run.mgf"), 52, 10, 0, settings, np.random.default_rng(0))
    labels_path(Path("run.mgf")).unlink()
    Path("settings.toml").write_text(SETTINGS)


def make_result(out, *words):
    peplik("search", *words, "--config", "settings.toml", "--out", out)
    for text in (Path(out, "run.json"), Path(out, "settings.toml")):
        text.write_text(
            text.read_text().replace(f"{Path.cwd()}/", "../" * (text.suffix == ".toml"))
        )
    Path(out, "report.html").unlink()  # It is written again from the other files.


def make_run_of_a_batch():
    """With every optional table, and the scans that a batch keeps for combining its runs."""
    spectra = Path("run.mgf").read_text().replace("END IONS", f"{REPORTER_IONS}END IONS")
    Path("labelled.mgf").write_text(spectra)
    with mock.patch.object(_search, "identify", partial(_search.identify, in_batch=True)):
        make_result("batch-run", "labelled.mgf", *EVERYTHING)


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
        for name in STORED:
            archive.add(name, filter=anonymous)


if __name__ == "__main__":
    release = Path(__file__).resolve().parent / metadata.version("peplik").rpartition(".")[0]
    if release.exists():
        raise SystemExit(f"{release} exists, and what was released must not change")
    with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):
        make_inputs()
        peplik("train", "run.mgf", "--preset", "hcd", "--out", "trained.model")
        make_result("result")
        make_run_of_a_batch()
        make_checkpoint()
        store(release)

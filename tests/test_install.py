"""The wheel: what it holds, and that it works away from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from commands import record
from synthetic import make_run

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("conf", "jobs", "kernels", "pipeline")
# Optional packages are hidden, and no module may come from the editable install.
FROM_THE_WHEEL = """
import os, sys

class Hidden:
    def find_spec(self, name, *_):
        if name in ("cryptography", "dask_jobqueue", "matplotlib", "pandas", "psims", "scipy"):
            raise ModuleNotFoundError(name, name=name)

sys.meta_path.insert(0, Hidden())
from peplik.jobs._cli import main

status = main(sys.argv[1:])
files = [module.__file__ for name, module in sys.modules.items() if name.startswith("peplik.")]
assert all(file.startswith(os.environ["PYTHONPATH"]) for file in files), files
assert "pyteomics.mass" not in sys.modules  # It takes longer to import than this search.
sys.exit(status)
"""


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy, since building leaves files beside the source."""
    folder = tmp_path_factory.mktemp("source")
    for name in (*PACKAGES, "benchmarks", "docs", "tests"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    pytest.importorskip("setuptools", "70.1")  # Older ones need another package for wheels.
    folder = tmp_path_factory.mktemp("wheel")
    build = "import sys, setuptools.build_meta as backend; backend.build_wheel(sys.argv[1])"
    built = subprocess.run(
        [sys.executable, "-c", build, folder], cwd=source, capture_output=True, text=True
    )
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as archive:
        yield archive


def test_the_wheel_holds_the_packages_whole_and_nothing_else(source, wheel):
    files = (path for name in PACKAGES for path in (source / name).rglob("[!.]*"))
    expected = {f"peplik/{path.relative_to(source)}" for path in files if path.is_file()}
    assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected


def test_the_wheel_has_the_command(wheel):
    (name,) = (name for name in wheel.namelist() if name.endswith("entry_points.txt"))
    assert "peplik = peplik.jobs._cli:main" in wheel.read(name).decode()


def test_a_search_from_the_wheel_needs_no_checkout_and_no_extra(wheel, tmp_path):
    wheel.extractall(tmp_path / "site")
    run = make_run(tmp_path, spectra=120, absent=0, preset="hcd")
    words = ["search", run.spectra, "--fasta", run.fasta, "--preset", "hcd", "--out", "out"]
    ended = subprocess.run(
        [sys.executable, "-c", FROM_THE_WHEEL, *words],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 0, ended.stderr
    assert "Refitted on" in ended.stderr
    assert record(tmp_path / "out")["spectra"] == 120
    assert (tmp_path / "out/report.html").exists()

"""What each release stored and offered must keep working. `released/make.py` adds a release.

Scores may change between releases and between CPUs, so nothing here depends on one.
"""

import json
import re
import shutil
import tomllib
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from commands import peplik
from lxml import etree
from released.make import EVERYTHING, public_surface

from peplik import jobs
from peplik.jobs._commands._batch import _combine_runs
from peplik.jobs._runtime import connect
from peplik.jobs._stages import Job

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("released/*/surface.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path, monkeypatch):
    """Work in a copy of the release's files."""
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    shutil.unpack_archive(tmp_path / "stored.tar.xz", tmp_path)
    monkeypatch.chdir(tmp_path)


since_1_1 = pytest.mark.parametrize("release", RELEASES[1:], ids=lambda f: f.name, indirect=True)


def best_hits(result):
    return [hit for hit in result.psms.to_pylist() if hit["rank"] == 1]


def assert_mostly_right(result):
    truth = re.findall(r"^SEQ=(.*)", Path("run.mgf").read_text(), re.MULTILINE)
    right = [hit["peptidoform"] == truth[hit["spectrum_index"]] for hit in best_hits(result)]
    assert sum(right) >= 0.9 * len(truth)


def test_this_version_is_among_the_releases():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    assert project["version"].rpartition(".")[0] in [folder.name for folder in RELEASES]


@pytest.mark.parametrize("model", ["trained.model", "result/model.npz"])
def test_a_search_with_its_settings_and_model(release, model):
    peplik("search", "--config", "settings.toml", "--model", model, "--no-refit", "--out", "out")
    result = jobs.Result("out")
    assert_mostly_right(result)
    assert model in [each["name"] for each in result.run["inputs"] if each["role"] == "model"]
    used = result.run["settings"]
    for key, value in jobs.Result("result").run["settings"].items():
        assert used[key] == value or key in ("model", "refit"), key


def test_its_result_opens(release):
    result = jobs.Result("result")
    assert_mostly_right(result)
    assert result.run["summary"]["spectra_with_hit"] == len(best_hits(result))
    assert set(result.peptides["sequence"].to_pylist()) <= set(result.psms["sequence"].to_pylist())
    assert result.proteins.num_rows
    assert best_hits(result)[0]["sequence"] in jobs.report("result").read_text("utf-8")


def test_its_result_is_exported(release):
    hits = jobs.Result("result").psms.num_rows
    for name in ("psms.tsv", "psms.pin"):
        assert len(jobs.export("result", out=name).read_text().splitlines()) == 1 + hits
    for name, tag in (("psms.pep.xml", "search_hit"), ("psms.mzid", "SpectrumIdentificationItem")):
        assert len(etree.parse(jobs.export("result", out=name)).findall(f".//{{*}}{tag}")) == hits


def test_its_result_counts_as_finished(release):
    assert "already holds" in peplik("search", "--config", "settings.toml", "--out", "result").log


def test_its_columns_are_still_written(release):
    peplik("search", "--config", "settings.toml", "--out", "out")
    for table in ("psms", "peptides", "proteins"):
        old, new = (pq.read_schema(f"{folder}/{table}.parquet") for folder in ("result", "out"))
        assert [new.field(name).type for name in old.names] == old.types
    assert jobs.Result("result").run.keys() <= jobs.Result("out").run.keys()


@since_1_1
def test_the_settings_that_its_result_holds_repeat_the_search(release):
    peplik("search", "--config", "result/settings.toml", "--out", "out")
    assert_mostly_right(jobs.Result("out"))


@since_1_1
def test_its_optional_tables_are_read_and_still_written(release):
    peplik("search", "labelled.mgf", "--config", "settings.toml", *EVERYTHING, "--out", "out")
    for old in Path("batch-run").glob("*.parquet"):
        new = pq.read_schema(Path("out", old.name))
        assert all(new.field(field.name).type == field.type for field in pq.read_schema(old))
    sites = jobs.export("batch-run", out="sites.tsv", table="sites").read_text().splitlines()
    assert len(sites) == 1 + pq.read_metadata("batch-run/sites.parquet").num_rows > 1
    assert "127" in jobs.export("batch-run", out="msstats.csv").read_text()
    assert "labelled.mgf" in jobs.report("batch-run").read_text("utf-8")


@since_1_1
def test_its_run_of_a_batch_is_quantified_again_without_its_spectra(release):
    Path("labelled.mgf").unlink()
    pooled, run = (jobs.Result(Path(name)) for name in ("pooled", "batch-run"))
    batch = jobs.BatchResult(pooled, {"run": run}, {})
    job = Job("search", jobs.Settings(quantify="tmt6", fdr=0.05), [])
    with connect(jobs.Compute(), []) as workers:
        _combine_runs(batch, job, "", jobs.Compute(), lambda: workers)
    old, new = (pq.read_table(f"{each}/psm_quantities.parquet") for each in ("batch-run", "pooled"))
    assert new["intensity"].to_pylist()[:6] == [90, 180, 90, 45, 90, 90]
    assert len(new) == len(old)


def test_its_checkpoint_resumes_from_its_parts(release):
    """A mark in each stored part shows in the result only if that part was used."""
    for pattern, mark in (("*.ranked", b"was-ranked"), ("*.arrow", b"was-stored")):
        (part,) = Path("checkpoint").rglob(pattern)
        part.write_bytes(part.read_bytes().replace(b"simulated.", mark))
    assert "Resuming" in peplik("search", "--config", "settings.toml", "--out", "checkpoint").log
    result = jobs.Result("checkpoint")
    assert {hit["spectrum_id"][:10] for hit in best_hits(result)} == {"was-ranked", "was-stored"}
    assert result.run["tasks"].get("Training", 0) < jobs.Result("result").run["tasks"]["Training"]
    assert_mostly_right(result)
    assert not Path("checkpoint/.peplik").exists()


def test_its_names_signatures_and_flags_remain(release):
    old, new = json.loads(Path("surface.json").read_text()), public_surface()
    for name, parameters in old["names"].items():
        now = new["names"][name]
        assert [each for each in now if each in parameters] == parameters, name
        for added in set(now) - set(parameters):
            assert re.search(r"=.* \(by keyword\)$", added), f"{name} would break callers: {added}"
    for part in ("flags", "choices"):
        for name, words in old[part].items():
            assert set(words) <= set(new[part][name]), name

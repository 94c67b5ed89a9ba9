"""`peplik batch`, night after night."""

import os
import shutil
import signal

import pyarrow.parquet as pq
import pytest
from commands import finish, peplik, record, started, tables, wait_for_files
from synthetic import make_run

from peplik.jobs import Compute, InputError, Settings, batch, export, rescore, search
from peplik.jobs._commands import _batch

QUICK = Settings(preset="hcd", refit=False)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    return [make_run(folder, spectra=60, seed=n, name=f"run{n}", preset="hcd") for n in range(3)]


@pytest.fixture
def flags(runs, tmp_path):
    fasta = ["--fasta", *(run.fasta for run in runs), "--cache-dir", runs[0].fasta.parent / "cache"]
    return [*fasta, "--preset", "hcd", "--no-refit", "--out", tmp_path / "out"]


@pytest.fixture
def arrive(runs, tmp_path):
    def copy(number, name):
        path = tmp_path / "incoming" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return shutil.copy(runs[number].spectra, path)

    return copy


def best_hits(out):
    return [row for row in pq.read_table(out / "psms.parquet").to_pylist() if row["rank"] == 1]


def test_each_run_has_its_own_fdr_and_the_pool_one_across_them(arrive, flags, tmp_path):
    first, second = arrive(0, "a.mgf"), arrive(1, "deeper/b.MGF")
    arrive(2, ".hidden/c.mgf")
    (first.parent / "notes.txt").write_text("not spectra")
    (first.parent / "latest.mgf").symlink_to(second)
    peplik("batch", first.parent, *flags)
    out = tmp_path / "out"
    assert list(record(out)["runs"]) == ["a.mgf", "b.MGF"]

    peplik("search", first, *flags, "--out", tmp_path / "alone")
    assert tables(out / "runs/a.mgf") == tables(tmp_path / "alone")
    pooled, apart = best_hits(out), best_hits(out / "runs/a.mgf") + best_hits(out / "runs/b.MGF")
    assert [row["score"] for row in pooled] == [row["score"] for row in apart]

    def fdr(score):
        above = [row["is_decoy"] for row in pooled if row["score"] >= score]
        return min(1, (sum(above) + 1) / max(1, above.count(False)))

    rates = {row["score"]: fdr(row["score"]) for row in pooled}
    expected = [min(r for score, r in rates.items() if score <= row["score"]) for row in pooled]
    assert [row["q_value"] for row in pooled] == pytest.approx(expected, abs=0.005)
    assert min(expected) < min(row["q_value"] for row in apart)


def test_a_manifest_joins_fractions(arrive, flags, tmp_path):
    fractions = [arrive(0, "f 1.mgf"), arrive(1, "f 2.mgf")]
    arrive(2, "blank.mgf")
    manifest = tmp_path / "incoming/runs.tsv"
    manifest.write_bytes(b"# tonight\r\nf 1.mgf\tliver/1\r\n\r\nblank.mgf\r\nf 2.mgf\tliver/1\r\n")
    peplik("batch", manifest, *flags)
    assert list(record(tmp_path / "out")["runs"]) == ["blank.mgf", "liver_1"]
    peplik("search", *fractions, *flags, "--out", tmp_path / "joined")
    assert tables(tmp_path / "out/runs/liver_1") == tables(tmp_path / "joined")

    manifest.write_text("blank.mgf\tone\nblank.mgf\tanother\n")
    assert "listed for two runs" in peplik("batch", manifest, *flags, status=2).log


def test_a_second_night_searches_only_the_new_file_though_it_is_a_namesake(arrive, flags, tmp_path):
    out, command = tmp_path / "out", ["batch", tmp_path / "incoming", *flags]
    arrive(0, "tuesday/run.mgf")
    peplik(*command)
    first = record(out / "runs/run.mgf")
    new = arrive(1, "monday/run.mgf")
    assert peplik(*command).log.count("Spectra: ") == 1
    assert record(out / "runs/run.mgf") == first
    (namesake,) = (out / "runs").glob("run.mgf-*")
    assert {row["file"] for row in best_hits(namesake)} == {str(new)}
    pooled = record(out)
    assert pooled["spectra"] == 120

    log = peplik(*command).log
    assert "Nothing is new" in log
    assert "Spectra: " not in log
    assert record(out) == pooled


def test_a_bad_file_costs_the_others_nothing(arrive, flags, tmp_path):
    out, command = tmp_path / "out", ["batch", tmp_path / "incoming", *flags]
    cut = arrive(0, "a.mgf")
    cut.write_bytes(cut.read_bytes()[:5000])
    assert "no run could be searched" in peplik(*command, status=2).log
    assert not out.exists()

    arrive(1, "b.mgf")
    assert "Not searched: a.mgf" in peplik(*command, status=2).log.splitlines()[-1]
    assert "cut short" in record(out)["failed"]["a.mgf"]
    assert [path.name for path in (out / "runs").iterdir()] == ["b.mgf"]

    arrive(0, "a.mgf")
    assert peplik(*command).log.count("Spectra: ") == 1
    assert (record(out)["failed"], record(out)["spectra"]) == ({}, 120)


def test_new_settings_do_not_replace_the_pool_unasked(arrive, flags, tmp_path):
    out, command = tmp_path / "out", ["batch", tmp_path / "incoming", *flags]
    arrive(0, "a.mgf")
    peplik(*command)
    before = tables(out)
    arrive(1, "b.mgf")
    assert "--overwrite" in peplik(*command, "--report-ranks", 1, status=2).log
    assert tables(out) == before
    peplik(*command, "--report-ranks", 1, "--overwrite")
    assert record(out)["spectra"] == 120
    assert set(pq.read_table(out / "psms.parquet")["rank"].to_pylist()) == {1}


def test_a_batch_leaves_a_running_one_alone_and_resumes_a_killed_one(arrive, flags, tmp_path):
    command = ["batch", tmp_path / "incoming", *flags, "--workers", 1]
    for number in range(3):
        arrive(number, f"{number}.mgf")
    with started(*command) as first:
        wait_for_files(first, tmp_path / "out/runs/1.mgf", 1, "*.raw")
        first.send_signal(signal.SIGSTOP)
        (refusal,) = peplik(*command, status=2).log.splitlines()
        assert f"process {first.pid}" in refusal
        first.kill()
        finish(first, status=-signal.SIGKILL)
    assert peplik(*command).log.count("Spectra: ") < 3
    peplik(*command, "--out", tmp_path / "undisturbed", "--workers", 2)
    assert tables(tmp_path / "out") == tables(tmp_path / "undisturbed")


@pytest.fixture(scope="module")
def pins(runs):
    """Each run's candidates, as another engine might have listed them."""
    folder, fasta = runs[0].fasta.parent, [run.fasta for run in runs]
    wide, compute = (
        Settings(preset="hcd", refit=False, precursor_tol="3Da"),
        Compute(cache_dir=folder / "cache"),
    )
    for number, run in enumerate(runs):
        found = search(
            run.spectra, fasta=fasta, out=folder / f"s{number}", settings=wide, compute=compute
        )
        export(found.folder, out=folder / f"{number}.pin")
    return [(folder / f"{number}.pin").read_text() for number in range(3)]


def test_rescoring_night_after_night(arrive, pins, tmp_path, monkeypatch):
    folder, out = arrive(0, "a.mgf").parent, tmp_path / "out"
    arrive(1, "a.2.mgf")
    arrive(2, "c.MGF")
    (folder / "a.txt").write_text("Notes on the run")

    def night():
        return batch(folder, rescore=True, out=out, settings=QUICK, compute=Compute(workers=2))

    assert (list(night().waiting), out.exists()) == (["a.2.mgf", "a.mgf", "c.MGF"], False)

    header, *rows = pins[0].splitlines(keepends=True)
    (folder / "a.first.PIN").write_text(header + "".join(rows[::2]))
    (folder / "a.2.pin").write_text(pins[1][:-150])
    found = night()
    assert (list(found.runs), list(found.waiting)) == (["a.mgf"], ["c.MGF"])
    assert "cut short" in found.failed["a.2.mgf"]

    (folder / "a.second.txt").write_text(header + "".join(rows[1::2]))
    (folder / "a.2.pin").write_text(pins[1])
    found = night()
    assert (list(found.runs), found.failed) == (["a.2.mgf", "a.mgf"], {})
    assert len(found.runs["a.mgf"].psms) == len(rows)
    alone = rescore(folder / "a.2.mgf", psms=folder / "a.2.pin", out=tmp_path / "o", settings=QUICK)
    assert tables(out / "runs/a.2.mgf") == tables(alone.folder)

    before = (out / "psms.parquet").stat()
    arrive(2, "d.mgf")
    assert list(night().pooled.run["waiting"]) == ["c.MGF", "d.mgf"]
    assert os.path.samestat(before, (out / "psms.parquet").stat())

    # Files of the same size and time are not read, and no workers are asked for.
    for path in folder.iterdir():
        status = path.stat()
        path.write_bytes(bytes(status.st_size))
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    with monkeypatch.context() as patch:
        patch.delattr(_batch, "workers_for")
        assert list(night().runs) == ["a.2.mgf", "a.mgf"]
    os.utime(folder / "a.2.pin")
    assert list(night().failed) == ["a.2.mgf"]


@pytest.mark.parametrize("name", ["all.pin", "all.pep.xml", "all.mzid"])
def test_an_export_of_several_files_pairs_with_them_again(arrive, runs, tmp_path, name):
    files, fasta = [arrive(0, "a/run.mgf"), arrive(1, "b/run.mgf")], [run.fasta for run in runs]
    compute = Compute(workers=1, cache_dir=runs[0].fasta.parent / "cache")
    found = search(files, fasta=fasta, out=tmp_path / "found", settings=QUICK, compute=compute)
    results = export(found.folder, out=tmp_path / name)
    again = rescore(files, psms=results, out=tmp_path / "again", settings=QUICK, compute=compute)
    keys = ["file", "spectrum_index", "peptidoform", "is_decoy"]
    order = [(key, "ascending") for key in keys]
    assert again.psms.select(keys).sort_by(order) == found.psms.select(keys).sort_by(order)


def test_a_manifest_names_the_results(arrive, pins, runs, tmp_path):
    folder = arrive(0, "a.mgf").parent
    arrive(1, "b.mgf")
    arrive(2, "c.mgf")
    (folder / "one").write_text(pins[0])
    (folder / "b.pin").write_text(pins[1])
    (folder / "runs.tsv").write_text("a.mgf\tliver\tone\nb.mgf\tliver\nc.mgf\t\tlate.pin\n")
    command = ["batch", folder / "runs.tsv", "--no-refit", "--out", tmp_path / "out"]
    fasta = ["--fasta", *(run.fasta for run in runs)]
    log = peplik(*command, *fasta, "--rescore").log
    assert f"Waiting: c.mgf, for {folder / 'late.pin'}" in log
    assert (list(record(tmp_path / "out")["runs"]), record(tmp_path / "out")["spectra"]) == (
        ["liver"],
        120,
    )
    assert "another command" in peplik(*command, *fasta, status=2).log
    with pytest.raises(InputError, match="--open is for a search"):
        batch(folder, rescore=True, out=tmp_path / "other", settings=Settings(open=True))

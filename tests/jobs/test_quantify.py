import numpy as np
import pyarrow.parquet as pq
import pytest
from commands import peplik, record
from pyteomics import mass

from benchmarks.quantification import known_ratios, simulated_runs
from peplik.pipeline._quantification import KITS, reporter_kit
from peplik.pipeline._spectra import Chunk, store_file

SMALL = {"proteins": 40, "gradient": 200, "background": 1500}
PEPTIDES = ["ALDEFGHSTK", "AVNPQESTLR", "AWYDEGLLTK"]
AMOUNTS = np.array([4000.0, 0, 1000, 2000])


def searched(files, fasta, out, *flags, command="search"):
    options = ["--preset", "hcd", "--no-refit", "--cache-dir", out.parent / "cache", "--out", out]
    peplik(command, *files, "--fasta", fasta, *options, *flags)
    return {path.stem: pq.read_table(path) for path in out.glob("*_quantities.parquet")}


def quantity_warnings(out):
    return [each["message"] for each in record(out)["warnings"] if each["code"] == "quantification"]


def assert_ratios(experiment, tables):
    measured = known_ratios.ratios(experiment, tables)
    assert len(measured) == 8
    for (_, true), values in measured.items():
        assert np.median(values) == pytest.approx(true, rel=0.12)


@pytest.fixture(scope="module")
def label_free(tmp_path_factory):
    folder = tmp_path_factory.mktemp("label-free")
    run = simulated_runs.simulate(folder, **SMALL)
    flags = ["--quantify", "label-free", "--workers", 1]
    return run, searched(run.files, run.fasta, folder / "out", *flags)


def test_label_free_ratios_areas_and_transfers(label_free):
    run, tables = label_free
    assert set(tables) == {"peptide_quantities", "protein_quantities"}
    assert_ratios(run, tables)
    carried = known_ratios.transfers(run, tables)
    assert len(carried) > 40 and np.isinf(carried).sum() <= 1
    assert np.median(carried) == pytest.approx(1, rel=0.1)
    assert tables["peptide_quantities"]["channel"].null_count == len(tables["peptide_quantities"])


def test_a_batch_quantifies_across_its_runs(label_free, tmp_path):
    run, tables = label_free
    flags = ["--quantify", "label-free", "--workers", 2]
    pooled = searched(run.files, run.fasta, tmp_path / "out", *flags, command="batch")
    assert_ratios(run, pooled)
    carried = [len(known_ratios.transfers(run, each)) for each in (pooled, tables)]
    assert carried[0] == pytest.approx(carried[1], rel=0.1)


def test_the_workers_change_no_quantity(label_free, tmp_path):
    run, tables = label_free
    flags = ["--quantify", "label-free", "--workers", 3]
    assert searched(run.files, run.fasta, tmp_path / "out", *flags) == tables


def test_silac_pairs(tmp_path):
    run = simulated_runs.simulate(tmp_path, silac=True, **SMALL)
    flags = ["--quantify", "silac", *known_ratios.SILAC_FLAGS]
    tables = searched(run.files, run.fasta, tmp_path / "out", *flags)
    assert_ratios(run, tables)
    assert not any("[" in name for name in tables["peptide_quantities"]["peptidoform"].to_pylist())


def isobaric_run(folder, *, in_ms3=False, survey=True):
    """Each spectrum has AMOUNTS times its number. A third of each window is another ion's."""
    rng, reporters, scans = np.random.default_rng(0), np.array(KITS["itraq4"].mz), []
    (folder / "db.fasta").write_text(f">P1\n{''.join(PEPTIDES)}\n")
    for number, peptide in enumerate(PEPTIDES * 2, 1):
        mz, first = mass.fast_mass(peptide, charge=2), 10 * number
        peaks = simulated_runs.fragments(rng, peptide)
        own = np.ones(4) if in_ms3 else number * AMOUNTS
        peaks = np.append(peaks[0], reporters), np.append(peaks[1], own)
        ions = [mz, mz + 0.5015, mz + 0.2], [100, 60, 80]
        scans += [simulated_runs.mzml_scan(first, 1, first, *ions)] * survey
        scans.append(simulated_runs.mzml_scan(first + 1, 2, first + 1, *peaks, (mz, 2)))
    for number in range(1, 6) if in_ms3 else ():  # The last spectrum has none.
        ms3 = reporters, number * AMOUNTS, (400.2, 1), 10 * number + 1
        scans.append(simulated_runs.mzml_scan(100 + number, 3, 100 + number, *ms3))
    simulated_runs.write_mzml(folder / "run.mzML", scans)
    return [folder / "run.mzML"], folder / "db.fasta", folder / "out", "--fdr", 1


def column(table, name):
    return table[name].to_numpy().reshape(-1, 4)


@pytest.mark.parametrize("in_ms3", [False, True])
def test_reporter_ions(tmp_path, in_ms3):
    tables = searched(*isobaric_run(tmp_path, in_ms3=in_ms3), "--quantify", "itraq4")
    psms, expected = tables["psm_quantities"], np.outer([1, 2, 3, 4, 5, 6 * (not in_ms3)], AMOUNTS)
    assert psms["channel"].to_pylist() == ["114", "115", "116", "117"] * 6
    assert psms["intensity"].to_pylist() == [each or None for each in expected.ravel()]
    assert psms["corrected"] == psms["intensity"]
    np.testing.assert_allclose(psms["purity"], 2 / 3, rtol=1e-6)
    sums = np.nan_to_num(column(tables["peptide_quantities"], "intensity"))
    np.testing.assert_allclose(sums, expected[:3] + expected[3:])
    protein = tables["protein_quantities"]
    assert protein["peptides"].to_pylist() == [3, 0, 3, 3]
    np.testing.assert_allclose(np.nan_to_num(protein["intensity"]), expected.sum(axis=0))
    ((name, *chunk),) = store_file(tmp_path / "run.mzML", [2], tmp_path / "spectra-0")["chunks"]
    assert reporter_kit([Chunk(tmp_path / name, 0, *chunk)]) == "itraq4"


def test_impurities_are_taken_out(tmp_path):
    sheet = tmp_path / "lot.tsv"
    sheet.write_text("114 0 0 0 10\n115 0 0 0 0\n116 0 0 0 0\n117 0 20 0 0\n")
    run = isobaric_run(tmp_path, survey=False)
    psms = searched(*run, "--quantify", "itraq4", "--impurities", sheet)["psm_quantities"]
    expected = [4000 / 0.9, np.nan, 1000 - 4000 / 9 - 500, 2500]
    np.testing.assert_allclose(column(psms, "corrected")[0], expected)
    assert psms["purity"].null_count == len(psms)
    flags = ["--fasta", run[1], "--impurities", sheet, "--out", tmp_path / "other"]
    assert "name their kit with --quantify" in peplik("search", *run[0], *flags, status=2).log


@pytest.mark.parametrize(
    ("method", "cause"),
    [("label-free", "need MS1 scans"), ("silac", "need MS1 scans"), ("tmt10", "those of itraq4")],
)
def test_a_file_without_what_is_needed_keeps_its_identifications(tmp_path, method, cause):
    tables = searched(*isobaric_run(tmp_path, survey=False), "--quantify", method)
    assert cause in quantity_warnings(tmp_path / "out")[0]
    for table in tables.values():
        assert table["intensity"].null_count == len(table) > 0


def test_nothing_accepted_gives_empty_tables(tmp_path):
    tables = searched(*isobaric_run(tmp_path)[:3], "--fdr", 1e-9, "--quantify", "label-free")
    assert [len(table) for table in tables.values()] == [0, 0]
    assert "nothing is quantified" in quantity_warnings(tmp_path / "out")[0]


def test_files_with_nothing_to_transfer_or_without_ms1_beside_others(label_free, tmp_path):
    run, _ = label_free
    copy, bare = tmp_path / "copy.mzML", tmp_path / "bare.mzML"
    lines = run.files[0].read_text().splitlines(keepends=True)
    copy.write_text("".join(lines))
    bare.write_text("".join(line for line in lines if '"MS:1000511" value="1"' not in line))
    flags = ["--quantify", "label-free"]
    tables = searched([bare, copy, run.files[0]], run.fasta, tmp_path / "out", *flags)
    (warning,) = quantity_warnings(tmp_path / "out")
    assert warning.startswith(f"{bare} has no quantities")
    absent, one, other = tables["protein_quantities"]["intensity"].to_numpy().reshape(-1, 3).T
    assert np.isnan(absent).all() and len(one) > 30
    np.testing.assert_allclose(one, other)

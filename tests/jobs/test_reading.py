import gzip
import re
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from commands import peplik
from pyteomics import mass
from spectrum_files import (
    FORMATS,
    LINES,
    PEAKS,
    cv,
    isolation,
    measured,
    mgf,
    mzml,
    mzxml,
    mzxml_scan,
)

from benchmarks.quantification.simulated_runs import fragments
from peplik.conf._compute import Compute
from peplik.conf._errors import InputError
from peplik.conf._remarks import Remarks
from peplik.jobs._runtime import connect
from peplik.jobs._stages import _reading, digest_inputs, read_run_spectra, spectrum_names
from peplik.pipeline._spectra import _storing, file_stem, load_chunk, load_ms1, load_ms3

MZ, INTENSITY = np.transpose(PEAKS)
LEVELS = [1, 2, 2, 3] * 6
LARGE = {
    "mgf": "CHARGE=3+\n"
    + "".join(mgf(f"PEPMASS={600 - n}", LINES * (n % 6 > 0)) for n in range(24)),
    "ms2": "H\tx\n" + "".join(f"S\t{n}\t{n}\t{600 - n}\n{LINES}" for n in range(24)),
    "mzml": mzml(
        *(
            measured(level, n, n, MZ - 24, INTENSITY + n, precursor=isolation(600 - n))
            for n, level in enumerate(LEVELS)
        )
    ),
    "mzxml": mzxml(
        *(mzxml_scan(n, 1, mzxml_scan(n + 1) + mzxml_scan(n + 2)) for n in range(0, 24, 3))
    ),
}


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(_reading, "_MIN_SHARED_BYTES", 0)
    for module in (_reading, _storing):
        monkeypatch.setattr(module, "STRETCH_SCANS", 5)


def stored(folder, **files):
    """All that the stage leaves for later ones, what it remarks, and its number of tasks."""
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    remarks, left = Remarks(), []
    with connect(Compute(workers=2), []) as workers:
        inputs = digest_inputs({"spectra": [str(folder / name) for name in files]}, workers)
        chunks = read_run_spectra(inputs, [2], folder, workers, remarks).chunks
    for chunk in chunks:
        table, peaks = load_chunk(chunk.stem)
        left += [chunk.stem.name, *chunk[1:], table.to_pylist(), *map(np.ndarray.tolist, peaks)]
    ms1, ms3 = load_ms1(file_stem(chunks[0].stem)), load_ms3(file_stem(chunks[0].stem))
    left += [ms1 and [np.asarray(each).tolist() for each in ms1], ms3 and ms3[0].to_pylist()]
    return left, remarks, workers.task_counts["Reading spectra"]


@pytest.mark.parametrize("kind", LARGE)
def test_pieces_give_what_one_reader_does(tmp_path, monkeypatch, kind):
    whole, remarks, tasks = stored(tmp_path / "a", run=gzip.compress(LARGE[kind].encode()))
    assert tasks == 1
    monkeypatch.delattr(_storing, "store_file")  # no falling back
    assert stored(tmp_path / "b", run=LARGE[kind].replace("\n", "\r\n")) == (whole, remarks, 5)


@pytest.mark.parametrize(
    "text",
    [
        LARGE["mgf"].replace("BEGIN IONS\nPEPMASS=593", "CHARGE=4+\nBEGIN IONS\nPEPMASS=593"),
        LARGE["mgf"].replace("BEGIN IONS\nPEPMASS=593", "begin ions\nPEPMASS=593"),
        LARGE["mgf"].replace("PEPMASS=593", "PEPMASS=593\nTITLE=BEGIN IONS"),
        LARGE["mzml"].replace("<scanList>", "<!-- <spectrum > --><scanList>", 3),
    ],
    ids=range(4),
)
def test_a_file_that_fools_the_cuts_is_read_whole(tmp_path, text):
    whole = stored(tmp_path / "a", run=gzip.compress(text.encode()))
    assert stored(tmp_path / "b", run=text)[:2] == whole[:2]


def test_a_fault_in_a_piece_has_its_line_in_the_file(tmp_path):
    text = LARGE["mgf"].replace("PEPMASS=580", "PEPMASS=x")
    line = text[: text.index("PEPMASS=x")].count("\n") + 1
    with pytest.raises(InputError, match=f"line {line}: the PEPMASS 'x'"):
        stored(tmp_path / "a", run=text)
    with pytest.raises(InputError, match="cut short"):
        stored(tmp_path / "b", run=LARGE["mzml"][:-9])


def test_what_readers_say_becomes_notes_and_warnings(tmp_path):
    negative = mgf("PEPMASS=500\nCHARGE=2-")
    files = {
        "few.mgf": mgf() * 20 + negative,
        "many.mgf": mgf() + negative,
        "many.ms2": f"S 1 1 500\n{LINES}".rstrip(),
        "dia.mzML": mzml(measured(2, 1, 1, MZ, INTENSITY, precursor=isolation(600, width=25))),
    }
    _, remarks, _ = stored(tmp_path, **files)
    codes = [warning.code for warning in remarks.warnings]
    assert codes == ["skipped_spectra", "repeated_run", "wide_isolation"]
    assert re.search("few.mgf: each negative.*many.ms2: the last line", " ".join(remarks.notes))


def test_a_folder_stands_for_its_spectrum_files(tmp_path, caplog):
    for name in ("b.mgf", "sub/a.MZML", ".hidden/c.mgf", "notes.txt", "left.d/analysis.baf"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(FORMATS["mgf"])
    (tmp_path / "link.mgf").symlink_to(tmp_path / "b.mgf")
    assert spectrum_names(tmp_path) == [str(tmp_path / "b.mgf"), str(tmp_path / "sub/a.MZML")]
    assert "left.d is left out: it is a Bruker run" in caplog.text
    (tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match="empty: this folder holds no MGF"):
        spectrum_names(tmp_path / "empty")


@pytest.mark.parametrize(
    ("file", "kind"),
    [
        ("run.d/analysis.tdf", "a Bruker timsTOF run"),
        ("run.D/AcqData/MSScan.bin", "an Agilent run"),
        ("run.raw/_FUNC001.DAT", "a Waters run"),
        ("run.wiff", "a Sciex file"),
        ("run.RAW", "a Thermo RAW file"),
    ],
)
def test_vendors_data_is_named_with_its_remedy(tmp_path, file, kind):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_bytes(b"\1\0\0")
    for given in (tmp_path / Path(file).parts[0], tmp_path):
        with pytest.raises(InputError, match=f"this is {kind}.*msconvert"):
            spectrum_names(given)


@pytest.mark.parametrize("by_filter", [True, False])
def test_each_analyser_of_a_file_gets_its_own_tolerance(tmp_path, by_filter):
    rng, scans = np.random.default_rng(0), []
    peptides = ["A" + "".join(rng.choice(list("DEFGHLNQSTVY"), 11)) + "K" for _ in range(40)]
    for number, peptide in enumerate(peptides):
        in_trap, (mz, heights) = number % 2, fragments(rng, peptide)
        stated = cv(1000512, f"{'ITMS' if in_trap else 'FTMS'} + c d Full ms2") if by_filter else ""
        peaks = rng.normal(mz + 0.15, 0.05) if in_trap else mz, heights
        ion = isolation(mass.fast_mass(peptide, charge=2))
        scan = measured(2, number, number, *peaks, cv(1000422) + stated, ion)
        scans.append(scan.replace("<scan>", f'<scan instrumentConfigurationRef="{in_trap}">'))
    header = "".join(
        f'<instrumentConfiguration id="{key}">{cv(term)}</instrumentConfiguration>'
        for key, term in enumerate([] if by_filter else [1000484, 1000083])
    )
    (tmp_path / "run.mzML").write_text(mzml(*scans, header=header))
    (tmp_path / "db.fasta").write_text(f">P1\n{''.join(peptides)}\n")
    flags = ["--fasta", tmp_path / "db.fasta", "--no-refit", "--cache-dir", tmp_path / ".cache"]
    peplik("search", tmp_path, *flags, "--out", tmp_path / "out")
    best = pq.read_table(tmp_path / "out/psms.parquet", filters=[("rank", "=", 1)])
    assert best["sequence"].to_pylist() == peptides
    assert min(best["matched_peaks"].to_pylist()) >= 12

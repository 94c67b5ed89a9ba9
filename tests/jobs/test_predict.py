import gzip
import subprocess
import sys

import pyarrow.parquet as pq
import pytest
from pyteomics import mass, mgf

from peplik.conf._errors import InputError
from peplik.conf._settings import Settings
from peplik.jobs import predict

ITEMS = ["LVNELTEFAK/2", "[Acetyl]-AM[Oxidation]S[+12.5]K-[Amidated]/1", "LVNELTEFAK/3", "AAK/2"]


def rows(folder, *items, **options):
    return pq.read_table(predict(*items, out=folder / "out.parquet", **options)).to_pylist()


def test_the_formats_hold_the_same_spectra_in_input_order(tmp_path):
    table = rows(tmp_path, ITEMS)
    assert pq.read_schema(tmp_path / "out.parquet").metadata[b"peplik.format_version"] == b"1"
    assert [f"{row['peptidoform']}/{row['charge']}" for row in table] == ITEMS
    assert table[0]["precursor_mz"] == pytest.approx(mass.fast_mass("LVNELTEFAK", charge=2))
    with mgf.MGF(str(predict(ITEMS, out=tmp_path / "new" / "out.MGF"))) as reader:
        spectra = list(reader)
    entries = predict(ITEMS, out=tmp_path / "out.msp").read_text().strip().split("\n\n")
    assert "Mods=4/-1,A,Acetyl/1,M,Oxidation/2,S,+12.500000/-2,K,Amidated " in entries[1]
    for item, row, spectrum, entry in zip(ITEMS, table, spectra, entries, strict=True):
        assert spectrum["params"]["title"] == item
        assert spectrum["params"]["charge"] == [row["charge"]]
        assert spectrum["m/z array"] == pytest.approx(row["mz"], abs=1e-5)
        assert spectrum["intensity array"] / 1e4 == pytest.approx(row["intensity"], abs=1e-6)
        peaks = [line.split("\t") for line in entry.splitlines()[4:]]
        assert entry.splitlines()[3] == f"Num peaks: {len(row['mz'])}"
        assert [float(peak[0]) for peak in peaks] == spectrum["m/z array"].tolist()
        assert [peak[2].strip('"') for peak in peaks] == row["annotation"]


def test_a_larger_retention_index_is_later(tmp_path):
    early, late, again = rows(tmp_path, ["GSDEGSK/2", "LFLWFGAK/2", "LFLWFGAK/3"])
    assert early["retention_index"] + 80 < late["retention_index"] == again["retention_index"]


def test_each_preset_has_its_predictor(tmp_path):
    spectra = {
        preset: tuple(rows(tmp_path, ITEMS, settings=Settings(preset=preset))[0]["intensity"])
        for preset in (None, "hcd", "trap-cid", "paper")
    }
    assert spectra[None] == spectra["hcd"] and len(set(spectra.values())) == 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_as_people_write_it(tmp_path, encoding):
    text = f'# mine\r\n lvneltefak/+2\t\r\n\r\n"{ITEMS[1]}"\r\nLVNELTEFAK / 3+\r\nAAK/2'
    (tmp_path / "in.txt.gz").write_bytes(gzip.compress(text.encode(encoding)))
    assert rows(tmp_path, from_file=tmp_path / "in.txt.gz") == rows(tmp_path, ITEMS)


@pytest.mark.parametrize(
    ("item", "cause"),
    [
        ("PEPTIDEK", "'PEPTIDEK' does not end in a positive charge"),
        ("PEPTIDEK/-2", "positive charge"),
        ("PEPTIDEK/0", "from 1 to 8"),
        ("PEPTIDEK/9", "from 1 to 8"),
        ("PEPXIDEK/2", "character 4: unknown residue 'X'"),
        ("PEM[Rust]K/2", "unknown modification 'Rust'"),
        ("PEG[-100]K/2", "more mass"),
        ("/2", "not of the form"),
        ("A" * 201 + "/2", "the limit is 200"),
    ],
)
def test_a_bad_item_is_pointed_at(tmp_path, item, cause):
    source = tmp_path / "in.txt"
    source.write_text(f"AAK/2\n\n{item}\nAXK/2\n")
    with pytest.raises(InputError, match=rf"in\.txt, line 3: .*{cause}"):
        predict(from_file=source, out=tmp_path / "out.mgf")


def test_a_late_error_leaves_the_old_output(tmp_path):
    source, out = tmp_path / "in.txt", tmp_path / "out.mgf"
    source.write_text("AAK/2\n" * 5001 + "AXK/2\n")
    out.write_text("old")
    with pytest.raises(InputError, match="line 5002"):
        predict(from_file=source, out=out)
    assert out.read_text() == "old" and len(list(tmp_path.iterdir())) == 2


def test_bad_requests(tmp_path):
    (tmp_path / "empty.mgf").write_text("# nothing\n")
    for cause, options in {
        "nothing to predict": {"out": tmp_path / "a.mgf"},
        "unknown format": {"peptidoforms": ITEMS, "out": tmp_path / "a.txt"},
        "no peptidoforms": {"from_file": tmp_path / "empty.mgf", "out": tmp_path / "a.mgf"},
        "replace the input": {"from_file": tmp_path / "empty.mgf", "out": tmp_path / "empty.mgf"},
        "cannot be written": {"peptidoforms": ITEMS, "out": tmp_path / "empty.mgf" / "a.mgf"},
    }.items():
        with pytest.raises(InputError, match=cause):
            predict(**options)


def test_the_command(tmp_path):
    def run(*words):
        command = [sys.executable, "-m", "peplik.jobs", "predict", *words, "--out", "a.mgf"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    refused = run("AAK/2", "PEPXK/2")
    assert refused.returncode == 2 and "PEPXK" in refused.stderr
    assert "Traceback" not in refused.stderr and not list(tmp_path.iterdir())
    (tmp_path / "in.txt").write_text("GGK/1\n")
    assert run("AAK/2", "--from", "in.txt", "--preset", "trap-cid").returncode == 0
    lines = (tmp_path / "a.mgf").read_text().splitlines()
    assert [line for line in lines if "TITLE" in line] == ["TITLE=AAK/2", "TITLE=GGK/1"]

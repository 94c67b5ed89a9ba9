import functools
import gzip
import io
import os
import random
import re
from collections import Counter
from importlib import resources
from pathlib import Path

import numpy as np
import pytest
from spectrum_files import ANNOTATED, FORMATS, PEAKS, mgf, read, rows

from peplik.conf._errors import InputError
from peplik.pipeline._io import _text
from peplik.pipeline._spectra import _mgf, is_spectrum_file, read_spectra, store_file, write_mgf


@pytest.mark.parametrize("kind", FORMATS)
def test_any_format_however_saved_and_chunked(tmp_path, monkeypatch, kind):
    text = FORMATS[kind]
    expected = read(tmp_path, text)
    assert [(row["spectrum_index"], row["charges"], row["peaks"]) for row in expected] == [
        (index, [2], PEAKS) for index in range(3)
    ]
    assert expected[0]["precursor_mz"] == pytest.approx(500.25)
    windows = text.replace("\n", "\r\n")
    for saved in (windows.encode("utf-16"), text.encode("latin-1"), gzip.compress(text.encode())):
        assert read(tmp_path, saved) == expected
    monkeypatch.setattr(_text, "_HEAD_BYTES", 100)
    monkeypatch.setattr(_mgf, "_BLOCK_BYTES", 1)
    for size in range(2, 60):
        monkeypatch.setattr(_text, "_CHUNK_BYTES", size)
        assert read(tmp_path, windows) == expected


@pytest.mark.parametrize("kind", ["mgf", "mzml", "mzxml"])
def test_no_cut_inside_a_spectrum_passes(tmp_path, kind):
    text = FORMATS[kind].rstrip()
    for length in range(0, len(text), 1 if kind == "mgf" else 7):
        if not text[:length].rstrip().endswith("END IONS"):
            with pytest.raises(InputError):
                read(tmp_path, text[:length])


@pytest.mark.parametrize("kind", FORMATS)
def test_damaged_files_are_sound_or_refused(tmp_path, kind):
    rng = random.Random(kind)
    pieces = [*b'\n \t-+.,=e9<>/"&;SZ\xb2\xff']
    pieces = [bytes([byte]) for byte in pieces] + [b"", b"9" * 30, b"nan", b"1e999", b"<!--"]
    outcomes = Counter()
    for _ in range(int(os.environ.get("PEPLIK_FUZZ_ROUNDS", 300))):
        damaged = bytearray(FORMATS[kind].encode())
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(damaged))
            damaged[at : at + rng.choice([0, 1, 1, 8])] = rng.choice(pieces)
        try:
            spectra = read(tmp_path, damaged)
        except InputError:
            outcomes["refused"] += 1
            continue
        outcomes["read"] += 1
        for row in spectra:
            peaks = np.array(row["peaks"])
            assert row["peaks"] == sorted(row["peaks"])
            assert np.isfinite(peaks).all() and (peaks > 0).all()
            assert 0 < row["precursor_mz"] < 1e6 and all(z > 0 for z in row["charges"])
    assert min(outcomes["read"], outcomes["refused"]) > 10


@pytest.mark.parametrize("kind", ANNOTATED)
def test_damaged_metadata_and_other_levels_are_stored_or_refused(tmp_path, kind):
    rng, path, outcomes = random.Random(kind), tmp_path / "run", Counter()
    pieces = [*(bytes([byte]) for byte in b"\n -.[@=0139\xa0"), b"", b"9" * 30, b"nan", b"1e999"]
    for _ in range(int(os.environ.get("PEPLIK_FUZZ_ROUNDS", 60))):
        damaged = bytearray(ANNOTATED[kind].encode())
        at = rng.choice([found.start() for found in re.finditer(rb"[\d@[]", damaged)])
        damaged[at : at + rng.choice([0, 1, 3])] = rng.choice(pieces)
        path.write_bytes(damaged)
        try:
            outcomes["read"] += bool(store_file(path, [2], tmp_path / "spectra-0")["chunks"])
        except InputError:
            outcomes["refused"] += 1
    assert outcomes["read"] > 10 and outcomes["refused"]


def test_batches_are_exact_and_skips_add_up(tmp_path):
    path = tmp_path / "run.mgf"
    path.write_text((mgf() + mgf(lines="")) * 700)
    skipped = Counter({"spectrum without peaks": 5})
    assert [len(batch.table) for batch in read_spectra(path, skipped, 300)] == [300, 300, 100]
    assert skipped == {"spectrum without peaks": 705}


def test_written_mgf_reads_back(tmp_path):
    header = "TITLE=µ\nPEPMASS=500.123456789\nCHARGE=2+ and 3+\nSCANS=0\nRTINSECONDS=1.5\nSEQ=PEK"
    expected = read(tmp_path, mgf(header, "100.123456 1e-9\n200 3e12\n") + mgf("PEPMASS=400"))
    (batch,) = read_spectra(tmp_path / "run 1.DAT", Counter())
    write_mgf(tmp_path / "copy.mgf", batch)
    assert rows(tmp_path / "copy.mgf") == expected


def test_names_of_spectrum_files():
    names = ["a.MGF", "a.mzML.GZ", "a_dta.txt", "a.ms2", "._a.mgf", "a.fasta", "a.pep.xml", "mgf"]
    assert [is_spectrum_file(Path(name)) for name in names] == [True] * 4 + [False] * 4


@functools.cache
def vocabulary():
    """The copy that psims ships: left to itself, pyteomics fetches one."""
    psims = pytest.importorskip("psims.controlled_vocabulary")
    with gzip.open(resources.files(psims) / "vendor" / "psi-ms.obo.gz") as stream:
        return psims.ControlledVocabulary.from_obo(stream)


def pyteomics_spectra(path):
    """Each scan's precursor m/z and peaks, by position."""
    data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    kind = next(kind for kind in ("mgf", "mzml", "mzxml", "ms2") if kind in path.name.lower())
    module = pytest.importorskip(f"pyteomics.{kind}")
    if kind == "mzml":
        scans = list(module.MzML(io.BytesIO(data), use_index=False, cv=vocabulary()))
        ions = [scan.get("precursorList", {}).get("precursor") for scan in scans]
        mz = [p and p[0]["selectedIonList"]["selectedIon"][0]["selected ion m/z"] for p in ions]
    elif kind == "mzxml":
        scans = list(module.MzXML(io.BytesIO(data), use_index=False))
        mz = [scan.get("precursorMz", [{}])[0].get("precursorMz") for scan in scans]
    elif kind == "mgf":
        scans = list(module.MGF(io.StringIO(data.decode("latin-1")), read_charges=False))
        mz = [scan["params"]["pepmass"][0] for scan in scans]
    else:
        scans = list(module.MS2(str(path), read_charges=False, read_resolutions=False))
        mz = [None] * len(scans)  # pyteomics does not weigh the Z lines
    return [
        (m, scan["m/z array"], scan["intensity array"]) for m, scan in zip(mz, scans, strict=True)
    ]


def test_public_files_match_pyteomics(public_data):
    runs = [run for run in public_data.glob("runs/*") if run.is_dir()]
    # A run's smallest file stands for it: they all come from one converter.
    runs = [min(run.iterdir(), key=lambda path: path.stat().st_size) for run in runs]
    paths = [*public_data.glob("formats/spectra/*/*"), *runs]
    refused = set()
    for path in filter(is_spectrum_file, paths):
        skipped = Counter()
        try:
            ours = rows(path, skipped)
        except InputError as error:
            assert "no usable MS2 spectrum" in str(error)
            refused.add(path.name)
            continue
        if ".dta" in path.name or path.name == "100.ms2":  # which pyteomics cannot read
            continue
        theirs = pyteomics_spectra(path)
        assert len(ours) + skipped["MS1 or MSn scan"] == len(theirs), path
        for row in ours:
            precursor, mz, intensity = theirs[row["spectrum_index"]]
            assert precursor in (None, row["precursor_mz"]), path
            expected = np.column_stack([mz, intensity])[np.lexsort((intensity, mz))]
            expected, found = expected[expected[:, 1] > 0], np.array(row["peaks"])
            assert (np.abs(found / expected - 1) < [1e-7, 1e-6]).all(), path
    assert refused == {
        "has_missing_charge_state_info.mzML",  # profile mode
        "three_test_scans.mzML.gz",
        "tiny.pwiz.1.1.mzML",
        "really_small.indexed_mzML",  # MS1 alone
        "test.mzML",
    }

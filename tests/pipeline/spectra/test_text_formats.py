from collections import Counter

import pytest
from spectrum_files import LINES, PEAKS, mgf, read

from peplik.conf._errors import InputError
from peplik.pipeline._io import _text
from peplik.pipeline._spectra import _mgf, native_id


@pytest.mark.parametrize(
    ("line", "charges"),
    [
        ("", []),
        ("CHARGE=", []),
        ("CHARGE=0", []),
        ("CHARGE=2", [2]),
        ("charge = +2", [2]),
        ("CHARGE=2.0", [2]),
        ("CHARGE=3+ and 2+", [2, 3]),
        ("CHARGE=1+, 2+ and 3+", [1, 2, 3]),
    ],
)
def test_mgf_charges(tmp_path, line, charges):
    assert read(tmp_path, mgf(f"PEPMASS=500.25\n{line}"))[0]["charges"] == charges


def test_mgf_fields(tmp_path):
    text = "stray\n### vendor\nCHARGE=3+\nTITLE=not inherited\n" + "".join(
        mgf(header)
        for header in (
            "TITLE==a\t<b>\nPEPMASS=500,25 1e4\nRTINSECONDS=12,5\nSCANS=4-6\nSEQ=PEM[+16]K\nX=1",
            "TITLE=run.12.12.2\nPEPMASS=500.25 10 2+\nRTINSECONDS=12.5-14",
            "PEPMASS=500.25\nPEPMASS=600",
        )
    )
    skipped = Counter()
    assert [tuple(row.values())[:-1] for row in read(tmp_path, text, skipped)] == [
        (0, "=a\t<b>", 4, 12.5, 500.25, [3], "PEM[+16]K"),
        (1, "run.12.12.2", 12, 12.5, 500.25, [2], None),
        (2, "", None, None, 500.25, [3], None),
    ]
    assert skipped == {"further precursor of a spectrum": 1}


@pytest.mark.parametrize(
    ("header", "scan", "seconds"),
    [
        ("SCANS[0]=700\nSCANS[1]=702\nRTINSECONDS[0]=12.5\nRTINSECONDS[1]=14", 700, 12.5),
        ("RAWSCANS[0]=sn31:sn33\nRTINMINUTES=1.5", 31, 90),
        ("SCANS=MS: 543/546 MSMS: 544/547\nTITLE= Cmpd 1, +MSn(342.7919), 8.5 min ", 544, 510),
        ('TITLE=Locus:1.1.1.1500.2 File:"sample.wiff"', None, None),
        ("TITLE=File: a.wiff, Elution: 2.5 to 2.7 min, Period: 1, Cycle(s): 15", None, 150),
        ("TITLE=3: Scan 1234 (rt=20.1) [a.raw]", 1234, None),
        ("TITLE=RawFile: a FinneganScanNumber: 88", 88, None),
        ("TITLE=function=2 process=0 scan=5", None, None),
        ('TITLE=a.9.9.2 NativeID:"function=2 process=0 scan=5"', 9, None),
    ],
)
def test_vendors_scan_numbers_and_times(tmp_path, header, scan, seconds):
    (row,) = read(tmp_path, mgf(f"{header}\nPEPMASS=500.25"))
    assert (row["scan"], row["retention_time"]) == (scan, seconds)


def test_native_ids_in_titles():
    sciex = "sample=1 period=1 cycle=1500 experiment=2"
    titles = ['Locus:1.1.1.1500.2 File:"a.wiff"', sciex, f'a.7.7.2 NativeID:"{sciex}"', "a.7.7.2"]
    assert list(map(native_id, titles)) == [sciex, sciex, sciex, None]


@pytest.mark.parametrize("block", [20, 1000])
def test_mgf_defaults_hold_from_where_they_stand(tmp_path, monkeypatch, block):
    for module, name in ((_mgf, "_BLOCK_BYTES"), (_text, "_CHUNK_BYTES"), (_text, "_HEAD_BYTES")):
        monkeypatch.setattr(module, name, block)
    bare = mgf("PEPMASS=500.25")
    text = f"{bare}CHARGE=2+\n{bare}1 2\nCHARGE=3+\n{mgf()}{bare}"
    rows = read(tmp_path, text)
    assert [row["charges"] for row in rows] == [[], [2], [2], [3]]
    assert all(row["peaks"] == PEAKS for row in rows)


def test_peaks_are_sorted_and_unsound_ones_counted(tmp_path):
    lines = "450.75 5 1+\n\n200 0\n150,25 10\n# remark\n210 NaN\n220 -4\n230 1e99\n300.5\t20.5\n"
    skipped = Counter()
    assert read(tmp_path, mgf(lines=lines), skipped)[0]["peaks"] == PEAKS
    assert skipped == {"peak that is negative, too large or not a number": 3}


def test_skipped_spectra_keep_their_positions(tmp_path):
    profile = "".join(f"{300 + step / 12:.4f} {step % 9}\n" for step in range(300))
    text = "".join(
        [
            mgf(lines=""),
            mgf("TITLE=no precursor"),
            mgf("PEPMASS=nan"),
            mgf("PEPMASS=500\nCHARGE=2-"),
            mgf("PEPMASS=500\nMSLEVEL=3"),
            mgf(lines=profile),
            mgf(),
        ]
    )
    skipped = Counter()
    assert [row["spectrum_index"] for row in read(tmp_path, text, skipped)] == [6]
    assert skipped == {
        "spectrum without peaks": 1,
        "spectrum without a precursor": 2,
        "negative-ion spectrum": 1,
        "MS1 or MSn scan": 1,
        "profile-mode spectrum": 1,
    }


@pytest.mark.parametrize(
    ("lines", "mz", "charges"),
    [
        ("Z 2 999.49\nZ 3 1498.74", 500.25, [2, 3]),  # the S line's value, rounded
        ("Z 2 999.4627", 500.234988, [2]),  # measured apart
        ("Z 2 995.4627\nZ 2 999.4627", 500.234988, [2]),
        ("I EZ 2 0 0 9\nI EZ 3 0 0 1\nZ 2 995.4627\nZ 3 1498.74", 498.234988, [2]),
        ("Z 0 0", 500.25, []),
    ],
)
def test_ms2_precursors(tmp_path, lines, mz, charges):
    (row,) = read(tmp_path, f"Filename: x\nS 007 007 500.25\nI RTime .5\n{lines}\n{LINES}")
    assert row["precursor_mz"] == pytest.approx(mz, abs=1e-6)
    assert (row["charges"], row["scan"], row["retention_time"]) == (charges, 7, 30)


def test_dta_names_and_stray_blank_lines(tmp_path):
    text = f"999.5 2\n{LINES}\n500.5 7.5\n"
    (row,) = read(tmp_path, text, name="run.15.15.2.dta")
    assert (row["scan"], row["peaks"]) == (15, [*PEAKS, (500.5, 7.5)])
    text = "".join(f'=== "run.{n}.{n}.2.dta" ===\n999.5 2 scan={n}\n{LINES}' for n in (4, 9))
    assert [row["spectrum_id"] for row in read(tmp_path, text)] == ["run.4.4.2", "run.9.9.2"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (mgf() + mgf()[:-9], "line 8: the file is cut short"),
        (mgf() + "BEGIN I", "line 8: the file is cut short"),
        (mgf()[:-9] + mgf(), "line 7: the spectrum from line 1 has no END IONS"),
        (mgf()[:-1] + mgf(), "line 8: the spectrum from line 1 has no END IONS"),
        (mgf() + mgf()[11:], "END IONS has no BEGIN IONS"),
        (mgf(lines="100.5\n"), "line 4: '100.5' is not an m/z and an intensity"),
        (mgf("PEPMASS=abc"), "line 2: the PEPMASS 'abc' is not a number"),
        (mgf("PEPMASS=500\nCHARGE=two"), "line 3: the charge 'two'"),
        (mgf("PEPMASS=500\nCHARGE=2-"), "no usable MS2 spectrum.*positive ions only"),
        (mgf("PEPMASS=500\nCHARGE=2-") * 3000 + "BEGIN IONS\n", "among its first 3,000 scans"),
        (mgf(lines="1 1\n" * 1_000_001), "more peaks than the limit of 1,000,000"),
        ("S 1 1 500\n" + "100.25 10.25\n" * 9 + "200.25 10.", "line 11: the file is cut short"),
        (f"S 1 1 500\n{LINES}S 2 2 5", "line 5: the file is cut short"),
        (f"S 1 1 500\n{LINES}200.2\n", "line 5: '200.2' is not an m/z"),
        (f"999.5 2\n{LINES}\n{LINES}", r"line 6: a spectrum starts with its M\+H"),
        (">P1\nPEPTIDE\n", "looks like a FASTA file"),
        ("<html></html>", "XML with the root <html>"),
        (LINES, "holds no spectra"),
    ],
    ids=lambda value: value[:25],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"run 1.DAT.*{cause}"):
        read(tmp_path, text)

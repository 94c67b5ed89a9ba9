import re
import zlib
from collections import Counter

import numpy as np
import pytest
from spectrum_files import ARRAYS, PEAKS, array, cv, mzml, mzxml, mzxml_scan, read, spectrum

from peplik.conf._errors import InputError

MS2 = cv(1000511, 2)


def test_mzml_keeps_the_usable_scans_and_counts_the_rest(tmp_path):
    text = mzml(
        spectrum(cv(1000511, 1)),
        spectrum(cv(1000511, 3)),
        spectrum(MS2 + cv(1000128)),
        spectrum(MS2 + cv(1000129)),
        spectrum(cv(1000511, 4)),
        spectrum(arrays=""),
        spectrum(),
        spectrum(ion=""),
        spectrum(ion=cv(1000744, 500.25) + cv(1000633, 2) + cv(1000633, 3)),
    )
    skipped = Counter()
    assert [tuple(row.values()) for row in read(tmp_path, text, skipped)] == [
        (6, "scan=7", 7, 90, 500.25, [2], None, PEAKS),
        (7, "scan=7", 7, 90, 500.5, [], None, PEAKS),
        (8, "scan=7", 7, 90, 500.25, [2, 3], None, PEAKS),
    ]
    assert skipped == {
        "MS1 or MSn scan": 3,
        "profile-mode spectrum": 1,
        "negative-ion spectrum": 1,
        "spectrum without peaks": 1,
    }


def test_mzml_scan_numbers_outside_the_id(tmp_path):
    text = mzml(
        spectrum(MS2 + cv(1000797, "900-902"), name="index=0"),
        spectrum(MS2 + cv(1000796, "run.12.12.2"), name="index=1"),
        spectrum(name="sample=1 period=1 cycle=1500 experiment=2"),
        spectrum(name="frame=9 scan=500"),
    )
    assert [row["scan"] for row in read(tmp_path, text)] == [900, 12, None, None]


def test_mzml_arrays_without_a_compression_term(tmp_path):
    (row,) = read(tmp_path, mzml(spectrum(arrays=ARRAYS.replace(cv(1000576), ""))))
    assert row["peaks"] == PEAKS


def test_mzml_parameter_groups(tmp_path):
    groups = {"level": MS2, "mz": cv(1000514) + cv(1000523) + cv(1000574), "ms1": cv(1000511, 1)}
    body = spectrum(groups["ms1"]) + spectrum()
    header = ""
    for name, terms in groups.items():
        header += f'<referenceableParamGroup id="{name}">{terms}</referenceableParamGroup>'
        body = body.replace(terms, f'<referenceableParamGroupRef ref="{name}"/>')
    expected = read(tmp_path, mzml(spectrum(groups["ms1"]), spectrum()))
    assert read(tmp_path, mzml(body, header=header)) == expected


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.replace('"', "'"),
        lambda text: text.replace("\n", ""),
        lambda text: text.replace('="', ' = "').replace("<cvParam ", "<cvParam\n\t"),
        lambda text: text.replace("/>", "></cvParam >"),
        lambda text: re.sub(r"<(/?)(\w)", r"<\1ms:\2", text).replace("xmlns", "xmlns:ms"),
        lambda text: text.replace("<scan>", f"<!-- {cv(1000129)} --><?pi <a>?><scan>"),
        lambda text: text.replace("<binary>", "<binary>\n  "),
        lambda text: re.sub("<binary>(.*?)<", r"<binary><![CDATA[\1]]><", text),
        lambda text: text.replace("&gt;", ">").replace("&amp;", "&#38;"),
    ],
)
def test_mzml_in_any_legal_spelling(tmp_path, respell):
    (row,) = read(tmp_path, respell(mzml(spectrum(name="a&amp;b&gt;"))))
    assert tuple(row.values()) == (0, "a&b>", None, 90, 500.25, [2], None, PEAKS)


@pytest.mark.parametrize("zipped", [False, True])
def test_numpress_against_the_reference_encoder(tmp_path, zipped):
    numpress = pytest.importorskip("pynumpress")
    rng = np.random.default_rng(1)
    for count in (3, 4, 151):
        mz, intensity = np.sort(rng.uniform(100, 2000, count)), rng.uniform(1e3, 1e8, count)
        linear = numpress.encode_linear(mz, numpress.optimal_linear_fixed_point(mz))
        logged = numpress.encode_slof(intensity, numpress.optimal_slof_fixed_point(intensity))
        for term, packed in ((1002313, numpress.encode_pic(intensity)), (1002314, logged)):
            shift, pack = (434, zlib.compress) if zipped else (0, bytes)
            arrays = array(cv(1000514) + cv(1002312 + shift), pack(bytes(linear)))
            arrays += array(cv(1000515) + cv(term + shift), pack(bytes(packed)))
            peaks = np.array(read(tmp_path, mzml(spectrum(arrays=arrays)))[0]["peaks"])
            np.testing.assert_allclose(peaks[:, 0], mz, rtol=1e-7)
            np.testing.assert_allclose(peaks[:, 1], intensity, rtol=5e-4)


def test_mzxml_nested_scans_are_in_file_order(tmp_path):
    text = mzxml(
        mzxml_scan(1, 1, mzxml_scan(2, 2, mzxml_scan(3, 3)) + mzxml_scan(4, more='polarity="-"')),
        mzxml_scan(5, 1),
        mzxml_scan(6, precursor='possibleCharges="2,3"'),
    )
    assert [tuple(row.values()) for row in read(tmp_path, text)] == [
        (1, "scan=2", 2, 90, 500.25, [2], None, PEAKS),
        (5, "scan=6", 6, 90, 500.25, [2, 3], None, PEAKS),
    ]


def with_mz(terms, data):
    return mzml(spectrum(arrays=array(cv(1000514) + cv(1000523) + terms, data)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (mzml(spectrum())[:-10], r"line \d+: the file is cut short"),
        (mzml(spectrum().replace("</scan>", "</scam>")), "line 5: the XML is damaged"),
        (mzml(spectrum("<a>" * 100 + "</a>" * 100)), "deeper than the limit"),
        (mzml().replace("<mzML", '<!DOCTYPE x [<!ENTITY e "x">]><mzML'), "declares XML entities"),
        (mzml(), "holds no scans"),
        (mzml(spectrum(MS2 + cv(1000128))), "profile-mode spectrum: 1.*peakPicking"),
        (mzml(spectrum('<referenceableParamGroupRef ref="x"/>')), "group 'x' is not defined"),
        (mzml(spectrum(ion=cv(1000744, "x"))), "line 3, spectrum 'scan=7': the precursor m/z 'x'"),
        (mzml(spectrum(arrays=ARRAYS.replace("1000574", "1003780"))), "encoding.*msconvert"),
        (mzml(spectrum()).replace('Length="3"', 'Length="4"'), "4 peaks are declared but 3"),
        (with_mz(cv(1000576), bytes(16)), "2 m/z values but 0 intensities"),
        (with_mz(cv(1000576), bytes(15)), "peak array is damaged"),
        (with_mz(cv(1000574), zlib.compress(bytes(16))[:-3]), "peak array is damaged"),
        (with_mz(cv(1000574), zlib.compress(bytes(20_000_000))), "more peaks than the limit"),
        (mzxml(mzxml_scan()).replace('Count="3"', 'Count="4"'), "scan 7: 4 peaks are declared"),
    ],
    ids=lambda value: value[-25:],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"run 1.DAT.*{cause}"):
        read(tmp_path, text)

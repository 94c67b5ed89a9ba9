import pytest
from spectrum_files import LINES, cv, mgf, mzml, mzxml, mzxml_scan, read, spectrum

TRAP_FILTER = "ITMS + c NSI d Full ms2 500.60@cid35.00 [125.00-1000.00]"
HYBRID = (
    f'<instrumentConfiguration id="A">{cv(1000081)}{cv(1000484)}</instrumentConfiguration>'
    f'<instrumentConfiguration id="B">{cv(1000083)}</instrumentConfiguration>'
)


def kinds(tmp_path, text):
    rows = read(tmp_path, text, columns=("activation", "analyser"))
    return [f"{row['activation']}/{row['analyser']}" for row in rows]


def window(tmp_path, text):
    columns = ("isolation_target", "isolation_low", "isolation_high")
    return tuple(map(read(tmp_path, text, columns=columns)[0].get, columns))


@pytest.mark.parametrize(
    ("terms", "kind"),
    [
        (cv(1000133), "/"),
        (cv(1000422), "hcd/"),
        (cv(1002472), "cid/"),
        (cv(1000133) + cv(1000598), "etd/"),
        (cv(1000598) + cv(1002679), "etd/"),
        (cv(1000598) + cv(1002678), "ethcd/"),
        (cv(1000512, "FTMS + c d sa Full ms2 500.60@etd50.00 500.60@hcd25.00"), "ethcd/fourier"),
        (cv(1000512, "ITMS + c d sa Full ms2 500.60@etd50.00@cid25.00"), "etd/trap"),
        (cv(1000133) + cv(1000512, TRAP_FILTER), "cid/trap"),
        (cv(1000133) + cv(1000512, "FTMS + c d Full ms2 500.60@hcd28.00"), "hcd/fourier"),
    ],
)
def test_mzml_activation(tmp_path, terms, kind):
    assert kinds(tmp_path, mzml(spectrum(activation=terms))) == [kind]


def test_mzml_configurations_name_each_scans_analyser(tmp_path):
    in_trap = spectrum().replace("<scan>", '<scan instrumentConfigurationRef="B">')
    text = mzml(spectrum(), in_trap, header=HYBRID)
    assert kinds(tmp_path, text) == ["/", "/trap"]
    text = text.replace("<run>", '<run defaultInstrumentConfigurationRef="A">')
    assert kinds(tmp_path, text) == ["/fourier", "/trap"]
    # A hybrid's only configuration often names the analyser that did not measure the fragments.
    assert kinds(tmp_path, text.replace(cv(1000083), "")) == ["/", "/"]


def test_mzxml_activation_and_analyser(tmp_path):
    header = "".join(
        f'<msInstrument msInstrumentID="{key}"><msMassAnalyzer value="{name}"/></msInstrument>'
        for key, name in enumerate(["orbitrap", "radial ejection linear ion trap"])
    )
    text = mzxml(
        header,
        mzxml_scan(more='msInstrumentID="0"', precursor='activationMethod="HCD"'),
        mzxml_scan(more='msInstrumentID="1"', precursor='activationMethod="CID"'),
    )
    assert kinds(tmp_path, text) == ["hcd/fourier", "/trap"]


def test_filters_in_text_formats(tmp_path):
    titled = mgf(f"TITLE=run, {TRAP_FILTER}\nPEPMASS=500.25")
    noted = f"S 7 7 500.25\nI Filter {TRAP_FILTER}\n{LINES}"
    for text in (titled, noted):
        assert kinds(tmp_path, text) == ["cid/trap"]
        assert window(tmp_path, text) == (500.6, None, None)
    noted = f"S 7 7 500.25\nI ActivationType HCD\nI InstrumentType FTMS\n{LINES}"
    assert kinds(tmp_path, noted) == ["hcd/fourier"]


@pytest.mark.parametrize(
    ("line", "kind"),
    [
        ("INSTRUMENT=ETD-TRAP", "etd/"),
        ("INSTRUMENT=CID+ETD", "/"),
        ("ACTIVATION=EThcD", "ethcd/"),
        ("FRAGMENTATION=ETciD", "etd/"),
        ("TITLE=Cmpd 1, +ETD(500.25), 7.3 min", "etd/"),
        ("TITLE=run 500.25@etd100.00", "etd/"),
    ],
)
def test_mgf_activation(tmp_path, line, kind):
    assert kinds(tmp_path, mgf(f"PEPMASS=500.25\n{line}")) == [kind]


def test_isolation_windows(tmp_path):
    text = mzml(spectrum(activation=cv(1000828, 0.5) + cv(1000829, 1.0)))
    assert window(tmp_path, text) == (500.5, 500.0, 501.5)
    assert window(tmp_path, mzml(spectrum())) == (500.5, None, None)
    text = mzxml(mzxml_scan(precursor='windowWideness="2.0"'))
    assert window(tmp_path, text) == (None, 499.25, 501.25)

from collections import Counter

import numpy as np
import pytest
from spectrum_files import cv, mgf, mzml, spectrum

from peplik.conf._chemistry import RESIDUE_MASSES
from peplik.pipeline._spectra import infer_instrument, read_spectra

MASSES = np.array([RESIDUE_MASSES[ord(letter) - 65] for letter in "GASPVTLNDEFYQHM"])


def judged(path):
    instrument = infer_instrument(next(read_spectra(path, Counter(), 500)))
    return instrument.preset, instrument.accurate_precursors


def run(tmp_path, fragment_da=0.0, fragment_ppm=0.0, precursor_da=0.0):
    rng = np.random.default_rng(1)
    spectra = []
    for _ in range(150):
        y = 19.01784 + np.cumsum([128.09496, *rng.choice(MASSES, rng.integers(7, 18))])
        precursor = (y[-1] + 1.00728) / 2 + rng.normal(0, precursor_da)
        y += rng.normal(0, fragment_da + fragment_ppm * 1e-6 * y)
        lines = "".join(f"{mz:.5f} {rng.uniform(1, 99):.1f}\n" for mz in y)
        spectra.append(mgf(f"PEPMASS={precursor:.5f}\nCHARGE=2+", lines))
    path = tmp_path / "run.mgf"
    path.write_text("".join(spectra))
    return path


@pytest.mark.parametrize(
    ("errors", "preset", "accurate"),
    [
        ({"fragment_da": 0.1, "precursor_da": 0.2}, "trap-cid", False),
        ({"fragment_da": 0.1, "precursor_da": 0.002}, "trap-cid", True),
        ({"fragment_ppm": 2, "precursor_da": 0.002}, "hcd", True),
        ({"fragment_ppm": 15, "precursor_da": 0.01}, "qtof", True),
    ],
)
def test_from_the_peaks(tmp_path, errors, preset, accurate):
    path = run(tmp_path, **errors)
    assert judged(path) == (preset, accurate)


@pytest.mark.parametrize(
    ("analyser", "scan_filter", "preset", "accurate"),
    [
        ("orbitrap", "ITMS + c NSI", "trap-cid", True),
        ("orbitrap", "FTMS + c NSI", "hcd", True),
        ("time-of-flight", "", "qtof", True),
        ("quadrupole ion trap", "", "trap-cid", False),
    ],
)
def test_from_metadata(tmp_path, analyser, scan_filter, preset, accurate):
    term = f'<cvParam accession="MS:1" name="{analyser}"/>'
    scan = spectrum(
        cv(1000511, 2) + cv(1000512, scan_filter), cv(1000744, 500.2537) + cv(1000041, 2)
    )
    path = tmp_path / "run.mzML"
    path.write_text(mzml(scan, header=f"<instrumentConfiguration>{term}</instrumentConfiguration>"))
    assert judged(path) == (preset, accurate)


def test_public_runs(public_data):
    for run in ("ecoli_trap", "yeast_trap", "yeast_qtof", "human_hcd", "human_tmt"):
        preset = "trap-cid" if "trap" in run else "qtof" if "qtof" in run else "hcd"
        for path in (public_data / "runs" / run).iterdir():
            assert judged(path) == (preset, preset != "trap-cid"), path
    # The phosphopeptides come without their small ions, which is how a trap looks.
    for path in set(public_data.glob("annotated/*.gz")) - set(public_data.glob("*/*phospho*")):
        assert judged(path)[0] == ("trap-cid" if "trap" in path.name else "hcd"), path

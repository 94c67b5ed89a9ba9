import numpy as np
import pytest
from spectrum_files import PEAKS, cv, isolation, measured, mgf, mzml

from peplik.pipeline._spectra import isolated_envelopes, load_ms1, ms1_evidence, store_file

# Isotope abundances of peptides of about 1,200 and 1,800 Da
LIGHT, HEAVY = [1, 0.65, 0.26, 0.08], [1, 0.98, 0.56, 0.23, 0.08]


def envelope(mz, charge, heights, scale):
    return [(mz + k * 1.003 / charge, scale * height) for k, height in enumerate(heights)]


IONS = np.array(sorted(envelope(600.3, 2, LIGHT, 300) + envelope(600.12, 3, HEAVY, 100)))


def stored(tmp_path, text):
    (tmp_path / "run").write_text(text)
    ((name, *_),) = store_file(tmp_path / "run", [2], tmp_path / "spectra-0")["chunks"]
    return tmp_path / name


def run(tmp_path, mz=IONS[:, 0], intensity=IONS[:, 1], terms="", stated=600.3):
    """The MS2 spectrum is stored last, as OpenMS does, but lies amid the MS1 scans in time."""
    scans = [measured(1, n, 10 + n, mz, intensity, terms) for n in range(4)]
    scans.append(measured(2, 4, 11.5, *np.transpose(PEAKS), precursor=isolation(stated, width=1.2)))
    return stored(tmp_path, mzml(*scans))


def evidence(stem, mz, charge):
    return ms1_evidence(stem, np.full(len(mz), 4), np.array(mz), np.array(charge))


def test_evidence_tells_a_precursor_from_its_isotope_and_from_nothing(tmp_path):
    found = evidence(run(tmp_path), [600.3 / (1 + 4e-6), 600.8015, 600.3, 600.6], [2, 2, 4, 2])
    assert found.cosine[0] > 0.999 and found.cosine[2] < 0.75 and found.cosine[3] == 0
    assert found.below[:2] == pytest.approx([0, 1 / 1.65])
    assert found.error_ppm[0] == pytest.approx(4, abs=0.1) and np.isnan(found.error_ppm[3])
    assert found.share[[0, 3]] == pytest.approx([495 / (495 + 254), 0])


def test_envelopes_correct_the_stated_precursor(tmp_path):
    found = isolated_envelopes(run(tmp_path, stated=600.8), np.array([4]))
    assert found.mz == pytest.approx([600.3, 600.12], abs=1e-4)
    assert (found.charge.tolist(), found.is_selected.tolist()) == ([2, 3], [True, False])
    assert found.share == pytest.approx(np.array([573, 177]) / 750)


@pytest.mark.parametrize("terms", [cv(1000128), ""])
def test_profiles_are_centroided(tmp_path, terms):
    grid = np.arange(599.5, 602.5, 0.0021)
    profile = sum(height * np.exp(-0.5 * ((grid - mz) / 0.003) ** 2) for mz, height in IONS)
    run(tmp_path, grid, profile * (profile > 0.5), terms)
    scans = load_ms1(tmp_path / "spectra-0")
    peaks = scans.peaks[: scans.stops[0]]
    np.testing.assert_allclose(peaks[:, 0], IONS[:, 0], rtol=5e-7)
    np.testing.assert_allclose(peaks[:, 1], IONS[:, 1], rtol=0.07)


def test_faims_voltages_are_followed_apart(tmp_path):
    scans = [
        measured(1, n, 10 + n, IONS[:, 0] + 0.07 * (n % 2), IONS[:, 1], cv(1001581, -45 - n % 2))
        for n in range(4)
    ]
    scans.append(measured(2, 4, 11.5, *np.transpose(PEAKS), precursor=isolation(600.37)))
    assert evidence(stored(tmp_path, mzml(*scans)), [600.37, 600.3], [2, 2]).cosine.round(
        2
    ).tolist() == [1, 0]


def test_ion_trap_scans_are_unusable_whether_or_not_they_say_so(tmp_path):
    assert np.isnan(evidence(run(tmp_path, terms=cv(1000512, "ITMS + c ms")), [600.3], [2])).all()
    rng, mz = np.random.default_rng(0), np.arange(400.0, 800.0, 5)
    scans = [measured(1, n, n, rng.normal(mz, 0.08), mz) for n in range(4)]
    scans.append(measured(2, 4, 1.5, *np.transpose(PEAKS), precursor=isolation(600.0)))
    assert np.isnan(evidence(stored(tmp_path, mzml(*scans)), [600.0], [2])).all()
    assert not list(tmp_path.glob("*.ms1-peaks"))


def test_a_file_without_ms1_has_no_envelopes(tmp_path):
    assert isolated_envelopes(stored(tmp_path, mgf()), np.array([0])).offsets.tolist() == [0, 0]

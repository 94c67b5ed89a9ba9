"""Searching electron-transfer spectra, whose peaks are computed here without peplik's predictor."""

import numpy as np
import pyarrow as pa
import pytest
from commands import peplik
from pyteomics import mass
from spectrum_files import cv, isolation, measured, mzml

from peplik.conf._presets import resolve
from peplik.jobs import Result, Settings
from peplik.kernels._arrays import Peaks
from peplik.pipeline._spectra._precursor_peaks import without_precursors

TERMS = {"cid": cv(1000133), "etd": cv(1000598), "ethcd": cv(1002631)}
SERIES = {"cid": ("b", "y"), "etd": ("c", "z-dot"), "ethcd": ("c", "z-dot", "y")}


def scan(rng, number, sequence, activation):
    precursor, resolved = mass.fast_mass(sequence, charge=3), activation == "ethcd"
    ions = [
        mass.fast_mass(sequence[:cut] if series in "bc" else sequence[cut:], series, 1)
        for cut in range(1, len(sequence))
        for series in SERIES[activation]
        if rng.random() < 0.8 and (series in "by" or sequence[cut] != "P")
    ]
    peaks = [
        (ion + rng.normal(0, 0.002 if resolved else 0.1), rng.uniform(20, 100)) for ion in ions
    ]
    peaks += [(mz, rng.uniform(1, 25)) for mz in rng.uniform(150, 1500, 50)]
    if activation != "cid":
        peaks += [((3 * precursor - loss) / z, 900) for z in (1, 2) for loss in (0, 17.03, 45.02)]
    analyser = cv(1000512, f"{'FTMS' if resolved else 'ITMS'} + c NSI d Full ms2")
    how = f"<activation>{TERMS[activation]}</activation></precursor>"
    isolated = isolation(precursor, 3).replace("</precursor>", how)
    return measured(2, number, number, *zip(*sorted(peaks), strict=True), analyser, isolated)


@pytest.mark.parametrize("activations", [("cid", "etd"), ("ethcd",)])
def test_each_spectrum_is_searched_by_its_own_activation(tmp_path, activations):
    rng = np.random.default_rng(0)
    peptides = ["A" + "".join(rng.choice([*"ADEFGHLNPSTVY"], 11)) + "GK" for _ in range(3000)]
    fasta, path = tmp_path / "db.fasta", tmp_path / "run.mzML"
    fasta.write_text("".join(f">p{i}\n{''.join(peptides[i::100])}\n" for i in range(100)))
    kinds = [activations[i % len(activations)] for i in range(100)]
    path.write_text(mzml(*(scan(rng, i + 1, peptides[i], kind) for i, kind in enumerate(kinds))))
    # So wide a window that the shortlist has to choose.
    flags = (
        "--precursor-tol",
        "4Da",
        "--shortlist",
        10,
        "--peptides-per-spectrum",
        1,
        "--workers",
        1,
    )
    log = peplik("search", path, "--fasta", fasta, *flags, "--out", tmp_path / "out").log
    assert f"reset {activations[-1]}" in log
    best = [hit for hit in Result(tmp_path / "out").psms.to_pylist() if hit["rank"] == 1]
    for activation in activations:
        own = [hit for hit in best if kinds[hit["spectrum_index"]] == activation]
        right = sum(hit["sequence"] == peptides[hit["spectrum_index"]] for hit in own)
        assert right >= 0.95 * kinds.count(activation)


def test_precursors_and_their_losses_are_removed_after_electron_transfer_alone():
    fragments = [300.0, 480.0, 670.0, 1350.0, 1520.0]
    mz = np.sort([*fragments, 500.0, 500.7, 741.5, 750.0, 1393.0, 1483.0, 1500.0, 1502.0])
    peaks = Peaks(np.array([0, len(mz)]), mz, np.ones(len(mz), np.float32))
    table = pa.table({"precursor_mz": [500.0], "charges": pa.array([[3]], pa.list_(pa.int8()))})
    assert without_precursors(peaks, table, resolve(Settings(), "etd")).mz.tolist() == fragments
    assert without_precursors(peaks, table, resolve(Settings(), "hcd")) is peaks

import json
import shutil
import sys

import numpy as np
import pyarrow as pa
import pytest
from psm_tables import random_run, result_folder
from synthetic import make_run

from peplik.jobs import InputError, Settings, plot, search
from peplik.jobs._cli import main
from peplik.jobs._commands._plot import _raw_peaks
from peplik.pipeline._likelihood import load_model
from peplik.pipeline._report import by_charge, gather_reliability, load_spectra
from peplik.pipeline._report._charts import emission_rates, intensity_shares
from peplik.pipeline._report._reliability import calibration, fdr_against_undetermined

pytest.importorskip("matplotlib")
FIGURES = ["mirror", "emission", "intensities", "undetermined", "calibration"]


@pytest.fixture(scope="module", params=["trap-cid", "paper"])
def searched(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("searched")
    run = make_run(folder, preset=request.param)
    settings = Settings(preset=request.param)
    return run, search(run.spectra, fasta=run.fasta, out=folder / "out", settings=settings)


@pytest.mark.parametrize("searched", ["paper"], indirect=True)
def test_the_command_writes_every_figure(searched, tmp_path):
    assert main(["plot", str(searched[1].folder), "--out", str(tmp_path / "new")]) == 0
    assert len(list((tmp_path / "new").iterdir())) == 2 * len(FIGURES)
    for name in FIGURES:
        assert (tmp_path / "new" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / "new" / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_simulated_peaks_follow_the_fitted_curves(searched):
    folder = searched[1].folder
    model, spectra = load_model(folder / "model.npz"), load_spectra(folder)
    own = by_charge(spectra.filter(spectra["accepted"]), model)[2]
    rates = emission_rates(own, model.parameters[2])
    assert np.average(np.abs(rates.observed - rates.fitted), weights=rates.peaks) < 0.05
    assert rates.observed[-1] > rates.observed[0] + 0.4
    shares = intensity_shares(own, model.parameters[2])
    assert shares.unmatched == pytest.approx(model.parameters[2].f0, abs=0.05)
    assert shares.matched == pytest.approx(model.parameters[2].f1, abs=0.05)


def test_raw_peaks_are_those_of_the_file(searched):
    run, result = searched
    hit = load_spectra(result.folder).slice(17, 1)
    block = run.spectra.read_text().split("BEGIN IONS")[1 + hit["spectrum_index"][0].as_py()]
    written = [float(line.split()[0]) for line in block.splitlines() if line[:1].isdigit()]
    assert _raw_peaks(hit, result.run)[0].mz == pytest.approx(written)


@pytest.mark.parametrize("searched", ["trap-cid"], indirect=True)
def test_a_lost_or_changed_input_is_named(searched, tmp_path, caplog):
    folder, record = shutil.copytree(searched[1].folder, tmp_path / "out"), searched[1].run
    record["inputs"][0]["path"] = str(tmp_path / "run.mgf")
    (folder / "run.json").write_text(json.dumps(record))
    assert folder / "figures" / "mirror.png" in plot(folder)
    assert "run.mgf: the spectrum file is gone" in caplog.text
    (tmp_path / "run.mgf").write_text(searched[0].spectra.read_text() + "\n")
    hit = load_spectra(folder).slice(0, 1)
    assert _raw_peaks(hit, record) == {0: "the spectrum file has changed"}


def test_tables_alone_give_the_figures_of_decoys(tmp_path, caplog):
    folder = result_folder(random_run(300), tmp_path)
    assert {path.stem for path in plot(folder)} == {"undetermined", "calibration"}
    assert "holds no model" in caplog.text
    with pytest.raises(InputError, match="a file, not a folder"):
        plot(folder, out=folder / "run.json")


def test_missing_matplotlib_is_one_message(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["plot", str(tmp_path)]) == 2
    assert "needs matplotlib" in capsys.readouterr().err


def hits_with(posterior, is_decoy):
    pep = (1 - posterior) / (1 + posterior)
    columns = {"score": posterior.round(3), "llr": posterior, "posterior": posterior, "pep": pep}
    return pa.table({"is_decoy": is_decoy, **columns})


def test_honest_probabilities_lie_on_the_diagonal_and_bold_ones_do_not():
    rng = np.random.default_rng(0)
    truth = rng.random(200_000)
    is_decoy = rng.random(len(truth)) < (1 - truth) / 2
    hits = hits_with(truth, is_decoy)
    honest = gather_reliability([hits.slice(0, 500), hits.slice(500)])
    for column in ("posterior", "pep"):
        stated, counts, estimate, (low, high) = calibration(honest, column)
        assert counts.sum() == len(truth)
        assert estimate == pytest.approx(stated, abs=0.05)
        assert np.count_nonzero((low <= stated) & (stated <= high)) >= 8
    bold = calibration(gather_reliability([hits_with(truth**0.3, is_decoy)]), "posterior")
    assert (bold.stated - bold.interval[1]).max() > 0.3


def test_fdr_against_undetermined_by_hand():
    hits = hits_with(np.array([0.9, 0.8, 0.7, 0.6, 0.5]), [False, False, False, False, True])
    for counts in gather_reliability([hits]).rankings.values():
        undetermined, fdr = fdr_against_undetermined(counts)
        assert undetermined == pytest.approx([0, 0.2, 0.4, 0.6, 0.8])
        assert fdr == pytest.approx([0.5, 0.25, 0.25, 0.25, 0.25])

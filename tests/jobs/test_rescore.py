import shutil
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import pytest
from synthetic import make_run

from peplik.jobs import Result, Settings, rescore, search
from peplik.jobs._cli import main
from peplik.kernels._arrays import PROTON
from peplik.pipeline._candidates._results import _cutting, _storage


@pytest.fixture(scope="module")
def listed(tmp_path_factory):
    """A run, and five candidates for each spectrum, as another engine might have listed them."""
    folder = tmp_path_factory.mktemp("listed")
    run = make_run(folder, spectra=400, proteins=200)
    settings = Settings(preset="trap-cid", precursor_tol="3Da", refit=False)
    return run, search(
        run.spectra, fasta=run.fasta, out=folder / "out", settings=settings
    ).psms.to_pylist()


def write_pin(path, hits):
    """The engine's score is random, so the likelihood has to do all the ranking."""
    rng = np.random.default_rng(0)
    lines = ["SpecId\tLabel\tScanNr\tExpMass\tCalcMass\tXcorr\tPeptide\tProteins"]
    for hit in hits:
        scan, charge = hit["spectrum_index"] + 1, hit["charge"]
        measured = (hit["precursor_mz"] - PROTON) * charge + PROTON
        fields = [
            f"run_{scan}_{charge}_1",
            -1 if hit["is_decoy"] else 1,
            scan,
            measured,
            hit["peptide_mass"] + PROTON,
        ]
        lines.append(
            "\t".join(
                map(str, [*fields, rng.random(), f"K.{hit['peptidoform']}.A", *hit["proteins"]])
            )
        )
    path.write_text("\n".join(lines) + "\n")
    return str(path)


def rescored(run, folder, *tables):
    pins = [write_pin(folder / f"engine-{number}.pin", hits) for number, hits in enumerate(tables)]
    assert main(["rescore", str(run.spectra), "--psms", *pins, "--out", str(folder / "out")]) == 0
    return Result(folder / "out")


def right_at_5_percent(run, result):
    hits = result.psms.filter((pc.field("q_value") <= 0.05) & ~pc.field("is_decoy")).to_pylist()
    assert np.mean([*map(run.is_right, hits)]) >= 0.9
    return sum(map(run.is_right, hits))


def test_every_listed_candidate_is_reranked_beside_the_engines_score(listed, tmp_path):
    run, hits = listed
    result = rescored(run, tmp_path, hits)
    assert len(result.psms) == len(hits)
    assert result.psms["engine_score"].null_count == result.psms["engine_rank"].null_count == 0
    assert result.psms["engine_rank"] != result.psms["rank"]
    assert right_at_5_percent(run, result) >= 0.9 * sum(run.present)
    assert result.run["settings"]["preset"] == "trap-cid"
    # The engine's window of ±3 Da has been inferred, in one unit or the other.
    window = result.run["settings"]
    assert window["precursor_tol"].endswith("Da") or {-2, 2} <= {*window["isotope_errors"]}


def test_one_hit_a_spectrum_is_still_calibrated(listed, tmp_path):
    run, hits = listed
    result = rescored(run, tmp_path, [hit for hit in hits if hit["rank"] == 1])
    assert right_at_5_percent(run, result) >= 0.9 * sum(run.present)
    wrong = [hit["posterior"] for hit in result.psms.to_pylist() if not run.is_right(hit)]
    assert np.mean(wrong) < 0.2


def test_overlapping_files_merge(listed, tmp_path):
    run, hits = listed
    halves = ([hit for hit in hits if hit["rank"] in ranks] for ranks in ((1, 2, 3), (3, 4, 5)))
    assert len(rescored(run, tmp_path, *halves).psms) == len(hits)


@pytest.mark.parametrize(
    ("keep", "reason"),
    [
        (lambda hit: not hit["is_decoy"], "no decoys"),
        (
            lambda hit: hit["rank"] == 1 and hit["q_value"] <= 0.02 and hit["spectrum_index"] < 380,
            "filtered",
        ),
    ],
)
def test_results_that_cannot_give_an_fdr_are_rescored_without_one(
    listed, tmp_path, capsys, keep, reason
):
    run, hits = listed
    result = rescored(run, tmp_path, [*filter(keep, hits)])
    assert result.psms["q_value"].null_count == len(result.psms) > 0
    assert result.psms["llr"].null_count == 0
    assert reason in result.run["summary"]["withheld"]
    assert reason in capsys.readouterr().err


def test_a_run_without_decoys_is_left_unrated_and_costs_the_other_nothing(listed, tmp_path):
    run, hits = listed
    alone = rescored(run, tmp_path, hits)
    other = shutil.copy(run.spectra, tmp_path / "other.mgf")
    pin = tmp_path / "other.pin"
    write_pin(pin, [hit for hit in hits if not hit["is_decoy"]])
    pin.write_text(pin.read_text().replace("\nrun_", "\nother_"))
    both = rescore(
        [run.spectra, other],
        psms=[tmp_path / "engine-0.pin", pin],
        fasta=run.fasta,
        out=tmp_path / "both",
    )
    is_other = pc.field("file") == str(other)
    assert set(both.psms.filter(is_other)["q_value"].to_pylist()) == {None}
    assert [
        each["message"]
        for each in both.run["warnings"]
        if "other.mgf has no q-values" in each["message"]
    ]
    assert abs(right_at_5_percent(run, both) - right_at_5_percent(run, alone)) <= 5
    assert both.proteins.filter(~pc.field("is_decoy"))["coverage"].null_count == 0


def test_a_file_of_several_runs_in_pieces_gives_each_its_own(listed, tmp_path, monkeypatch):
    run, hits = listed
    quick, pin = Settings(refit=False), Path(write_pin(tmp_path / "engine.pin", hits))
    expected = rescore(run.spectra, psms=pin, out=tmp_path / "whole", settings=quick)
    header, *rows = pin.read_text().splitlines(keepends=True)
    stray = [f"other_{n}_2_1\t1\t{n}\t600.3\t\t1\tK.AAAAAAK.A\tP\n" for n in range(900)]
    pin.write_text("".join([header, *stray, *rows[::-1]]))
    monkeypatch.setattr(_cutting, "PIECE_BYTES", 30_000)
    monkeypatch.setattr(_storage, "MERGED_ROWS", 700)
    found = rescore(run.spectra, psms=pin, out=tmp_path / "cut", settings=quick)
    assert found.run["tasks"]["Reading results"] > 5
    assert found.psms == expected.psms
    assert found.run["skipped"]["candidates of a run whose spectra were not given"] == len(stray)


def test_the_wrong_spectrum_file_is_refused_with_the_match_rate(listed, tmp_path, capsys):
    other = make_run(tmp_path, spectra=400, seed=5)
    pin = write_pin(tmp_path / "engine.pin", listed[1])
    assert main(["rescore", str(other.spectra), "--psms", pin, "--out", str(tmp_path / "out")]) == 2
    assert "the match rate is" in capsys.readouterr().err
    assert not (tmp_path / "out/psms.parquet").exists()

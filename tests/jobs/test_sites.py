"""Site localisation in searches and in rescoring, on simulated phosphopeptides."""

import re

import pyarrow.parquet as pq
import pytest
from commands import peplik
from synthetic import make_run

from peplik.jobs import Result
from peplik.kernels._arrays import PROTON
from peplik.pipeline._scoring import _localisation, placed_sites

MODS = ("Phospho@STY", "Oxidation@M")
FLAGS = ("--preset", "hcd", "--no-refit")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sites")
    return make_run(folder, spectra=250, proteins=30, absent=0, preset="hcd", variable_mod=MODS)


def search(run, out):
    mods = [word for each in MODS for word in ("--variable-mod", each)]
    peplik("search", run.spectra, "--fasta", run.fasta, *mods, *FLAGS, "--out", out)
    return out


@pytest.fixture(scope="module")
def found(run, tmp_path_factory):
    return search(run, tmp_path_factory.mktemp("found") / "out")


def right_hits(run, out):
    return [hit for hit in Result(out).psms.to_pylist() if hit["rank"] == 1 and run.is_right(hit)]


def is_placed_right(run, hit):
    truth = run.peptidoforms[hit["spectrum_index"]]
    return hit["peptidoform"].replace("I", "L") == truth.replace("I", "L")


def test_sure_arrangements_are_right_and_the_columns_agree(run, found):
    hits = right_hits(run, found)
    for hit in hits:
        text, probability = hit["site_probabilities"], hit["localisation_probability"]
        count = len(re.findall("Phospho|Oxidation", hit["peptidoform"]))
        assert (probability is None) == (text is None) == (count == 0)
        if count:
            assert re.sub(r"\[#[^\]]*\]|#[^\]]*", "", text) == hit["peptidoform"]
            assert sum(map(float, re.findall(r"\((.*?)\)", text))) == pytest.approx(count, abs=0.01)
            assert all(each >= probability - 1e-3 for *_, each in placed_sites(text))
    choices = [hit for hit in hits if "[#" in (hit["site_probabilities"] or "")]
    sure = [hit for hit in choices if hit["localisation_probability"] >= 0.95]
    assert 20 < len(sure) < len(choices)
    assert sum(is_placed_right(run, hit) for hit in sure) >= 0.97 * len(sure)


def test_sites_lie_on_their_residues_in_the_proteins(run, found):
    entries = (entry.split("\n", 1) for entry in run.fasta.read_text().split(">")[1:])
    proteins = {head.split()[0]: body.replace("\n", "") for head, body in entries}
    sites = [s for s in pq.read_table(found / "sites.parquet").to_pylist() if not s["is_decoy"]]
    places = [(s["proteins"][0], s["positions"][0], s["modification"]) for s in sites]
    assert len(set(places)) == len(places) > 30
    for site, (protein, position, name) in zip(sites, places, strict=True):
        assert proteins[protein][position - 1] == site["residue"]
        assert site["residue"] in {"Phospho": "STY", "Oxidation": "M"}[name]
    kept = [site for site in sites if site["q_value"] <= 0.01]
    worst = min(kept, key=lambda site: site["probability"])
    mean = sum(1 - site["probability"] for site in kept) / len(kept)
    assert worst["false_localisation_rate"] == pytest.approx(mean) and mean > 0


def test_rescoring_moves_a_listed_phosphate_to_a_site_that_was_not_listed(run, found, tmp_path):
    lines, moved = ["SpecId\tLabel\tScanNr\tExpMass\tCalcMass\tXcorr\tPeptide\tProteins"], {}
    for hit in right_hits(run, found):
        text, scan = hit["peptidoform"], hit["spectrum_index"] + 1
        if text.count("Phospho") == 1 and hit["localisation_probability"] > 0.99:
            text = re.sub(r"([STY])(?!\[)", r"\1[New]", text, count=1)
            if "New" in text:
                text = text.replace("[Phospho]", "").replace("New", "Phospho")
                moved[scan - 1] = hit["peptidoform"]
        masses = (hit["precursor_mz"] - PROTON) * hit["charge"], hit["peptide_mass"]
        fields = [f"run_{scan}_{hit['charge']}_1", 1, scan, *(each + PROTON for each in masses)]
        lines.append("\t".join(map(str, [*fields, 1.0, f"K.{text}.A", *hit["proteins"]])))
    (tmp_path / "run.pin").write_text("\n".join(lines) + "\n")
    peplik(
        "rescore", run.spectra, "--psms", tmp_path / "run.pin", *FLAGS, "--out", tmp_path / "out"
    )
    hits = {hit["spectrum_index"]: hit for hit in right_hits(run, tmp_path / "out")}
    assert len(moved) > 10
    assert {index: hits[index]["peptidoform"] for index in moved} == moved
    assert all(hits[index]["localisation_probability"] > 0.9 for index in moved)
    names = pq.read_table(tmp_path / "out" / "sites.parquet")["modification"].to_pylist()
    assert set(names) == {"Phospho", "Oxidation"}


def test_too_many_arrangements_are_a_counted_skip(run, tmp_path, monkeypatch):
    monkeypatch.setattr(_localisation, "MAX_ARRANGEMENTS", 2)
    result = Result(search(run, tmp_path / "out"))
    texts = [h for h in result.psms.to_pylist() if h["site_probabilities"]]
    skipped = [hit for hit in texts if hit["localisation_probability"] is None]
    assert 0 < len(skipped) < len(texts)
    assert all(each is None for h in skipped for *_, each in placed_sites(h["site_probabilities"]))
    counts = [count for reason, count in result.run["skipped"].items() if "arrangements" in reason]
    assert counts == [len(skipped)]

import json
import re
import shutil
import subprocess
import sys
import time
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from browser import CHROMIUM, chromium
from psm_tables import (
    concluded,
    psm_table,
    random_run,
    result_folder,
    write_parts,
    write_quantities,
)
from pyteomics import mass
from synthetic import make_run

from peplik.jobs import Compute, InputError, Settings, report, search
from peplik.jobs._cli import main
from peplik.jobs._stages import _confidence
from peplik.pipeline._report import _rows, _tally

HOSTILE = '</script><script>window.hit=1</script><img src=x onerror="window.hit=1"><!--{data}\u2028'
SETTINGS = Settings(preset="hcd")


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    """Two files, which are deleted after the search."""
    folder = tmp_path_factory.mktemp("searched")
    runs = [make_run(folder, name=f"run{seed}", seed=seed, preset="hcd") for seed in (0, 1)]
    inputs = {"spectra": [run.spectra for run in runs], "fasta": [run.fasta for run in runs]}
    result = search(**inputs, out=folder / "out", settings=SETTINGS)
    compute = Compute(workers=1, partition_size=70)
    search(**inputs, out=folder / "serial", settings=SETTINGS, compute=compute)
    for run in runs:
        run.spectra.unlink()
        run.fasta.unlink()
    return result


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    if CHROMIUM is None:
        pytest.skip("chromium is not installed")
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def data_of(folder):
    text = (folder / "report.html").read_text("utf-8")
    return json.loads(re.search(r'type="application/json">(.*?)</script>', text, re.DOTALL)[1])


def best_hits(psms):
    return sorted((r for r in psms.to_pylist() if r["rank"] == 1), key=lambda r: -r["score"])


def test_the_charts_count_what_the_tables_hold(searched):
    data, hits = data_of(searched.folder), best_hits(searched.psms)
    accepted = [hit for hit in hits if not hit["is_decoy"] and hit["q_value"] <= 0.01]
    assert len(accepted) > 200
    for fdr in (0.01, 0.05):
        at = data["byFdr"]["grid"].index(fdr)
        found = [data["byFdr"][kind][at] for kind in ("psms", "peptides", "proteins")]
        assert found == list(searched.run["summary"]["accepted"][f"{fdr:.0%}"].values())
    assert sum(data["scores"]["decoys"]) == sum(hit["is_decoy"] for hit in hits)
    assert data["scores"]["threshold"] == accepted[-1]["score"]
    assert sum(data["precursor"]["accepted"]) == len(accepted)
    median = np.median([hit["precursor_error_ppm"] for hit in accepted])
    assert data["precursor"]["quartiles"][1] == pytest.approx(median, abs=0.05)
    charges = {value: count for name, value, count in data["accepted"] if name == "charge"}
    assert charges == Counter(hit["charge"] for hit in accepted)
    assert data["hits"]["peptidoform"] == [hit["peptidoform"] for hit in hits]


def test_stored_ions_have_the_masses_of_their_names_and_lie_by_their_partners(searched):
    checked = 0
    for row in pq.read_table(searched.folder / "spectra.parquet").to_pylist():
        sequence = row["peptidoform"]
        if row["accepted"]:
            assert sum(partner >= 0 for partner in row["partner"]) >= 4
        for ion, mz, partner in zip(row["ion"], row["predicted_mz"], row["partner"], strict=True):
            if partner >= 0:
                assert abs(row["observed_mz"][partner] - mz) < 0.0202
            if sequence.isalpha() and (name := re.fullmatch(r"([by])(\d+)(?:\^(\d))?", ion)):
                series, size, charge = name[1], int(name[2]), int(name[3] or 1)
                part = sequence[:size] if series == "b" else sequence[-size:]
                assert mz == pytest.approx(mass.fast_mass(part, series, charge), abs=1e-3)
                checked += 1
    assert checked > 1000


def test_the_page_is_redone_from_the_folder_alone(searched, tmp_path):
    folder = shutil.copytree(searched.folder, tmp_path / "moved")
    (folder / "report.html").unlink()
    assert main(["report", str(folder)]) == 0
    assert data_of(folder) == data_of(searched.folder)
    assert data_of(folder)["spectra"]["count"] > 300


def test_the_page_does_not_depend_on_workers_or_partitions(searched):
    serial = data_of(searched.folder.with_name("serial"))
    assert {**serial, "run": None} == {**data_of(searched.folder), "run": None}


def test_reporting_does_not_import_matplotlib(tmp_path):
    folder = result_folder(random_run(30), tmp_path)
    code = "import sys, peplik.jobs as j; j.report(sys.argv[1]); print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code, folder]).strip() == b"False"


def test_a_large_table_is_a_stated_subset_whatever_the_shares(tmp_path, monkeypatch):
    psms = pa.concat_tables(random_run(1000, seed, f"{seed}.mzML") for seed in range(3))
    monkeypatch.setattr(_confidence, "_MIN_ROWS_PER_GROUP", 1)
    folder = result_folder(psms, tmp_path)
    monkeypatch.setattr(_rows, "MAX_HITS", 600)
    report(folder)
    data, scores = data_of(folder), [hit["score"] for hit in best_hits(psms)]
    top = [score for score in scores if score >= data["subset"]["cut"]]
    assert 280 < len(top) <= 300
    assert data["hits"]["score"][: len(top)] == top
    assert len(data["hits"]["score"]) == pytest.approx(600, abs=60)
    assert np.median(data["hits"]["score"][len(top) :]) == pytest.approx(
        np.median(scores[len(top) :]), abs=1.5
    )
    assert sum(data["scores"]["targets"]) + sum(data["scores"]["decoys"]) == 3000
    monkeypatch.setattr(_tally, "_MIN_ROWS_PER_SHARE", 1)
    assert len(_tally.row_groups_of(folder, "psms")) >= 3
    report(folder)
    assert data_of(folder) == data


def test_tied_scores_do_not_overfill_the_table(tmp_path, monkeypatch):
    monkeypatch.setattr(_rows, "MAX_HITS", 200)
    report(result_folder(psm_table([{"sequence": "PEPTIDEK"}] * 2000), tmp_path))
    assert len(data_of(tmp_path)["hits"]["score"]) == pytest.approx(200, abs=50)


def newer(path):
    table = pq.read_table(path)
    metadata = {**table.schema.metadata, b"peplik.format_version": b"2"}
    pq.write_table(table.replace_schema_metadata(metadata), path)


@pytest.mark.parametrize(
    ("name", "harm", "message"),
    [
        ("run.json", lambda path: path.unlink(), "not a finished result folder"),
        ("run.json", lambda path: path.write_text('{"format_version": 1}'), "damaged"),
        ("psms.parquet", lambda path: path.write_bytes(path.read_bytes()[:999]), "not a whole"),
        ("spectra.parquet", newer, "newer than this peplik"),
        ("model.npz", lambda path: path.write_text("no"), "not a peplik model"),
    ],
)
def test_a_damaged_result_is_refused_and_keeps_its_page(searched, tmp_path, name, harm, message):
    folder = shutil.copytree(searched.folder, tmp_path / "copy")
    harm(folder / name)
    with pytest.raises(InputError, match=message):
        report(folder)
    assert data_of(folder) == data_of(searched.folder)


def test_the_page_opens_offline_with_every_chart(searched, page):
    page.open(searched.folder / "report.html")
    assert page.errors == []
    assert page.requests == [(searched.folder / "report.html").as_uri()]
    accepted = searched.run["summary"]["accepted"]["1%"]
    assert page.texts(".tile strong") == ["600", *map(str, accepted.values())]
    assert len(page.texts(".chart svg")) == 6 + 2 * (
        data_of(searched.folder)["gradient"] is not None
    )
    assert page.run("document.querySelector('main').innerHTML.match(/NaN|undefined/)") is None


def test_hits_are_searched_filtered_and_sorted(searched, page):
    hits = best_hits(searched.psms)
    page.open(searched.folder / "report.html")
    page.click("#hits button", "Next")
    assert page.texts("#hits td code") == [hit["peptidoform"] for hit in hits[12:24]]
    page.click("#hits th button", "Score")
    page.click("#hits th button", "Score")
    by_rising_score = sorted(hits, key=lambda hit: hit["score"])
    assert page.texts("#hits td code") == [hit["peptidoform"] for hit in by_rising_score[:12]]
    wanted = hits[100]["sequence"]
    page.enter("#hits input[type=search]", wanted.lower())
    found = [hit["peptidoform"] for hit in by_rising_score if wanted in hit["sequence"]]
    assert page.texts("#hits td code") == found
    page.enter("#hits input[type=search]", "no such thing")
    assert page.texts("#hits .status") == ["No rows match"]
    page.enter("#hits input[type=search]", "")
    page.enter("#hits select", "Decoys")
    assert page.texts("#hits .status") == [f"1–12 of {searched.run['summary']['decoys']}"]
    assert page.errors == []


def test_a_clicked_hit_shows_its_own_peaks_and_zooms(searched, page):
    hit = best_hits(searched.psms)[5]
    (stored,) = (
        row
        for row in pq.read_table(searched.folder / "spectra.parquet").to_pylist()
        if (row["file"], row["spectrum_index"]) == (hit["file"], hit["spectrum_index"])
    )
    page.open(searched.folder / "report.html")
    page.click("#hits tbody tr:nth-child(6)")
    assert "".join(page.texts(".sequence span")) == hit["sequence"]
    tips = page.texts(".mirror .peak title")
    shown = {float(re.search(r"m/z (\S+)", tip)[1]) for tip in tips}
    assert all(min(abs(mz - each) for each in shown) < 1e-4 for mz in stored["observed_mz"])
    matched = sum(partner >= 0 for partner in stored["partner"])
    assert len(page.texts(".mirror .error")) == matched

    left, top = page.run(
        "{const e = document.querySelector('.mirror'); e.scrollIntoView({block: 'center'});"
        "const box = e.getBoundingClientRect(); [box.left, box.top]}"
    )
    for kind, x in (("mousePressed", 200), ("mouseMoved", 400), ("mouseReleased", 400)):
        page.call("Input.dispatchMouseEvent", type=kind, x=left + x, y=top + 60, button="left")
    assert 0 < len(page.texts(".mirror .peak")) < len(tips) * 0.7
    assert page.errors == []


def test_hostile_text_stays_text(tmp_path, page):
    row = {"sequence": "PEPTIDEK", "spectrum_id": HOSTILE, "proteins": [HOSTILE], "file": HOSTILE}
    folder = result_folder(psm_table([row]), tmp_path)
    record = json.loads((folder / "run.json").read_text())
    record.update(notes=[HOSTILE], skipped={HOSTILE: 1})
    record["warnings"] = [{"code": "enzyme", "message": HOSTILE, "suggestion": HOSTILE}]
    record["choices"] = [{"setting": "enzyme", "value": ["lys-c"], "evidence": HOSTILE}]
    (folder / "run.json").write_text(json.dumps(record))
    page.open(report(folder))
    assert page.errors == []
    assert page.run("[window.hit, document.images.length, document.scripts.length]") == [None, 0, 2]
    assert page.texts("#hits dd").count(HOSTILE) == 2
    assert page.texts("li") == page.texts("#proteins td.words") == [HOSTILE]
    assert page.texts("#overview > :first-child") == [f"Warning: {HOSTILE} Try: {HOSTILE}"]
    assert page.texts("#choices td") == ["enzyme", "lys-c", HOSTILE]


@pytest.mark.parametrize(
    ("spectra", "withheld", "notice"),
    [
        (200, "the engine listed no decoys", "No q-values or error probabilities: the engine"),
        (0, None, "No spectrum has a hit."),
        (5, None, "Nothing reaches 5% FDR"),
        (900, None, "This table is a subset"),
    ],
)
def test_the_page_says_what_a_result_lacks(tmp_path, page, monkeypatch, spectra, withheld, notice):
    monkeypatch.setattr(_rows, "MAX_HITS", 400)
    folder = result_folder(random_run(5), tmp_path)
    parts = write_parts([random_run(spectra)] if spectra else [], tmp_path / "other")
    record = json.loads((folder / "run.json").read_text())
    record["summary"] = concluded([parts], folder, withheld=withheld).as_json()
    (folder / "run.json").write_text(json.dumps(record))
    page.open(report(folder))
    assert page.errors == []
    assert any(text.startswith(notice) for text in page.texts(".notice"))
    assert page.run("document.querySelector('main').innerHTML.match(/NaN|undefined/)") is None


def test_a_protein_is_found_by_gene_and_shown_with_its_peptides(searched, page, tmp_path):
    folder = shutil.copytree(searched.folder, tmp_path / "copy")
    groups = searched.proteins
    genes = [[f"GENE{at}X"] * len(names) for at, names in enumerate(groups["proteins"].to_pylist())]
    at = groups.schema.get_field_index("genes")
    pq.write_table(groups.set_column(at, groups.field(at), [genes]), folder / "proteins.parquet")
    page.call(
        "Emulation.setDeviceMetricsOverride",
        width=1280,
        height=900,
        deviceScaleFactor=1,
        mobile=False,
    )
    page.open(report(folder))
    assert (
        page.run(
            "[...document.querySelectorAll('.scroll')].map(e => e.scrollWidth - e.clientWidth)"
        )
        == [0] * 3
    )
    page.call("Emulation.clearDeviceMetricsOverride")
    (group,) = groups[3:4].to_pylist()
    for table in ("proteins", "peptides"):
        page.enter(f"#{table} input[type=search]", "gene3x")
    assert page.texts("#proteins .status") == ["1–1 of 1"]
    blocks = {tip.split()[0] for tip in page.texts(".coverage .block")}
    assert len(blocks) == group["peptides"] and group["best_peptide"] in blocks

    page.call("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(tmp_path))
    page.click("#peptides button", "Download")
    for _ in range(600):
        if (tmp_path / "peptides.tsv").exists():
            break
        time.sleep(0.05)
    header, *lines = (tmp_path / "peptides.tsv").read_text().splitlines()
    assert header.startswith("Sequence\tProteins\tGenes") and all("GENE3X" in x for x in lines)
    assert {line.split("\t")[0] for line in lines} >= blocks
    assert page.errors == []


def test_modifications_the_gradient_shifts_amounts_and_runs_are_shown(tmp_path, page):
    forms = ["[Acetyl]-M[Oxidation]AM[Oxidation]K", "MAM[Oxidation][+1.2345]K-[Amidated]", "MAMK"]
    rows = [
        {"sequence": "MAMK", "peptidoform": forms[n % 3], "mass_shift": 1.2345 * (n % 3 == 1)}
        | {
            "file": f"{'ab'[n // 150]}.mzML",
            "retention_time": 6.0 * n,
            "precursor_error_ppm": n / 100,
        }
        for n in range(300)
    ]
    folder = result_folder(psm_table(rows), tmp_path)
    write_quantities(folder, [None], ["a.mzML", "b.mzML"])
    shifts = pa.table(
        {"mass_shift": [1.2345], "psms": [100], "residues": [["M"]], "explanation": [HOSTILE]}
    )
    metadata = {"peplik.format": "mass_shifts", "peplik.format_version": "1"}
    pq.write_table(shifts.replace_schema_metadata(metadata), folder / "mass_shifts.parquet")
    record = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps({**record, "runs": {"a#1": record["summary"]}}))
    page.open(report(folder))
    data = data_of(folder)
    assert data["modifications"] == [
        ["Oxidation", "M", 200],
        ["Acetyl", "N-term", 100],
        ["Amidated", "C-term", 100],
    ]
    assert [sum(hits) for hits in data["gradient"]["hits"]] == [300, 150, 150]
    assert data["gradient"]["errors"][0][::44] == pytest.approx([0.03, 2.97], abs=0.03)
    assert data["gradient"]["errors"][2][0] is None
    assert page.texts("#modifications td")[-4:] == ["+1.2345", HOSTILE, "M", "100"]
    assert page.texts("#quantities .caption")[0].startswith("1 groups in both. Median ratio 2")
    assert page.run("document.querySelector('#runs a').href").endswith("/runs/a%231/report.html")
    assert page.errors == []
    assert page.run("document.querySelector('main').innerHTML.match(/NaN|undefined/)") is None


def test_each_peptide_of_a_spectrum_has_its_own_colour(searched, page, tmp_path):
    """Two drawn hits are made into the first and the second peptide of one spectrum."""
    folder = shutil.copytree(searched.folder, tmp_path / "copy")
    first, second = (
        {k: hit[k] for k in ("file", "spectrum_index")} for hit in best_hits(searched.psms)[:2]
    )
    for name in ("psms.parquet", "spectra.parquet"):
        table = pq.read_table(folder / name)
        rows = [
            row | first | {"component": 2} if row | second == row else row
            for row in table.to_pylist()
        ]
        pq.write_table(pa.Table.from_pylist(rows, table.schema), folder / name)
    page.open(report(folder))
    assert len(page.texts(".mirror .peak.first")) > 4 < len(page.texts(".mirror .peak.second"))
    assert [text[:2] for text in page.texts("#hits .legend span")] == ["#1", "#2", "un"]
    assert page.errors == []

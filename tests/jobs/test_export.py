import csv
import json

import pyarrow.parquet as pq
import pytest
from lxml import etree
from psm_tables import psm_table, random_run, result_folder
from pyteomics import pepxml

from peplik.conf._enzymes import ENZYMES
from peplik.conf._errors import InputError
from peplik.jobs._commands._export import export
from peplik.pipeline._tables import PSM_SCHEMA, _result_folder

FORMATS = ["tsv", "pin", "pep.xml", "mzid"]
TITLE = '=cmd|<script>alert("x")</script>\t&\x01\n\u2028é'
SHOWN = '=cmd|<script>alert("x")</script>\\t&\\x01\\n\\u2028é'
ROWS = [
    {
        "sequence": "MCPEPTIDEK",
        "peptidoform": "[Acetyl]-M[Oxidation]C[Carbamidomethyl]PEPTIDEK",
        "spectrum_id": TITLE,
        "proteins": [TITLE, "P2"],
        "score": 9.0,
    },
    {
        "sequence": "SAMPLECR",
        "peptidoform": "S[+12.3456]AMPLEC[Carbamidomethyl]R-[Amidated]",
        "spectrum_index": 0,
        "spectrum_id": TITLE,
        "rank": 2,
        "charge": 3,
        "proteins": ["DECOY_P3"],
        "is_decoy": True,
        "score": -2.5,
        "fragment_error_ppm": float("nan"),
    },
    {
        "sequence": "ANSWERK",
        "file": "other run/run.MGF.gz",
        "spectrum_index": 0,
        "spectrum_id": "",
        "scan": None,
        "retention_time": None,
        "proteins": [],
        "engine": "Comet",
        "engine_score": 1e-7,
        "engine_rank": 2,
    },
]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    return result_folder(psm_table(ROWS), tmp_path_factory.mktemp("awkward"))


def split_lines(path):
    return [line.split("\t") for line in path.read_text("utf-8").splitlines()]


def attributes(tree, element, *names):
    return [tuple(map(found.get, names)) for found in tree.iterfind(f".//{{*}}{element}")]


def test_tsv_keeps_awkward_text_in_its_cell(awkward, tmp_path):
    out = export(awkward, out=tmp_path / "new folder" / "psms.TSV")
    assert [len(line) for line in split_lines(out)] == [len(PSM_SCHEMA)] * 4
    with out.open(encoding="utf-8", newline="") as file:
        first, second, third = csv.DictReader(file, delimiter="\t")
    assert (first["spectrum_id"], first["proteins"]) == (f"'{SHOWN}", f"'{SHOWN};P2")
    assert (second["score"], second["q_value"], third["scan"]) == ("-2.5", "", "")


@pytest.mark.parametrize("kind", ["peptides", "proteins"])
def test_other_tables_export_as_tsv_only(awkward, tmp_path, kind):
    table = pq.read_table(awkward / f"{kind}.parquet")
    header, *rows = split_lines(export(awkward / f"{kind}.parquet", out=tmp_path / "table.tsv"))
    assert header == table.column_names and len(rows) == len(table) > 0
    with pytest.raises(InputError, match="only be exported as"):
        export(awkward / f"{kind}.parquet", out=tmp_path / "table.pin")


def test_pin_has_numbers_for_features_and_no_label_among_them(awkward, tmp_path):
    header, *rows = split_lines(export(awkward, out=tmp_path / "psms.pin"))
    peptide = header.index("Peptide")
    assert not {"q_value", "pep"} & set(header)
    assert [row[1:3] for row in rows] == [["1", "1"], ["-1", "1"], ["1", "2"]]
    assert all(abs(float(cell)) < 1e4 for row in rows for cell in row[1:peptide])
    assert [row[header.index("score_gap")] for row in rows] == ["11.5", "-11.5", "0"]
    assert [row[peptide:] for row in rows] == [
        ["-.n[42.0106]M[15.9949]C[57.0215]PEPTIDEK.-", f"'{SHOWN}", "P2"],
        ["-.S[12.3456]AMPLEC[57.0215]Rc[-0.9840].-", "DECOY_P3"],
        ["-.ANSWERK.-", "unknown"],
    ]


@pytest.mark.parametrize(("scans", "numbers"), [([7, 40], ["7", "40"]), ([7, 7], ["1", "2"])])
def test_pin_uses_scans_only_where_they_are_unique(tmp_path, scans, numbers):
    folder = result_folder(psm_table([{"sequence": "SAMPLER", "scan": n} for n in scans]), tmp_path)
    assert [row[2] for row in split_lines(export(folder, out=tmp_path / "a.pin"))[1:]] == numbers


def test_pyteomics_reads_the_pepxml(awkward, tmp_path):
    out = export(awkward, out=tmp_path / "psms.pepXML")
    with pepxml.PepXML(str(out), use_index=False) as reader:
        queries = list(reader)
    assert [(query["assumed_charge"], query["start_scan"]) for query in queries] == [
        (2, 1),
        (3, 1),
        (2, 1),
    ]
    hit = queries[0]["search_hit"][0]
    assert queries[0]["spectrumNativeID"] == hit["proteins"][0]["protein"] == SHOWN
    assert {each["position"]: each["mass"] for each in hit["modifications"]} == pytest.approx(
        {0: 43.01839, 1: 147.0354, 2: 160.03065}, abs=1e-4
    )
    assert hit["search_score"]["score"] == 9


def test_mzidentml_references_resolve(awkward, tmp_path):
    tree = etree.parse(export(awkward, out=tmp_path / "psms.mzid"))
    ids = tree.xpath("//@id")
    assert len(ids) == len(set(ids))
    assert set(tree.xpath("//@*[contains(name(), '_ref') or name() = 'cvRef']")) <= set(ids)
    assert attributes(tree, "SpectrumIdentificationResult", "spectrumID", "spectraData_ref") == [
        (SHOWN, "spectra_1"),
        ("index=0", "spectra_2"),
    ]
    assert sorted(attributes(tree, "Modification", "location", "monoisotopicMassDelta")) == [
        ("0", "42.010565"),
        ("1", "12.3456"),
        ("1", "15.994915"),
        ("2", "57.021464"),
        ("7", "57.021464"),
        ("9", "-0.984016"),
    ]
    assert ("C", "true") in attributes(tree, "SearchModification", "residues", "fixedMod")


def test_a_modification_that_some_sites_lack_is_not_fixed(tmp_path):
    folder = result_folder(psm_table([ROWS[0], {"sequence": "LACKINGK"}]), tmp_path)
    tree = etree.parse(export(folder, out=tmp_path / "psms.pep.xml"))
    assert ("C", "Y") in attributes(tree, "aminoacid_modification", "aminoacid", "variable")


@pytest.mark.parametrize("enzyme", ENZYMES)
def test_every_enzyme_can_be_stated(tmp_path, enzyme):
    folder = result_folder(psm_table(ROWS), tmp_path, enzyme=enzyme)
    assert attributes(etree.parse(export(folder, out=tmp_path / "a.mzid")), "EnzymeName")
    ((cut,), _) = attributes(
        etree.parse(export(folder, out=tmp_path / "a.pepxml")), "specificity", "cut"
    )
    assert cut


@pytest.mark.parametrize("extension", FORMATS)
def test_exports_do_not_depend_on_the_batch_size(tmp_path, monkeypatch, extension):
    folder, out = result_folder(random_run(40, ranks=3), tmp_path), tmp_path / f"psms.{extension}"
    whole = export(folder, out=out).read_bytes()
    monkeypatch.setattr(_result_folder, "_BATCH_ROWS", 2)
    assert export(folder, out=out).read_bytes() == whole


def test_a_run_without_hits(tmp_path):
    folder = result_folder(random_run(3)[:0], tmp_path)
    assert len(split_lines(export(folder, out=tmp_path / "psms.pin"))) == 1
    with pytest.raises(InputError, match="holds no PSMs"):
        export(folder, out=tmp_path / "psms.mzid")


def newer_table(folder):
    table = pq.read_table(folder / "psms.parquet")
    metadata = {"peplik.format": "psms", "peplik.format_version": "2"}
    pq.write_table(table.replace_schema_metadata(metadata), folder / "psms.parquet")


def damaged_table(folder):
    with (folder / "psms.parquet").open("r+b") as file:
        file.write(b"PAR1" + b"\xff" * 600)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (newer_table, "version 2 is newer"),
        (damaged_table, "damaged"),
        (lambda f: (f / "psms.parquet").unlink(), "has no psms.parquet"),
        (lambda f: (f / "psms.parquet").write_bytes(b"PAR1"), "not a whole Parquet"),
        (lambda f: (f / "peptides.parquet").replace(f / "psms.parquet"), "not a table of psms"),
        (lambda f: (f / "run.json").write_text("{"), "cannot be read as JSON"),
        (lambda f: (f / "run.json").write_text(json.dumps({"format_version": 9})), "is newer"),
        (lambda f: (f / "run.json").write_text(json.dumps({"format_version": 1})), "incomplete"),
    ],
)
def test_bad_results_are_refused_and_leave_the_old_export(tmp_path, spoil, cause):
    folder = result_folder(psm_table(ROWS), tmp_path / "results")
    out = export(folder, out=tmp_path / "out" / "psms.mzid")
    before = out.read_bytes()
    spoil(folder)
    with pytest.raises(InputError, match=cause):
        export(folder, out=out)
    assert list(out.parent.iterdir()) == [out] and out.read_bytes() == before


def test_bad_paths_are_refused(awkward, tmp_path):
    with pytest.raises(InputError, match="unknown format"):
        export(awkward, out=tmp_path / "psms.xlsx")
    with pytest.raises(InputError, match="no such folder"):
        export(tmp_path / "absent", out=tmp_path / "psms.tsv")
    with pytest.raises(InputError, match="cannot be written"):
        export(awkward, out=awkward / "run.json" / "psms.tsv")

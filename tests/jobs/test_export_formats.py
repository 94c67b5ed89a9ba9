"""What the exports carry besides plain hits: groups, places, components, shifts and amounts."""

import csv
import json
import logging
from collections import Counter

import pytest
from lxml import etree
from psm_tables import psm_table, random_run, result_folder, write_quantities
from synthetic import make_run

from peplik.jobs import InputError, Settings, export, search
from peplik.pipeline._candidates._libraries import read_library

SITES = "S[#g1(0.100)]AMPLES[Phospho#g1(0.900)]K"
PLACE = {"protein_starts": [5], "residues_before": ["R"], "residues_after": ["-"]}
ROWS = [
    {"sequence": "SAMPLESK", "peptidoform": "SAMPLES[Phospho]K", "scan": 7, "score": 9.0, **PLACE}
    | {"site_probabilities": SITES, "localisation_probability": 0.9},
    {"sequence": "ANSWERK", "spectrum_index": 0, "scan": 7, "component": 2, "proteins": ["P2"]}
    | {"precursor_error_ppm": None, "isotope_error": None, "precursor_mz": 464.7},
    {"sequence": "CHECKER", "peptidoform": "C[Carbamidomethyl][-12.3456]HECKER", "scan": 7}
    | {"mass_shift": -12.3456},
    {"sequence": "LASTKEK", "peptidoform": "{+21.9819}LASTKEK", "mass_shift": 21.9819, "scan": 7}
    | {"file": "other/run.mzML", "proteins": ["DECOY_P9"], "is_decoy": True},
]


@pytest.fixture(scope="module")
def rich(tmp_path_factory):
    return result_folder(psm_table(ROWS), tmp_path_factory.mktemp("rich"), enzyme="glu-c,lys-n")


def found(tree, element):
    return [dict(each.attrib) for each in tree.iterfind(f".//{{*}}{element}")]


def rows_of(path, delimiter="\t"):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter=delimiter))


def mztab_rows(path, header, kind):
    lines = [line.split("\t") for line in path.read_text("utf-8").splitlines()]
    (names,) = (line for line in lines if line[0] == header)
    return [dict(zip(names, line, strict=True)) for line in lines if line[0] == kind]


def test_every_spectrum_and_peptide_keeps_an_identity_of_its_own(rich, tmp_path):
    tree = etree.parse(export(rich, out=tmp_path / "a.pep.xml"))
    assert [query["spectrum"] for query in found(tree, "spectrum_query")] == [
        "run-1.00001.00001.2",
        "run-1_component2.00001.00001.2",
        "run-1.00003.00003.2",
        "run-2.00007.00007.2",
    ]
    assert found(tree, "peptideprophet_summary")
    assert found(tree, "search_hit")[0]["peptide_prev_aa"] == "R"
    assert {"name": "site_probabilities", "value": SITES} in found(tree, "parameter")
    assert [each["sense"] for each in found(tree, "specificity")[:2]] == ["C", "N"]
    pin = rows_of(export(rich, out=tmp_path / "a.pin"))
    assert (
        len({row["SpecId"] for row in pin}) == len({(r["ScanNr"], r["ExpMass"]) for r in pin}) == 4
    )
    assert [row["Peptide"] for row in pin[::2]] == ["R.SAMPLES[79.9663]K.-", "-.C[44.6759]HECKER.-"]
    assert [(row["component"], row["mass_shift"]) for row in pin[1:3]] == [
        ("2", "0"),
        ("1", "-12.3456"),
    ]


def test_mzidentml_has_groups_places_sites_and_current_terms(rich, tmp_path):
    tree = etree.parse(export(rich, out=tmp_path / "a.mzid"))
    assert set(tree.xpath("//@*[contains(name(), '_ref')]")) <= set(tree.xpath("//@id"))
    groups = tree.findall(".//{*}ProteinAmbiguityGroup")
    assert sorted(len(found(group, "SpectrumIdentificationItemRef")) for group in groups) == [
        1,
        1,
        2,
    ]
    (placed,) = (each for each in found(tree, "PeptideEvidence") if "start" in each)
    assert [placed[name] for name in ("start", "end", "pre", "post")] == ["5", "12", "R", "-"]
    told = {(each["name"], each.get("value")) for each in found(tree, "userParam")}
    assert {("peplik:site_probabilities", SITES), ("peplik:component", "2")} <= told
    assert ("peplik:mass_shift", "21.9819") in told
    terms = {each["accession"] for each in found(tree, "cvParam")}
    assert {"MS:1001314", "MS:1001153", "UNIMOD:4"} <= terms
    assert not terms & {"MS:1001115", "MS:1000799", "MS:1001917"}
    assert "-12.3456" not in {each["massDelta"] for each in found(tree, "SearchModification")}


def test_mztab_has_best_hits_with_their_sites(rich, tmp_path):
    out = export(rich, out=tmp_path / "a.mzTab")
    first, further, shifted, decoy = mztab_rows(out, "PSH", "PSM")
    assert first["modifications"] == "7[MS, MS:1001876, modification probability, 0.9]-UNIMOD:21"
    assert [first[name] for name in ("pre", "post", "start", "end")] == ["R", "-", "5", "12"]
    assert (further["opt_global_component"], further["start"]) == ("2", "null")
    assert shifted["modifications"] == "1-UNIMOD:4,1-MOD:00000"
    assert shifted["opt_global_mass_shift"] == "-12.3456"
    assert decoy["spectra_ref"] == "ms_run[2]:scan=4"
    assert decoy["opt_global_cv_MS:1002217_decoy_peptide"] == "1"
    assert [row["accession"] for row in mztab_rows(out, "PRH", "PRT")] == ["P1", "P2", "DECOY_P9"]


def test_fdr_keeps_the_accepted_targets_in_every_format(tmp_path):
    folder = result_folder(random_run(400), tmp_path)
    accepted = json.loads((folder / "run.json").read_text())["summary"]["accepted"]["5%"]

    def written(name, **options):
        return export(folder, out=tmp_path / name, fdr=0.05, **options)

    for table, count in zip(("psms", "peptides", "proteins"), accepted.values(), strict=True):
        assert len(rows_of(written("a.tsv", table=table))) == count > 0
    assert Counter(row["Label"] for row in rows_of(written("a.pin"))) == {"1": accepted["psms"]}
    assert len(found(etree.parse(written("a.pepxml")), "search_hit")) == accepted["psms"]
    assert (
        len(found(etree.parse(written("a.mzid")), "SpectrumIdentificationItem")) == accepted["psms"]
    )
    assert (
        len({r["PSM_ID"] for r in mztab_rows(written("a.mztab"), "PSH", "PSM")}) == accepted["psms"]
    )


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.tsv", {"fdr": 5}, "--fdr: 5 is not"),
        ("a.tsv", {"table": "genes"}, "--table: 'genes'"),
        ("a.tsv", {"table": "sites"}, "has no sites.parquet"),
        ("a.mzid", {"fdr": 0.01}, "no PSMs within --fdr 0.01"),
        ("msstats.csv", {}, "Search with --quantify"),
        ("a.msp", {}, "would be empty"),
        ("a.msp", {"fdr": 1}, "run.mzML: is gone"),
    ],
)
def test_what_cannot_be_written_is_refused_with_its_cause(rich, tmp_path, name, options, cause):
    with pytest.raises(InputError, match=cause):
        export(rich, out=tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_a_file_named_for_another_table_still_gets_psms_and_a_hint(rich, tmp_path, caplog):
    with caplog.at_level(logging.INFO, "peplik"):
        assert "rank" in rows_of(export(rich, out=tmp_path / "proteins.tsv"))[0]
    assert "--table proteins" in caplog.text


def test_msstats_gets_each_unique_precursor_in_every_sample(tmp_path):
    rows = [{"sequence": "SAMPLER"}, {"sequence": "ANSWERK", "proteins": ["P2"]}]
    folder = result_folder(
        psm_table([*rows, {"sequence": "SHAREDK", "proteins": ["P1", "P2"]}]), tmp_path
    )
    write_quantities(folder, [None], ["a.mzML", "b.mzML"])
    table = rows_of(export(folder, out=tmp_path / "msstats.csv"), ",")
    assert [(r["ProteinName"], r["PeptideSequence"], r["Run"], r["Intensity"]) for r in table] == [
        *(("P1", "SAMPLER", "a", "10"), ("P1", "SAMPLER", "b", "20")),
        *(("P2", "ANSWERK", "a", "NA"), ("P2", "ANSWERK", "b", "NA")),
    ]
    groups = mztab_rows(export(folder, out=tmp_path / "a.mztab"), "PRH", "PRT")
    amounts = {row["accession"]: row["protein_abundance_study_variable[2]"] for row in groups}
    assert amounts == {"P1": "20", "P2": "null"}
    write_quantities(folder, ["126", "127N"])
    row = rows_of(export(folder, out=tmp_path / "tmt.msstats.csv"), ",")[1]
    assert (row["PSM"], row["Channel"], row["Intensity"]) == ("SAMPLER_2", "127N", "20")


def test_accepted_spectra_come_back_as_a_library(tmp_path):
    chemistry = {"preset": "hcd", "fixed_mod": ("Carbamidomethyl@C", "TMT6plex@K,N-term")}
    run, settings = make_run(tmp_path, spectra=200, **chemistry), Settings(**chemistry, refit=False)
    result = search(run.spectra, fasta=run.fasta, out=tmp_path / "out", settings=settings)
    hits = [h for h in result.psms.to_pylist() if (h["q_value"] or 1) <= 0.01 and not h["is_decoy"]]
    wanted = {(hit["peptidoform"], hit["charge"]): hit["proteins"] for hit in hits}
    for name in ("a.msp", "a.mzSpecLib.txt"):
        (library,) = read_library(export(result.folder, out=tmp_path / name), Counter())
        entries = library.table.to_pylist()
        assert {(e["peptidoform"], e["charge"]): e["proteins"] for e in entries} == wanted
    again = search(
        run.spectra, library=tmp_path / "a.msp", out=tmp_path / "again", settings=settings
    )
    assert again.run["summary"]["accepted"]["1%"]["psms"] > 0.95 * len(hits) > 100
    run.spectra.write_text(run.spectra.read_text().replace("PEPMASS=", "PEPMASS=1"))
    with pytest.raises(InputError, match="has changed since the search"):
        export(result.folder, out=tmp_path / "b.msp")

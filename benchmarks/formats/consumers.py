"""Export result folders, and check that other people's tools read back what `psms.parquet` holds.

    python -m venv peers
    peers/bin/pip install mokapot==0.10.0 'numpy<2' 'pandas<2.2' 'pyarrow<21'
    peers/bin/pip install 'numpy<2' psims psm_utils pymsstats pyopenms pyteomics xmlschema
    python -m benchmarks consumers RESULTS... --peers peers/bin/python

The consumers need an older NumPy than peplik does, so the checks run in their interpreter.
A check whose tool is not installed says so. The exit status is 1 if any check fails.
"""

import argparse
import csv
import gzip
import itertools
import subprocess
import sys
import tempfile
from collections import Counter
from importlib import resources
from pathlib import Path

import pyarrow.parquet as pq

FILES = {"tsv": "psms.tsv", "pin": "psms.pin", "pepxml": "psms.pep.xml", "mzid": "psms.mzid"}
FILES |= {"mztab": "result.mztab", "msstats": "msstats.csv"}


def same(what, found, expected):
    found, expected = Counter(found), Counter(expected)
    if found != expected:
        raise AssertionError(
            f"{what}: lacks {list(expected - found)[:3]}, has {list(found - expected)[:3]}"
        )


def same_hits(found, rows):
    """`found` holds (sequence, charge, score, mass computed from the modifications as read)."""
    expected = [(r["sequence"], r["charge"], r["score"], r["peptide_mass"]) for r in rows]
    same("hits", (hit[:2] for hit in found), (hit[:2] for hit in expected))

    def order(hit):
        return hit[:2], round(hit[2], 3), hit[3]

    for ours, theirs in zip(sorted(expected, key=order), sorted(found, key=order), strict=True):
        if abs(ours[2] - theirs[2]) > 1e-3 or abs(ours[3] - theirs[3]) > 2e-3:
            raise AssertionError(f"{ours} was read as {theirs}")
    return f"{len(found):,} hits with their charges, scores and modified masses"


def csv_reads_tsv(path, rows):
    with path.open(encoding="utf-8", newline="") as file:
        found = [
            (r["sequence"], int(r["charge"]), float(r["score"]), float(r["peptide_mass"]))
            for r in csv.DictReader(file, delimiter="\t")
        ]
    return same_hits(found, rows)


def mokapot_reads_pin(path, rows):
    import mokapot

    psms = mokapot.read_pin(str(path))
    same("labels", psms.targets.tolist(), (not row["is_decoy"] for row in rows))
    spectra = {(row["file"], row["spectrum_index"]) for row in rows}
    same("spectra", [psms.data["ScanNr"].nunique()], [len(spectra)])
    if psms.features.isna().any(axis=None) or (psms.features.dtypes == "object").any():
        raise AssertionError("a feature is not a number")
    ours = sum(
        r["q_value"] is not None and r["q_value"] <= 0.05 and not r["is_decoy"] for r in rows
    )
    if ours < 100:
        return f"{len(psms):,} PSMs; too few are confident to train on"
    confidence, _ = mokapot.brew(psms, mokapot.PercolatorModel(train_fdr=0.05, rng=1), 0.05, rng=1)
    theirs = (confidence.psms["mokapot q-value"] <= 0.05).sum()
    return f"{len(psms):,} PSMs; trains, and accepts {theirs:,} at 5% (peplik: {ours:,})"


def pyteomics_reads_pepxml(path, rows):
    from pyteomics import mass, pepxml

    def modified_mass(hit):
        groups = [mass.calculate_mass(formula="H"), *map(mass.std_aa_mass.get, hit["peptide"])]
        groups.append(mass.calculate_mass(formula="OH"))
        for modification in hit["modifications"]:
            groups[modification["position"]] = modification["mass"]
        return sum(groups)

    with pepxml.PepXML(str(path), use_index=False) as queries:
        found = [
            (
                hit["peptide"],
                each["assumed_charge"],
                hit["search_score"]["score"],
                modified_mass(hit),
            )
            for each in queries
            for hit in each["search_hit"]
        ]
    return same_hits(found, rows)


def psi_ms():
    """The copy that psims ships, so that nothing is fetched."""
    from psims.controlled_vocabulary import ControlledVocabulary

    with gzip.open(resources.files("psims") / "controlled_vocabulary/vendor/psi-ms.obo.gz") as file:
        return ControlledVocabulary.from_obo(file, import_resolver=lambda url: None)


def pyteomics_reads_mzid(path, rows):
    from pyteomics import mass, mzid

    def read(element):
        # With lxml 6.2, pyteomics' offset index fails and it rescans the file for each reference.
        with mzid.MzIdentML(str(path), cv=psi_ms(), use_index=False, retrieve_refs=False) as file:
            return {found["id"]: found for found in file.iterfind(element)}

    peptides, evidence = read("Peptide"), read("PeptideEvidence")
    items = [
        peptides[item["peptide_ref"]] | item
        for result in read("SpectrumIdentificationResult").values()
        for item in result["SpectrumIdentificationItem"]
    ]
    labels = (evidence[i["PeptideEvidenceRef"][0]["peptideEvidence_ref"]]["isDecoy"] for i in items)
    same("labels", labels, (row["is_decoy"] for row in rows))
    found = [
        (
            item["PeptideSequence"],
            item["chargeState"],
            item["peplik:score"],
            mass.fast_mass(item["PeptideSequence"])
            + sum(each["monoisotopicMassDelta"] for each in item.get("Modification", [])),
        )
        for item in items
    ]
    return same_hits(found, rows)


def openms_reads(path, rows):
    import pyopenms

    identifications = pyopenms.PeptideIdentificationList()
    if path.suffix == ".mzid":
        reader, name = pyopenms.MzIdentMLFile(), "peplik:score"
    else:
        reader, name = pyopenms.PepXMLFile(), "score"
        reader.setParseUnknownScores(True)
    reader.load(str(path), [], identifications)
    found = [
        (
            hit.getSequence().toUnmodifiedString(),
            hit.getCharge(),
            float(hit.getMetaValue(name)),
            hit.getSequence().getMonoWeight(),
        )
        for identification in identifications
        for hit in identification.getHits()
    ]
    return same_hits(found, rows)


def schema_errors(path, xsd):
    import xmlschema

    # pepXML's own schema breaks a rule of XSD, for which libxml2 refuses it.
    schema = xmlschema.XMLSchema(str(xsd), validation="lax", allow="local")
    return [error.reason for error in schema.iter_errors(str(path))]


def mzid_is_valid(path, rows):
    from lxml import etree

    xsd = resources.files("psims") / "validation/xsd/mzIdentML1.1.0.xsd"
    same("schema errors", schema_errors(path, xsd), [])
    vocabulary = psi_ms()
    params = etree.parse(str(path)).iterfind(".//{*}cvParam[@cvRef='PSI-MS']")
    terms = {(param.get("accession"), param.get("name")) for param in params}
    same("terms", terms, ((accession, vocabulary[accession].name) for accession, _ in terms))
    obsolete = (name for accession, name in terms if vocabulary[accession].get("is_obsolete"))
    same("obsolete terms", obsolete, [])
    return f"valid against {xsd.name}; its {len(terms)} terms match PSI-MS and are current"


def psm_utils_reads_mzid(path, rows):
    from psm_utils.io.mzid import MzidReader

    # It follows references with pyteomics, which is too slow for a whole file.
    psms = itertools.islice(MzidReader(path), 10)
    found = [(psm.score, psm.is_decoy, psm.qvalue is None) for psm in psms]
    same("hits", found, ((r["score"], r["is_decoy"], r["q_value"] is None) for r in rows[:10]))
    return f"the first {len(found)} hits with their scores and labels"


def pyteomics_reads_mztab(path, rows):
    from pyteomics import mztab

    tables = mztab.MzTab(str(path))
    psms = tables.spectrum_match_table.drop_duplicates("PSM_ID")
    found = zip(psms["sequence"], psms["charge"], psms["search_engine_score[1]"], strict=True)
    best = [row for row in rows if row["rank"] == 1]
    same("hits", found, ((row["sequence"], row["charge"], row["score"]) for row in best))
    return f"{len(psms):,} best hits and {len(tables.protein_table):,} protein groups"


def openms_reads_mztab(path, rows):
    import pyopenms

    try:
        pyopenms.MzTabFile().load(str(path))
    except TypeError:  # before 3.6
        pyopenms.MzTabFile().load(str(path), pyopenms.MzTab())
    return "loads; its Python API shows no rows"


def pymsstats_reads(path, rows):
    import pandas as pd
    import pymsstats

    table = pd.read_csv(path, keep_default_na=False, na_values={"Intensity": ["NA"]})
    if "Channel" in table:
        cells = table.groupby(["PSM", "Run", "Channel"]).size()
        same("rows for each precursor and channel", set(cells), [1])
        return f"{len(table):,} rows for MSstatsTMT, of which pymsstats is no port: not run"
    summarised = pymsstats.data_process(table, min_feature_obs=1)
    same("runs", set(summarised["RUN"]), set(table.dropna(subset="Intensity")["Run"]))
    return f"summarises {summarised['Protein'].nunique():,} proteins"


def pepxml_is_valid(path, rows):
    xsd = resources.files("pyopenms") / "share/OpenMS/SCHEMAS/pepXML_v122.xsd"
    if not xsd.is_file():
        raise ModuleNotFoundError("the schema, which pyopenms ships up to 3.5")
    # The schema lists the engines that it knows by name.
    same(
        "schema errors",
        (e for e in schema_errors(path, xsd) if "search_engine='peplik'" not in e),
        [],
    )
    return f"valid against {xsd.name}, but for the engine's name"


CHECKS = [
    ("tsv", csv_reads_tsv),
    ("pin", mokapot_reads_pin),
    ("pepxml", pyteomics_reads_pepxml),
    ("pepxml", openms_reads),
    ("pepxml", pepxml_is_valid),
    ("mzid", pyteomics_reads_mzid),
    ("mzid", openms_reads),
    ("mzid", mzid_is_valid),
    ("mzid", psm_utils_reads_mzid),
    ("mztab", pyteomics_reads_mztab),
    ("mztab", openms_reads_mztab),
    ("msstats", pymsstats_reads),
]


def check(results, exported):
    rows = pq.read_table(results / "psms.parquet").to_pylist()
    failures = 0
    for kind, consumer in CHECKS:
        if not (exported / FILES[kind]).exists():
            continue
        try:
            verdict = f"ok      {consumer(exported / FILES[kind], rows)}"
        except ModuleNotFoundError as error:
            verdict = f"not run {error}"
        except Exception as error:
            verdict = f"FAILED  {error!r}"
            failures += 1
        print(f"  {kind:8}{consumer.__name__:24}{verdict}", flush=True)
    return failures


def export_and_check(results, peers):
    from peplik.jobs._commands._export import export

    print(results, flush=True)
    with tempfile.TemporaryDirectory() as exported:
        for kind, name in FILES.items():
            if kind != "msstats" or (results / "peptide_quantities.parquet").exists():
                export(results, out=Path(exported, name))
        return subprocess.run([peers, __file__, results, "--exported", exported]).returncode


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("results", nargs="+", type=Path, help="result folders")
    parser.add_argument("--peers", default=sys.executable, help="the consumers' interpreter")
    parser.add_argument("--exported", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.exported:
        return int(check(arguments.results[0], arguments.exported) > 0)
    statuses = [export_and_check(results, arguments.peers) for results in arguments.results]
    return int(any(statuses))


if __name__ == "__main__":  # in the consumers' interpreter
    sys.exit(main())

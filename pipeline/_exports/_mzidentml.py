"""mzIdentML 1.1, the version that most tools read."""

import contextlib
import hashlib
import itertools
import operator
import sqlite3
from collections.abc import Iterator, Mapping
from pathlib import Path

from peplik.conf._errors import InputError
from peplik.pipeline._exports._escape import start_tag, tag, text_element
from peplik.pipeline._exports._groups import Group, descriptions_of, groups_of, passes
from peplik.pipeline._exports._hits import EXTRAS, Hit, calculated_mz, evidence_of, spectra
from peplik.pipeline._exports._mzidentml_protocol import TERMINI, analyses, inputs
from peplik.pipeline._exports._search import Search, describe_search
from peplik.pipeline._exports._vocabulary import (
    VOCABULARIES,
    modification_term,
    spectrum_reference,
    term,
)

_USER_SCORES = ("score", "llr", "log_prior", "background", "posterior", *EXTRAS)
_SCORE_TERMS = {
    "search engine specific score": "score",
    "PSM-level search engine specific statistic": "score",
    "PSM-level q-value": "q_value",
    "PSM-level local FDR": "pep",
    "number of matched peaks": "matched_peaks",
    "PTM localization PSM-level statistic": "localisation_probability",
}
_TABLES = """
    CREATE TABLE sequences (kind, id, xml, PRIMARY KEY (kind, id)) WITHOUT ROWID;
    CREATE TABLE best_hits (protein, is_decoy, evidence, item);
    CREATE INDEX by_protein ON best_hits (protein, is_decoy, evidence);
"""


def mzidentml(folder: Path, fdr: float | None) -> Iterator[str]:
    search = describe_search(folder, fdr)
    if next(spectra(folder, fdr), None) is None:
        within = "" if fdr is None else f" within --fdr {fdr:g}"
        raise InputError(f"{folder}: holds no PSMs{within}, and mzIdentML needs at least one")
    files = {file: f"spectra_{number}" for number, file in enumerate(search.runs, 1)}
    yield '<?xml version="1.0" encoding="UTF-8"?>\n'
    yield start_tag(
        "MzIdentML", xmlns="http://psidev.info/psi/pi/mzIdentML/1.1", id="peplik", version="1.1.0"
    )
    cvs = (tag("cv", id=name, fullName=name, uri=uri) for name, uri in VOCABULARIES.items())
    yield tag("cvList", "".join(cvs))
    name = tag("SoftwareName", term("analysis software", "peplik"))
    software = tag("AnalysisSoftware", name, id="software", name="peplik", version=search.version)
    yield tag("AnalysisSoftwareList", software)
    # A nameless SQLite database spills to disk what must be listed once, or looked up later.
    with contextlib.closing(sqlite3.connect("")) as store:
        store.executescript(_TABLES)
        _gather(folder, fdr, store)
        yield "<SequenceCollection>\n"
        yield from (xml for (xml,) in store.execute("SELECT xml FROM sequences ORDER BY kind, id"))
        yield f"</SequenceCollection>\n{analyses(search, files)}"
        yield f"<DataCollection>\n{inputs(search, files)}<AnalysisData>\n"
        yield start_tag("SpectrumIdentificationList", id="results")
        for number, hits in enumerate(spectra(folder, fdr), 1):
            yield _result(hits, number, files[hits[0]["file"]], search)
        yield "</SpectrumIdentificationList>\n"
        yield from _detections(groups_of(folder, fdr), store, search)
    yield "</AnalysisData>\n</DataCollection>\n</MzIdentML>\n"


def _id(kind: str, *content: object) -> str:
    """An identifier that follows from the content, so that none has to be looked up."""
    return f"{kind}_{hashlib.blake2b(repr(content).encode(), digest_size=10).hexdigest()}"


def _evidence_id(hit: Hit, protein: str) -> str:
    return _id("evidence", hit["peptidoform"], protein, hit["is_decoy"])


def _gather(folder: Path, fdr: float | None, store: sqlite3.Connection) -> None:
    descriptions = descriptions_of(folder)
    for number, hits in enumerate(spectra(folder, fdr), 1):
        for at, hit in enumerate(hits, 1):
            elements = _sequence_elements(hit, descriptions)
            store.executemany("INSERT OR IGNORE INTO sequences VALUES (?, ?, ?)", elements)
            links = (
                (name, hit["is_decoy"], _evidence_id(hit, name), f"item_{number}_{at}")
                for name in (hit["rank"] == 1 and hit["proteins"]) or ()
            )
            store.executemany("INSERT INTO best_hits VALUES (?, ?, ?, ?)", links)


def _sequence_elements(hit: Hit, descriptions: Mapping[str, str]) -> Iterator[tuple[int, str, str]]:
    """(Place in the schema's order, identifier, XML) of all that a hit refers to."""
    parts = [text_element("PeptideSequence", hit["sequence"])]
    parts += (
        tag(
            "Modification",
            modification_term(known),
            location=position,
            residues=None if site in TERMINI else site,
            monoisotopicMassDelta=mass,
        )
        for position, site, mass, known in hit["modifications"]
    )
    peptide = _id("peptide", hit["peptidoform"])
    yield 1, peptide, tag("Peptide", "".join(parts), id=peptide)
    for name, start, end, before, after in evidence_of(hit):
        protein, evidence = _id("protein", name), _evidence_id(hit, name)
        told = term("protein description", descriptions[name]) if name in descriptions else None
        entry = tag("DBSequence", told, id=protein, accession=name, searchDatabase_ref="database")
        yield 0, protein, entry
        references = {"id": evidence, "peptide_ref": peptide, "dBSequence_ref": protein}
        place = {"start": start, "end": end, "pre": before, "post": after}
        yield 2, evidence, tag("PeptideEvidence", **references, **place, isDecoy=hit["is_decoy"])


def _result(hits: list[Hit], number: int, spectra_data: str, search: Search) -> str:
    first = hits[0]
    parts = [_item(hit, f"item_{number}_{at}", search) for at, hit in enumerate(hits, 1)]
    if first["spectrum_id"]:
        parts.append(term("spectrum title", first["spectrum_id"]))
    if first["scan"] is not None:
        parts.append(term("peak list scans", first["scan"]))
    if first["retention_time"] is not None:
        parts.append(term("scan start time", first["retention_time"], "second"))
    return tag(
        "SpectrumIdentificationResult",
        "".join(parts),
        id=f"result_{number}",
        spectrumID=spectrum_reference(first),
        spectraData_ref=spectra_data,
    )


def _item(hit: Hit, identifier: str, search: Search) -> str:
    parts = [
        tag("PeptideEvidenceRef", peptideEvidence_ref=_evidence_id(hit, each.protein))
        for each in evidence_of(hit)
    ]
    parts += (term(name, hit[key]) for name, key in _SCORE_TERMS.items() if hit[key] is not None)
    parts += (_user_param(name, hit[name]) for name in _USER_SCORES)
    return tag(
        "SpectrumIdentificationItem",
        "".join(parts),
        id=identifier,
        rank=hit["rank"],
        chargeState=hit["charge"],
        experimentalMassToCharge=hit["precursor_mz"],
        calculatedMassToCharge=calculated_mz(hit),
        peptide_ref=_id("peptide", hit["peptidoform"]),
        passThreshold=not search.rated or passes(hit, search.fdr),
    )


def _detections(
    groups: Iterator[Group], store: sqlite3.Connection, search: Search
) -> Iterator[str]:
    yield start_tag("ProteinDetectionList", id="groups")
    passing = 0
    for number, group in enumerate(groups, 1):
        accepted = not search.rated or passes(group, search.fdr)
        members = enumerate([*group["proteins"], *group["subsumed_proteins"]], 1)
        parts = [
            _hypothesis(name, f"group_{number}_{at}", group, accepted, store)
            for at, name in members
        ]
        if any(parts[: len(group["proteins"])]):
            passing += accepted
            parts.append(term("protein group passes threshold", accepted))
            if group["q_value"] is not None:
                parts.append(term("protein group-level q-value", group["q_value"]))
            parts += (_user_param(name, group[name]) for name in ("score", "pep"))
            yield tag("ProteinAmbiguityGroup", "".join(parts), id=f"group_{number}")
    yield f"{term('count of identified proteins', passing)}</ProteinDetectionList>\n"


def _hypothesis(
    name: str, identifier: str, group: Group, accepted: bool, store: sqlite3.Connection
) -> str:
    """Empty if none of the protein's PSMs is in the file."""
    query = "SELECT evidence, item FROM best_hits WHERE protein = ? AND is_decoy = ? ORDER BY 1"
    parts = []
    links = store.execute(query, (name, group["is_decoy"]))
    for evidence, items in itertools.groupby(links, operator.itemgetter(0)):
        listed = (
            tag("SpectrumIdentificationItemRef", spectrumIdentificationItem_ref=item)
            for _, item in items
        )
        parts.append(tag("PeptideHypothesis", "".join(listed), peptideEvidence_ref=evidence))
    if not parts:
        return ""
    leads = name in group["proteins"]
    parts.append(term("leading protein" if leads else "non-leading protein"))
    if name == group["proteins"][0]:
        parts.append(term("group representative"))
        if group["coverage"] is not None:
            parts.append(term("sequence coverage", round(100 * group["coverage"], 2)))
    return tag(
        "ProteinDetectionHypothesis",
        "".join(parts),
        id=identifier,
        dBSequence_ref=_id("protein", name),
        passThreshold=accepted and leads,
    )


def _user_param(name: str, value: object) -> str:
    kind = {float: "xsd:double", int: "xsd:integer"}.get(type(value), "xsd:string")
    return "" if value is None else tag("userParam", name=f"peplik:{name}", value=value, type=kind)

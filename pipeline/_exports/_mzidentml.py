"""mzIdentML 1.1, the version that most tools read."""

import contextlib
import hashlib
import itertools
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from peplik.conf._chemistry import C_TERM, N_TERM
from peplik.conf._errors import InputError
from peplik.conf._tolerance import Tolerance
from peplik.kernels._arrays import PROTON
from peplik.pipeline._exports._escape import start_tag, tag
from peplik.pipeline._exports._hits import ENGINE_COLUMNS, Hit, proteins_of, spectra
from peplik.pipeline._exports._search import Declared, Search, describe_search
from peplik.pipeline._exports._vocabulary import (
    ENZYME_TERMS,
    VOCABULARIES,
    file_terms,
    modification_term,
    term,
)

_THRESHOLD = 0.01
_TERMINI = {N_TERM: "N-term", C_TERM: "C-term"}
_USER_SCORES = ("score", "llr", "log_prior", "background", "posterior", *ENGINE_COLUMNS)


def mzidentml(folder: Path) -> Iterator[str]:
    search = describe_search(folder)
    if not search.files:
        raise InputError(f"{folder}: holds no PSMs, and mzIdentML needs at least one")
    files = {file: f"spectra_{number}" for number, file in enumerate(search.files, 1)}
    yield '<?xml version="1.0" encoding="UTF-8"?>\n'
    yield start_tag(
        "MzIdentML", xmlns="http://psidev.info/psi/pi/mzIdentML/1.1", id="peplik", version="1.1.0"
    )
    cvs = (tag("cv", id=name, fullName=name, uri=uri) for name, uri in VOCABULARIES.items())
    yield tag("cvList", "".join(cvs))
    name = tag("SoftwareName", term("custom unreleased software tool", "peplik"))
    software = tag("AnalysisSoftware", name, id="software", name="peplik", version=search.version)
    yield tag("AnalysisSoftwareList", software)
    yield "<SequenceCollection>\n"
    yield from _sequences(folder)
    yield "</SequenceCollection>\n"
    used = [tag("InputSpectra", spectraData_ref=reference) for reference in files.values()]
    analysis = tag(
        "SpectrumIdentification",
        "".join(used) + tag("SearchDatabaseRef", searchDatabase_ref="database"),
        id="analysis",
        spectrumIdentificationProtocol_ref="protocol",
        spectrumIdentificationList_ref="results",
    )
    yield tag("AnalysisCollection", analysis)
    yield tag("AnalysisProtocolCollection", _protocol(search))
    yield f"<DataCollection>\n{_inputs(search, files)}<AnalysisData>\n"
    yield start_tag("SpectrumIdentificationList", id="results")
    for number, hits in enumerate(spectra(folder), 1):
        yield _result(hits, number, files[hits[0]["file"]], search.rated)
    yield "</SpectrumIdentificationList>\n</AnalysisData>\n</DataCollection>\n</MzIdentML>\n"


def _id(kind: str, *content: object) -> str:
    """An identifier that follows from the content, so that none has to be looked up."""
    return f"{kind}_{hashlib.blake2b(repr(content).encode(), digest_size=10).hexdigest()}"


def _evidence_id(hit: Hit, protein: str) -> str:
    return _id("evidence", hit["peptidoform"], protein, hit["is_decoy"])


def _sequences(folder: Path) -> Iterator[str]:
    """Each protein, peptide and pairing once. A nameless SQLite database spills them to disk."""
    with contextlib.closing(sqlite3.connect("")) as store:
        store.execute("CREATE TABLE seen (kind, id, xml, PRIMARY KEY (kind, id)) WITHOUT ROWID")
        hits = itertools.chain.from_iterable(spectra(folder))
        elements = itertools.chain.from_iterable(map(_sequence_elements, hits))
        store.executemany("INSERT OR IGNORE INTO seen VALUES (?, ?, ?)", elements)
        yield from (xml for (xml,) in store.execute("SELECT xml FROM seen ORDER BY kind, id"))


def _sequence_elements(hit: Hit) -> Iterator[tuple[int, str, str]]:
    """(Place in the schema's order, identifier, XML) of all that a hit refers to."""
    parts = [f"<PeptideSequence>{hit['sequence']}</PeptideSequence>\n"]
    parts += (
        tag(
            "Modification",
            modification_term(site, mass),
            location=position,
            residues=None if site in _TERMINI else site,
            monoisotopicMassDelta=mass,
        )
        for position, site, mass in hit["modifications"]
    )
    peptide = _id("peptide", hit["peptidoform"])
    yield 1, peptide, tag("Peptide", "".join(parts), id=peptide)
    for name in proteins_of(hit):
        protein, evidence = _id("protein", name), _evidence_id(hit, name)
        yield (
            0,
            protein,
            tag("DBSequence", id=protein, accession=name, searchDatabase_ref="database"),
        )
        references = {"peptide_ref": peptide, "dBSequence_ref": protein}
        yield (
            2,
            evidence,
            tag("PeptideEvidence", id=evidence, isDecoy=hit["is_decoy"], **references),
        )


def _protocol(search: Search) -> str:
    settings = search.settings
    parts = [
        tag("SearchType", term("ms-ms search")),
        tag(
            "AdditionalSearchParams",
            term("parent mass type mono") + term("fragment mass type mono"),
        ),
    ]
    if search.modifications:
        parts.append(tag("ModificationParams", "".join(map(_declaration, search.modifications))))
    if search.enzyme:
        specificity = settings["specificity"]
        name = "unspecific cleavage" if specificity == "none" else ENZYME_TERMS[search.enzyme]
        enzyme = tag(
            "Enzyme",
            tag("EnzymeName", term(name)),
            id="enzyme",
            semiSpecific=specificity == "semi",
            missedCleavages=settings["missed_cleavages"],
        )
        parts.append(tag("Enzymes", enzyme))
    for element, key in (
        ("FragmentTolerance", "fragment_tol"),
        ("ParentTolerance", "precursor_tol"),
    ):
        if settings.get(key):
            da, ppm = Tolerance.parse(settings[key], key)
            width = (da, "dalton") if da else (ppm, "parts per million")
            sides = (term(f"search tolerance {side} value", *width) for side in ("plus", "minus"))
            parts.append(tag(element, "".join(sides)))
    limit = term("PSM-level global FDR", _THRESHOLD) if search.rated else term("no threshold")
    content = "".join(parts) + tag("Threshold", limit)
    return tag(
        "SpectrumIdentificationProtocol", content, id="protocol", analysisSoftware_ref="software"
    )


def _declaration(declared: Declared) -> str:
    site, mass, fixed = declared
    content, residues = modification_term(site, mass), site
    if site in _TERMINI:
        rule = term(f"modification specificity peptide {_TERMINI[site]}")
        content, residues = tag("SpecificityRules", rule) + content, "."
    return tag("SearchModification", content, fixedMod=fixed, massDelta=mass, residues=residues)


def _inputs(search: Search, files: dict[str, str]) -> str:
    databases = search.databases or ["unknown"]
    name = tag("userParam", name=", ".join(Path(path).name for path in databases))
    parts = [tag("SearchDatabase", tag("DatabaseName", name), id="database", location=databases[0])]
    for file, reference in files.items():
        kind, naming = file_terms(file)
        content = tag("FileFormat", term(kind)) + tag("SpectrumIDFormat", term(naming))
        parts.append(tag("SpectraData", content, id=reference, location=file))
    return tag("Inputs", "".join(parts))


def _result(hits: list[Hit], number: int, spectra_data: str, rated: bool) -> str:
    first = hits[0]
    parts = [_item(hit, f"item_{number}_{at}", rated) for at, hit in enumerate(hits, 1)]
    if first["spectrum_id"]:
        parts.append(term("spectrum title", first["spectrum_id"]))
    if first["scan"] is not None:
        parts.append(term("scan number(s)", first["scan"]))
    if first["retention_time"] is not None:
        parts.append(term("scan start time", first["retention_time"], "second"))
    spectrum = {
        "mzML format": first["spectrum_id"],
        "ISB mzXML format": first["scan"] and f"scan={first['scan']}",
    }.get(file_terms(first["file"])[0])
    return tag(
        "SpectrumIdentificationResult",
        "".join(parts),
        id=f"result_{number}",
        spectrumID=spectrum or f"index={first['spectrum_index']}",
        spectraData_ref=spectra_data,
    )


def _item(hit: Hit, identifier: str, rated: bool) -> str:
    parts = [
        tag("PeptideEvidenceRef", peptideEvidence_ref=_evidence_id(hit, protein))
        for protein in proteins_of(hit)
    ]
    terms = {
        "PSM-level search engine specific statistic": hit["score"],
        "PSM-level q-value": hit["q_value"],
        "PSM-level local FDR": hit["pep"],
        "number of matched peaks": hit["matched_peaks"],
    }
    parts += (term(name, value) for name, value in terms.items() if value is not None)
    parts += (
        tag("userParam", name=f"peplik:{name}", value=hit[name], type=_xsd_type(hit[name]))
        for name in _USER_SCORES
        if hit[name] is not None
    )
    return tag(
        "SpectrumIdentificationItem",
        "".join(parts),
        id=identifier,
        rank=hit["rank"],
        chargeState=hit["charge"],
        experimentalMassToCharge=hit["precursor_mz"],
        calculatedMassToCharge=hit["peptide_mass"] / hit["charge"] + PROTON,
        peptide_ref=_id("peptide", hit["peptidoform"]),
        passThreshold=not rated or (hit["q_value"] is not None and hit["q_value"] <= _THRESHOLD),
    )


def _xsd_type(value: object) -> str:
    return {float: "xsd:double", int: "xsd:integer"}.get(type(value), "xsd:string")

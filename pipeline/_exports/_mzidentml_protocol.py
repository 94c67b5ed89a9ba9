"""The parts of an mzIdentML file that say what was searched, and how."""

from pathlib import Path

from peplik.conf._chemistry import C_TERM, N_TERM
from peplik.conf._enzymes import Enzyme
from peplik.conf._tolerance import Tolerance
from peplik.pipeline._exports._escape import tag, text_element
from peplik.pipeline._exports._search import Declared, Search
from peplik.pipeline._exports._vocabulary import ENZYME_TERMS, file_terms, modification_term, term

TERMINI = {N_TERM: "N-term", C_TERM: "C-term"}
_TOLERANCES = {"FragmentTolerance": "fragment_tol", "ParentTolerance": "precursor_tol"}


def analyses(search: Search, files: dict[str, str]) -> str:
    """`files` gives each spectrum file's identifier."""
    used = [tag("InputSpectra", spectraData_ref=reference) for reference in files.values()]
    identification = tag(
        "SpectrumIdentification",
        "".join(used) + tag("SearchDatabaseRef", searchDatabase_ref="database"),
        id="analysis",
        spectrumIdentificationProtocol_ref="protocol",
        spectrumIdentificationList_ref="results",
    )
    detection = tag(
        "ProteinDetection",
        tag("InputSpectrumIdentifications", spectrumIdentificationList_ref="results"),
        id="inference",
        proteinDetectionProtocol_ref="grouping",
        proteinDetectionList_ref="groups",
    )
    grouping = tag(
        "ProteinDetectionProtocol",
        _threshold("prot:FDR threshold", search),
        id="grouping",
        analysisSoftware_ref="software",
    )
    protocols = tag("AnalysisProtocolCollection", _protocol(search) + grouping)
    return tag("AnalysisCollection", identification + detection) + protocols


def inputs(search: Search, files: dict[str, str]) -> str:
    databases = search.databases or ["unknown"]
    content = tag("FileFormat", term("FASTA format")) if search.is_fasta else ""
    name = tag("userParam", name=", ".join(Path(path).name for path in databases))
    content += tag("DatabaseName", name)
    parts = [tag("SearchDatabase", content, id="database", location=databases[0])]
    for file, reference in files.items():
        kind, naming = file_terms(file)
        content = tag("FileFormat", term(kind)) + tag("SpectrumIDFormat", term(naming))
        parts.append(tag("SpectraData", content, id=reference, location=file))
    return tag("Inputs", "".join(parts))


def _protocol(search: Search) -> str:
    settings = search.settings
    masses = term("parent mass type mono") + term("fragment mass type mono")
    parts = [tag("SearchType", term("ms-ms search")), tag("AdditionalSearchParams", masses)]
    if search.modifications:
        parts.append(tag("ModificationParams", "".join(map(_declaration, search.modifications))))
    if search.enzymes:
        enzymes = search.enzymes[:1] if settings["specificity"] == "none" else search.enzymes
        listed = "".join(_enzyme(each, at, search) for at, each in enumerate(enzymes, 1))
        parts.append(tag("Enzymes", listed, independent=False if len(enzymes) > 1 else None))
    for element, key in _TOLERANCES.items():
        if settings.get(key):
            da, ppm = Tolerance.parse(settings[key], key)
            width = (da, "dalton") if da else (ppm, "parts per million")
            sides = (term(f"search tolerance {side} value", *width) for side in ("plus", "minus"))
            parts.append(tag(element, "".join(sides)))
    content = "".join(parts) + _threshold("PSM-level global FDR", search)
    return tag(
        "SpectrumIdentificationProtocol", content, id="protocol", analysisSoftware_ref="software"
    )


def _threshold(name: str, search: Search) -> str:
    return tag("Threshold", term(name, search.fdr) if search.rated else term("no threshold"))


def _enzyme(enzyme: Enzyme, number: int, search: Search) -> str:
    specificity = search.settings["specificity"]
    if specificity == "none":
        content = tag("EnzymeName", term("unspecific cleavage"))
    else:
        known = ENZYME_TERMS.get(enzyme.name)
        name = term(known) if known else tag("userParam", name=enzyme.name)
        content = text_element("SiteRegexp", enzyme.regex) + tag("EnzymeName", name)
    return tag(
        "Enzyme",
        content,
        id=f"enzyme_{number}",
        semiSpecific=specificity == "semi",
        missedCleavages=search.settings["missed_cleavages"],
    )


def _declaration(declared: Declared) -> str:
    site, mass, fixed, known = declared
    content, residues = modification_term(known), site
    if site in TERMINI:
        rule = term(f"modification specificity peptide {TERMINI[site]}")
        content, residues = tag("SpecificityRules", rule) + content, "."
    return tag("SearchModification", content, fixedMod=fixed, massDelta=mass, residues=residues)

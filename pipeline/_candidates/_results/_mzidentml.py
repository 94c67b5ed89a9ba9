"""mzIdentML 1.1 to 1.3. Peptides and proteins come first, and the results refer to them."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from peplik.conf._chemistry import ALPHABET, C_TERM, N_TERM
from peplik.conf._errors import InputError
from peplik.pipeline._candidates._results._attributes import number, whole_number
from peplik.pipeline._candidates._results._engine_results import EngineResults, collect
from peplik.pipeline._candidates._results._fixed import FixedMod
from peplik.pipeline._candidates._results._notation import snap, tagged
from peplik.pipeline._candidates._results._scores import main_score
from peplik.pipeline._io import Element, iter_elements, local_name

_Target = TypeVar("_Target")
_PEPTIDE_ENDS = {"MS:1001189": N_TERM, "MS:1001190": C_TERM}
_PROTEIN_ENDS = {"MS:1002057", "MS:1002058"}
_TITLE = ("MS:1000796", "MS:1001416")
_SCAN = ("MS:1001115", "MS:1003057")
_ELEMENTS = (
    *("AnalysisSoftware", "DBSequence", "Peptide", "PeptideEvidence", "SearchModification"),
    *("SpectraData", "SpectrumIdentificationResult"),
)


def read_mzidentml(path: Path) -> EngineResults:
    fixed: dict[FixedMod, None] = {}
    table = collect(path, _items(path, fixed))
    snapped = tuple(mod._replace(mass=snap(f"{mod.mass:f}", mod.site)) for mod in fixed)
    # Early versions of MS-GF+ leave the protons out of m/z.
    return EngineResults(table, ("mz", "neutral/z"), snapped)


def _items(path: Path, fixed: dict[FixedMod, None]) -> Iterator[tuple[Any, ...]]:
    engine = ""
    accessions: dict[str | None, str] = {}
    peptides: dict[str | None, str] = {}
    evidence: dict[str | None, tuple[str, bool, str | None]] = {}
    runs: dict[str | None, str | None] = {}
    for element in iter_elements(path, *_ELEMENTS):
        kind, key = local_name(element), element.get("id")
        if kind == "AnalysisSoftware":
            term = element.find("{*}SoftwareName/*")
            engine = engine or element.get("name") or ("" if term is None else term.get("name", ""))
        elif kind == "DBSequence":
            accessions[key] = element.get("accession", "")
        elif kind == "Peptide":
            peptides[key] = _peptide(path, element)
        elif kind == "PeptideEvidence":
            accession = _follow(path, element, "dBSequence_ref", accessions)
            decoy = element.get("isDecoy", "").lower() in ("true", "1")
            evidence[key] = (accession, decoy, element.get("peptide_ref"))
        elif kind == "SearchModification":
            fixed.update(dict.fromkeys(_fixed(path, element)))
        elif kind == "SpectraData":
            runs[key] = element.get("location") or element.get("name")
        else:
            terms = {
                term.get("accession"): term.get("value")
                for term in element.iterchildren("{*}cvParam")
            }
            scan = next(filter(None, map(terms.get, _SCAN)), "")
            spectrum = (
                runs.get(element.get("spectraData_ref")),
                element.get("spectrumID"),
                next(filter(None, map(terms.get, _TITLE)), None),
                scan if scan.isdecimal() else None,
            )
            for item in element.iterchildren("{*}SpectrumIdentificationItem"):
                found = [
                    _follow(path, reference, "peptideEvidence_ref", evidence)
                    for reference in item.iterchildren("{*}PeptideEvidenceRef")
                ]
                if found and not item.get("peptide_ref"):
                    item.set("peptide_ref", found[0][2] or "")
                scores = {
                    term.get("name", ""): term
                    for term in item.iterchildren("{*}cvParam", "{*}userParam")
                }
                name = main_score(scores)
                yield (
                    item.sourceline,
                    *spectrum,
                    item.get("chargeState"),
                    item.get("experimentalMassToCharge"),
                    item.get("calculatedMassToCharge"),
                    _follow(path, item, "peptide_ref", peptides),
                    [each[0] for each in found if not each[1]] or [each[0] for each in found],
                    bool(found) and all(each[1] for each in found),
                    engine or "mzIdentML",
                    name,
                    name and scores[name].get("value"),
                    item.get("rank"),
                )


def _follow(
    path: Path, element: Element, attribute: str, targets: Mapping[str | None, _Target]
) -> _Target:
    reference = element.get(attribute)
    if reference not in targets:
        raise InputError(
            f"{path}, line {element.sourceline}: {attribute} '{(reference or '')[:60]}' "
            "refers to nothing above it"
        )
    return targets[reference]


def _peptide(path: Path, element: Element) -> str:
    sequence = (element.findtext("{*}PeptideSequence") or "").strip()
    for change in element.iterchildren("{*}SubstitutionModification"):
        place = whole_number(path, change, "location")
        sequence = sequence[: place - 1] + change.get("replacementResidue", "X") + sequence[place:]
    tags: dict[int, str] = {}
    for mod in element.iterchildren("{*}Modification"):
        position = whole_number(path, mod, "location") if mod.get("location") else -1
        if mod.get("monoisotopicMassDelta"):
            tag = f"{number(path, mod, 'monoisotopicMassDelta'):+f}"
        else:
            terms = mod.iterchildren("{*}cvParam")
            tag = "|".join(term.get(key, "") for term in terms for key in ("accession", "name"))
        tags[position] = f"{tags.get(position, '')}[{tag}]"
    return tagged(sequence, tags)


def _fixed(path: Path, element: Element) -> Iterator[FixedMod]:
    rules = {term.get("accession", "") for term in element.iterfind("{*}SpecificityRules/*")}
    if element.get("fixedMod", "").lower() not in ("true", "1") or rules & _PROTEIN_ENDS:
        return
    end = next((_PEPTIDE_ENDS[rule] for rule in sorted(rules) if rule in _PEPTIDE_ENDS), "")
    mass = number(path, element, "massDelta")
    for residue in element.get("residues", ""):
        if residue in ALPHABET:
            yield FixedMod(residue, mass, end)
        elif residue == "." and end:
            yield FixedMod(end, mass)

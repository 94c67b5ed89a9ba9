"""mzIdentML 1.1 to 1.3. Peptides and proteins come first, and the results refer to them."""

import contextlib
import json
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from peplik.conf._chemistry import ALPHABET, C_TERM, N_TERM
from peplik.conf._errors import InputError
from peplik.pipeline._candidates._results._attributes import number, whole_number
from peplik.pipeline._candidates._results._engine_results import Declared, EngineResults, collect
from peplik.pipeline._candidates._results._fixed import FixedMod
from peplik.pipeline._candidates._results._notation import snap, tagged
from peplik.pipeline._candidates._results._scores import main_score
from peplik.pipeline._io import Element, iter_elements, local_name

_PEPTIDE_ENDS = {"MS:1001189": N_TERM, "MS:1001190": C_TERM}
_PROTEIN_ENDS = {"MS:1002057": N_TERM, "MS:1002058": C_TERM}
_MAX_HELD = 100_000
_TITLE = ("MS:1000796", "MS:1001416")
_SCAN = ("MS:1001115", "MS:1003057", "MS:1000797")
_ELEMENTS = (
    *("AnalysisSoftware", "DBSequence", "Peptide", "PeptideEvidence", "SearchModification"),
    *("SpectraData", "SpectrumIdentificationResult"),
)


class _Targets:
    """What elements refer to, by kind and ID. Those of a large file go to a temporary database."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._held: dict[str, Any] = {}
        self._stored = sqlite3.connect("")
        self._stored.execute("CREATE TABLE targets (id TEXT PRIMARY KEY, value) WITHOUT ROWID")

    def add(self, attribute: str, element: Element, value: Any) -> None:
        """`attribute` is the one by which others refer to `element`."""
        self._held[f"{attribute} {element.get('id')}"] = value
        if len(self._held) >= _MAX_HELD:
            rows = ((key, json.dumps(self._held[key])) for key in sorted(self._held))
            try:
                self._stored.executemany("REPLACE INTO targets VALUES (?, ?)", rows)
            except sqlite3.OperationalError as error:
                raise OSError(
                    f"{self._path}: its peptides do not fit in $TMPDIR: {error}"
                ) from error
            self._held.clear()

    def follow(self, element: Element, attribute: str) -> Any:
        reference = element.get(attribute)
        if (key := f"{attribute} {reference}") in self._held:
            return self._held[key]
        for (value,) in self._stored.execute("SELECT value FROM targets WHERE id = ?", [key]):
            return json.loads(value)
        raise InputError(
            f"{self._path}, line {element.sourceline}: {attribute} '{(reference or '')[:60]}' "
            "refers to nothing above it"
        )

    def close(self) -> None:
        self._stored.close()


def read_mzidentml(path: Path) -> Iterator[EngineResults]:
    of_protein: dict[FixedMod, bool] = {}
    with contextlib.closing(_Targets(path)) as targets:
        for table in collect(path, _items(path, targets, of_protein)):
            snapped = {
                mod: mod._replace(mass=snap(f"{mod.mass:f}", mod.site)) for mod in of_protein
            }
            fixed = tuple(snapped[mod] for mod in of_protein if not of_protein[mod])
            unwritten = tuple((snapped[mod],) for mod in of_protein if of_protein[mod])
            # Early versions of MS-GF+ leave the protons out of m/z.
            yield EngineResults(table, Declared(("mz", "neutral/z"), fixed, unwritten=unwritten))


def _items(path: Path, targets: _Targets, fixed: dict[FixedMod, bool]) -> Iterator[tuple[Any, ...]]:
    engine = ""
    runs: dict[str | None, str | None] = {}
    for element in iter_elements(path, *_ELEMENTS):
        kind = local_name(element)
        if kind == "AnalysisSoftware":
            term = element.find("{*}SoftwareName/*")
            engine = engine or element.get("name") or ("" if term is None else term.get("name", ""))
        elif kind == "DBSequence":
            targets.add("dBSequence_ref", element, element.get("accession", ""))
        elif kind == "Peptide":
            targets.add("peptide_ref", element, _peptide(path, element))
        elif kind == "PeptideEvidence":
            accession = targets.follow(element, "dBSequence_ref")
            decoy = element.get("isDecoy", "").lower() in ("true", "1")
            targets.add(
                "peptideEvidence_ref", element, (accession, decoy, element.get("peptide_ref"))
            )
        elif kind == "SearchModification":
            fixed.update(_fixed(path, element))
        elif kind == "SpectraData":
            runs[element.get("id")] = element.get("location") or element.get("name")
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
                    targets.follow(reference, "peptideEvidence_ref")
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
                    targets.follow(item, "peptide_ref"),
                    [each[0] for each in found if not each[1]] or [each[0] for each in found],
                    all(each[1] for each in found) if found else None,
                    engine or "mzIdentML",
                    name,
                    name and scores[name].get("value"),
                    item.get("rank"),
                )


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


def _fixed(path: Path, element: Element) -> Iterator[tuple[FixedMod, bool]]:
    """Each fixed modification, and whether it is of a protein's end alone."""
    rules = {term.get("accession", "") for term in element.iterfind("{*}SpecificityRules/*")}
    if element.get("fixedMod", "").lower() not in ("true", "1"):
        return
    ends = _PEPTIDE_ENDS | _PROTEIN_ENDS
    end = next((ends[rule] for rule in sorted(rules) if rule in ends), "")
    mass, of_protein = number(path, element, "massDelta"), bool(rules & {*_PROTEIN_ENDS})
    for residue in element.get("residues", ""):
        if residue in ALPHABET:
            yield FixedMod(residue, mass, end), of_protein
        elif residue == "." and end:
            yield FixedMod(end, mass), of_protein

"""pepXML, in which a modified residue or terminus is given by its whole mass."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from peplik.conf._chemistry import ALPHABET, C_TERM, N_TERM, modification_near
from peplik.pipeline._candidates._results._attributes import number, whole_number
from peplik.pipeline._candidates._results._engine_results import Declared, EngineResults, collect
from peplik.pipeline._candidates._results._fixed import AVERAGE_MASSES, FixedMod
from peplik.pipeline._candidates._results._notation import BASE_MASSES, snap, tagged
from peplik.pipeline._candidates._results._scores import main_score
from peplik.pipeline._io import Element, iter_elements, local_name

_TERMINI = {"n": N_TERM, "c": C_TERM}
_MAX_DECLARED = 12  # at one site


class _Search:
    """What a search summary declares."""

    def __init__(self, path: Path, summary: Element | None = None) -> None:
        self.path = path
        self.engine = "pepXML"
        self.decoy_prefix = ""
        self.fixed: list[FixedMod] = []
        self.of_protein_ends: list[FixedMod] = []
        self._average = False
        self._declared: dict[str, list[float]] = defaultdict(list)
        self._tags: dict[tuple[str, str | None], str] = {}
        if summary is not None:
            self._read(summary)

    def _read(self, summary: Element) -> None:
        # MSFragger calls itself X! Tandem, for the sake of older tools.
        fragger = "MSFragger" in summary.get("search_engine_version", "")
        self.engine = "MSFragger" if fragger else summary.get("search_engine") or self.engine
        self._average = summary.get("precursor_mass_type") == "average"
        for parameter in summary.iterchildren("{*}parameter"):
            if parameter.get("name") == "decoy_prefix":
                self.decoy_prefix = parameter.get("value", "")
        for mod in summary.iterchildren("{*}aminoacid_modification", "{*}terminal_modification"):
            site = mod.get("aminoacid") or _TERMINI.get(mod.get("terminus", "").lower(), "")
            if site not in BASE_MASSES:
                continue
            mass = number(self.path, mod, "massdiff")
            self._declared[site].append(mass)
            if mod.get("variable") == "N":
                protein = mod.get("protein_terminus", "N")  # Y or N for a terminus, else n or c
                end = _TERMINI.get(mod.get("peptide_terminus", "").lower() or protein, "")
                kind = self.fixed if protein in ("N", "") else self.of_protein_ends
                kind.append(FixedMod(site, snap(f"{mass:f}", site), end))

    @property
    def declared(self) -> Declared:
        unwritten = tuple((mod,) for mod in self.of_protein_ends)
        return Declared(("neutral",), tuple(self.fixed), unwritten=unwritten)

    def tag(self, site: str, element: Element, attribute: str) -> str:
        """The modification, or several, that give `site` the whole mass in this attribute."""
        key = (site, element.get(attribute))
        if key not in self._tags:
            masses = self._split(site, number(self.path, element, attribute))
            self._tags[key] = "".join(f"[{mass:+f}]" for mass in masses)
        return self._tags[key]

    def _split(self, site: str, whole: float) -> tuple[float, ...]:
        if not whole:  # some writers mark an unmodified terminus with 0
            return ()
        deltas = [whole - masses.get(site, 0) for masses in (BASE_MASSES, AVERAGE_MASSES)]
        declared = list(dict.fromkeys(self._declared[site]))[:_MAX_DECLARED]
        sums = [each for size in range(4) for each in itertools.combinations(declared, size)]
        for delta in deltas:
            nearest = min(sums, key=lambda masses: abs(sum(masses) - delta))
            if abs(sum(nearest) - delta) < 0.006:
                return nearest
        average = self._average and not modification_near(deltas[0], site, 0.006)
        return (round(deltas[average], 4),)


def read_pepxml(path: Path) -> Iterator[EngineResults]:
    searches = [_Search(path)]
    for table in collect(path, _hits(path, searches)):
        declared = functools.reduce(Declared.merged, (each.declared for each in searches))
        yield EngineResults(table, declared)


def _hits(path: Path, searches: list[_Search]) -> Iterator[tuple[Any, ...]]:
    for query in iter_elements(path, "search_summary", "spectrum_query"):
        if local_name(query) == "search_summary":
            searches.append(_Search(path, query))
            continue
        search = searches[-1]
        run = query.getparent()
        spectrum = (
            None if run is None else run.get("base_name"),
            query.get("spectrumNativeID") or query.get("native_id"),
            query.get("spectrum"),
            query.get("start_scan"),
            query.get("assumed_charge"),
            query.get("precursor_neutral_mass"),
        )
        space = query.tag.removesuffix("spectrum_query")
        score_tag, protein_tag = space + "search_score", space + "alternative_protein"
        mods_tag = space + "modification_info"
        for hit in query.iter(space + "search_hit"):
            peptide, proteins = hit.get("peptide", ""), [hit.get("protein", "")]
            scores = {}
            for child in hit:
                tag = child.tag
                if tag == score_tag:
                    scores[child.get("name", "")] = child
                elif tag == protein_tag:
                    proteins.append(child.get("protein", ""))
                elif tag == mods_tag:
                    peptide = _modified(hit.get("peptide", ""), child, search)
            name = main_score(scores)
            prefix = search.decoy_prefix
            yield (
                hit.sourceline,
                *spectrum,
                hit.get("calc_neutral_pep_mass"),
                peptide,
                proteins,
                (bool(prefix) and all(protein.startswith(prefix) for protein in proteins)) or None,
                search.engine,
                name,
                name and scores[name].get("value"),
                hit.get("hit_rank"),
            )


def _modified(sequence: str, info: Element, search: _Search) -> str:
    tags: dict[int, str] = {}
    if info.get("mod_nterm_mass"):
        tags[0] = search.tag(N_TERM, info, "mod_nterm_mass")
    if info.get("mod_cterm_mass"):
        tags[len(sequence) + 1] = search.tag(C_TERM, info, "mod_cterm_mass")
    for mod in info.iterchildren("{*}mod_aminoacid_mass"):
        position = whole_number(search.path, mod, "position")
        site = sequence[position - 1 : position]
        if not site or site not in ALPHABET:
            return tagged(sequence, {-abs(position) or -1: ""})
        # Tide lists a residue twice if it also bears a terminal modification.
        tags[position] = tags.get(position, "") + search.tag(site, mod, "mass")
    return tagged(sequence, tags)

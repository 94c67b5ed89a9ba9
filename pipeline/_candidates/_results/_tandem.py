"""X!Tandem's XML: a group for each spectrum, which repeats its peptide under every protein."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from peplik.conf._chemistry import N_TERM, modification_near
from peplik.pipeline._candidates._results._attributes import number, whole_number
from peplik.pipeline._candidates._results._engine_results import Declared, EngineResults, collect
from peplik.pipeline._candidates._results._notation import tagged
from peplik.pipeline._io import Element, iter_elements


def read_tandem(path: Path) -> Iterator[EngineResults]:
    for table in collect(path, _models(path)):
        yield EngineResults(table, Declared(("mh",), ()))


def _models(path: Path) -> Iterator[tuple[Any, ...]]:
    for group in iter_elements(path, "group"):
        root = group.getparent()
        if group.get("type") != "model" or root is None:
            continue
        run = root.get("label", "").removeprefix("models from ").strip("'")
        title = group.findtext("{*}group[@label='fragment ion mass spectrum']/{*}note")
        hits: dict[str, tuple[Element, dict[str, bool]]] = {}
        for protein in group.iterchildren("{*}protein"):
            description = (protein.findtext("{*}note") or protein.get("label", "")).strip()
            is_decoy = description.endswith(":reversed")
            for domain in protein.iter("{*}domain"):
                proteins = hits.setdefault(_peptide(path, domain), (domain, {}))[1]
                accession = description.removesuffix(":reversed")
                proteins[f"DECOY_{accession}" if is_decoy else accession] = is_decoy
        for peptide, (domain, proteins) in hits.items():
            yield (
                *(domain.sourceline, run, None, title, group.get("id"), group.get("z")),
                *(group.get("mh"), domain.get("mh"), peptide, list(proteins)),
                *(all(proteins.values()) or None, "X!Tandem", "expect", domain.get("expect"), None),
            )


def _peptide(path: Path, domain: Element) -> str:
    sequence = domain.get("seq", "")
    mods = [mod for mod in domain.iterchildren("{*}aa") if not mod.get("pm")]
    tags: dict[int, str] = {}
    for mod in mods:
        position = whole_number(path, mod, "at") - whole_number(path, domain, "start") + 1
        mass = number(path, mod, "modified")
        # The N-terminus has no position of its own. A lysine takes a label first.
        on_terminus = position == 1 and mass > 0 and modification_near(mass, N_TERM, 0.011)
        if on_terminus and 0 not in tags and (sequence[:1] != "K" or 1 in tags):
            position = 0
        tags[position] = f"{tags.get(position, '')}[{mass:+f}]"
    return tagged(sequence, tags)

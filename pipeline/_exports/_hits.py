"""The rows of `psms.parquet`, a spectrum at a time, with their modifications spelled out."""

import functools
import itertools
import operator
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._chemistry import (
    C_TERM,
    N_TERM,
    Modification,
    modification_named,
    modification_near,
)
from peplik.conf._errors import InputError
from peplik.kernels._arrays import PROTON
from peplik.pipeline._peptides import explain
from peplik.pipeline._tables import PSM_SCHEMA, TERMINUS, read_rows

Hit = dict[str, Any]
"""A row by column name, and its `modifications`. A number that is not finite is None."""

# Every format needs at least one protein for each hit.
UNKNOWN_PROTEIN = "unknown"
SCORES = ("score", "llr", "log_prior", "background", "posterior", "q_value", "pep")
# What the formats have no place of their own for.
EXTRAS = (
    *("engine", "engine_score", "engine_rank"),
    *("component", "mass_shift", "localisation_probability", "site_probabilities"),
)
# A shift in braces is lost before fragmentation, and so has no site.
_TOKEN = re.compile(r"\{[^}]*\}|\[([^\]]*)\]|(.)")


class Placed(NamedTuple):
    """A modification of one peptide."""

    position: int  # 0 for the N-terminus, 1 for the first residue, length + 1 for the C-terminus
    site: str  # a residue letter, N_TERM or C_TERM
    mass: float
    known: Modification | None = None


class Evidence(NamedTuple):
    """A protein of a hit. The rest is None where the place of the peptide is not known."""

    protein: str
    start: int | None
    end: int | None
    before: str | None
    after: str | None


def spectra(folder: Path, fdr: float | None = None) -> Iterator[list[Hit]]:
    """The hits of each spectrum, by component and best first. With `fdr`, the accepted ones."""
    hits = itertools.chain.from_iterable(map(_hits, read_rows(folder, PSM_SCHEMA, fdr=fdr)))
    for _, ranked in itertools.groupby(hits, operator.itemgetter("file", "spectrum_index")):
        yield list(ranked)


def by_component(hits: list[Hit]) -> list[list[Hit]]:
    return [list(rows) for _, rows in itertools.groupby(hits, operator.itemgetter("component"))]


@functools.lru_cache(maxsize=1 << 14)
def modifications_of(peptidoform: str) -> tuple[Placed, ...]:
    """From the N-terminus on, one for each tag, and by the tag's own name where it has one."""
    placed, position, site = [], 0, N_TERM
    residues = re.sub(r"\{[^}]*\}|\[[^\]]*\]|-", "", peptidoform)
    for tag, letter in _TOKEN.findall(peptidoform):
        if letter and (letter != "-" or position):
            position, site = position + 1, C_TERM if letter == "-" else letter
        elif tag and (known := modification_named(tag)):
            placed.append(Placed(position, site, round(known.mass, 6), known))
        elif tag:
            try:
                mass = float(tag)
            except ValueError:
                raise InputError(explain(peptidoform)) from None
            beside = {N_TERM: residues[:1], C_TERM: residues[-1:]}.get(site, "")
            placed.append(
                Placed(position, site, mass, modification_near(mass, site, residue=beside))
            )
    return tuple(placed)


def by_site(modifications: Iterable[Placed]) -> list[Placed]:
    """For the formats that allow one mass on a site: those that share one, added up."""
    merged: dict[int, Placed] = {}
    for each in modifications:
        if (earlier := merged.get(each.position)) is not None:
            each = each._replace(mass=round(earlier.mass + each.mass, 6), known=None)
        merged[each.position] = each
    return list(merged.values())


def observed_mass(hit: Hit) -> float:
    """The precursor's neutral mass at this hit's charge."""
    return float((hit["precursor_mz"] - PROTON) * hit["charge"])


def calculated_mz(hit: Hit) -> float:
    return float(hit["peptide_mass"] / hit["charge"] + PROTON)


def evidence_of(hit: Hit) -> list[Evidence]:
    names = hit["proteins"] or ["DECOY_" * hit["is_decoy"] + UNKNOWN_PROTEIN]
    places = (hit[name] or () for name in ("protein_starts", "residues_before", "residues_after"))
    return [
        Evidence(name, start, start and start + len(hit["sequence"]) - 1, before, after)
        for name, start, before, after in itertools.zip_longest(names, *places)
    ]


def flanked(text: str, evidence: Evidence) -> str:
    return f"{evidence.before or TERMINUS}.{text}.{evidence.after or TERMINUS}"


def _hits(rows: pa.Table) -> Iterator[Hit]:
    columns = [
        pc.if_else(pc.is_finite(column), column, None) if column.type == pa.float64() else column
        for column in rows.columns
    ]
    for hit in pa.table(columns, rows.column_names).to_pylist():
        hit["modifications"] = modifications_of(hit["peptidoform"])
        yield hit

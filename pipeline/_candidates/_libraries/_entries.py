"""What the lines above a peak list say, in MSP, SPTXT and mzSpecLib."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from peplik.pipeline._candidates._results import tagged

MSP_OPENING = r"(?i)^name\s*:"
MZSPECLIB_OPENING = r"(?i)^<spectrum\s*="

_NAME = re.compile(r"((?:[^\s/\[]|\[[^\[\]]*+\])++)/([+-]?\d{1,3})(?!\d)(\S*)")
_COMMENTED = re.compile(
    r"\s(mods|parent|mz_exact|protein|charge|spec|remark|decoy)=(\"[^\"]*+\"|\S*)", re.IGNORECASE
)
# 2/0,A,Acetyl/7,C,Carbamidomethyl and 2(0,A,Acetyl)(7,C,CAM)
_MOD = re.compile(r"[/(](-?\d{1,4}),([^,]{1,8}),((?:[^/()]|\([^()]*+\))++)")
_INLINE_MODS = re.compile(r"\[[^\[\]]*+\]|\([^()]*+\)|[^A-Z]")
_AMINE_ONLY = ("acetyl", "tmt", "itraq", "carbamyl", "dimethyl", "formyl")
_ATTRIBUTE = re.compile(r'(?:\[\d+\])?(\w+:\d+)\|(?:"[^"]*+"|[^=]*+)=(.*)')
_SECTION = re.compile(r"<(attributeset\s+)?(\w+)\s*(?:=\s*(.*))?>", re.IGNORECASE)

_PROFORMA = ("MS:1003270", "MS:1003169")
_SPECTRUM_NAME = "MS:1003061"
_CHARGE = "MS:1000041"
_PEAK_COUNT = "MS:1003059"
_PRECURSOR = ("MS:1003053", "MS:1003208", "MS:1000744")
_PROTEIN = "MS:1000885"
_ORIGIN = "MS:1003072"
_SET_NAME = "MS:1003212"

Attributes = dict[str, list[str]]


class Entry(NamedTuple):
    """The header of one library spectrum. Values are as written, and empty where it has none."""

    peptide: str
    charge: str
    precursor_mz: str
    peak_count: str
    proteins: list[str]
    is_decoy: bool
    is_mixture: bool = False


def msp_entry(head: list[str]) -> Entry:
    fields = {}
    for line in head:
        key, _, value = line.partition(":")
        fields[key.lower().replace(" ", "").replace("_", "")] = value.strip()
    comment = f" {fields.get('comment', '')} {fields.get('comments', '')}"
    for key, value in _COMMENTED.findall(comment):
        fields.setdefault(key.lower(), value.strip('"'))
    peptide, charge, suffix = _split_name(fields["name"])
    if not peptide and re.fullmatch(r"[A-Z]{2,}", fields["name"]):
        peptide, charge = fields["name"], fields.get("charge", "")
    if mods := _MOD.findall(fields.get("mods", "")) or _MOD.findall(suffix):
        peptide = _modified(_INLINE_MODS.sub("", peptide), mods)
    protein = fields.get("protein", "")
    # SpectraST counts the proteins first: 2/YKL060C/YPR041W.
    proteins = protein.split("/")[1:] if re.match(r"\d+/", protein) else [protein]
    marks = f"{fields.get('spec', '')} {fields.get('remark', '')}".lower()
    return Entry(
        peptide,
        charge,
        fields.get("mz_exact") or fields.get("precursormz") or fields.get("parent", ""),
        fields.get("numpeaks", ""),
        proteins,
        "decoy" in marks or fields.get("decoy", "").lower() in ("1", "true", "yes"),
    )


def attribute_sets(head: list[str]) -> dict[tuple[str, str], Attributes]:
    """The attributes under each <Kind=name> heading. Those above any have the key ("", "")."""
    sections: dict[tuple[str, str], Attributes] = {}
    current = sections.setdefault(("", ""), {})
    for line in head:
        if heading := _SECTION.fullmatch(line):
            current = sections.setdefault((heading[2].lower(), heading[3] or ""), {})
        elif found := _ATTRIBUTE.match(line):
            current.setdefault(found[1].upper(), []).append(found[2].strip().strip('"'))
    return sections


def mzspeclib_entry(head: list[str], shared: Mapping[tuple[str, str], Attributes]) -> Entry:
    sections = attribute_sets(head)
    values: Attributes = {}
    for (kind, _), own in sections.items():
        if kind in ("spectrum", "analyte"):
            for name in ("all", *own.get(_SET_NAME, ())):
                values.update(shared.get((kind, name), {}))
            values.update(own)

    def first(*accessions: str) -> str:
        return next((values[each][0] for each in accessions if each in values), "")

    written = first(*_PROFORMA)
    peptide, charge, _ = _split_name(written or first(_SPECTRUM_NAME))
    return Entry(
        peptide or written,
        charge or first(_CHARGE),
        first(*_PRECURSOR),
        first(_PEAK_COUNT),
        values.get(_PROTEIN, []),
        any("decoy" in origin.lower() for origin in values.get(_ORIGIN, ())),
        sum(kind == "analyte" for kind, _ in sections) > 1,
    )


def _split_name(name: str) -> tuple[str, str, str]:
    found = _NAME.match(name)
    return (found[1], found[2], found[3]) if found else ("", "", "")


def _modified(sequence: str, mods: list[tuple[str, str, str]]) -> str:
    """Positions count from 0. SpectraST has -1 for the N-terminus and -2 for the C-terminus."""
    tags: dict[int, str] = {}
    for place, residue, name in mods:
        position = {-1: 0, -2: len(sequence) + 1}.get(int(place), int(place) + 1)
        # NIST puts an N-terminal label on the first residue, twice if that is a lysine.
        labels_amine = position == 1 and name.lower().startswith(_AMINE_ONLY)
        if labels_amine and 0 not in tags and (residue != "K" or 1 in tags):
            position = 0
        tags[position] = f"{tags.get(position, '')}[{name}]"
    return tagged(sequence, tags)

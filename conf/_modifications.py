"""Modification rules, as in `Oxidation@M`, `229.162932@K,N-term` or `Gln->pyro-Glu@N-term Q`."""

import difflib
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from peplik.conf._chemistry import (
    ALPHABET,
    C_TERM,
    N_TERM,
    RESIDUE_MASSES,
    formula_mass,
    modification_named,
    modifications,
)
from peplik.conf._errors import InputError

_MAX_MASS = 5000.0
_SITE = re.compile(r"(?:(protein|peptide|any) ?)?(?:([nc])[- ]?term(?:inus|inal)?)? ?([a-z]*)")
_FORMULA_TERM = r"\[(\d+[A-Z][a-z]?(?:-?\d+)?)\]|([A-Z][a-z]?(?:-?\d+)?)"


class Rule(NamedTuple):
    """A modification and where it may sit."""

    mass: float
    residues: str  # with a terminus: the residues that it must be, or "" for any
    terminus: str  # "", "N-term", "C-term", "Protein N-term" or "Protein C-term"
    name: str = ""  # in Unimod, or "" for a bare mass

    @property
    def end(self) -> str:
        """N_TERM, C_TERM, or "" on a residue."""
        return {"N-term": N_TERM, "C-term": C_TERM, "": ""}[self.terminus[-6:]]

    @property
    def is_label(self) -> bool:
        known = modification_named(self.name)
        return known is not None and known.is_label

    def fits(self, end: str, residue: str, ends_protein: bool) -> bool:
        """Whether it may sit on `residue`, or with an `end` on the terminus beside it."""
        return (
            end == self.end
            and (not self.residues or residue in self.residues)
            and (ends_protein or not self.terminus.startswith("Protein"))
        )

    def competes_with(self, other: "Rule") -> bool:
        """Whether one displaces the other from a site. A bare mass adds, and a label stacks."""
        return bool(self.name and other.name) and self.is_label == other.is_label

    def takes_side_chain(self, residue: str) -> bool:
        """Whether a terminal modification is also that of the terminal residue, as a ring is."""
        known = modification_named(self.name)
        # Unimod gives the losses from a terminal cysteine as changes to the alkylated residue.
        keeps_alkylation = residue == "C" and self.mass < 0
        return bool(self.end and known and self.end + residue in known.sites) and not (
            keeps_alkylation
        )


def parse_modifications(texts: Sequence[str], option: str = "modification") -> tuple[Rule, ...]:
    """One rule for each modification and kind of site, in a fixed order."""
    residues: dict[tuple[float, str, str], str] = {}
    for text in texts:
        if text.strip().lower() == "none":
            continue
        written, at, sites = text.rpartition("@")
        if not at:
            raise InputError(f"{option}: '{text}' is not of the form Oxidation@M or 15.9949@M")
        mass, name = _identified(written.strip(), option)
        for site in sites.split(","):
            letters, terminus = _site(site, f"{option}: '{text}'")
            known = residues.get((mass, terminus, name), letters)
            merged = "".join(sorted({*known, *letters})) if known and letters else ""
            residues[mass, terminus, name] = merged
    return tuple(
        sorted(Rule(mass, letters, end, name) for (mass, end, name), letters in residues.items())
    )


def fixed_at(rules: Sequence[Rule], end: str, residue: str, ends_protein: bool) -> list[Rule]:
    """The fixed rules in force on one site. Of two that compete, the narrower one holds it."""

    def breadth(rule: Rule) -> tuple[bool, bool]:
        return not rule.terminus.startswith("Protein"), not rule.residues

    fitting = [rule for rule in rules if rule.fits(end, residue, ends_protein)]
    kept: list[Rule] = []
    for rule in sorted(fitting, key=lambda rule: (breadth(rule), not rule.name)):
        # One mass given twice, say by name and by number, is one modification.
        if not any(rule.mass == other.mass or rule.competes_with(other) for other in kept):
            kept.append(rule)
    return kept


def check_fixed(rules: Sequence[Rule]) -> None:
    """Refuse two modifications that each claim the whole of one site."""
    for first, second in itertools.combinations(rules, 2):
        shared = "".join(sorted({*first.residues} & {*second.residues}))
        if (
            first.terminus == second.terminus
            and (shared or not (first.residues or second.residues))
            and first.mass != second.mass
            and first.competes_with(second)
        ):
            site = f"{first.terminus} {shared}".strip()
            raise InputError(
                f"--fixed-mod: {first.name} and {second.name} cannot both be on every {site}. "
                "Make one a --variable-mod to search for either, or give a mass to add it"
            )


def _identified(written: str, option: str) -> tuple[float, str]:
    """The mass, and the name in Unimod if one was given."""
    if known := modification_named(written):
        mass, name = known.mass, known.name
    elif re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)", written):
        mass, name = float(written), ""
    elif (weighed := mass_of_formula_tag(written)) is not None:
        mass, name = weighed, ""
    else:
        names = {each.name.lower(): each.name for each in modifications()}
        nearest = difflib.get_close_matches(written.lower(), names, n=1, cutoff=0.75)
        hint = f"Did you mean {names[nearest[0]]}? " if nearest else ""
        raise InputError(
            f"{option}: unknown modification '{written}'. {hint}"
            "Give a name from Unimod, a mass, or a formula such as Formula:C2H2O"
        )
    if not 0 < abs(mass) <= _MAX_MASS:
        raise InputError(f"{option}: the mass of {written} is zero or beyond {_MAX_MASS:g} Da")
    return round(mass, 6), name


def mass_of_formula_tag(tag: str) -> float | None:
    """The mass of ProForma's `Formula:C2H2O` or `Formula:[13C6]C-6`; None for anything else."""
    kind, _, formula = tag.replace(" ", "").partition(":")
    if kind.lower() != "formula" or not formula or re.sub(_FORMULA_TERM, "", formula):
        return None
    try:
        return formula_mass(" ".join(map("".join, re.findall(_FORMULA_TERM, formula))))
    except (KeyError, ValueError):
        return None


def _site(site: str, place: str) -> tuple[str, str]:
    found = _SITE.fullmatch(" ".join(site.lower().replace("_", " ").split()))
    if found and (found[2] or (found[3] and not found[1])):
        letters = found[3].upper()
        terminus = f"{found[2].upper()}-term" if found[2] else ""
        if all(RESIDUE_MASSES[ALPHABET.index(letter)] for letter in letters):
            return letters, f"Protein {terminus}" if found[1] == "protein" else terminus
    raise InputError(
        f"{place} has the site '{site}'. "
        "Give residue letters, N-term, C-term, Protein N-term or Protein C-term"
    )

"""Monoisotopic masses of residues, and the named modifications: all of Unimod.

`catalogue.tsv` is built from Unimod by a script. `modifications.tsv` lists the common ones, with
their everyday names and sites: where several names fit a mass, these win.
"""

import bisect
import functools
import re
from collections import Counter
from importlib import resources
from typing import NamedTuple

# Those of the residues. The others come from pyteomics, whose import takes longer than a small
# search, so it waits for a formula that needs it.
_ELEMENTS = {
    "H": 1.00782503207,
    "C": 12.0,
    "N": 14.0030740048,
    "O": 15.99491461956,
    "S": 31.972071,
    "Se": 79.9165213,
}
_RESIDUE_FORMULAS = {
    "A": "C3 H5 N O",
    "C": "C3 H5 N O S",
    "D": "C4 H5 N O3",
    "E": "C5 H7 N O3",
    "F": "C9 H9 N O",
    "G": "C2 H3 N O",
    "H": "C6 H7 N3 O",
    "I": "C6 H11 N O",
    "J": "C6 H11 N O",
    "K": "C6 H12 N2 O",
    "L": "C6 H11 N O",
    "M": "C5 H9 N O S",
    "N": "C4 H6 N2 O2",
    "O": "C12 H19 N3 O2",
    "P": "C5 H7 N O",
    "Q": "C5 H8 N2 O2",
    "R": "C6 H12 N4 O",
    "S": "C3 H5 N O2",
    "T": "C4 H7 N O2",
    "U": "C3 H5 N O Se",
    "V": "C5 H9 N O",
    "W": "C11 H10 N2 O",
    "Y": "C9 H9 N O2",
}
ALPHABET = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
N_TERM, C_TERM = "^", "$"
# Unimod is so dense that a rounded mass always has a rare neighbour, by chance.
_RARE_TOLERANCE = 1e-4
_SUBSTITUTION = "AA substitution"


def _atoms(formula: str) -> list[tuple[int, str, int]]:
    """The mass number (0 for the commonest), element and count of each term."""
    terms = re.findall(r"(\d*)([A-Z][a-z]?)(-?\d*)", formula)
    return [(int(number or 0), element, int(count or 1)) for number, element, count in terms]


def _atom_mass(number: int, element: str) -> float:
    if not number and element in _ELEMENTS:
        return _ELEMENTS[element]
    from pyteomics.mass import nist_mass

    return float(nist_mass[element][number][0])


def formula_mass(formula: str) -> float:
    """The mass of a formula such as `H-1 N-1 O 13C2`. An unknown atom is a KeyError."""
    return sum(_atom_mass(number, element) * count for number, element, count in _atoms(formula))


# Indexed by letter. B, X and Z stand for several residues and have no mass: 0.
RESIDUE_MASSES = tuple(formula_mass(_RESIDUE_FORMULAS.get(letter, "")) for letter in ALPHABET)


class Modification(NamedTuple):
    """An entry of Unimod. A site is a residue, N_TERM or C_TERM, or a terminus and a residue."""

    name: str
    unimod: int
    mass: float
    formula: str
    sites: tuple[str, ...]  # all that Unimod lists
    usual_sites: tuple[str, ...]  # those that it shows by default
    common_sites: str  # residues and termini where even a rounded mass earns this name
    classification: tuple[str, ...]
    losses: tuple[tuple[str, float], ...]  # neutral losses, each with its site
    aliases: tuple[str, ...]
    description: str

    @property
    def is_label(self) -> bool:
        """Whether it only exchanges isotopes, which leaves its site free to react."""
        net = Counter[str]()
        for _, element, count in _atoms(self.formula):
            net[element] += count
        return not any(net.values())


def _rows(name: str) -> list[list[str]]:
    lines = resources.files("peplik.conf").joinpath(name).read_text("utf-8").splitlines()
    return [line.split("\t") for line in lines if not line.startswith("#")][1:]


@functools.cache
def modifications() -> tuple[Modification, ...]:
    """All of them, in ascending mass."""
    common = {name: (sites, rest) for name, sites, *rest in _rows("modifications.tsv")}
    found = []
    for name, number, mass, formula, usual, rare, classes, lost, alias, text in _rows(
        "catalogue.tsv"
    ):
        common_sites, everyday = common.get(name, ("", []))
        losses = (each.split(":") for each in lost.split())
        found.append(
            Modification(
                name,
                int(number),
                float(mass),
                formula,
                tuple(f"{usual} {rare}".split()),
                tuple(usual.split()),
                common_sites,
                tuple(classes.split(";")),
                tuple((site, float(loss)) for site, loss in losses),
                (*" ".join(everyday).split(), *filter(None, [alias])),
                text,
            )
        )
    return tuple(sorted(found, key=lambda known: known.mass))


@functools.cache
def _by_name() -> dict[str, Modification]:
    # Later entries win: names over aliases, and common modifications over the rest.
    ordered = sorted(modifications(), key=lambda known: (bool(known.common_sites), -known.unimod))
    aliases = {alias.lower(): known for known in ordered for alias in known.aliases}
    names = {known.name.lower(): known for known in ordered}
    return aliases | names | {str(known.unimod): known for known in ordered}


def modification_named(name: str) -> Modification | None:
    """Look up a Unimod name, an alias, `U:Oxidation` or `UNIMOD:35`, in any letter case."""
    word = name.strip().lower()
    bare = re.sub(r"^(?:u|unimod):", "", word)
    return None if word.isdigit() else _by_name().get(bare)


def _within(mass: float, tolerance: float) -> tuple[Modification, ...]:
    known = modifications()
    first = bisect.bisect_left(known, mass - tolerance, key=lambda each: each.mass)
    return known[first : bisect.bisect_right(known, mass + tolerance, key=lambda each: each.mass)]


def modification_near(
    mass: float, site: str, tolerance: float = 1e-4, residue: str = ""
) -> Modification | None:
    """The name for a mass on a residue or a terminus, whose `residue` may tell names apart.

    It is the closest common modification within `tolerance` Da. Failing that it is any other but
    a substitution, if the mass is exact to four decimals.
    """
    end = site + residue if residue else None

    def rank(known: Modification) -> tuple[bool, float, bool, bool, int] | None:
        error, suits_residue = abs(known.mass - mass), end in known.sites
        is_common = site in known.common_sites or (suits_residue and bool(known.common_sites))
        is_rare = (suits_residue or site in known.sites) and error <= _RARE_TOLERANCE
        if not is_common and (not is_rare or known.classification == (_SUBSTITUTION,)):
            return None
        return (
            not is_common,
            round(error, 5),
            not suits_residue,
            not known.common_sites,
            known.unimod,
        )

    ranked = [(order, known) for known in _within(mass, tolerance) if (order := rank(known))]
    return min(ranked)[1] if ranked else None


def explain_shift(mass: float, residues: str = "", tolerance: float = 0.01) -> list[Modification]:
    """The modifications within `tolerance` Da of a mass shift, likeliest first.

    `residues` are where the shift was seen, likeliest first: letters, N_TERM and C_TERM. A name
    must suit one of them. Common modifications come first, and substitutions last.
    """

    def rank(known: Modification) -> tuple[int, int, float, int] | None:
        places = list(residues) or [site[-1] for site in known.sites]
        fits = []
        for order, place in enumerate(places):
            if place in known.common_sites:
                fits.append((0, order))
            elif any(site[-1] == place for site in known.sites):
                is_usual = bool(known.common_sites) or place in "".join(known.usual_sites)
                is_substitution = known.classification == (_SUBSTITUTION,)
                fits.append((3 if is_substitution else 1 if is_usual else 2, order))
        if not fits:
            return None
        tier, order = min(fits)
        return tier, order if residues else 0, round(abs(known.mass - mass), 4), known.unimod

    ranked = [(order, known) for known in _within(mass, tolerance) if (order := rank(known))]
    return [known for _, known in sorted(ranked)]

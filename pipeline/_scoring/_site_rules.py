"""Which modifications are variable and where they may sit, by the settings or by the results."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from peplik.conf._chemistry import ALPHABET, C_TERM, N_TERM, modification_near
from peplik.conf._presets import Plan
from peplik.kernels._arrays import Bools, Floats, Ints, Peptides, owners
from peplik.kernels._digest import MICRO, STOP
from peplik.pipeline._peptides import fixed_masses, variations_of

# A type of site is a place (a residue, the N-terminus, the C-terminus) and the letter there.
_LETTERS = STOP + 1
_PLACES = 3
_SAME_MASS = 0.006  # engines round masses, some to two decimals
_FIXED_SHARE, _MIN_FIXED = 0.97, 20
_MAX_KINDS = 40  # the commonest: the results of an open search list thousands of masses
_ALWAYS_ALLOWED = {"Phospho": "STY"}

SiteTally = Mapping[tuple[int, bool, float], int]
"""How often each type of site has each mass, apart for a peptide's first residue."""


class Sites(NamedTuple):
    """The N-terminus, the residues and the C-terminus of each of n peptides, end to end."""

    offsets: Ints  # (n + 1,)
    types: Ints
    masses: Floats  # of their modifications

    @classmethod
    def of(cls, peptides: Peptides) -> "Sites":
        offsets = peptides.offsets + 2 * np.arange(len(peptides.offsets))
        inner = np.arange(len(peptides.residues)) + 2 * owners(peptides.offsets) + 1
        types, masses = np.empty(offsets[-1], np.int64), np.empty(offsets[-1])
        types[inner], masses[inner] = peptides.residues, peptides.deltas
        first, last = offsets[:-1], offsets[1:] - 1
        types[first], masses[first] = _LETTERS + types[first + 1], peptides.n_term
        types[last], masses[last] = 2 * _LETTERS + types[last - 1], peptides.c_term
        return cls(offsets, types, masses)

    def peptides(self) -> Peptides:
        inner = self.types < _LETTERS
        return Peptides(
            self.offsets - 2 * np.arange(len(self.offsets)),
            self.types[inner].astype(np.uint8),
            self.masses[inner],
            self.masses[self.offsets[:-1]],
            self.masses[self.offsets[1:] - 1],
        )


class SiteRules(NamedTuple):
    """A kind of variable modification is a mass, less that of the fixed one that it displaces."""

    backgrounds: Floats  # (alternatives, types) what a site has without any: fixed ones, labels
    masses: Floats  # (kinds,)
    allowed: Bools  # (kinds, types)

    def classify(self, sites: Sites) -> tuple[Ints, Floats]:
        """For each site: its kind, -1 if it is free, or the count of kinds if it is of none.

        Also the mass that stays there when its modification moves away.
        """
        kinds, left = np.full(len(sites.types), len(self.masses)), sites.masses.copy()
        open_sites = np.arange(len(kinds))
        for kind, mass in enumerate([0.0, *self.masses], -1):
            for background in self.backgrounds:
                held = background[sites.types[open_sites]]
                fits = np.abs(sites.masses[open_sites] - held - mass) <= _SAME_MASS
                kinds[open_sites[fits]] = kind
                if kind >= 0:
                    left[open_sites[fits]] = held[fits]
                open_sites = open_sites[~fits]
        return kinds, left


def searched_site_rules(plan: Plan) -> SiteRules:
    """A modification of a protein's terminus may move away from it, but none may move there."""
    fixed, variations = fixed_masses(plan.fixed), variations_of(plan)
    backgrounds = [np.append(fixed.on_residue, fixed.on_terminus[:, end]) / MICRO for end in (0, 1)]
    allowed = defaultdict[float, Bools](lambda: np.zeros(_PLACES * _LETTERS, np.bool_))
    labels = []
    for rule, mass in enumerate((variations.masses / MICRO).tolist()):
        types = np.zeros((_PLACES, _LETTERS), np.bool_)
        types[variations.places[rule]] = variations.allowed[rule, 0]
        if variations.is_label[rule]:
            labels.append(mass * types.ravel())
        else:
            allowed[mass] |= types.ravel()
    return _rules([*backgrounds, *(backgrounds[0] + label for label in labels)], allowed)


def tally_sites(peptides: Peptides) -> SiteTally:
    sites = Sites.of(peptides)
    is_first = np.zeros(len(sites.types), np.int64)
    is_first[sites.offsets[:-1] + 1] = 1
    keys, counts = np.unique(2 * sites.types + is_first + 1j * sites.masses, return_counts=True)
    return {
        (int(key.real) // 2, bool(key.real % 2), key.imag): count
        for key, count in zip(keys.tolist(), counts.tolist(), strict=True)
    }


def listed_site_rules(tally: SiteTally, plan: Plan) -> SiteRules:
    """The rules that other engines seem to have searched with, and the variable ones in `plan`.

    A mass that is only ever on a first residue is one of the terminus, so it is not spread.
    """
    stated = searched_site_rules(plan)
    fixed = np.array([_fixed_mass(tally, each, stated) for each in range(_PLACES * _LETTERS)])
    backgrounds = [fixed]
    allowed = dict(zip(stated.masses.tolist(), stated.allowed.copy(), strict=True))
    for (site, is_first, mass), _ in sorted(tally.items(), key=lambda each: (-each[1], each[0])):
        place, letter = divmod(site, _LETTERS)
        added = round(mass - fixed[site], 6)
        if mass == 0 or abs(added) <= _SAME_MASS:
            continue
        known = modification_near(added, (ALPHABET[letter], N_TERM, C_TERM)[place], _SAME_MASS)
        if known and known.is_label:
            backgrounds.append(np.where(np.arange(len(fixed)) == site, mass, fixed))
            continue
        kind = next((each for each in allowed if abs(each - added) <= _SAME_MASS), added)
        if kind not in allowed and len(allowed) >= _MAX_KINDS:
            continue
        types = allowed.setdefault(kind, np.zeros(len(fixed), np.bool_))
        types[site] |= not is_first
        for other in _ALWAYS_ALLOWED.get(known.name, "") if known else "":
            types[ALPHABET.index(other)] = True
    return _rules(backgrounds, allowed)


def _fixed_mass(tally: SiteTally, site: int, stated: SiteRules) -> float:
    """The mass that nearly all such sites have. Termini count together, whatever their residue."""
    masses = Counter[float]()
    for (other, _, mass), count in tally.items():
        if other == site or other // _LETTERS == site // _LETTERS > 0:
            masses[mass] += count
    mass = max(sorted(masses), key=masses.__getitem__, default=0.0)
    count = sum(count for other, count in masses.items() if abs(other - mass) <= _SAME_MASS)
    if abs(mass - stated.backgrounds[0, site]) <= _SAME_MASS:
        return mass
    is_variable = (stated.allowed[:, site] & (np.abs(stated.masses - mass) <= _SAME_MASS)).any()
    is_fixed = count >= max(_MIN_FIXED, _FIXED_SHARE * masses.total()) and not is_variable
    return mass if is_fixed else 0.0


def _rules(backgrounds: list[Floats], allowed: Mapping[float, Bools]) -> SiteRules:
    table = np.array(list(allowed.values()), np.bool_).reshape(-1, _PLACES * _LETTERS)
    return SiteRules(np.array(backgrounds), np.array(list(allowed), np.float64), table)

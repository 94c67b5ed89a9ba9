"""Fixed modifications: applying them, and finding those that a file leaves unstated."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from peplik.conf._chemistry import (
    ALPHABET,
    C_TERM,
    N_TERM,
    RESIDUE_MASSES,
    modification_near,
    modifications,
)
from peplik.kernels._arrays import Floats, Peptides, owners

AVERAGE_MASSES = {
    **{"A": 71.0788, "C": 103.1388, "D": 115.0886, "E": 129.1155, "F": 147.1766, "G": 57.0519},
    **{"H": 137.1411, "I": 113.1594, "J": 113.1594, "K": 128.1741, "L": 113.1594, "M": 131.1926},
    **{"N": 114.1038, "O": 237.3018, "P": 97.1167, "Q": 128.1307, "R": 156.1875, "S": 87.0782},
    **{"T": 101.1051, "U": 150.0388, "V": 99.1326, "W": 186.2132, "Y": 163.1760},
    **{N_TERM: 1.00794, C_TERM: 17.00734},
}
_AVERAGE_EXCESS = np.array([AVERAGE_MASSES.get(each, 0) for each in ALPHABET]) - RESIDUE_MASSES
_WATER_EXCESS = 0.0047
_SITES = N_TERM + ALPHABET
_ALKYLATIONS = ("Carbamidomethyl", "Carboxymethyl", "Methylthio", "Propionamide", "Nethylmaleimide")
_LABELS = ("TMT6plex", "TMTpro", "TMT2plex", "TMT", "iTRAQ4plex", "iTRAQ8plex", "Dimethyl")
_SILAC = (  # lysine's label, and arginine's
    *(("Label:13C(6)15N(2)", "Label:13C(6)15N(4)"), ("Label:2H(4)", "Label:13C(6)")),
    *(("Label:13C(6)", "Label:13C(6)"), ("Label:13C(6)", "Label:13C(6)15N(4)")),
    *(("Label:13C(6)15N(2)", "Label:13C(6)"), ("Label:13C(6)15N(2)", ""), ("Label:13C(6)", "")),
)
_DIMETHYL = ("Dimethyl", "Dimethyl:2H(4)", "Dimethyl:2H(6)13C(2)")
_MAX_FITTED = 6


class FixedMod(NamedTuple):
    """A fixed modification of another engine's search. `mass` is the shift in Da."""

    site: str  # a residue, N_TERM or C_TERM
    mass: float
    end: str = ""  # N_TERM or C_TERM, for a residue that is modified only there


def with_fixed(peptides: Peptides, mods: Sequence[FixedMod], stacked: bool) -> Peptides:
    """Add `mods` everywhere if `stacked`, and otherwise only where no modification stands."""
    deltas, n_term, c_term = peptides.deltas.copy(), peptides.n_term.copy(), peptides.c_term.copy()
    for site, mass, end in mods:
        if site == N_TERM:
            n_term += mass * (stacked | (peptides.n_term == 0))
        elif site == C_TERM:
            c_term += mass * (stacked | (peptides.c_term == 0))
        else:
            places = np.flatnonzero(peptides.residues == ALPHABET.index(site))
            if end:
                ends = peptides.offsets[:-1] if end == N_TERM else peptides.offsets[1:] - 1
                places = places[np.isin(places, ends)]
            deltas[places] += mass * (stacked | (peptides.deltas[places] == 0))
    return peptides._replace(deltas=deltas, n_term=n_term, c_term=c_term)


def average_excess(peptides: Peptides) -> Floats:
    """Each peptide's average mass less its monoisotopic one, modifications aside."""
    excess = _AVERAGE_EXCESS[peptides.residues]
    sums = np.bincount(owners(peptides.offsets), excess, len(peptides.n_term))
    return sums.astype(np.float64) + _WATER_EXCESS


def usual_fixed() -> Iterator[tuple[FixedMod, ...]]:
    """The common alkylations, amine labels and their combinations, the simplest first."""
    masses = {known.name: known.mass for known in modifications()}
    alkylations = [(FixedMod("C", masses[name]),) for name in _ALKYLATIONS]
    labels = [(FixedMod(N_TERM, masses[name]), FixedMod("K", masses[name])) for name in _LABELS]
    for label, alkylation in itertools.product([(), *labels], [(), *alkylations]):
        yield (*label, *alkylation)


def isotope_labels() -> tuple[tuple[FixedMod, ...], ...]:
    """The channels of SILAC and of dimethyl labelling, of which a peptide bears one."""
    masses = {known.name: known.mass for known in modifications()}
    channels = [zip("KR", names, strict=True) for names in _SILAC]
    channels += [zip((N_TERM, "K"), (name, name), strict=True) for name in _DIMETHYL]
    return tuple(
        tuple(FixedMod(site, masses[name]) for site, name in channel if name)
        for channel in channels
    )


def fit_fixed(peptides: Peptides, missing: Floats, tolerance: Floats) -> tuple[FixedMod, ...]:
    """The fewest sites whose masses account for what is `missing` from nine peptides in ten.

    Sites join one at a time by least squares. Each needs ten peptides, so that a fit is evidence.
    """
    count = len(missing)
    sites = np.zeros((count, len(_SITES)))
    sites[:, 0] = 1
    np.add.at(sites, (owners(peptides.offsets), peptides.residues.astype(np.int64) + 1), 1)

    def fit(columns: list[int]) -> tuple[Floats, Floats]:
        rows = np.arange(count)
        for _ in range(3):  # refit without the worst tenth
            masses = np.linalg.lstsq(sites[rows][:, columns], missing[rows])[0]
            errors = np.abs(missing - sites[:, columns] @ masses)
            rows = np.argsort(errors, kind="stable")[: count - count // 10]
        return masses.astype(np.float64), errors

    chosen: list[int] = []
    for _ in range(min(_MAX_FITTED, count // 10)):
        free = [column for column in range(len(_SITES)) if column not in chosen]
        chosen.append(min(free, key=lambda column: np.sum(fit([*chosen, column])[1] ** 2)))
        masses, errors = fit(chosen)
        if np.mean(errors <= tolerance) >= 0.9:
            return tuple(
                FixedMod(_SITES[column], nearest_named(mass, _SITES[column]))
                for column, mass in zip(chosen, masses, strict=True)
                if abs(mass) > 0.1
            )
    return ()


def nearest_named(mass: float, site: str) -> float:
    """A mass that was worked out from reported ones, without its rounding noise."""
    known = modification_near(mass, site, 0.006)
    return known.mass if known else round(float(mass), 4)

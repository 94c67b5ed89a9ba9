"""Masses that many loci lack and that no list names. Each locus votes for what would explain it."""

from itertools import combinations

import numpy as np

from peplik.conf._chemistry import ALPHABET, N_TERM, Modification, explain_shift
from peplik.conf._settings import Settings
from peplik.kernels._arrays import Bools, Bytes, Floats, Ints
from peplik.kernels._digest import STOP
from peplik.kernels._sequence_tags import FLANK
from peplik.pipeline._scoring._diagnosis._explanation import Explained, Probe, chemistry_of

_RANGE = (-100.0, 600.0)
_MIN_VOTES = 5
_PROPOSALS = 3
_MAX_LETTERS = 3
_MIN_HELD = 0.85  # of the voters, that must have a site for it to be the one


def unknown_fixed(probe: Probe, settings: Settings, letter: str, on_n_term: bool) -> list[float]:
    """Likely masses on every `letter`, and maybe every N-terminus, on top of `settings`."""
    rows = np.flatnonzero(~probe.is_decoy)
    end = probe.sides.measured[rows]
    flanks = probe.sides.residues[rows, end]
    lacking = probe.sides.mass[rows, None] - _side_masses(flanks, end, settings)
    sites = np.cumsum(flanks == ALPHABET.index(letter), axis=1) + on_n_term * (end == 0)[:, None]
    row, length = np.nonzero((sites > 0) & np.isfinite(lacking))
    masses = lacking[row, length] / sites[row, length]
    voters = probe.spectrum[rows[row]]
    return [mass for mass, _ in _peaks(masses, voters, _width(probe))]


def unknown_variable(probe: Probe, settings: Settings, explained: Explained) -> list[str]:
    """Modifications for the loci of which one side adds up, and the other lacks some mass."""
    sides, cuts = probe.sides, chemistry_of(settings).cuts
    is_done = np.isin(probe.spectrum, probe.spectrum[explained.rows])
    rows = np.repeat(np.flatnonzero(~probe.is_decoy & ~is_done), 2)
    if not len(rows):
        return []
    end = np.arange(len(rows)) % 2
    flanks, is_measured = sides.residues[rows, end], end == sides.measured[rows]
    observed = np.where(is_measured, sides.mass[rows], (sides.total - sides.mass)[rows])
    reach = sides.reach[rows] + sides.total_reach[rows] * ~is_measured
    last, beyond = flanks[:, :-1], flanks[:, 1:]
    is_cut = np.where((end == 0)[:, None], cuts[beyond, last], cuts[last, beyond]) | (
        beyond == STOP
    )
    lacking = np.where(
        is_cut, observed[:, None] - _side_masses(flanks, end, settings)[:, :-1], np.nan
    )
    adds_up = (np.abs(lacking) <= reach[:, None]).any(axis=1)
    row, length = np.nonzero(np.isfinite(lacking) & adds_up[np.arange(len(rows)) ^ 1, None])
    held = np.zeros((len(row), STOP + 1), np.bool_)
    vote, place = np.nonzero(np.arange(FLANK) <= length[:, None])
    held[vote, flanks[row[vote], place]] = True

    frequencies = np.bincount(flanks.ravel(), minlength=STOP + 1) / np.sum(flanks != STOP)

    rules, width = [], float(np.median(reach)) / 2
    for mass, votes in _peaks(lacking[row, length], probe.spectrum[rows[row]], width):
        places = [("", _likely_residues(held[votes], length[votes] + 1, frequencies))]
        if np.mean(end[row[votes]] == 0) >= _MIN_HELD:
            firsts = np.bincount(flanks[row[votes], length[votes]])
            is_one = bool(firsts.max() >= _MIN_HELD * len(votes))
            places.append((N_TERM, ALPHABET[firsts.argmax()] * is_one))
        for terminus, letters in filter(any, places):
            sites = {terminus + letter for letter in letters} or {terminus}
            named = explain_shift(mass, terminus or letters, min(width / 2, 0.01))
            name = next((_name(each) for each in named if sites <= {*each.sites}), round(mass, 4))
            rules.append(f"{name}@{'N-term ' * bool(terminus)}{letters}".strip())
    return rules


def _name(known: Modification) -> str | float:
    """Its mass alone where the name would mislead, as a cross-linker's does for a lost water."""
    is_odd = {*known.classification} <= {"Cross-link", "Other"}
    return round(known.mass, 4) if is_odd else known.name


def _likely_residues(held: Bools, lengths: Ints, frequencies: Floats) -> str:
    """The few letters of which the voters hold one least by chance. Empty if chance will do."""
    best, most = "", 0.0
    seen = np.flatnonzero(held[:, : len(ALPHABET)].any(axis=0)).tolist()
    for size in range(1, min(_MAX_LETTERS, len(seen)) + 1):
        sets = np.array(list(combinations(seen, size)))
        chance = 1 - (1 - frequencies[sets].sum(axis=1).clip(1e-3, 0.9)) ** lengths[:, None]
        chance = chance.clip(max=_MIN_HELD)
        ratios = np.where(
            held[:, sets].any(axis=2), _MIN_HELD / chance, (1 - _MIN_HELD) / (1 - chance)
        )
        nats = np.log(ratios).sum(axis=0) - np.log(len(sets))
        if nats.max() > most:
            best, most = "".join(ALPHABET[code] for code in sets[nats.argmax()]), float(nats.max())
    return "".join(sorted(best))


def _width(probe: Probe) -> float:
    return 0.015 if probe.resolved else 0.3


def _side_masses(flanks: Bytes, end: Ints, settings: Settings) -> Floats:
    """(loci, FLANK): the mass of a side that ends at each residue, or NaN beyond the protein."""
    chemistry = chemistry_of(settings)
    masses = np.where(chemistry.residues > 0, chemistry.residues, np.nan)[flanks]
    sums: Floats = np.cumsum(masses, axis=1) + chemistry.termini[end[:, None], 0, flanks]
    return sums


def _peaks(masses: Floats, voters: Ints, width: float) -> list[tuple[float, Ints]]:
    """The masses that most voters are within `width` of, each with its votes."""
    kept = np.flatnonzero((masses > _RANGE[0]) & (masses < _RANGE[1]) & (np.abs(masses) > 3.5))
    order = kept[np.argsort(masses[kept], kind="stable")]
    first, stop = (np.searchsorted(masses[order], masses[order] + way * width) for way in (-1, 1))
    crowd, found = stop - first, list[tuple[float, Ints]]()
    while len(found) < _PROPOSALS and crowd.max(initial=0) >= _MIN_VOTES:
        top = int(crowd.argmax())
        votes = order[first[top] : stop[top]]
        crowd[np.abs(masses[order] - masses[order[top]]) < 3 * width] = 0
        if len(np.unique(voters[votes])) >= _MIN_VOTES:
            found.append((round(float(np.median(masses[votes])), 4), votes))
    return found

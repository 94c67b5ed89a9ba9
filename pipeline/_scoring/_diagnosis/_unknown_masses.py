"""Masses that many loci lack and that no list names. Each locus votes for what would explain it."""

import numpy as np

from peplik.conf._chemistry import ALPHABET, N_TERM, modification_near
from peplik.conf._settings import Settings
from peplik.kernels._arrays import Bytes, Floats, Ints
from peplik.kernels._digest import STOP
from peplik.kernels._sequence_tags import FLANK
from peplik.pipeline._scoring._diagnosis._explanation import Explained, Probe, chemistry_of

_RANGE = (-100.0, 600.0)
_MIN_VOTES = 5
_PROPOSALS = 3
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
    """Modifications for the loci whose measured side is explained, and whose other side is not."""
    sides, ends = probe.sides, explained.ends
    rows = np.flatnonzero(
        ~probe.is_decoy & ~np.isin(probe.spectrum, probe.spectrum[explained.rows])
    )
    rows = rows[ends.lengths[rows, sides.measured[rows]] > 0]
    end = 1 - sides.measured[rows]
    flanks, cuts = sides.residues[rows, end], chemistry_of(settings).cuts
    rest = sides.total[rows] - ends.masses[rows, 1 - end]
    lacking = (rest[:, None] - _side_masses(flanks, end, settings))[:, :-1]
    last, beyond = flanks[:, :-1], flanks[:, 1:]
    is_cut = np.where((end == 0)[:, None], cuts[beyond, last], cuts[last, beyond]) | (
        beyond == STOP
    )
    row, length = np.nonzero(is_cut & np.isfinite(lacking))
    rules = []
    width = float(np.median(sides.total_reach)) / 2 if len(rows) else 0.0
    for mass, votes in _peaks(lacking[row, length], probe.spectrum[rows[row]], width):
        held = _shares_held(flanks[row[votes]], length[votes])
        enriched = np.flatnonzero(
            (held >= _MIN_HELD) & (held > _shares_held(flanks[row], length) + 0.3)
        )
        sites = [(ALPHABET[code], "") for code in enriched]
        if np.mean(end[row[votes]] == 0) >= _MIN_HELD:
            firsts = np.bincount(flanks[row[votes], length[votes]])
            sites.append(
                (N_TERM, ALPHABET[firsts.argmax()] * bool(firsts.max() >= _MIN_HELD * len(votes)))
            )
        for site, first in sites:
            named = modification_near(mass, site, min(width / 2, 0.01), first)
            if named and not {site, site + first} & {*named.sites}:
                named = None  # It is the name of one terminal residue's.
            place = f"N-term {first}".strip() if site == N_TERM else site
            rules.append(f"{named.name if named else round(mass, 4)}@{place}")
    return rules


def _shares_held(flanks: Bytes, last: Ints) -> Floats:
    """For each letter, the share of these sides that hold it."""
    held = np.zeros((len(flanks), STOP + 1))
    row, place = np.nonzero(np.arange(FLANK) <= last[:, None])
    held[row, flanks[row, place]] = 1
    shares: Floats = held.mean(axis=0)[:STOP]
    return shares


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

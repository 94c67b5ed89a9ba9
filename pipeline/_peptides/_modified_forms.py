"""Modification rules as the kernels' tables, and the peptides that their forms stand for."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from peplik.conf._chemistry import ALPHABET, C_TERM, N_TERM
from peplik.conf._errors import InputError
from peplik.conf._modifications import Rule, check_fixed, fixed_at
from peplik.conf._presets import Plan
from peplik.kernels._arrays import Bools, Floats, Ints, Peptides, owners
from peplik.kernels._decoys import decoy_sources
from peplik.kernels._digest import BEFORE_PROTEIN_END, INSIDE_PROTEIN, MICRO, STOP, PeptideTable
from peplik.kernels._forms import C_TERM_SLOT, MAX_RULES, N_TERM_SLOT, Variations

MAX_COMBINATIONS = 2000
_PLACES = ("", N_TERM, C_TERM)  # in the order of the kernel's ON_RESIDUE, ON_N_TERM and ON_C_TERM


class FixedMasses(NamedTuple):
    """Micro-Daltons. Termini are by end (N, C), by whether it is the protein's, and by residue."""

    on_residue: Ints  # (27,)
    on_terminus: Ints  # (2, 2, 27)
    displaced: Ints  # (2, 2, 27) what the terminal modification takes off the terminal residue


class _Change(NamedTuple):
    """What a variable modification does to a site that has its fixed ones. See `Variations`."""

    mass: int
    place: int
    is_label: bool
    takes_residue: bool
    displaced: int


def micro(masses: Floats) -> Ints:
    return np.rint(masses * MICRO).astype(np.int64)


def _total(rules: list[Rule]) -> int:
    return sum(round(rule.mass * MICRO) for rule in rules)


def _off_side_chain(terminal: list[Rule], fixed: tuple[Rule, ...], residue: str) -> int:
    """The fixed mass that these terminal modifications displace from the terminal residue."""
    rings = [rule for rule in terminal if rule.takes_side_chain(residue)]
    held = fixed_at(fixed, "", residue, False)
    return _total([each for each in held if any(map(each.competes_with, rings))])


@functools.cache
def fixed_masses(rules: tuple[Rule, ...]) -> FixedMasses:
    check_fixed(rules)
    on_residue = np.zeros(STOP + 1, np.int64)
    on_terminus, displaced = np.zeros((2, 2, 2, STOP + 1), np.int64)
    for code, residue in enumerate(ALPHABET):
        on_residue[code] = _total(fixed_at(rules, "", residue, False))
        for side, ends_protein in itertools.product(range(2), range(2)):
            held = fixed_at(rules, _PLACES[side + 1], residue, bool(ends_protein))
            on_terminus[side, ends_protein, code] = _total(held)
            displaced[side, ends_protein, code] = _off_side_chain(held, rules, residue)
    return FixedMasses(on_residue, on_terminus, displaced)


def _change(rule: Rule, fixed: tuple[Rule, ...], residue: str, ends_protein: bool) -> _Change:
    held = fixed_at(fixed, rule.end, residue, ends_protein)
    kept = [each for each in held if not rule.competes_with(each)]
    # A modification that is given as both fixed and variable may be there or not.
    after = kept if rule.name and rule.name in {each.name for each in held} else [*kept, rule]
    displaced = _off_side_chain(after, fixed, residue) - _off_side_chain(held, fixed, residue)
    mass = _total(after) - _total(held) - displaced
    place = _PLACES.index(rule.end)
    return _Change(mass, place, rule.is_label, rule.takes_side_chain(residue), displaced)


def variations_of(plan: Plan) -> Variations:
    return _variations(plan.fixed, plan.variable, plan.settings.max_variable_mods)


@functools.cache
def _variations(fixed: tuple[Rule, ...], variable: tuple[Rule, ...], max_mods: int) -> Variations:
    allowed: dict[_Change, Bools] = {}
    seen = set()
    for rule, ends_protein, residue in itertools.product(variable, (False, True), ALPHABET):
        if rule.fits(rule.end, residue, ends_protein):
            change = _change(rule, fixed, residue, ends_protein)
            if not any(other.fits("", residue, False) for other in variable):
                change = change._replace(takes_residue=False)  # Nothing else wants it.
            # Two names for one mass on one site would make twin candidates.
            outcome = (change.mass, change.place, residue, ends_protein)
            if change.mass and outcome not in seen:
                seen.add(outcome)
                sites = allowed.setdefault(change, np.zeros((2, STOP + 1), np.bool_))
                sites[int(ends_protein), ALPHABET.index(residue)] = True
    changes = sorted(allowed)
    size = math.comb(len(changes) + max_mods, max_mods)
    if len(changes) > MAX_RULES or size > MAX_COMBINATIONS:
        raise InputError(
            f"--variable-mod: {len(changes)} modifications, up to {max_mods} on a peptide, make "
            f"{size:,} combinations. The limits are {MAX_RULES} "
            f"modifications and {MAX_COMBINATIONS:,} combinations: lower --max-variable-mods"
        )
    combinations = [
        (*chosen, *[-1] * (max_mods - count))
        for count in range(max_mods + 1)
        for chosen in itertools.combinations_with_replacement(range(len(changes)), count)
        if not any(changes[rule].place and chosen.count(rule) > 1 for rule in chosen)
    ]
    table = np.array(combinations, np.int64).reshape(len(combinations), max_mods)
    columns = np.array(changes, np.int64).reshape(len(changes), len(_Change._fields)).T.copy()
    masses, places, is_label, takes_residue, displaced = columns
    sites = np.array([allowed[each] for each in changes], np.bool_).reshape(-1, 2, STOP + 1)
    return Variations(
        masses,
        places,
        sites,
        (sites.any(axis=1) << np.arange(STOP + 1)).sum(axis=1),
        is_label.astype(np.bool_),
        takes_residue.astype(np.bool_),
        displaced,
        table,
        np.append(masses, 0)[table].sum(axis=1),
    )


def spell_out(table: PeptideTable, forms: Ints, plan: Plan) -> tuple[Peptides, Ints]:
    """The peptide that each row and form stands for, and its count of variable modifications."""
    fixed, variations = fixed_masses(plan.fixed), variations_of(plan)
    deltas = fixed.on_residue[table.residues]
    ends = np.stack([table.offsets[:-1], table.offsets[1:] - 1])
    ends_protein = np.stack([table.flags & INSIDE_PROTEIN, table.flags & BEFORE_PROTEIN_END]) == 0
    site = (np.arange(2)[:, None], ends_protein.astype(np.int64), table.residues[ends])
    termini, displaced = fixed.on_terminus[site], fixed.displaced[site]
    count = np.zeros(len(forms), np.int64)
    for depth in range(variations.combinations.shape[1]):
        rule, slot = np.divmod((forms >> (1 + 10 * depth)) & 1023, 64)
        mass, taken = (
            np.append(0, variations.masses)[rule],
            np.append(0, variations.displaced)[rule],
        )
        is_terminal = slot == np.array([[N_TERM_SLOT], [C_TERM_SLOT]])
        termini += (mass + taken) * is_terminal
        displaced += taken * is_terminal
        inside = (rule > 0) & (slot < N_TERM_SLOT)
        deltas[ends[0, inside] + slot[inside]] += mass[inside]
        count += rule > 0
    sources = np.empty(len(deltas), np.int64)
    decoy_sources(table.offsets, table.decoys, sources)
    sources = np.where((forms & 1 == 1)[owners(table.offsets)], sources, np.arange(len(deltas)))
    deltas = deltas[sources]
    deltas[ends] -= displaced
    return Peptides(table.offsets, table.residues[sources], deltas / MICRO, *termini / MICRO), count

"""From settings to the tables that the digestion and shortlist kernels read, and digestion."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from peplik.conf._chemistry import ALPHABET, RESIDUE_MASSES
from peplik.conf._enzymes import ENZYMES
from peplik.conf._errors import InputError
from peplik.conf._modifications import Rule
from peplik.conf._presets import Plan
from peplik.kernels._arrays import WATER, Bools, Bytes, Floats, Ints
from peplik.kernels._digest import (
    MICRO,
    STOP,
    Digestion,
    Occurrences,
    PeptideTable,
    collapse,
    digest,
    empty_occurrences,
)
from peplik.kernels._shortlist import MAX_RULES, Variations

# In the order of the kernel's ON_RESIDUE, ON_N_TERM, ON_C_TERM and ON_PROTEIN_N_TERM.
PLACES = ("", "N-term", "C-term", "Protein N-term")
MAX_COMBINATIONS = 2000


def cleavage_table(enzyme: str) -> Bools:
    cuts = np.zeros((STOP + 1, STOP + 1), np.bool_)
    cuts[:STOP, :STOP] = [[ENZYMES[enzyme].cuts(a, b) for b in ALPHABET] for a in ALPHABET]
    return cuts


def fixed_masses(rules: Sequence[Rule]) -> Floats:
    """The fixed modification at each of PLACES, by residue."""
    masses = np.zeros((len(PLACES), STOP + 1))
    for rule in rules:
        masses[PLACES.index(rule.terminus), _allowed(rule)] += rule.mass
    return masses


def digestion_of(plan: Plan) -> Digestion:
    on_residue, n_term, c_term, protein_n_term = fixed_masses(plan.fixed)
    bare = np.array([*RESIDUE_MASSES, 0.0])
    if ((bare > 0) & (bare + on_residue < 1)).any():
        raise InputError("--fixed-mod: a modification takes away more than its residue weighs")
    settings = plan.settings
    return Digestion(
        cleavage_table(settings.enzyme),
        _micro(np.where(bare > 0, bare + on_residue, 0.0)),
        _micro(n_term),
        _micro(c_term + WATER),
        _micro(protein_n_term),
        settings.missed_cleavages,
        settings.min_length,
        settings.max_length,
        ("none", "semi", "full").index(settings.specificity),
    )


def variations_of(plan: Plan) -> Variations:
    rules, max_mods = plan.variable, plan.settings.max_variable_mods
    size = math.comb(len(rules) + max_mods, max_mods)
    if len(rules) > MAX_RULES or size > MAX_COMBINATIONS:
        raise InputError(
            f"--variable-mod: {len(rules)} modifications, up to {max_mods} on a peptide, make "
            f"{size:,} combinations. The limits are {MAX_RULES} "
            f"modifications and {MAX_COMBINATIONS:,} combinations: lower --max-variable-mods"
        )
    combinations = [
        (*chosen, *[-1] * (max_mods - count))
        for count in range(max_mods + 1)
        for chosen in itertools.combinations_with_replacement(range(len(rules)), count)
        if not any(rules[rule].terminus and chosen.count(rule) > 1 for rule in chosen)
    ]
    table = np.array(combinations, np.int64).reshape(len(combinations), max_mods)
    masses = _micro(np.array([rule.mass for rule in rules]))
    return Variations(
        masses,
        np.array([PLACES.index(rule.terminus) for rule in rules], np.int64),
        np.array([_allowed(rule) for rule in rules], np.bool_).reshape(len(rules), STOP + 1),
        table,
        np.append(masses, 0)[table].sum(axis=1),
    )


def digest_proteins(
    offsets: Ints, residues: Bytes, first_protein: int, digestion: Digestion
) -> tuple[PeptideTable, int]:
    """The distinct peptides, and how many were dropped for want of a mass."""
    found = empty_occurrences(len(residues) // 3)
    count, massless = digest(offsets, residues, digestion, found)
    if count > len(found.keys):
        found = empty_occurrences(count)
        digest(offsets, residues, digestion, found)
    found = Occurrences._make(column[:count] for column in found)
    return _distinct(found, residues, first_protein + np.arange(len(offsets) - 1)), massless


def merge_tables(parts: Sequence[PeptideTable]) -> PeptideTable:
    """One table from several, which may be `row_range` views."""
    residue_base = np.cumsum([0, *(len(part.residues) for part in parts)])
    protein_base = np.cumsum([0, *(len(part.proteins) for part in parts)])
    offsets = [part.offsets + base for part, base in zip(parts, residue_base, strict=False)]
    lists = [part.protein_offsets + base for part, base in zip(parts, protein_base, strict=False)]
    starts = np.concatenate([*(each[:-1] for each in offsets), residue_base[-1:]])
    list_starts = np.concatenate([*(each[:-1] for each in lists), protein_base[-1:]])
    found = Occurrences(
        np.concatenate([part.keys for part in parts]),
        np.concatenate([part.flags for part in parts]),
        starts[:-1],
        starts[1:],
        list_starts[:-1],
        list_starts[1:],
    )
    residues = np.concatenate([part.residues for part in parts])
    return _distinct(found, residues, np.concatenate([part.proteins for part in parts]))


def row_range(table: PeptideTable, first: int, stop: int) -> PeptideTable:
    """A copy of some rows, which keeps nothing of `table` in memory."""
    offsets, lists = table.offsets[first : stop + 1], table.protein_offsets[first : stop + 1]
    return PeptideTable(
        table.keys[first:stop].copy(),
        table.flags[first:stop].copy(),
        offsets - offsets[0],
        table.residues[offsets[0] : offsets[-1]].copy(),
        lists - lists[0],
        table.proteins[lists[0] : lists[-1]].copy(),
    )


def _distinct(found: Occurrences, residues: Bytes, proteins: Ints) -> PeptideTable:
    size = len(found.keys)
    out = PeptideTable(
        np.empty(size, np.int64),
        np.empty(size, np.uint8),
        np.zeros(size + 1, np.int64),
        np.empty(found.stops.sum() - found.starts.sum(), np.uint8),
        np.zeros(size + 1, np.int64),
        np.empty(found.protein_stops.sum() - found.protein_starts.sum(), np.int64),
    )
    count = collapse(found, residues, proteins, np.argsort(found.keys), out)
    return PeptideTable(
        out.keys[:count],
        out.flags[:count],
        out.offsets[: count + 1],
        out.residues[: out.offsets[count]],
        out.protein_offsets[: count + 1],
        out.proteins[: out.protein_offsets[count]],
    )


def _allowed(rule: Rule) -> Bools:
    return np.array([not rule.residues or letter in rule.residues for letter in f"{ALPHABET}*"])


def _micro(masses: Floats) -> Ints:
    return np.rint(masses * MICRO).astype(np.int64)

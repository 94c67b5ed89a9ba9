"""Proteins into tables of distinct peptides, each with its decoy."""

import functools
import itertools
import re
from collections.abc import Sequence

import numpy as np

from peplik.conf._chemistry import ALPHABET, RESIDUE_MASSES
from peplik.conf._enzymes import parse_enzyme
from peplik.conf._errors import InputError
from peplik.conf._presets import Plan
from peplik.kernels._arrays import WATER, Bools, Bytes, Ints, gather
from peplik.kernels._decoys import NO_DECOY, choose_decoys
from peplik.kernels._digest import (
    STOP,
    Digestion,
    Occurrences,
    PeptideTable,
    collapse,
    digest,
    empty_occurrences,
)
from peplik.kernels._forms import ROW
from peplik.pipeline._peptides._modified_forms import fixed_masses, micro

# From this length on, only repeats such as AAAAAAK lack a decoy: too few to move the FDR.
_MIN_LENGTH_WITHOUT_DECOY = 7


@functools.cache
def cleavage_table(enzyme: str, with_patterns: bool = True) -> Bools:
    """By a residue and the next. Of a rule that looks further, it holds what two residues show."""
    cuts = np.zeros((STOP + 1, STOP + 1), np.bool_)
    for each in parse_enzyme(enzyme):
        if with_patterns or not each.pattern:
            cuts[:STOP, :STOP] |= np.array([[each.cuts(a, b) for b in ALPHABET] for a in ALPHABET])
    return cuts


def _cuts_by_pattern(offsets: Ints, residues: Bytes, digestion: Digestion) -> Bools:
    """Whether a regular expression cuts before each residue."""
    is_cut = np.zeros(len(residues) + 1, np.bool_)
    for pattern in map(re.compile, digestion.patterns.tobytes().decode().splitlines()):
        text = (residues + np.uint8(ord("A"))).tobytes().decode()
        for start, stop in itertools.pairwise(offsets.tolist()):
            is_cut[[start + found.end() for found in pattern.finditer(text[start:stop])]] = True
    return is_cut


def digestion_of(plan: Plan) -> Digestion:
    fixed = fixed_masses(plan.fixed)
    bare = micro(np.array([*RESIDUE_MASSES, 0.0]))
    if ((bare > 0) & (bare + fixed.on_residue < micro(np.ones(1)))).any():
        raise InputError("--fixed-mod: a modification takes away more than its residue weighs")
    n_term, c_term = fixed.on_terminus - fixed.displaced
    settings = plan.settings
    patterns = "\n".join(each.pattern for each in parse_enzyme(settings.enzyme) if each.pattern)
    cuts = cleavage_table(settings.enzyme)
    return Digestion(
        cleavage_table(settings.enzyme, with_patterns=False),
        np.frombuffer(patterns.encode(), np.uint8).copy(),
        bool(cuts.sum(axis=0).var() > cuts.sum(axis=1).var()),
        np.where(bare > 0, bare + fixed.on_residue, 0),
        n_term,
        c_term + micro(np.array(WATER)),
        settings.missed_cleavages,
        settings.min_length,
        settings.max_length,
        ("none", "semi", "full").index(settings.specificity),
    )


def digest_proteins(
    offsets: Ints, residues: Bytes, first_protein: int, digestion: Digestion
) -> tuple[PeptideTable, int]:
    """The distinct peptides, and how many were dropped for want of a mass."""
    found = empty_occurrences(len(residues) // 3)
    is_cut = _cuts_by_pattern(offsets, residues, digestion)
    work = np.empty((np.diff(offsets).max(initial=0) + 1, 3), np.int64)
    count, massless = digest(offsets, residues, is_cut, digestion, work, found)
    if count > len(found.keys):
        found = empty_occurrences(count)
        digest(offsets, residues, is_cut, digestion, work, found)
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
        table.decoys[first:stop].copy(),
        table.letters[first:stop].copy(),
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
        np.zeros(size, np.uint8),
        np.zeros(size, np.int64),
        np.zeros(size + 1, np.int64),
        np.empty(found.stops.sum() - found.starts.sum(), np.uint8),
        np.zeros(size + 1, np.int64),
        np.empty(found.protein_stops.sum() - found.protein_starts.sum(), np.int64),
    )
    # A column at a time, the cache misses overlap.
    order = np.argsort(found.keys)
    count = collapse(Occurrences._make(each.take(order) for each in found), residues, proteins, out)
    return PeptideTable(
        out.keys[:count],
        out.flags[:count],
        out.decoys[:count],
        out.letters[:count],
        out.offsets[: count + 1],
        out.residues[: out.offsets[count]],
        out.protein_offsets[: count + 1],
        out.proteins[: out.protein_offsets[count]],
    )


def with_decoys(table: PeptideTable, digestion: Digestion) -> tuple[PeptideTable, int]:
    """Choose the decoys of a table that holds every peptide of its masses.

    A short peptide whose permutations are all taken is dropped, since no decoy would stand for its
    false matches. Return the table, and how many were dropped.
    """
    claimed = np.zeros(2 * len(table.keys) + 1, np.int64)
    choose_decoys(table, digestion.keeps_first, np.zeros(ROW, np.int64), claimed)
    dropped = (table.decoys == NO_DECOY) & (np.diff(table.offsets) < _MIN_LENGTH_WITHOUT_DECOY)
    if dropped.any():
        table = take_rows(table, np.flatnonzero(~dropped))
    return table, int(dropped.sum())


def take_rows(table: PeptideTable, rows: Ints) -> PeptideTable:
    offsets, residues = gather(table.offsets, rows)
    lists, proteins = gather(table.protein_offsets, rows)
    return PeptideTable(
        table.keys[rows],
        table.flags[rows],
        table.decoys[rows],
        table.letters[rows],
        offsets,
        table.residues[residues],
        lists,
        table.proteins[proteins],
    )

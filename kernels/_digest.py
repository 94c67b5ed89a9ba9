"""Digestion into a table of distinct peptides, sorted by mass.

A peptide's key is its mass in micro-Daltons above a hash of its sequence with I = L. Integer
masses make every ordering of the same residues equally heavy, so sorting by key brings repeats
together, and a target that equals a decoy is one binary search away.
"""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Bools, Bytes, Ints
from peplik.kernels._jit import helper, kernel

MICRO = 1_000_000
HASH_BITS = 29
MAX_MASS = 16_000  # Da: what fits in a key
STOP = 26
_I, _J, _L, _M = (ord(letter) - ord("A") for letter in "IJLM")

# A peptide's flags. Where it occurs twice, the smaller value is the likelier origin.
MISSED_MASK = 0x0F
INSIDE_PROTEIN = 0x10
RAGGED = 0x20  # an end that the enzyme did not make
BEFORE_PROTEIN_END = 0x40
_BITS = INSIDE_PROTEIN | RAGGED | BEFORE_PROTEIN_END


class Digestion(NamedTuple):
    """Masses are in micro-Daltons, by residue, with fixed modifications added."""

    cuts: Bools  # (27, 27) between a residue and the next
    patterns: Bytes  # text: regular expressions for further cuts, a line each
    keeps_first: bool  # whether the enzyme chooses a peptide's first residue, not its last
    masses: Ints  # (27,) 0 where a letter has no mass
    n_term: Ints  # (2, 27) by whether the peptide starts a protein, and by first residue
    c_term: Ints  # (2, 27) likewise for its end, water included
    missed_cleavages: int
    min_length: int
    max_length: int
    enzymatic_ends: int


class Occurrences(NamedTuple):
    """Peptides as spans of a residue array and of a protein array, repeats included."""

    keys: Ints
    flags: Bytes
    starts: Ints
    stops: Ints
    protein_starts: Ints
    protein_stops: Ints


class PeptideTable(NamedTuple):
    keys: Ints  # (n,) ascending
    flags: Bytes  # (n,)
    decoys: Bytes  # (n,) which permutation is its decoy: see `_decoys`
    offsets: Ints  # (n + 1,)
    residues: Bytes
    protein_offsets: Ints  # (n + 1,)
    proteins: Ints


@helper
def first_at_least(keys: Ints, key: int) -> int:
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) >> 1
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def leucine(residue: int) -> int:
    return _L if residue in (_I, _J) else residue


@helper
def extend_hash(state: int, residue: int) -> int:
    return (state * 1_000_003 + leucine(residue) + 1) & 0x7FF_FFFF_FFFF


@helper
def key_of(mass: int, state: int) -> int:
    return (mass << HASH_BITS) | ((state ^ (state >> 14)) & ((1 << HASH_BITS) - 1))


@kernel
def digest(
    offsets: Ints, residues: Bytes, is_cut: Bools, rules: Digestion, out: Occurrences
) -> tuple[int, int]:
    """Fill `out` as far as it goes. Return the peptides found, and those that have no mass.

    `is_cut` marks the residues that a pattern cuts before, and gains those of `rules.cuts`.
    """
    for at in range(1, len(residues)):
        is_cut[at] |= rules.cuts[residues[at - 1], residues[at]]
    found = massless = 0
    for protein in range(len(offsets) - 1):
        first, end = offsets[protein], offsets[protein + 1]
        for start in range(first, end):
            head = residues[start]
            if head == STOP:
                first = start + 1
                continue
            at_protein_start = start == first or (start == first + 1 and residues[first] == _M)
            clean_start = at_protein_start or is_cut[start]
            if not clean_start and rules.enzymatic_ends == 2:
                continue
            mass = rules.n_term[int(at_protein_start), head]
            state = missed = 0
            has_mass = True
            for stop in range(start + 1, min(end, start + rules.max_length) + 1):
                last = residues[stop - 1]
                has_mass &= rules.masses[last] > 0
                mass += rules.masses[last]
                state = extend_hash(state, last)
                at_end = stop == end or residues[stop] == STOP
                clean_end = at_end or is_cut[stop]
                ends = int(clean_start) + int(clean_end)
                if stop - start >= rules.min_length and ends >= rules.enzymatic_ends:
                    total = mass + rules.c_term[int(at_end), last]
                    if not has_mass or not 0 < total < MAX_MASS * MICRO:
                        massless += 1
                    else:
                        if found < len(out.keys):
                            out.keys[found] = key_of(total, state)
                            out.flags[found] = (
                                min(missed, MISSED_MASK)
                                | (0 if at_protein_start else INSIDE_PROTEIN)
                                | (0 if ends == 2 else RAGGED)
                                | (0 if at_end else BEFORE_PROTEIN_END)
                            )
                            out.starts[found], out.stops[found] = start, stop
                            out.protein_starts[found] = protein
                            out.protein_stops[found] = protein + 1
                        found += 1
                missed += clean_end
                if at_end or (missed > rules.missed_cleavages and rules.enzymatic_ends > 0):
                    break
    return found, massless


@helper
def _compare(residues: Bytes, start: int, stop: int, kept: Bytes, at: int, end: int) -> int:
    """2 if the sequences differ with I = L. Otherwise -1, 0 or 1 by their spelling."""
    if stop - start != end - at:
        return 2
    order = 0
    for step in range(stop - start):
        ours, theirs = residues[start + step], kept[at + step]
        if leucine(ours) != leucine(theirs):
            return 2
        if order == 0 and ours != theirs:
            order = -1 if ours < theirs else 1
    return order


@kernel
def collapse(
    found: Occurrences, residues: Bytes, proteins: Ints, order: Ints, out: PeptideTable
) -> int:
    """Copy peptides to `out` by ascending key (`order`), merging repeats. Return how many."""
    count = 0
    for rank in range(len(order)):
        leader = order[rank]
        if leader < 0:
            continue
        at = out.offsets[count]
        end = at + found.stops[leader] - found.starts[leader]
        listed = out.protein_offsets[count]
        out.keys[count], out.flags[count] = found.keys[leader], found.flags[leader]
        for later in range(rank, len(order)):
            row = order[later]
            if row < 0:
                continue
            if found.keys[row] != found.keys[leader]:
                break
            start, stop = found.starts[row], found.stops[row]
            relation = (
                -1 if later == rank else _compare(residues, start, stop, out.residues, at, end)
            )
            if relation == 2:
                continue
            # The first spelling in the alphabet is kept, so that the order of ties is immaterial.
            if relation < 0:
                for step in range(stop - start):
                    out.residues[at + step] = residues[start + step]
            either = out.flags[count] & found.flags[row] & _BITS
            out.flags[count] = either | min(
                out.flags[count] & MISSED_MASK, found.flags[row] & MISSED_MASK
            )
            for member in range(found.protein_starts[row], found.protein_stops[row]):
                out.proteins[listed] = proteins[member]
                listed += 1
            order[later] = -1
        count += 1
        out.offsets[count], out.protein_offsets[count] = end, listed
    return count


def empty_occurrences(size: int) -> Occurrences:
    keys, *spans = (np.empty(size, np.int64) for _ in range(5))
    return Occurrences(keys, np.empty(size, np.uint8), *spans)

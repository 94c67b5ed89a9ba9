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
_HASH_BASE, _HASH_MASK = 1_000_003, 2**43 - 1
_HASH_POWERS = np.array([pow(_HASH_BASE, length, _HASH_MASK + 1) for length in range(64)])
_TOO_HEAVY = 2 * MAX_MASS * MICRO  # stands for a residue that has no mass
_MERGED = -1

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
    letters: Ints  # (n,) a bit for each residue that it holds; 32 higher, for each held twice
    offsets: Ints  # (n + 1,)
    residues: Bytes
    protein_offsets: Ints  # (n + 1,)
    proteins: Ints


@helper
def leucine(residue: int) -> int:
    return _L if residue in (_I, _J) else residue


@helper
def extend_hash(state: int, residue: int) -> int:
    return (state * _HASH_BASE + leucine(residue) + 1) & _HASH_MASK


@helper
def key_of(mass: int, state: int) -> int:
    return (mass << HASH_BITS) | ((state ^ (state >> 14)) & ((1 << HASH_BITS) - 1))


@helper
def _survey(chain: Bytes, is_cut: Bools, rules: Digestion, work: Ints) -> None:
    """Fill `work` with the mass and the hash before each bond, and with the next cut after it."""
    mass = state = 0
    work[0, 0] = work[0, 1] = 0
    for at in range(len(chain)):
        residue = chain[np.uint64(at)]
        mass += rules.masses[residue] if rules.masses[residue] else _TOO_HEAVY
        state = extend_hash(state, residue)
        work[np.uint64(at + 1), 0], work[np.uint64(at + 1), 1] = mass, state
    next_cut = len(chain)
    for at in range(len(chain) - 1, 0, -1):
        bond = np.uint64(at)
        work[bond, 2] = next_cut
        if is_cut[bond] | rules.cuts[chain[np.uint64(at - 1)], chain[bond]]:
            next_cut = at
    work[0, 2] = next_cut


@kernel
def digest(
    offsets: Ints, residues: Bytes, is_cut: Bools, rules: Digestion, work: Ints, out: Occurrences
) -> tuple[int, int]:
    """Fill `out` as far as it goes. Return the peptides found, and those that have no mass.

    `is_cut` marks the residues that a pattern cuts before. `work` is (longest protein + 1, 3).
    """
    found = massless = protein = first = 0
    while first < len(residues):
        while offsets[protein + 1] <= first:
            protein += 1
        end = first
        while end < offsets[protein + 1] and residues[np.uint64(end)] != STOP:
            end += 1
        chain, size = residues[first:end], end - first
        _survey(chain, is_cut[first:end], rules, work)
        start = 0
        while start < size:
            starts_protein = start == 0 or (start == 1 and chain[0] == _M)
            clean_start = starts_protein or work[start - 1, 2] == start
            stop, missed = start, 0
            while stop < size and (missed <= rules.missed_cleavages or rules.enzymatic_ends == 0):
                next_cut = work[stop, 2]
                stop = next_cut if clean_start < rules.enzymatic_ends else stop + 1
                if stop - start > rules.max_length:
                    break
                if stop - start >= rules.min_length:
                    mass = work[stop, 0] - work[start, 0]
                    mass += rules.n_term[int(starts_protein), chain[start]]
                    mass += rules.c_term[int(stop == size), chain[stop - 1]]
                    is_weighed = 0 < mass < MAX_MASS * MICRO
                    if is_weighed and found < len(out.keys):
                        state = work[stop, 1] - work[start, 1] * _HASH_POWERS[stop - start]
                        out.keys[found] = key_of(mass, state & _HASH_MASK)
                        out.flags[found] = (
                            min(missed, MISSED_MASK)
                            | (0 if starts_protein else INSIDE_PROTEIN)
                            | (0 if clean_start and stop == next_cut else RAGGED)
                            | (0 if stop == size else BEFORE_PROTEIN_END)
                        )
                        out.starts[found], out.stops[found] = first + start, first + stop
                        out.protein_starts[found], out.protein_stops[found] = protein, protein + 1
                    found += is_weighed
                    massless += not is_weighed
                missed += stop == next_cut
            any_start = rules.enzymatic_ends < 2 or (start == 0 and chain[0] == _M)
            start = start + 1 if any_start else work[start, 2]
        first = end + (end < offsets[protein + 1])
    return found, massless


@helper
def _compare(ours: Bytes, theirs: Bytes) -> int:
    """2 if the sequences differ with I = L. Otherwise -1, 0 or 1 by their spelling."""
    if len(ours) != len(theirs):
        return 2
    order = 0
    for step in range(len(ours)):
        if ours[step] != theirs[step]:
            if leucine(ours[step]) != leucine(theirs[step]):
                return 2
            if order == 0:
                order = -1 if ours[step] < theirs[step] else 1
    return order


@helper
def _copy(source: Bytes, target: Bytes) -> None:
    for step in range(len(source)):
        target[step] = source[step]


@kernel
def collapse(found: Occurrences, residues: Bytes, proteins: Ints, out: PeptideTable) -> int:
    """Copy peptides in ascending key to `out`, merging repeats, and return how many.

    The keys in `found` are overwritten.
    """
    count = at = listed = 0
    for leader in range(len(found.keys)):
        key, flags = found.keys[leader], int(np.int64(found.flags[leader]))
        if key < 0:
            continue
        kept = out.residues[at : at + found.stops[leader] - found.starts[leader]]
        row = leader
        while row < len(found.keys) and found.keys[row] in (key, _MERGED):
            sequence = residues[found.starts[row] : found.stops[row]]
            relation = -1 if row == leader else _compare(sequence, kept)
            if relation != 2 and found.keys[row] != _MERGED:
                # The first spelling in the alphabet is kept, so the order of ties is immaterial.
                if relation < 0:
                    _copy(sequence, kept)
                missed = min(flags & MISSED_MASK, found.flags[row] & MISSED_MASK)
                flags = flags & found.flags[row] & _BITS | missed
                for member in range(found.protein_starts[row], found.protein_stops[row]):
                    out.proteins[listed] = proteins[member]
                    listed += 1
                found.keys[row] = _MERGED
            row += 1
        out.keys[count], out.flags[count] = key, flags
        count += 1
        at += len(kept)
        out.offsets[count], out.protein_offsets[count] = at, listed
    return count


def empty_occurrences(size: int) -> Occurrences:
    keys, *spans = (np.empty(size, np.int64) for _ in range(5))
    return Occurrences(keys, np.empty(size, np.uint8), *spans)

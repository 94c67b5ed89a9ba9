"""One decoy for each indexed target: a permutation of it that is no other candidate.

A byte for each peptide names the permutation. It is nearly always the reversal between the two
end residues. Where that is a target, which is common in short peptides, it is a shuffle between
them, or failing that a shuffle that also moves the end residue that the enzyme does not choose.
"""

import numpy as np

from peplik.kernels._arrays import Bytes, Ints
from peplik.kernels._bisection import first_at_least
from peplik.kernels._digest import HASH_BITS, PeptideTable, extend_hash, key_of
from peplik.kernels._jit import helper, kernel

REVERSED, NO_DECOY = 0, 255
_MOVES_FIRST, _MOVES_LAST = 55, 155  # the first codes of those shuffles


@helper
def decoy_order(code: int, length: int, order: Ints) -> None:
    """`order[n]` becomes the position in the target of the decoy's nth residue."""
    for position in range(length):
        order[position] = length - 1 - position
    order[0], order[length - 1] = 0, length - 1
    if code == REVERSED:
        return
    first = 0 if _MOVES_FIRST <= code < _MOVES_LAST else 1
    state = code * 0x9E37_79B1 & 0x7FFF_FFFF
    for position in range(length - (1 if code >= _MOVES_LAST else 2), first, -1):
        state = ((state ^ (state >> 15)) * 0x2C1B_3C6D + 1) & 0x7FFF_FFFF
        other = first + (state >> 8) % (position - first + 1)
        order[position], order[other] = order[other], order[position]


@helper
def _is_among(keys: Ints, key: int) -> bool:
    place = first_at_least(keys, 0, len(keys), key)
    return bool(place < len(keys) and keys[place] == key)


@helper
def _claim(claimed: Ints, key: int) -> bool:
    """Add `key` to a hash set. Return whether it is new."""
    place = key % len(claimed)
    while claimed[place] != 0 and claimed[place] != key:
        place = (place + 1) % len(claimed)
    is_new = bool(claimed[place] == 0)
    claimed[place] = key
    return is_new


@kernel
def choose_decoys(table: PeptideTable, keep_first: bool, order: Ints, claimed: Ints) -> None:
    """Fill `table.decoys` and `table.letters`. `claimed` is zeroed, and longer than the table."""
    stop = 0
    rivals = table.keys[:0]
    for row in range(len(table.keys)):
        mass = table.keys[row] >> HASH_BITS
        if row == stop:
            while stop < len(table.keys) and table.keys[stop] >> HASH_BITS == mass:
                stop += 1
            rivals = table.keys[row:stop]
        start, length = table.offsets[row], table.offsets[row + 1] - table.offsets[row]
        state = once = twice = 0
        for step in range(length):
            opposite = step if step in (0, length - 1) else length - 1 - step
            residue = int(np.int64(table.residues[np.uint64(start + opposite)]))
            state = extend_hash(state, residue)
            twice |= once & 1 << residue
            once |= 1 << residue
        table.decoys[row], table.letters[row] = REVERSED, twice << 32 | once
        if not _is_among(rivals, key_of(mass, state)):
            continue
        table.decoys[row] = NO_DECOY
        for code in range(1, NO_DECOY):
            if code >= _MOVES_FIRST and keep_first != (code >= _MOVES_LAST):
                continue
            decoy_order(code, length, order)
            state = mirrored = 0
            for step in range(length):
                opposite = step if step in (0, length - 1) else length - 1 - step
                state = extend_hash(state, table.residues[start + order[step]])
                mirrored = extend_hash(mirrored, table.residues[start + order[opposite]])
            # The reversal of a target is that target's decoy.
            key = key_of(mass, state)
            is_free = not (_is_among(rivals, key) or _is_among(rivals, key_of(mass, mirrored)))
            if is_free and _claim(claimed, key):
                table.decoys[row] = code
                break


@kernel
def decoy_sources(offsets: Ints, codes: Bytes, sources: Ints) -> None:
    """For each residue of each decoy, the flat position of the target's residue that it is."""
    for row in range(len(codes)):
        order = sources[offsets[row] : offsets[row + 1]]
        decoy_order(codes[row], len(order), order)
        for position in range(len(order)):
            order[position] += offsets[row]

"""Where peptides lie in proteins, with I, J and L as one residue."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peplik.kernels._arrays import Bools, Bytes, Ints
from peplik.kernels._digest import STOP
from peplik.kernels._jit import helper, kernel

_I, _J, _L = (ord(letter) - ord("A") for letter in "IJL")
# The sum of these over a stretch tells its composition.
_WEIGHTS = np.array([pow(7, 100 + letter, 2**32 - 5) for letter in range(STOP + 1)], np.uint32)
_WEIGHTS[[_I, _J]] = _WEIGHTS[_L]
_BLOCK = 128
_Sums = NDArray[np.uint32]


class Sequences(NamedTuple):
    """Peptides or proteins, end to end."""

    offsets: Ints  # (n + 1,)
    residues: Bytes  # 0 for A to 25 for Z, and STOP


@helper
def _is_end(protein: Bytes, at: int, cuts: Bools) -> bool:
    if at == 0 or at == len(protein):
        return True
    left, right = protein[at - 1], protein[at]
    return bool(left == STOP or right == STOP or cuts[left, right])


@helper
def _next_match(lows: _Sums, highs: _Sums, total: np.uint32, start: int) -> int:
    """The first place from `start` where the two differ by `total`, or -1."""
    for block in range(start, len(highs), _BLOCK):
        low, high, matches = lows[block:], highs[block : block + _BLOCK], np.uint32(0)
        for at in range(len(high)):  # With no exit, this loop vectorises.
            matches |= np.uint32(np.uint32(high[at] - low[at]) == total)
        for at in range(len(high) if matches else 0):
            if np.uint32(high[at] - low[at]) == total:
                return block + at
    return -1


@helper
def _place(
    peptide: Bytes, protein: Bytes, sums: _Sums, in_order: bool, cuts: Bools, covered: Bools
) -> int:
    length, best, most_ends, total = len(peptide), -1, -1, 0
    for at in range(length):
        total += _WEIGHTS[peptide[at]]
    start, highs = -1, sums[length : len(protein) + 1]
    while length > 0:
        start = _next_match(sums, highs, np.uint32(total & 0xFFFF_FFFF), start + 1)
        if start < 0:
            break
        differences = 0
        for at in range(length if in_order else 0):
            differences += _WEIGHTS[protein[start + at]] != _WEIGHTS[peptide[at]]
        if differences:
            continue
        for at in range(start, min(start + length, len(covered))):
            covered[at] = True
        # The second residue starts a protein that has lost its methionine.
        ends = int(start == 1 or _is_end(protein, start, cuts))
        ends += _is_end(protein, start + length, cuts)
        if ends > most_ends:
            best, most_ends = start, ends
    return best


class Pairs(NamedTuple):
    """Peptides to be found, each in one protein. It is quickest in order of protein."""

    peptide: Ints
    protein: Ints
    is_decoy: Bools


@kernel
def locate(
    pairs: Pairs,
    peptides: Sequences,
    proteins: Sequences,
    cuts: Bools,
    sums: _Sums,
    covered: Bools,
    starts: Ints,
) -> None:
    """`starts` becomes the offset of each pair's peptide in its protein, or -1.

    Of several places it is the first with the most ends that `cuts` allows. A decoy permutes a
    target, so it lies where its residues do, in any order. `sums` is zeroed scratch, longer than
    any protein. `covered` is empty, or has an entry for each residue of `proteins`, and then every
    place is marked in it.
    """
    for pair in range(len(starts)):
        row, number = pairs.peptide[pair], pairs.protein[pair]
        first, stop = proteins.offsets[number], proteins.offsets[number + 1]
        protein = proteins.residues[first:stop]
        if pair == 0 or number != pairs.protein[pair - 1]:
            total = 0
            for at in range(len(protein)):
                total += _WEIGHTS[protein[at]]
                sums[at + 1] = total & 0xFFFF_FFFF
        peptide = peptides.residues[peptides.offsets[row] : peptides.offsets[row + 1]]
        in_order = not pairs.is_decoy[pair]
        starts[pair] = _place(peptide, protein, sums, in_order, cuts, covered[first:stop])

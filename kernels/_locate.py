"""Where peptides lie in proteins, with I, J and L as one residue."""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Bools, Bytes, Ints
from peplik.kernels._jit import helper, kernel

_A, _I, _J, _L = b"AIJL"
# Any other character is a stop, and ends a protein.
_STOP = 26
_CODES = np.full(256, _STOP, np.uint8)
_CODES[_A : _A + _STOP] = np.arange(_STOP)
# The sum of these over a stretch tells its composition.
_WEIGHTS = np.array([pow(7, 100 + letter, 2**55 - 55) for letter in range(256)], np.int64)
_WEIGHTS[[_I, _J]] = _WEIGHTS[_L]


class Texts(NamedTuple):
    """Sequences in ASCII, end to end."""

    offsets: Ints  # (n + 1,)
    letters: Bytes


@helper
def _is_end(protein: Bytes, at: int, cuts: Bools) -> bool:
    if at == 0 or at == len(protein):
        return True
    left, right = _CODES[protein[at - 1]], _CODES[protein[at]]
    return bool(left == _STOP or right == _STOP or cuts[left, right])


@helper
def _place(peptide: Bytes, protein: Bytes, in_order: bool, cuts: Bools, covered: Bools) -> int:
    length, best, most_ends = len(peptide), -1, -1
    if not 0 < length <= len(protein):
        return best
    surplus = 0
    for at in range(length):
        surplus += _WEIGHTS[protein[at]] - _WEIGHTS[peptide[at]]
    for start in range(len(protein) - length + 1):
        if start:
            surplus += _WEIGHTS[protein[start + length - 1]] - _WEIGHTS[protein[start - 1]]
        if surplus:
            continue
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
        if most_ends == 2 and not len(covered):
            break
    return best


@kernel
def locate(
    peptides: Texts,
    proteins: Texts,
    protein: Ints,
    is_decoy: Bools,
    cuts: Bools,
    covered: Bools,
    starts: Ints,
) -> None:
    """`starts[n]` becomes the offset of peptide n in `protein[n]`, or -1.

    Of several places it is the first with the most ends that `cuts` allows. A decoy permutes a
    target, so it lies where its residues do, in any order. `covered` is empty, or has an entry for
    each letter of `proteins`, and then every place is marked in it.
    """
    for pair in range(len(starts)):
        first, stop = proteins.offsets[protein[pair]], proteins.offsets[protein[pair] + 1]
        starts[pair] = _place(
            peptides.letters[peptides.offsets[pair] : peptides.offsets[pair + 1]],
            proteins.letters[first:stop],
            not is_decoy[pair],
            cuts,
            covered[first:stop],
        )

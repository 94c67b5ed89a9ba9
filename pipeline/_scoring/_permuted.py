"""Permuted peptides: competitors of a best hit that share its mass and half of its fragments.

A wrong peptide often matches one end of the true one, and then scores no better than they do.
They also give a spectrum with few candidates, or just one, something to be compared with.
"""

import numpy as np

from peplik.kernels._arrays import Ints, Peptides, owners
from peplik.kernels._digest import leucine

# The stretches that are reversed, as shares of the residues before the last.
_STRETCHES = np.array([(0.0, 0.5), (0.25, 0.75), (0.5, 1.0)])
PERMUTATIONS = len(_STRETCHES)
_LETTERS = np.array([leucine(residue) + 1 for residue in range(26)], np.uint64)


def permuted(peptides: Peptides) -> Peptides:
    """PERMUTATIONS in a row for each of `peptides`. Modifications move with their residues."""
    count = len(peptides.n_term)
    copies = peptides.take(np.repeat(np.arange(count), PERMUTATIONS))
    bounds = np.tile(_STRETCHES, (count, 1)) * (np.diff(copies.offsets) - 1)[:, None]
    owner = owners(copies.offsets)
    first = (copies.offsets[:-1] + np.floor(bounds[:, 0]).astype(np.int64))[owner]
    stop = (copies.offsets[:-1] + np.ceil(bounds[:, 1]).astype(np.int64))[owner]
    place = np.arange(len(owner))
    source = np.where((place >= first) & (place < stop), first + stop - 1 - place, place)
    return copies._replace(residues=copies.residues[source], deltas=copies.deltas[source])


def sequence_hashes(peptides: Peptides) -> Ints:
    """Equal for peptides that differ only in their modifications, or in I and L."""
    owner = owners(peptides.offsets)
    place = np.arange(len(owner)) - peptides.offsets[owner]
    powers = np.cumprod(np.full(place.max(initial=0) + 1, 0x9E37_79B9_7F4A_7C15, np.uint64))
    running = np.append(np.uint64(0), np.cumsum(_LETTERS[peptides.residues] * powers[place]))
    return np.diff(running[peptides.offsets]).view(np.int64)

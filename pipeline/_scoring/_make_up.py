"""What a peptide's sequence alone says of how readily a run would show it."""

import numpy as np

from peplik.kernels._arrays import Bools, Floats, Ints, Peptides, owners
from peplik.kernels._digest import leucine
from peplik.pipeline._peptides import residue_counts
from peplik.pipeline._scoring._discriminant import RESIDUES

_LETTERS = np.array([leucine(residue) for residue in range(26)], np.uint8)


def make_up(peptides: Peptides, charges: Ints) -> dict[str, Floats]:
    """Features of the score, by name."""
    count, owner, letters = len(charges), owners(peptides.offsets), _LETTERS[peptides.residues]
    first, last = peptides.offsets[:-1], peptides.offsets[1:] - 1

    def is_any(residues: str) -> Bools:
        return np.isin(letters, [ord(residue) - ord("A") for residue in residues])

    # Trypsin is slow beside an acid, and at either end of a peptide.
    is_hindered = np.roll(is_any("DE"), 1) | np.roll(is_any("DEP"), -1)
    is_hindered[first] = is_hindered[last - 1] = True
    is_hindered[last] = False
    counts = residue_counts(peptides._replace(residues=letters))
    shares = counts / np.sqrt(np.diff(peptides.offsets))[:, None]
    return {
        "ends_in_lysine": is_any("K")[last] * 1.0,
        "hindered_cleavages": np.bincount(owner, is_hindered & is_any("KR"), count) * 1.0,
        "mobile_protons": np.abs(charges - 1.0 - np.bincount(owner, is_any("HKR"), count)),
        **{f"share_of_{each}": shares[:, ord(each) - ord("A")] for each in RESIDUES},
    }

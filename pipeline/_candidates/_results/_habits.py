"""Missed cleavages and variable modifications, where the search's settings are not known."""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Bools, Ints, Peptides, owners

_K, _R = (ord(letter) - ord("A") for letter in "KR")
_TRYPTIC_SHARE = 0.6
_FIXED_SHARE = 0.97
_MAX_COUNT = 100


class Habits(NamedTuple):
    """Counts that show a search's enzyme and fixed modifications. They add, field by field.

    Both arrays have an entry for each of 26 residues, then for the N- and the C-terminus.
    """

    seen: Ints
    modified: Ints
    basic_ends: int

    @classmethod
    def of(cls, peptides: Peptides) -> "Habits":
        count, ends = len(peptides.n_term), (peptides.n_term, peptides.c_term)
        modified = np.bincount(peptides.residues[peptides.deltas != 0], minlength=26)
        return cls(
            np.append(np.bincount(peptides.residues, minlength=26), [count, count]),
            np.append(modified, [np.count_nonzero(end) for end in ends]),
            int(_basic(peptides)[peptides.offsets[1:] - 1].sum()),
        )

    def traits(self, peptides: Peptides) -> tuple[Ints, Ints]:
        """Each peptide's missed cleavages and variable modifications.

        K and R count even before P: reversal turns KP into PK, and decoys must count alike.
        """
        owner, count, basic = owners(peptides.offsets), len(peptides.n_term), _basic(peptides)
        missed = np.bincount(owner[basic], minlength=count) - basic[peptides.offsets[1:] - 1]
        missed *= self.basic_ends >= _TRYPTIC_SHARE * self.seen[-1]
        is_variable = self.modified < _FIXED_SHARE * np.maximum(self.seen, 1)
        places = (peptides.deltas != 0) & is_variable[peptides.residues]
        variable = np.bincount(owner[places], minlength=count)
        for end, counts in zip((peptides.n_term, peptides.c_term), is_variable[-2:], strict=True):
            variable += (end != 0) & counts
        return np.minimum(missed, _MAX_COUNT), np.minimum(variable, _MAX_COUNT)


def _basic(peptides: Peptides) -> Bools:
    return np.asarray((peptides.residues == _K) | (peptides.residues == _R))

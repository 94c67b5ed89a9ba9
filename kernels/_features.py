"""What the intensity network is told of each row of the ion table, as sparse inputs.

An input is a feature's index and its value. Much is the same all along a peptide, or changes
little from one bond to the next, so it is stated once and then carried: see `Inputs`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peplik.kernels._arrays import WATER, Floats, Floats32, Ints, Peptides
from peplik.kernels._jit import helper, kernel
from peplik.kernels._residues import NETWORK_TOKENS, is_basic_label, network_token_of

Indices = NDArray[np.int32]

_K, _BEFORE, _AFTER, _PHOSPHO_S, _PHOSPHO_T = map(NETWORK_TOKENS.index, "K^$st")
_GROUPS = ("R", "K", "H", "P", "DEst", "STm", "NQC", "FILMVWYy", "AG^$")
_GROUP_COUNT = len(_GROUPS)
_GROUP_OF = np.array([next(i for i, g in enumerate(_GROUPS) if t in g) for t in NETWORK_TOKENS])
_GROUP_SCALE = np.array([1.0, 1.0, 1.0, 0.5, 0.4, 0.3, 0.3, 0.2, 0.2])
_WINDOW = 8
_TOKENS = len(NETWORK_TOKENS)

# The number of values that each categorical input takes, in the order in which they are filled.
_BOND_LEVELS = {
    **{f"window{k}": _TOKENS for k in range(_WINDOW)},
    "from_start": 10,
    "from_end": 10,
    "after_basic": 8,
    "before_basic": 8,
    "phosphates": 9,
    "basic_split": 64,
}
_PEPTIDE_LEVELS = {
    "first": _TOKENS,
    "last": _TOKENS,
    "charge": 5,
    "over_arginines": 5,
    "over_basic": 6,
    "second": _TOKENS,
    "last_but_one": _TOKENS,
    "length": 16,
    "capped": 2,
}
_NUMBERS = {"composition": 2 * _GROUP_COUNT, "sizes": 5, "mz": 1, "masses": 2, "energy": 1}
_SIZES = _BOND_LEVELS | _PEPTIDE_LEVELS | _NUMBERS
_STARTS = np.cumsum([0, *_SIZES.values()])
FEATURES = int(_STARTS[-1])
FEATURE_ROWS = {name: range(_STARTS[i], _STARTS[i + 1]) for i, name in enumerate(_SIZES)}
_COMPOSITION, _SIZE, _MZ, _MASS, ENERGY = (FEATURE_ROWS[name].start for name in _NUMBERS)
CATEGORICAL_FEATURES = _COMPOSITION
_BOND_CATEGORIES, _PEPTIDE_CATEGORIES = len(_BOND_LEVELS), len(_PEPTIDE_LEVELS)
CARRIED = 2
BOND_INPUTS = CARRIED + _BOND_CATEGORIES + 7
PEPTIDE_INPUTS = _PEPTIDE_CATEGORIES + _GROUP_COUNT + 3


class Inputs(NamedTuple):
    """A row sees its peptide's inputs, its own, and the first `CARRIED` of each earlier row's."""

    offsets: Ints  # (n + 1,) the rows of each peptide
    peptide_index: Indices  # (n, PEPTIDE_INPUTS) the last is the energy, at 0
    peptide_value: Floats32
    bond_index: Indices  # (rows, BOND_INPUTS)
    bond_value: Floats32


@helper
def _amount(count: int, group: int) -> float:
    return float(min(count * _GROUP_SCALE[group], 3.0))


@helper
def _clip(value: float, highest: float) -> float:
    """So that a peptide unlike any in the training data gets no wild answer."""
    return max(0.0, min(value, highest))


@kernel
def fill_inputs(peptides: Peptides, charges: Ints, masses: Floats, out: Inputs) -> None:
    """`masses` are those of the modified residues."""
    tokens = np.empty(len(masses) + _WINDOW, np.int32)
    in_b, in_y = np.empty(_GROUP_COUNT, np.int64), np.empty(_GROUP_COUNT, np.int64)
    for peptide in range(len(charges)):
        first = peptides.offsets[peptide]
        length = peptides.offsets[peptide + 1] - first
        charge, left = charges[peptide], peptides.n_term[peptide]
        total = left + peptides.c_term[peptide] + WATER
        for group in range(_GROUP_COUNT):
            in_b[group] = in_y[group] = 0
        for i in range(4):
            tokens[i], tokens[length + 4 + i] = _BEFORE, _AFTER
        phosphates = 0
        for i in range(length):
            token = network_token_of(peptides.residues[first + i], peptides.deltas[first + i])
            tokens[4 + i] = token
            in_y[_GROUP_OF[token]] += 1
            phosphates += (token == _PHOSPHO_S) | (token == _PHOSPHO_T)
            total += masses[first + i]
        # An acyl group on the N-terminus acts as one more residue: it lets b1 form.
        capped = 1 if left > 41 else 0
        last_basic = -99
        if capped:
            tokens[3] = _K if is_basic_label(left) else 0
            in_b[_GROUP_OF[tokens[3]]] += 1
            last_basic = -1 if tokens[3] == _K else -99

        index, value = out.peptide_index[peptide], out.peptide_value[peptide]
        index[0], index[1], index[2] = tokens[4 - capped], tokens[3 + length], min(charge - 1, 4)
        index[3] = max(0, min(charge - in_y[0] + 1, 4))
        index[4] = max(0, min(charge - in_y[0] - in_b[1] - in_y[1] - in_y[2] + 2, 5))
        index[5], index[6] = tokens[5 - capped], tokens[2 + length]
        index[7], index[8] = min(max(length - 5, 0) // 2, 15), capped
        for k in range(_PEPTIDE_CATEGORIES):
            index[k] += _STARTS[_BOND_CATEGORIES + k]
            value[k] = 1.0
        for group in range(_GROUP_COUNT):
            index[_PEPTIDE_CATEGORIES + group] = _COMPOSITION + 2 * group + 1
            value[_PEPTIDE_CATEGORIES + group] = _amount(in_y[group], group)
        group = _GROUP_OF[tokens[3]]
        index[-3], value[-3] = _COMPOSITION + 2 * group, _amount(in_b[group], group)
        index[-2], value[-2] = _MZ, _clip(total / charge, 1800.0) * 0.003 - 2
        index[-1], value[-1] = ENERGY, 0.0

        next_basic, phosphates_in_b = -1, 0
        for i in range(length):
            row, token = np.uint64(first + i), tokens[4 + i]
            index, value, group = out.bond_index[row], out.bond_value[row], _GROUP_OF[token]
            # The residue passes from the y ion to the b ion.
            index[0], index[1] = _COMPOSITION + 2 * group, _COMPOSITION + 2 * group + 1
            value[0] = _amount(in_b[group] + 1, group) - _amount(in_b[group], group)
            value[1] = _amount(in_y[group] - 1, group) - _amount(in_y[group], group)
            in_b[group] += 1
            in_y[group] -= 1
            phosphates_in_b += (token == _PHOSPHO_S) | (token == _PHOSPHO_T)
            left += masses[row]
            if group < 3:
                last_basic = i
            while next_basic <= i or (
                next_basic < length and _GROUP_OF[tokens[4 + next_basic]] >= 3
            ):
                next_basic += 1
            for k in range(_WINDOW):
                index[CARRIED + k] = tokens[np.uint64(i + 1 + k)]
            k = CARRIED + _WINDOW
            index[k], index[k + 1] = min(i + capped, 9), min(length - 1 - i, 9)
            index[k + 2] = min(i - last_basic, 7)
            index[k + 3] = min(next_basic - i - 1, 6) if next_basic < length else 7
            index[k + 4] = 3 * min(phosphates_in_b, 2) + min(phosphates - phosphates_in_b, 2)
            split = 4 * min(in_b[0] + in_b[1] + in_b[2], 3) + min(in_y[0] + in_y[1] + in_y[2], 3)
            index[k + 5] = 4 * split + min(charge - 1, 3)
            for k in range(_BOND_CATEGORIES):
                index[CARRIED + k] += _STARTS[k]
                value[CARRIED + k] = 1.0
            k = CARRIED + _BOND_CATEGORIES
            for size in range(5):
                index[k + size] = _SIZE + size
            share = _clip(left / max(total, 1.0), 1.0)
            value[k] = 4 * share - 2
            value[k + 1] = _clip(left, 3500.0) * 0.0015 - 1
            value[k + 2] = _clip(total - left, 3500.0) * 0.0015 - 1
            value[k + 3] = min(share * charge, 3.0) - 1
            value[k + 4] = min((1 - share) * charge, 3.0) - 1
            # Their masses say what the tokens cannot of the two residues' modifications.
            index[k + 5], index[k + 6] = _MASS, _MASS + 1
            value[k + 5] = _clip(masses[row], 250.0) * 0.02 - 2.3
            value[k + 6] = _clip(masses[first + min(i + 1, length - 1)], 250.0) * 0.02 - 2.3

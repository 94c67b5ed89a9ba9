"""The ion table after electron transfer, and rules for its amplitudes.

The c and z-dot ladders take the slots of b and y. In the slots of the water losses are their
partners after a hydrogen atom has passed between them, and in those of the ammonia losses the b
and y ions that collisions add.
"""

import math

import numpy as np

from peplik.kernels._arrays import PROTON, WATER, Floats, Floats32, Ints, Peptides
from peplik.kernels._ions import (
    AMMONIA,
    LESS_AMMONIA,
    LESS_WATER,
    PRECURSOR,
    SLOT_COUNT,
    SLOTS,
    B,
    Slot,
    Y,
)
from peplik.kernels._jit import helper, kernel
from peplik.kernels._residues import TOKENS, is_basic_label, token_of

HYDROGEN = 1.00782503207
C_LESS_B, Z_LESS_Y = AMMONIA, HYDROGEN - AMMONIA
TRANSFERRED, COLLISIONAL = LESS_WATER, LESS_AMMONIA
_P = ord("P") - ord("A")
# How strongly each residue, and the N-terminal amine, holds a charge.
_BASICITY = np.array([{"R": 3.0, "K": 2.0, "H": 1.5}.get(token, 0.15) for token in TOKENS])
_AMINE = 1.0
_BEFORE_PROLINE = math.log(2.0)  # on the amplitude of b and y ions


def _slots() -> tuple[Slot, ...]:
    slots = list(SLOTS)
    for start, series, transfer, collisional in ((B, "c", "-H", "b"), (Y, "z", "+H", "y")):
        slots[start : start + COLLISIONAL + 2] = [
            *(Slot(series, charge) for charge in (1, 2, 3, 4)),
            *(Slot(series, charge, transfer) for charge in (1, 2)),
            *(Slot(collisional, charge) for charge in (1, 2)),
        ]
    return tuple(slots)


ELECTRON_SLOTS = _slots()


@kernel
def fill_electron_mz(peptides: Peptides, charges: Ints, masses: Floats, mz: Floats) -> None:
    """Fill `mz` (residues, slots), which must be zeroed. `masses` are of the modified residues."""
    for peptide in range(len(charges)):
        first, end = peptides.offsets[peptide], peptides.offsets[peptide + 1]
        left = peptides.n_term[peptide]
        total = left + peptides.c_term[peptide] + WATER
        for i in range(first, end):
            total += masses[i]
        if end - first == 1:
            mz[first, PRECURSOR] = total / charges[peptide] + PROTON
        # The electron has taken one charge.
        remaining = min(max(charges[peptide] - 1, 1), 4)
        for i in range(first, end - 1):
            left += masses[i]
            # Proline's ring holds the two halves together.
            parts = peptides.residues[i + 1] != _P
            for side in range(2):
                start, size = (Y, end - 1 - i) if side else (B, i + 1 - first)
                plain = total - left if side else left
                radical = plain + (Z_LESS_Y if side else C_LESS_B)
                transferred = radical + (HYDROGEN if side else -HYDROGEN)
                for k in range(min(remaining, (size + 2) // 3)):
                    if parts:
                        mz[i, start + k] = radical / (k + 1) + PROTON
                    if parts and k < 2:
                        mz[i, start + TRANSFERRED + k] = transferred / (k + 1) + PROTON
                    if k < 2 and (side or size > 1):
                        mz[i, start + COLLISIONAL + k] = plain / (k + 1) + PROTON
            for slot in range(SLOT_COUNT):
                mz[i, slot] = max(mz[i, slot], 0.0)


@helper
def _log_binomial(kept: int, charges: int, share: float) -> float:
    if kept > charges:
        return -20.0
    ways = math.lgamma(charges + 1) - math.lgamma(kept + 1) - math.lgamma(charges - kept + 1)
    return ways + kept * math.log(share) + (charges - kept) * math.log(1 - share)


@kernel
def electron_logits(levels: Floats32, peptides: Peptides, charges: Ints, logits: Floats32) -> None:
    """Fill `logits` (residues, slots), which must be zeroed.

    `levels` (2, slots) are those of precursors of two charges, and of more. Each charge that is
    left goes to one product or the other, in proportion to their basicities.
    """
    running = np.empty(len(logits), np.float64)
    for peptide in range(len(charges)):
        first, end = peptides.offsets[peptide], peptides.offsets[peptide + 1]
        total = 2 * _AMINE if is_basic_label(peptides.n_term[peptide]) else _AMINE
        for i in range(first, end):
            total += _BASICITY[token_of(peptides.residues[i], peptides.deltas[i])]
            running[i] = total
        remaining, level = max(charges[peptide] - 1, 1), levels[int(charges[peptide] > 2)]
        for i in range(first, end - 1):
            proline = _BEFORE_PROLINE if peptides.residues[i + 1] == _P else 0.0
            for side in range(2):
                start, size = (Y, end - 1 - i) if side else (B, i + 1 - first)
                share = 1 - running[i] / total if side else running[i] / total
                # A lone charge is seen mostly on the longer product.
                by_size = (0.6 if remaining == 1 else 0.25) * math.log(size / (end - first))
                for k in range(4):
                    logit = by_size + 0.5 * _log_binomial(k + 1, remaining, share)
                    logits[i, start + k] = level[start + k] + logit
                    if k < 2:
                        slot = start + TRANSFERRED + k
                        logits[i, slot] = level[slot] + logit
                        slot = start + COLLISIONAL + k
                        logits[i, slot] = level[slot] + logit + proline

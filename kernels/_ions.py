"""The ions that a peptide can give, as a table with one row a residue and one column a slot.

Row i holds the fragments of the bond after residue i, the internal ions that start after it, and
its immonium ion. The last row has no bond, and holds the precursor's ions instead.
"""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import PROTON, WATER, Floats, Floats32, Ints, Peptides
from peplik.kernels._jit import helper, kernel

AMMONIA = 17.0265491010
CARBON_MONOXIDE = 27.9949146196
PHOSPHORIC_ACID = 97.9768955748
METHANESULFENIC_ACID = 63.9982857478
NO_LOSS, SULFOXIDE, PHOSPHATE = range(3)


class Slot(NamedTuple):
    series: str  # b, y, a, c, z, m (internal), I (immonium) or p (precursor)
    charge: int  # 0 for the precursor's own
    loss: str = ""  # * for the loss from a labile modification; signed, for a hydrogen atom
    span: int = 0  # residues of an internal ion


def _ladder(series: str) -> list[Slot]:
    return [
        *(Slot(series, charge) for charge in (1, 2, 3, 4)),
        *(Slot(series, charge, loss) for loss in ("H2O", "NH3", "*") for charge in (1, 2)),
    ]


SLOTS = (
    *_ladder("b"),
    *_ladder("y"),
    Slot("a", 1),
    Slot("a", 1, "NH3"),
    *(Slot("m", 1, span=span) for span in (2, 3, 4)),
    Slot("m", 1, "CO", 2),
    Slot("I", 1),
    *(Slot("p", 0, loss) for loss in ("", "H2O", "NH3", "2H2O", "*")),
)
SLOT_COUNT = len(SLOTS)
# Where each series starts, and where each loss starts within the b and y ladders.
B, Y, A, INTERNAL, IMMONIUM, PRECURSOR = 0, 10, 20, 22, 26, 27
LESS_WATER, LESS_AMMONIA, LESS_LABILE = 4, 6, 8
_M, _S, _T = (ord(letter) - ord("A") for letter in "MST")


@helper
def labile_loss(residue: int, delta: float) -> int:
    if (residue == _S or residue == _T) and abs(delta - 79.9663) < 0.004:  # noqa: SIM109
        return PHOSPHATE
    return SULFOXIDE if residue == _M and abs(delta - 15.9949) < 0.01 else NO_LOSS


@helper
def _fill_ladder(row: Floats, start: int, mass: float, charges: int, labile: float) -> None:
    for charge in range(charges):
        share = 1.0 / (charge + 1)
        row[start + charge] = mass * share + PROTON
        if charge < 2:
            row[start + LESS_WATER + charge] = (mass - WATER) * share + PROTON
            row[start + LESS_AMMONIA + charge] = (mass - AMMONIA) * share + PROTON
            if labile > 0:
                row[start + LESS_LABILE + charge] = (mass - labile) * share + PROTON


@kernel
def fill_ion_mz(
    peptides: Peptides, charges: Ints, masses: Floats, trap: bool, mz: Floats, losses: Ints
) -> None:
    """Fill `mz` (residues, slots), with 0 where there is no such ion or none could be seen.

    `masses` are those of the modified residues. `losses` gets each peptide's most labile loss.
    """
    for peptide in range(len(charges)):
        first, end = peptides.offsets[peptide], peptides.offsets[peptide + 1]
        charge = charges[peptide]
        total = peptides.n_term[peptide] + peptides.c_term[peptide] + WATER
        loss, first_labile, last_labile = NO_LOSS, end, -1
        for i in range(first, end):
            total += masses[i]
            kind = labile_loss(peptides.residues[i], peptides.deltas[i])
            if kind > loss:
                loss, first_labile = kind, i
            if kind == loss and kind != NO_LOSS:
                last_labile = i
        losses[peptide] = loss
        labile = PHOSPHORIC_ACID if loss == PHOSPHATE else METHANESULFENIC_ACID
        precursor = total / charge + PROTON
        # A trap cannot hold ions far below the precursor; other scans seldom start under 100.
        lowest = 0.25 * precursor if trap else min(100.0, 0.25 * precursor)
        left = peptides.n_term[peptide]
        for i in range(first, end):
            row = mz[i]
            for slot in range(SLOT_COUNT):
                row[slot] = 0.0
            left += masses[i]
            row[IMMONIUM] = masses[i] - CARBON_MONOXIDE + PROTON
            if i < end - 1:
                max_charge = min(charge, 4)
                b_loss = labile if i >= first_labile else 0.0
                y_loss = labile if i < last_labile else 0.0
                _fill_ladder(row, B, left, min(max_charge, (i - first + 3) // 2), b_loss)
                _fill_ladder(row, Y, total - left, min(max_charge, (end - i + 1) // 2), y_loss)
                row[A] = left - CARBON_MONOXIDE + PROTON
                row[A + 1] = row[A] - AMMONIA
                internal = masses[i + 1] + PROTON
                for extra in range(min(3, end - i - 3)):
                    internal += masses[i + 2 + extra]
                    row[INTERNAL + extra] = internal
                row[INTERNAL + 3] = row[INTERNAL] - CARBON_MONOXIDE
            else:
                row[PRECURSOR] = precursor
                row[PRECURSOR + 1] = precursor - WATER / charge
                row[PRECURSOR + 2] = precursor - AMMONIA / charge
                row[PRECURSOR + 3] = precursor - 2 * WATER / charge
                if loss != NO_LOSS:
                    row[PRECURSOR + 4] = precursor - labile / charge
            for slot in range(SLOT_COUNT):
                row[slot] = row[slot] if row[slot] >= lowest and row[slot] > 0 else 0.0


@kernel
def match_ions(
    offsets: Ints,
    mz: Floats,
    peak_offsets: Ints,
    peak_mz: Floats,
    peak_intensity: Floats32,
    da: Floats,
    ppm: Floats,
    matched: Ints,
) -> None:
    """Fill `matched` (residues, slots) with the strongest peak near each ion, or -1.

    Each spectrum has its own tolerance, `da` and `ppm`.
    """
    for spectrum in range(len(offsets) - 1):
        end = peak_offsets[spectrum + 1]
        for row in range(offsets[spectrum], offsets[spectrum + 1]):
            for slot in range(SLOT_COUNT):
                target, best, strongest = mz[row, slot], -1, np.float32(0)
                if target > 0:
                    width = da[spectrum] + ppm[spectrum] * 1e-6 * target
                    low, high = peak_offsets[spectrum], end
                    while low < high:
                        middle = (low + high) >> 1
                        if peak_mz[middle] < target - width:
                            low = middle + 1
                        else:
                            high = middle
                    while low < end and peak_mz[low] <= target + width:
                        if peak_intensity[low] > strongest:
                            best, strongest = low, peak_intensity[low]
                        low += 1
                matched[row, slot] = best

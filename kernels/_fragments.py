"""From a table of log amplitudes to peak lists: the strongest ions, in ascending m/z."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from peplik.kernels._arrays import Bytes, Floats, Floats32, Ints, Peptides
from peplik.kernels._ions import IMMONIUM, PHOSPHATE, SLOT_COUNT, SLOTS, A, B, Y
from peplik.kernels._jit import helper, kernel

# An ion's code: its slot, then its number (or an immonium ion's residue), then one bit that says
# whether a labile loss is phosphoric acid, and one for the slots of electron transfer.
NUMBER_SHIFT, PHOSPHATE_SHIFT, ELECTRON_SHIFT = 5, 13, 14
_SAME_MZ = 1e-5
_BUCKETS = 256
_CHARGES = np.array([slot.charge for slot in SLOTS])


class Fragments(NamedTuple):
    """Predicted spectra, each in ascending m/z."""

    offsets: Ints  # (n + 1,)
    mz: Floats  # (total,)
    intensity: Floats32  # (total,) linear scale, base peak 1
    charge: Bytes  # (total,)
    ion: NDArray[np.uint16]  # (total,) the code that a label is made from


@helper
def _intensities(logits: Floats32, mz: Floats, out: Floats32) -> None:
    """exp(2 logit) as (1 + logit / 1024) ** 2048, which vectorises and needs no C library."""
    for i in range(len(logits)):
        logit = min(max(logits[i], np.float32(-20)), np.float32(20))
        power = np.float32(1) + logit * np.float32(1 / 1024)
        for _ in range(11):
            power *= power
        out[i] = power if mz[i] > 0 else np.float32(0)


@helper
def _mix_ladder(intensity: Floats32, mz: Floats, size: int, floor: float) -> None:
    """Give the singly charged b and y ions, b1 aside, the share `floor` of the total, evenly."""
    total, rungs = np.float64(0), 0
    for row in range(0, size, SLOT_COUNT):
        subtotal = np.float32(0)
        for slot in range(SLOT_COUNT):
            subtotal += intensity[np.uint64(row + slot)]
        total += subtotal
        rungs += (row > 0 and mz[row + B] > 0) + (mz[row + Y] > 0)
    rung = total * floor / max(1 - floor, 1e-9) / max(rungs, 1)
    for row in range(0, size, SLOT_COUNT):
        if row > 0 and mz[row + B] > 0:
            intensity[row + B] += rung
        if mz[row + Y] > 0:
            intensity[row + Y] += rung


@helper
def _count_from(bits: NDArray[np.int32], size: int, threshold: int) -> int:
    count, bound = np.int32(0), np.int32(threshold)
    for i in range(size):
        count = np.int32(count + (bits[i] >= bound))
    return int(count)


@helper
def _choose(bits: NDArray[np.int32], size: int, max_peaks: int, chosen: NDArray[np.uint32]) -> int:
    """List the strongest ions. Positive floats order as their bits do, so bisect on those."""
    highest: Any = np.int32(0)
    for i in range(size):
        highest = max(highest, bits[i])
    top = int(highest)
    low, high = max(top - (13 << 23), 1), top + 1  # 13 halvings below the base peak
    count = _count_from(bits, size, low)
    while count > max_peaks and high - low > 1:
        middle = (low + high) >> 1
        above = _count_from(bits, size, middle)
        if above >= max_peaks:
            low, count = middle, above
        else:
            high = middle
    kept = 0
    if count <= max_peaks:
        for i in range(size):
            chosen[np.uint64(kept)] = i
            kept += bits[i] >= low
        return kept
    ties = max_peaks - _count_from(bits, size, high)
    for i in range(size):
        ties -= bits[i] == low
        if bits[i] > low or (bits[i] == low and ties >= 0):
            chosen[kept] = i
            kept += 1
    return kept


@helper
def _sort(
    mz: Floats,
    chosen: NDArray[np.uint32],
    count: int,
    starts: NDArray[np.uint32],
    order: NDArray[np.uint32],
) -> None:
    """Deal the chosen ions into m/z buckets, then finish with an insertion sort."""
    highest = 0.0
    for k in range(count):
        highest = max(highest, mz[chosen[k]])
    scale = (_BUCKETS - 1) / highest
    for bucket in range(_BUCKETS + 1):
        starts[bucket] = 0
    for k in range(count):
        starts[np.uint32(mz[chosen[k]] * scale + 1)] += 1
    for bucket in range(_BUCKETS):
        starts[bucket + 1] += starts[bucket]
    for k in range(count):
        home = np.uint32(np.uint32(mz[chosen[k]] * scale + 1) - 1)
        order[starts[home]] = chosen[k]
        starts[home] += 1
    for k in range(1, count):
        ion, place = order[k], k
        while place > 0 and mz[order[np.uint64(place - 1)]] > mz[ion]:
            order[place] = order[place - 1]
            place -= 1
        order[np.uint64(place)] = ion


@kernel
def select_fragments(
    peptides: Peptides,
    charges: Ints,
    losses: Ints,
    ion_mz: Floats,
    logits: Floats32,
    max_peaks: int,
    floor: float,
    out: Fragments,
) -> None:
    """Append spectra to `out` from `out.offsets[0]`. `ion_mz` and `logits` are flat ion tables.

    Ions of one m/z, such as the immonium ions of a repeated residue, become one peak.
    """
    room = 0
    for peptide in range(len(charges)):
        room = max(room, (peptides.offsets[peptide + 1] - peptides.offsets[peptide]) * SLOT_COUNT)
    intensity = np.empty(room, np.float32)
    bits = intensity.view(np.int32)
    chosen, order = np.empty(room + 1, np.uint32), np.empty(room, np.uint32)
    starts = np.empty(_BUCKETS + 1, np.uint32)
    written = out.offsets[0]
    for peptide in range(len(charges)):
        first, end = peptides.offsets[peptide], peptides.offsets[peptide + 1]
        size = (end - first) * SLOT_COUNT
        mz = ion_mz[first * SLOT_COUNT : end * SLOT_COUNT]
        _intensities(logits[first * SLOT_COUNT : end * SLOT_COUNT], mz, intensity)
        if floor > 0:
            _mix_ladder(intensity, mz, size, floor)
        count = _choose(bits, size, max_peaks, chosen)
        _sort(mz, chosen, count, starts, order)
        phosphate = (losses[peptide] == PHOSPHATE) << PHOSPHATE_SHIFT
        begin, previous = written, -1.0
        base = strongest = np.float32(0)
        for k in range(count):
            ion = order[k]
            height = intensity[ion]
            if mz[ion] - previous > _SAME_MZ:
                previous, strongest = mz[ion], np.float32(0)
                out.mz[np.uint64(written)] = previous
                out.intensity[np.uint64(written)] = 0
                written += 1
            peak = np.uint64(written - 1)
            out.intensity[peak] += height
            base = max(base, out.intensity[peak])
            if height > strongest:
                strongest = height
                row, slot = np.int64(ion) >> NUMBER_SHIFT, np.int64(ion) & (SLOT_COUNT - 1)
                number = end - first - 1 - row if (slot >= Y) & (slot < A) else row + 1
                if slot == IMMONIUM:
                    number = np.int64(peptides.residues[first + row])
                out.ion[peak] = slot | number << NUMBER_SHIFT | phosphate
                out.charge[peak] = charges[peptide] if slot > IMMONIUM else _CHARGES[slot]
        heights = out.intensity[begin:written]
        for k in range(len(heights)):
            heights[k] /= base
        out.offsets[peptide + 1] = written

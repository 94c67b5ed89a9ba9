"""Taking one peptide out of a spectrum, so that the next is scored on what is left."""

from peplik.kernels._arrays import ISOTOPE_STEP, Bools, Bytes, Floats, Ints, Peaks, Peptides
from peplik.kernels._bisection import first_at_least
from peplik.kernels._digest import leucine
from peplik.kernels._jit import kernel
from peplik.kernels._likelihood import Theoretical

_MAX_ISOTOPES = 5


@kernel
def mark_emitted(
    peaks: Peaks, ions: tuple[Ints, Floats, Bytes], reach: Floats, emitted: Bools
) -> None:
    """Mark the peaks within `reach` of an ion, and the isotope peaks that follow them.

    `ions` is the offsets, m/z and charges of one predicted spectrum for each of `peaks`.
    """
    offsets, ion_mz, charges = ions
    for spectrum in range(len(offsets) - 1):
        start, stop = peaks.offsets[spectrum], peaks.offsets[spectrum + 1]
        for ion in range(offsets[spectrum], offsets[spectrum + 1]):
            peak = first_at_least(peaks.mz, start, stop, ion_mz[ion] - reach[ion])
            tallest = 0.0
            for isotope in range(_MAX_ISOTOPES):
                centre = ion_mz[ion] + isotope * ISOTOPE_STEP / charges[ion]
                # A peak far taller than the one before it is no isotope of that one.
                limit = tallest * (1.0 + ion_mz[ion] * charges[ion] / 700.0 / max(isotope, 1))
                height = 0.0
                while peak < stop and peaks.mz[peak] <= centre + reach[ion]:
                    in_reach = peaks.mz[peak] >= centre - reach[ion]
                    if in_reach and (isotope == 0 or peaks.intensity[peak] <= limit):
                        emitted[peak], height = True, max(height, peaks.intensity[peak])
                    peak += 1
                if height == 0.0:
                    break
                tallest = height


@kernel
def drop_hidden(
    theoretical: Theoretical,
    pairs: tuple[Ints, Ints],
    removed: tuple[Ints, Floats, Floats],
    out: Theoretical,
) -> None:
    """Copy each pair's theoretical spectrum, less the ions that fall on a removed peak.

    `removed` is the offsets, m/z and reach of the peaks that were taken out of each spectrum.
    """
    offsets, mz, reach = removed
    kept = 0
    for pair in range(len(pairs[0])):
        peak, stop = offsets[pairs[0][pair]], offsets[pairs[0][pair] + 1]
        candidate = pairs[1][pair]
        for ion in range(theoretical.offsets[candidate], theoretical.offsets[candidate + 1]):
            while peak < stop and mz[peak] + reach[peak] < theoretical.mz[ion]:
                peak += 1
            out.mz[kept], out.y[kept] = theoretical.mz[ion], theoretical.y[ion]
            out.level[kept] = theoretical.level[ion]
            kept += peak == stop or mz[peak] - reach[peak] > theoretical.mz[ion]
        out.offsets[pair + 1] = kept


@kernel
def shared_ends(ours: Peptides, theirs: Peptides, pairs: tuple[Ints, Ints], out: Ints) -> None:
    """For each pair, the residues that they have in common from either end, with I = L."""
    for pair in range(len(out)):
        one = ours.residues[ours.offsets[pairs[0][pair]] : ours.offsets[pairs[0][pair] + 1]]
        other = theirs.residues[theirs.offsets[pairs[1][pair]] : theirs.offsets[pairs[1][pair] + 1]]
        length, head, tail = min(len(one), len(other)), 0, 0
        while head < length and leucine(one[head]) == leucine(other[head]):
            head += 1
        while head + tail < length and leucine(one[-1 - tail]) == leucine(other[-1 - tail]):
            tail += 1
        out[pair] = head + tail

"""How much of a peptide's backbone a spectrum shows, and how much of the spectrum that explains."""

import numpy as np

from peplik.kernels._arrays import PROTON, WATER, Floats, Ints, Peaks, Peptides
from peplik.kernels._bisection import first_at_least
from peplik.kernels._jit import kernel

COVERAGE = ("bonds_seen", "bonds_seen_twice", "longest_gap", "intensity_explained")


@kernel
def ladder_coverage(
    peptides: Peptides,
    masses: Floats,
    charges: Ints,
    spectra: Peaks,
    reach: Floats,
    ladders: Floats,
    out: Floats,
) -> None:
    """Fill `out` (n, COVERAGE) with shares, for one peptide a spectrum.

    `masses` are those of the modified residues, and `reach` is by peak. Each row of `ladders` is
    a pair of ion series, as Da from b and y. A bond is seen twice if both ends give an ion.
    """
    is_explained = np.zeros(len(spectra.mz), np.bool_)
    for hit in range(len(charges)):
        first, end = peptides.offsets[hit], peptides.offsets[hit + 1]
        start, stop = spectra.offsets[hit], spectra.offsets[hit + 1]
        left, whole = peptides.n_term[hit], peptides.n_term[hit] + peptides.c_term[hit] + WATER
        for residue in range(first, end):
            whole += masses[residue]
        once = twice = gap = longest = 0
        for residue in range(first, end - 1):
            left += masses[residue]
            ends = 0
            for ion in range(4 * len(ladders)):
                side, charge = ion & 1, 1 + (ion >> 1 & 1)
                mass = (whole - left if side else left) + ladders[ion >> 2, side]
                mz = mass / charge + PROTON
                peak = first_at_least(spectra.mz, start, stop, mz)
                for near in range(max(peak - 1, start), min(peak + 1, stop)):
                    if abs(spectra.mz[near] - mz) <= reach[near] and charge < max(charges[hit], 2):
                        is_explained[near], ends = True, ends | 1 << side
            once, twice, gap = once + (ends > 0), twice + (ends == 3), 0 if ends else gap + 1
            longest = max(longest, gap)
        explained = total = 0.0
        for peak in range(start, stop):
            total += np.sqrt(spectra.intensity[peak])
            explained += np.sqrt(spectra.intensity[peak]) * is_explained[peak]
        bonds = max(end - first - 1, 1)
        out[hit, 0], out[hit, 1], out[hit, 2] = once / bonds, twice / bonds, longest / bonds
        out[hit, 3] = explained / max(total, 1e-30)

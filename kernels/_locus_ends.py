"""Where a peptide starts and ends around its locus, given a guess at the modifications.

One fragment ion gives the mass on one side of a bond, and the precursor gives the rest. A side is
explained by so many residues outward from the bond, with at most two variable modifications.
"""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import ISOTOPE_STEP, Bools, Bytes, Floats, Ints
from peplik.kernels._digest import STOP
from peplik.kernels._jit import helper, kernel

# The cheapest explanation is taken. A variable modification costs 1.
_ISOTOPE_COST, _RAGGED_COST = 0.7, 2.5
_M = ord("M") - ord("A")


class Chemistry(NamedTuple):
    """Masses in Da, with the fixed modifications. An end is 0 for N and 1 for C."""

    residues: Floats  # (27,) 0 where a letter has no mass
    termini: Floats  # (end, whether it is the protein's, 27)
    variable: Floats  # (modifications,)
    places: Ints  # (modifications,) 0 on a residue, or 1 + the end
    allowed: Bools  # (modifications, whether at the protein's end, 27)
    cuts: Bools  # (27, 27)


class Sides(NamedTuple):
    """Loci, each at one precursor charge."""

    residues: Bytes  # (n, end, flank) outward from the bond
    measured: Ints  # (n,) the end that the fragment ion holds
    mass: Floats  # (n,) of that side, without water
    reach: Floats  # (n,) its tolerance
    total: Floats  # (n,) of both sides, from the precursor
    total_reach: Floats


class Ends(NamedTuple):
    """The explanation of each locus."""

    cost: Floats  # (n,) infinite where there is none
    lengths: Ints  # (n, end)
    masses: Floats  # (n, end) as explained
    modifications: Ints  # (n, end) variable ones
    ragged: Ints  # (n, end) 1 where the enzyme does not cut
    isotope: Ints  # (n,)


@helper
def _explain_side(
    chemistry: Chemistry, flank: Bytes, end: int, mass: float, reach: float, sites: Ints
) -> tuple[float, int, float, int, int]:
    """The cost, length, exact mass, modifications and raggedness of the best explanation."""
    best, plain, count = (np.inf, 0, 0.0, 0, 0), 0.0, len(chemistry.variable)
    for rule in range(count):
        sites[rule] = 0
    for length in range(1, len(flank) - 1):
        last, beyond = flank[length - 1], flank[length]
        if chemistry.residues[last] == 0 or plain > mass + 100:
            break
        plain += chemistry.residues[last]
        at_end = int(beyond == STOP or (end == 0 and beyond == _M and flank[length + 1] == STOP))
        ragged = int(not (at_end or chemistry.cuts[(beyond, last) if end == 0 else (last, beyond)]))
        for rule in range(count):
            if chemistry.places[rule] == 0:
                sites[rule] += chemistry.allowed[rule, 0, last]
            else:
                sites[rule] = (
                    chemistry.places[rule] == end + 1 and chemistry.allowed[rule, at_end, last]
                )
        for one in range(-1, count):
            for other in range(-1, one + 1):
                exact = plain + chemistry.termini[end, at_end, last]
                exact += chemistry.variable[one] if one >= 0 else 0.0
                exact += chemistry.variable[other] if other >= 0 else 0.0
                possible = (one < 0 or sites[one] > 0) and (
                    other < 0 or sites[other] > (one == other)
                )
                used = (one >= 0) + (other >= 0)
                cost = used + _RAGGED_COST * ragged + 0.1 * abs(exact - mass) / reach
                if possible and abs(exact - mass) <= reach and cost < best[0]:
                    best = (cost, length, exact, used, ragged)
    return best


@kernel
def find_ends(chemistry: Chemistry, sides: Sides, isotopes: Ints, out: Ends) -> None:
    """Fill `out`. Where only the measured side is explained, its length is still given."""
    sites = np.empty(len(chemistry.variable), np.int64)
    for row in range(len(sides.mass)):
        out.cost[row], known, spent = np.inf, 0.0, 0.0
        for attempt in range(1 + len(isotopes)):
            end, mass, reach = sides.measured[row], sides.mass[row], sides.reach[row]
            isotope = isotopes[attempt - 1] if attempt else 0
            if attempt:
                end, reach = 1 - end, sides.total_reach[row]
                mass = sides.total[row] - known - isotope * ISOTOPE_STEP
            cost, length, exact, used, ragged = _explain_side(
                chemistry, sides.residues[row, end], end, mass, reach, sites
            )
            cost += spent + _ISOTOPE_COST * abs(isotope)
            if cost < out.cost[row]:
                out.lengths[row, end], out.masses[row, end] = length, exact
                out.modifications[row, end], out.ragged[row, end] = used, ragged
                if attempt:
                    out.cost[row], out.isotope[row] = cost, isotope
                else:
                    known, spent = exact, cost
            elif not attempt:
                break

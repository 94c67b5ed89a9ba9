"""A kinetic, mobile-proton model of fragmentation, after Zhang (2004, 2005).

Protons spread over the basic sites by their gas-phase basicities (GB), repelling one another in a
mean field. Pathways out of the precursor compete at Arrhenius rates. The two products of a cleavage
share the protons by basicity, and react again. Barriers are in units of RT at 500 K.
"""

import math

import numpy as np

from peplik.kernels._arrays import Floats, Floats32, Ints, Peptides
from peplik.kernels._ions import (
    IMMONIUM,
    INTERNAL,
    LESS_AMMONIA,
    LESS_LABILE,
    LESS_WATER,
    PHOSPHATE,
    PRECURSOR,
    SLOT_COUNT,
    A,
    B,
    Y,
    labile_loss,
)
from peplik.kernels._jit import helper, kernel
from peplik.kernels._kinetic_state import (
    AMINE_GB,
    AMMONIA_SUM,
    ARGININES,
    LABILE_SUM,
    MAX_PROTONS,
    RATE,
    REFERENCE_GB,
    RT,
    WATER_SUM,
    Constants,
    Residues,
    Work,
)
from peplik.kernels._protons import share_protons, spread_protons
from peplik.kernels._residues import TOKENS, is_basic_label, token_of

_K, _R, _E, _Q = map(TOKENS.index, "KREQ")


@helper
def _cleavage_rates(
    work: Work, r: Residues, c: Constants, length: int, capped: int, coldness: float
) -> float:
    """Fill the rate of each bond's cleavage, and return their sum."""
    tokens, total = work.tokens, 0.0
    for bond in range(length - 1):
        place = (bond + 1) / length - 0.5
        barrier = c.cleavage + r.before[tokens[bond]] + r.after[tokens[bond + 1]]
        barrier += place * (c.along + place * c.middle)
        barrier += r.second_before[tokens[bond - 1]] if bond > 0 else 0.0
        barrier += r.second_after[tokens[bond + 2]] if bond < length - 2 else c.last_bond
        if bond + capped < 3:
            barrier += (c.first_bond, c.second_bond, c.third_bond)[bond + capped]
        directed = (work.protons[2 * bond + 2] + 1e-30) ** c.mobility * math.exp(
            -barrier * coldness
        )
        remote = math.exp(-(r.remote[tokens[bond]] + 0.5 * r.after[tokens[bond + 1]]) * coldness)
        work.sums[RATE, bond] = directed + remote
        total += directed + remote
    return float(total)


@helper
def _react(
    work: Work,
    r: Residues,
    c: Constants,
    out: Floats,
    span: tuple[int, int, int],
    capped: int,
    charge: int,
    coldness: float,
) -> None:
    """Let the b or y ion over residues `span` (start, stop, of length) react.

    Competing first-order reactions with a spread of lifetimes leave 1 / (1 + Σ rates) intact.
    """
    start, stop, length = span
    is_b, size, sums = start == 0, stop - start, work.sums
    row, series = (stop - 1, B) if is_b else (start - 1, Y)
    side = 0 if is_b else 1
    amount = work.products[charge - 1, side, row]
    units = size + (capped if is_b else 0)  # an acyl group on the N-terminus counts as a residue
    barrier = c.product_size * math.log(units / 6) + c.product_charge * min(charge - 1, 2)
    if sums[ARGININES, stop] - sums[ARGININES, start] >= charge:
        barrier += c.product_sequestered
    pace = math.exp(-barrier * coldness)
    head = work.tokens[start]
    water = pace * math.exp(-(c.b_water if is_b else c.y_water) * coldness)
    water *= (
        sums[WATER_SUM, stop] - sums[WATER_SUM, start] + (head == _E) * math.exp(c.terminal_water)
    )
    ammonia = pace * math.exp(-(c.b_ammonia if is_b else c.y_ammonia) * coldness)
    ammonia *= (
        sums[AMMONIA_SUM, stop]
        - sums[AMMONIA_SUM, start]
        + (head == _Q) * math.exp(c.terminal_ammonia)
    )
    labile = sums[LABILE_SUM, stop] - sums[LABILE_SUM, start]
    to_a = internal = 0.0
    if is_b:
        to_a = pace * math.exp(-(c.b2_to_a if units == 2 else c.b_to_a) * coldness) * (charge == 1)
        shorter = pace * math.exp(-(c.b2_to_shorter if units < 3 else c.b_to_shorter) * coldness)
    else:
        shorter = pace * math.exp(-c.y_to_shorter * coldness)
        internal = pace * math.exp(-c.internal * coldness) * (size > 2)
    inside = 1e-30
    for bond in range(start, stop - 1):
        inside += sums[RATE, bond]
    again = pace * math.exp(-(c.b_again if is_b else c.y_again) * coldness) * (size > 1)
    intact = amount / (1.0 + water + ammonia + labile + to_a + shorter + internal + again)
    out[row, series + charge - 1] += intact
    if charge <= 2:
        out[row, series + LESS_WATER + charge - 1] += intact * water
        out[row, series + LESS_AMMONIA + charge - 1] += intact * ammonia
        out[row, series + LESS_LABILE + charge - 1] += intact * labile
    if size > 1:
        work.products[charge - 1, side, row + 2 * side - 1] += intact * shorter
    # The piece that a second cleavage cuts off takes a proton, if there is one to spare.
    for bond in range(start, stop - 1):
        work.products[max(charge - 2, 0), side, bond] += intact * again * sums[RATE, bond] / inside
    onward = 1.0 / (1.0 + math.exp(c.a_ammonia * coldness))
    out[row, A] += intact * to_a * (1 - onward)
    out[row, A + 1] += intact * to_a * onward
    piece = intact * internal
    for extra in range(min(3, length - row - 3)):
        to_a = 0.0 if extra else 1.0 / (1.0 + math.exp(c.internal_to_a * coldness))
        out[row, INTERNAL + extra] += piece * (1 - to_a)
        out[row, INTERNAL + 3] += piece * to_a
        piece *= math.exp(-c.internal_by_span)
    end = stop - 1 if is_b else start
    out[end, IMMONIUM] += (amount - intact) * math.exp(-r.immonium[work.tokens[end]] * coldness)


@helper
def _describe(
    work: Work, r: Residues, c: Constants, peptides: Peptides, peptide: int, coldness: float
) -> None:
    """Fill the sites' basicities and the running sums."""
    first = peptides.offsets[peptide]
    length, n_term = peptides.offsets[peptide + 1] - first, peptides.n_term[peptide]
    tokens, sums, gb = work.tokens, work.sums, work.basicity
    gb[0] = AMINE_GB + r.right[tokens[0]]
    if n_term > 41:
        gb[0] = r.side_chain[_K] if is_basic_label(n_term) else r.left[0] + r.right[tokens[0]]
    for i in range(length):
        token = tokens[i]
        gb[2 * i + 1] = r.side_chain[token]
        if i < length - 1:
            gb[2 * i + 2] = r.left[token] + r.right[tokens[i + 1]]
        loss = labile_loss(peptides.residues[first + i], peptides.deltas[first + i])
        labile = math.exp(-(c.phosphate if loss == PHOSPHATE else c.sulfoxide) * coldness)
        sums[WATER_SUM, i + 1] = sums[WATER_SUM, i] + math.exp(-r.water[token] * coldness)
        sums[AMMONIA_SUM, i + 1] = sums[AMMONIA_SUM, i] + math.exp(-r.ammonia[token] * coldness)
        sums[LABILE_SUM, i + 1] = sums[LABILE_SUM, i] + (labile if loss else 0.0)
        sums[ARGININES, i + 1] = sums[ARGININES, i] + (token == _R)
    softness = coldness * math.exp(-c.proton_softness)
    for site in range(2 * length):
        # The tilt breaks ties between equal residues.
        gb[site] = (gb[site] - REFERENCE_GB) / RT + 1e-9 * site
        exposure = 1.0 / (1.0 + 0.5 * site) + 1.0 / (0.5 + length - 0.5 * site)
        work.affinity[site] = softness * (gb[site] - c.solvation * exposure)


@helper
def _fragment(
    work: Work,
    r: Residues,
    c: Constants,
    peptides: Peptides,
    peptide: int,
    charge: int,
    mass: float,
    out: Floats,
) -> None:
    """Fill `out` (residues, slots) with the abundance of each ion from one precursor."""
    first, length, arginines = peptides.offsets[peptide], len(out), 0
    for i in range(length):
        work.tokens[i] = token_of(peptides.residues[first + i], peptides.deltas[first + i])
        arginines += work.tokens[i] == _R
    heat = c.heat + c.heat_by_mass * math.log(min(max(mass, 400.0), 5000.0) / 1500)
    heat += c.heat_by_charge * math.log(charge / 2) + c.heat_by_arginine * (arginines >= charge)
    coldness = math.exp(-min(max(heat, -1.0), 1.0))
    _describe(work, r, c, peptides, peptide, coldness)
    repulsion = 47.0 / RT * coldness * math.exp(c.repulsion - c.proton_softness)
    spread_protons(work, length, charge, repulsion)

    capped = 1 if peptides.n_term[peptide] > 41 else 0
    cleavage = _cleavage_rates(work, r, c, length, capped, coldness)
    sums, last = work.sums, out[length - 1]
    water = sums[WATER_SUM, length] + (work.tokens[0] == _E) * math.exp(c.terminal_water)
    water *= math.exp(-c.precursor_water * coldness)
    ammonia = sums[AMMONIA_SUM, length] + (work.tokens[0] == _Q) * math.exp(c.terminal_ammonia)
    ammonia *= math.exp(-c.precursor_ammonia * coldness)
    labile = sums[LABILE_SUM, length] * math.exp(-c.precursor_labile * coldness)
    intact = 1.0 / (1.0 + cleavage + water + ammonia + labile)
    onward = 1.0 / (1.0 + math.exp(c.second_water * coldness))
    last[PRECURSOR] = intact
    last[PRECURSOR + 1] = intact * water * (1 - onward)
    last[PRECURSOR + 2] = intact * ammonia
    last[PRECURSOR + 3] = intact * water * onward
    last[PRECURSOR + 4] = intact * labile

    for bond in range(length - 1):
        share_protons(work, c, length, bond, charge)
        amount = intact * sums[RATE, bond]
        for kept in range(1, min(charge, 4) + 1):
            work.products[kept - 1, 0, bond] = amount * work.shares[kept]
            work.products[kept - 1, 1, bond] = amount * work.shares[charge - kept]
    # A product feeds only shorter ones, of its own charge or less.
    for kept in range(min(charge, 4), 0, -1):
        for size in range(length - 1, 0, -1):
            for start in (0, length - size):
                _react(work, r, c, out, (start, start + size, length), capped, kept, coldness)


@kernel
def kinetic_logits(
    r: Residues, c: Constants, peptides: Peptides, charges: Ints, mz: Floats, logits: Floats32
) -> None:
    """Fill `logits` (residues, slots) with the log amplitude of each ion in `mz`."""
    longest = 0
    for peptide in range(len(charges)):
        longest = max(longest, peptides.offsets[peptide + 1] - peptides.offsets[peptide])
    work = Work(
        np.empty(longest, np.int64),
        np.empty(2 * longest, np.float64),
        np.empty(2 * longest, np.float64),
        np.empty(2 * longest, np.float64),
        np.empty(2 * longest, np.float64),
        np.zeros((5, longest + 1), np.float64),
        np.empty(MAX_PROTONS + 1, np.float64),
        np.empty((4, 2, longest), np.float64),
    )
    abundances = np.empty((longest, SLOT_COUNT), np.float64)
    for peptide in range(len(charges)):
        first, end = peptides.offsets[peptide], peptides.offsets[peptide + 1]
        out, precursor = abundances[: end - first], max(mz[end - 1, PRECURSOR], 1.0)
        for row in range(end - first):
            for slot in range(SLOT_COUNT):
                out[row, slot] = 0.0
        charge = min(charges[peptide], MAX_PROTONS)
        _fragment(work, r, c, peptides, peptide, charge, precursor * charges[peptide], out)
        for row in range(end - first):
            for slot in range(SLOT_COUNT):
                logit = -20.0
                if mz[first + row, slot] > 0:
                    x = math.log(mz[first + row, slot] / precursor)
                    logit = 0.5 * math.log(out[row, slot] + 1e-12)
                    logit += x * (c.sensitivity + x * c.sensitivity_curve)
                logits[first + row, slot] = logit

"""The modified forms of an indexed peptide, and their prefix masses.

The index holds unmodified targets only. Variable modifications and decoys are made as they are
needed, so they cost no memory.

A form packs one candidate's variation in an integer: bit 0 marks a decoy, and each further 10
bits hold a modification's rule, plus one, above its slot. Slots count residues of the target.
"""

from typing import NamedTuple

from peplik.kernels._arrays import Bools, Bytes, Ints
from peplik.kernels._digest import BEFORE_PROTEIN_END, INSIDE_PROTEIN, Digestion
from peplik.kernels._jit import helper

N_TERM_SLOT, C_TERM_SLOT = 61, 62
ON_RESIDUE, ON_N_TERM, ON_C_TERM = range(3)
MAX_RULES = 15
MAX_FORMS = 50_000
ROW = 64  # the length of a row of scratch: more than any peptide has slots


class Variations(NamedTuple):
    """Variable modifications. Each rule has one mass: what it adds less what it displaces."""

    masses: Ints  # (rules,) micro-Daltons
    places: Ints  # (rules,) ON_RESIDUE and so on
    allowed: Bools  # (rules, 2, 27) by whether its terminus is the protein's, and by residue
    letters: Ints  # (rules,) a bit for each residue that `allowed` has
    is_label: Bools  # (rules,) an isotope label shares its site with a rule that is none
    takes_residue: Bools  # (rules,) a terminal rule that occupies the terminal residue too
    displaced: Ints  # (rules,) the fixed mass that it takes off that residue
    combinations: Ints  # (combinations, max_variable_mods) ascending rules, padded with -1
    totals: Ints  # (combinations,) their mass


@helper
def _free_slots(sequence: Bytes, flags: int, variations: Variations, rule: int) -> int:
    place = variations.places[rule]
    if place == ON_RESIDUE:
        slots, allowed = 0, variations.allowed[rule, 0]
        for position in range(len(sequence)):
            slots |= int(allowed[sequence[position]]) << position
        return slots
    if place == ON_C_TERM:
        ends_protein = int(not flags & BEFORE_PROTEIN_END)
        return int(variations.allowed[rule, ends_protein, sequence[-1]]) << C_TERM_SLOT
    starts_protein = int(not flags & INSIDE_PROTEIN)
    return int(variations.allowed[rule, starts_protein, sequence[0]]) << N_TERM_SLOT


@helper
def may_hold(letters: int, variations: Variations, combination: int) -> bool:
    """False for most peptides that lack a combination's sites, without reading their residues."""
    previous = -1
    for rule in variations.combinations[combination]:
        if rule < 0:
            break
        sites = letters & variations.letters[rule]
        has_two = sites & (sites - 1) | (letters >> 32) & sites
        if (has_two if rule == previous else sites) == 0:
            return False
        previous = rule
    return True


@helper
def list_forms(
    sequence: Bytes, flags: int, variations: Variations, combination: int, work: Ints, forms: Ints
) -> int:
    """Fill `forms` with each way to place one combination of rules on a target.

    `work` is (3, ROW) scratch. Return how many there are, or -1 if `forms` cannot hold them.
    """
    rules, free, also, slots = variations.combinations[combination], work[0], work[1], work[2]
    count = spare = 0
    while count < len(rules) and rules[count] >= 0:
        rule = rules[count]
        repeated = count > 0 and rule == rules[count - 1]
        free[count] = (
            free[count - 1] if repeated else _free_slots(sequence, flags, variations, rule)
        )
        # Most peptides have too few sites, and this is the quick way to learn it.
        spare = spare & (spare - 1) if repeated else free[count]
        if spare == 0:
            return 0
        end = 0 if variations.places[rule] == ON_N_TERM else len(sequence) - 1
        also[count] = int(variations.takes_residue[rule]) << end
        count += 1
    found = depth = 0
    slots[0] = -1
    while depth >= 0:
        if depth == count:
            if found == len(forms):
                return -1
            forms[found] = 0
            for each in range(count):
                forms[found] |= ((rules[each] + 1) << 6 | slots[each]) << (1 + 10 * each)
            found += 1
            depth -= 1
            continue
        taken = 0
        for earlier in range(depth):
            if variations.is_label[rules[earlier]] == variations.is_label[rules[depth]]:
                taken |= 1 << slots[earlier] | also[earlier]
        options = 0 if taken & also[depth] else free[depth] & ~taken
        slot = slots[depth] + 1
        if slot > C_TERM_SLOT or options >> slot == 0:
            depth -= 1
            continue
        while not (options >> slot) & 1:
            slot += 1
        slots[depth] = slot
        depth += 1
        if depth < count:
            slots[depth] = slot if rules[depth] == rules[depth - 1] else -1
    return found


@helper
def fill_prefixes(
    sequence: Bytes,
    flags: int,
    form: int,
    digestion: Digestion,
    variations: Variations,
    scale: float,
    prefixes: Ints,
) -> None:
    """The masses of a target's form, in micro-Daltons times `scale`.

    `prefixes[n]` is the N-terminal modification and the first n residues: a b ion less its proton.
    `prefixes[length]` is the whole peptide, and the next entry the C-terminus' part of that.
    """
    length = len(sequence)
    mass = digestion.n_term[int(not flags & INSIDE_PROTEIN), sequence[0]]
    prefixes[0] = int(mass * scale)
    for position in range(length):
        mass += digestion.masses[sequence[position]]
        prefixes[position + 1] = int(mass * scale)
    c_term = int(digestion.c_term[int(not flags & BEFORE_PROTEIN_END), sequence[-1]] * scale)
    placed = form >> 1
    while placed:
        slot, added = placed & 63, int(variations.masses[((placed >> 6) & 15) - 1] * scale)
        if slot == C_TERM_SLOT:
            c_term += added
        else:
            for site in range(0 if slot == N_TERM_SLOT else slot + 1, length + 1):
                prefixes[site] += added
        placed >>= 10
    prefixes[length] += c_term
    prefixes[length + 1] = c_term


@helper
def permute_prefixes(prefixes: Ints, length: int, order: Ints, out: Ints) -> None:
    """The prefixes of the peptide whose nth residue is the target's `order[n]`th."""
    out[0] = prefixes[0]
    for position in range(length):
        source = order[position]
        out[position + 1] = out[position] + prefixes[source + 1] - prefixes[source]
        if source == length - 1:
            out[position + 1] -= prefixes[length + 1]
    out[length], out[length + 1] = prefixes[length], prefixes[length + 1]

"""The kinetic model's parameters and working arrays.

GB is gas-phase basicity. Barriers are in units of RT at 500 K.
"""

from typing import NamedTuple

from peplik.kernels._arrays import Floats, Ints

RT = 4.157  # kJ/mol
REFERENCE_GB, AMINE_GB = 900.0, 916.84
MAX_PROTONS = 8


class Residues(NamedTuple):
    """One value for each residue token."""

    side_chain: Floats  # GB in kJ/mol
    left: Floats  # GB of the amide after it, in kJ/mol, to which the next residue adds its `right`
    right: Floats
    before: Floats  # barriers: added to charge-directed cleavage after it
    after: Floats  # and before it
    second_before: Floats  # and one bond further on
    second_after: Floats
    remote: Floats  # of charge-remote cleavage after it
    water: Floats  # of losing water from it
    ammonia: Floats
    immonium: Floats  # of forming its immonium ion


class Constants(NamedTuple):
    # The log of the effective temperature over 500 K, and its slopes.
    heat: float
    heat_by_mass: float
    heat_by_charge: float
    heat_by_arginine: float
    # The proton distribution.
    proton_softness: float  # log of the factor on RT
    repulsion: float  # log of the factor on 47 kJ/mol at one residue
    solvation: float  # GB that a site gains, in RT, from a long chain on each side of it
    sharing_softness: float
    sharing_repulsion: float
    b_basicity: float  # GB of the oxazolone over that of a new amine, in RT
    size_basicity: float  # GB per log residue of a product, in RT
    # Barriers.
    cleavage: float
    mobility: float  # order of charge-directed cleavage in the amide's proton
    first_bond: float
    second_bond: float
    third_bond: float
    last_bond: float
    along: float  # slope from the N- to the C-terminus
    middle: float
    precursor_water: float
    precursor_ammonia: float
    precursor_labile: float
    second_water: float
    b_water: float
    y_water: float
    b_ammonia: float
    y_ammonia: float
    terminal_water: float  # multiplies the rate for E at a product's N-terminus, as a log
    terminal_ammonia: float  # and for Q
    sulfoxide: float
    phosphate: float
    b_to_a: float
    b2_to_a: float
    a_ammonia: float
    b_to_shorter: float
    b2_to_shorter: float
    y_to_shorter: float
    b_again: float  # a second cleavage, at any bond of the product
    y_again: float
    internal: float
    internal_by_span: float
    internal_to_a: float
    # Added to the barrier of a product's reactions: per log residue, for a second proton, and
    # where arginine holds all of its protons.
    product_size: float
    product_charge: float
    product_sequestered: float
    # Log sensitivity of the instrument, by log m/z over the precursor's.
    sensitivity: float
    sensitivity_curve: float


class Work(NamedTuple):
    tokens: Ints
    # Sites in order: the N-terminus, then each residue's side chain and the amide after it.
    basicity: Floats  # (2 residues,) GB in RT
    affinity: Floats  # the same, solvated and at the precursor's temperature
    weight: Floats
    protons: Floats
    sums: Floats  # (5, residues + 1) running sums over residues, and last each bond's rate
    shares: Floats  # (MAX_PROTONS + 1,)
    products: Floats  # (4 charges, b and y, bonds)


WATER_SUM, AMMONIA_SUM, LABILE_SUM, ARGININES, RATE = range(5)

"""Peptides with their ion table, which every kind of predictor fills with log amplitudes."""

from typing import NamedTuple

import numpy as np

from peplik.conf._chemistry import RESIDUE_MASSES
from peplik.kernels._arrays import Floats, Ints, Peptides
from peplik.kernels._electron import fill_electron_mz
from peplik.kernels._ions import SLOT_COUNT, fill_ion_mz

ELECTRON_ACTIVATIONS = ("etd", "ethcd")
_MASSES = np.array(RESIDUE_MASSES)


class IonTable(NamedTuple):
    """The fragment ions of n precursors: a row for each residue, a slot for each kind of ion."""

    peptides: Peptides
    charges: Ints  # (n,)
    masses: Floats  # (residues,) with their modifications
    mz: Floats  # (residues, slots) 0 where there is no ion
    losses: Ints  # (n,) each peptide's most labile loss
    activation: str


def ion_table(peptides: Peptides, charges: Ints, activation: str) -> IonTable:
    charges = np.array(charges, np.int64)
    if len(charges) != len(peptides.n_term) or (charges < 1).any():
        raise ValueError("each peptide needs one positive charge")
    masses = _MASSES[peptides.residues] + peptides.deltas
    mz, losses = np.empty((len(masses), SLOT_COUNT)), np.zeros(len(charges), np.int64)
    if activation in ELECTRON_ACTIVATIONS:
        mz[:] = 0
        fill_electron_mz(peptides, charges, masses, mz)
    else:
        fill_ion_mz(peptides, charges, masses, activation == "trap", mz, losses)
    return IonTable(peptides, charges, masses, mz, losses, activation)

"""SILAC: the labels of a run, and each peptide's light form and its m/z in every channel."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from peplik.conf._modifications import Rule
from peplik.kernels._arrays import Floats, Peptides, owners
from peplik.pipeline._peptides import format_peptidoforms, parse_readable
from peplik.pipeline._quantification._precursors import Channels, with_matrix
from peplik.pipeline._tables import floats

_USUAL = {("K", 8.014199), ("R", 10.008269)}
# 2H(4), 13C(6) and 2H(3) as well: these are known by mass alone
_KNOWN = {*_USUAL, ("K", 4.025107), ("K", 6.020129), ("R", 6.020129), ("L", 3.01883)}
_SAME_MASS = 0.002

Label = tuple[str, float]  # a residue, and the mass that it gains


class Labelling(NamedTuple):
    """The channels of a run, and the mass that each adds to the labelled residues."""

    channels: Channels
    masses: dict[str, list[float]]
    others: list[Rule]  # modifications that may share a residue with a label


UNLABELLED = Labelling([None], {}, [])


def labels_in(psms: pa.Table) -> set[Label]:
    peptides, _ = parse_readable(psms["peptidoform"].unique())
    return {label for label in _KNOWN if _carries(peptides, label, []).any()}


def silac_labelling(rules: Sequence[Rule], seen: Collection[Label]) -> Labelling:
    """By the labels that were searched for, else those `seen` in the PSMs, else Lys8 and Arg10."""
    searched = {
        (residue, rule.mass)
        for rule in rules
        for residue in rule.residues
        if not rule.terminus and (rule.is_label or _is_known(residue, rule.mass))
    }
    masses: dict[str, list[float]] = {}
    for residue, mass in sorted(searched or seen or _USUAL):
        masses.setdefault(residue, []).append(mass)
    is_triple = any(len(own) > 1 for own in masses.values())
    channels = ["light", "medium", "heavy"] if is_triple else ["light", "heavy"]
    by_channel = {key: [0.0, *own[:is_triple], own[-1]] for key, own in masses.items()}
    labels = {mass for _, mass in searched}
    return Labelling(channels, by_channel, [rule for rule in rules if rule.mass not in labels])


def with_channels(psms: pa.Table, labelling: Labelling) -> pa.Table:
    """Name each PSM by its light form, and add `channel_mz`: NaN if it has nothing to label."""
    mz = floats(psms, "mz")
    if not labelling.masses:
        return with_matrix(psms, "channel_mz", mz[:, None])
    peptides, readable = parse_readable(psms["peptidoform"].combine_chunks())
    psms, mz = psms.filter(pa.array(readable)), mz[readable]
    peptide, deltas = owners(peptides.offsets), peptides.deltas.copy()
    gains = np.zeros((len(psms), len(labelling.channels)))
    for residue, masses in labelling.masses.items():
        sites = np.bincount(peptide[peptides.residues == ord(residue) - 65], minlength=len(psms))
        gains += sites[:, None] * np.array(masses)
        for mass in dict.fromkeys(masses[1:]):
            deltas[_carries(peptides, (residue, mass), labelling.others)] -= mass
    deltas[np.abs(deltas) < _SAME_MASS] = 0
    carried = np.bincount(peptide, peptides.deltas - deltas, len(psms))
    channel_mz: Floats = mz[:, None] + (gains - carried[:, None]) / floats(psms, "charge")[:, None]
    channel_mz[gains[:, -1] == 0] = np.nan
    light = format_peptidoforms(peptides._replace(deltas=deltas), labelling.others)
    psms = psms.set_column(psms.schema.get_field_index("peptidoform"), "peptidoform", light)
    return with_matrix(psms, "channel_mz", channel_mz)


def _is_known(residue: str, mass: float) -> bool:
    return any(residue == own and abs(mass - known) < 0.01 for own, known in _KNOWN)


def _carries(peptides: Peptides, label: Label, others: list[Rule]) -> np.ndarray:
    """For each residue, whether it has the label, alone or with one of the others."""
    carries = np.zeros(len(peptides.residues), np.bool_)
    for other in {0.0, *(rule.mass for rule in others if label[0] in rule.residues)}:
        carries |= np.abs(peptides.deltas - label[1] - other) < _SAME_MASS
    return np.asarray(carries & (peptides.residues == ord(label[0]) - 65))

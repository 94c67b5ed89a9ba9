"""The peptides that some settings make of the loci. Decoy loci count what chance would make."""

import dataclasses
from typing import NamedTuple

import numpy as np

from peplik.conf._presets import resolve
from peplik.conf._settings import Settings
from peplik.conf._tolerance import Tolerance
from peplik.kernels._arrays import PROTON, WATER, Bools, Bytes, Floats, Ints
from peplik.kernels._digest import MICRO
from peplik.kernels._locus_ends import Chemistry, Ends, Sides, find_ends
from peplik.kernels._sequence_tags import FLANK, Loci
from peplik.pipeline._peptides import digestion_of, variations_of
from peplik.pipeline._scoring._diagnosis._probe import Precursors

MAX_OFFSET_PPM = 120.0
# Before the errors are known: by whether fragments are resolved, and for any precursor.
_WIDE_FRAGMENT = {True: Tolerance(0.02, MAX_OFFSET_PPM), False: Tolerance(0.6)}
_WIDE_PRECURSOR = Tolerance(3.6)
_RAGGED_ENDS = {"full": 0, "semi": 1, "none": 2}


class Probe(NamedTuple):
    """Each locus, once for each charge that its spectrum may have."""

    sides: Sides
    isotopes: tuple[int, ...]
    spectrum: Ints
    is_decoy: Bools
    charge: Ints
    precursors: Precursors  # by row, as is all else
    fragment_mz: Floats
    resolved: bool  # whether the fragments are


class Explained(NamedTuple):
    """The rows of a probe that are whole peptides: at most a target and a decoy for a spectrum."""

    rows: Ints
    is_decoy: Bools
    ends: Ends  # of all the rows
    missed: Ints  # cleavages, of all the rows

    @property
    def targets(self) -> Ints:
        return self.rows[~self.is_decoy]

    @property
    def count_right(self) -> int:
        return max(0, len(self.rows) - 2 * int(self.is_decoy.sum()))


def probe_of(precursors: Precursors, loci: Loci, resolved: bool) -> Probe:
    """With windows wide enough for any error that is looked for."""
    tried = precursors.charges[:, None] >> np.arange(31) & 1 == 1
    spectrum, decoy, charge = np.nonzero((loci.nats > 0)[:, :, None] & tried[:, None, :])
    own = precursors.take(spectrum)
    mz, is_y = loci.mz[spectrum, decoy], loci.is_y[spectrum, decoy].astype(np.int64)
    total = (own.mz - PROTON) * charge - WATER
    sides = Sides(
        loci.residues[spectrum, decoy],
        is_y,
        mz - PROTON - WATER * is_y,
        _WIDE_FRAGMENT[resolved].at(mz),
        total,
        _WIDE_PRECURSOR.at(total),
    )
    return Probe(sides, (0,), spectrum, decoy == 1, charge, own, mz, resolved)


def chemistry_of(settings: Settings) -> Chemistry:
    plan = resolve(dataclasses.replace(settings, max_variable_mods=1), "hcd")
    digestion, variations = digestion_of(plan), variations_of(plan)
    termini = np.stack([digestion.n_term / MICRO, digestion.c_term / MICRO - WATER])
    cuts = digestion.cuts | (settings.specificity == "none")
    variable = variations.masses / MICRO
    return Chemistry(
        digestion.masses / MICRO, termini, variable, variations.places, variations.allowed, cuts
    )


def explain(probe: Probe, settings: Settings) -> Explained:
    count, chemistry = len(probe.spectrum), chemistry_of(settings)
    lengths, modifications, ragged = np.zeros((3, count, 2), np.int64)
    isotope = np.zeros(count, np.int64)
    ends = Ends(np.empty(count), lengths, np.zeros((count, 2)), modifications, ragged, isotope)
    find_ends(chemistry, probe.sides, np.array(probe.isotopes), ends)

    rows = np.flatnonzero(np.isfinite(ends.cost))
    missed = np.zeros(count, np.int64)
    if settings.specificity != "none":
        missed[rows] = _missed_cleavages(probe.sides.residues[rows], lengths[rows], chemistry.cuts)
    length = lengths[rows].sum(axis=1)
    allowed = (settings.min_length <= length) & (length <= settings.max_length)
    allowed &= ragged[rows].sum(axis=1) <= _RAGGED_ENDS[settings.specificity]
    allowed &= modifications[rows].sum(axis=1) <= settings.max_variable_mods
    rows = rows[allowed & (missed[rows] <= settings.missed_cleavages)]
    locus = 2 * probe.spectrum[rows] + probe.is_decoy[rows]
    order = np.lexsort((ends.cost[rows], locus))
    rows = rows[order[np.diff(locus[order], prepend=-1) != 0]]
    return Explained(rows, probe.is_decoy[rows], ends, missed)


def _missed_cleavages(flanks: Bytes, lengths: Ints, cuts: Bools) -> Ints:
    inner = np.arange(1, FLANK)[None, :] < lengths[:, :, None]
    toward_n, toward_c = flanks[:, 0], flanks[:, 1]
    missed: Ints = (
        (cuts[toward_n[:, 1:], toward_n[:, :-1]] & inner[:, 0]).sum(axis=1)
        + (cuts[toward_c[:, :-1], toward_c[:, 1:]] & inner[:, 1]).sum(axis=1)
        + cuts[toward_n[:, 0], toward_c[:, 0]]
    )
    return missed

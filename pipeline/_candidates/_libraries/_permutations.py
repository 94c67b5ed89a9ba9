"""Decoy peptides: a target's residues in an order that shares few of its fragments."""

import functools
import hashlib

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._chemistry import RESIDUE_MASSES
from peplik.conf._tolerance import Tolerance
from peplik.kernels._arrays import Bools, Floats, Ints, Peptides, gather, offsets_of, owners
from peplik.pipeline._peptides import as_leucine, format_sequences

_ATTEMPTS = 12
_FREEING_FIRST = 8  # from this attempt on the first residue moves too
_MAX_SHARED = 0.5
_MICRO = 1_000_000  # masses are summed as whole micro-daltons, so a batch's size changes nothing
_STRIDE = 1 << 42  # above any peptide's mass in those units
_MASSES = np.array(RESIDUE_MASSES)


def _sequences(targets: pa.Array, peptides: Peptides) -> pa.Array:
    bare = pc.replace_substring_regex(pc.unique(targets).cast(pa.string()), r"\[[^\]]*\]|-", "")
    return as_leucine(pa.concat_arrays([bare, format_sequences(peptides)]))


@functools.cache
def _permutation(length: int, attempt: int) -> Ints:
    """First the reversal between the ends, then shuffles that no library version can change."""
    first = int(attempt < _FREEING_FIRST)
    inner = list(range(first, length - 1))[::-1]
    if attempt:
        inner.sort(key=lambda place: hashlib.sha256(f"{attempt} {place}".encode()).digest())
    return np.array([*range(first), *inner, length - 1][:length], np.int64)


def permuted(peptides: Peptides, tolerance: Tolerance, targets: pa.Array) -> tuple[Peptides, Bools]:
    """For each peptide, the first permutation that is unlike it, or else the least alike.

    None may equal one of `peptides` or `targets`. The flags say which peptides have any other.
    """
    taken = _sequences(targets, peptides)
    residues, deltas = peptides.residues.copy(), peptides.deltas.copy()
    least = np.full(len(peptides.n_term), np.inf)
    for attempt in range(_ATTEMPTS):
        rows = np.flatnonzero(least > _MAX_SHARED)
        if not len(rows):
            break
        originals = peptides.take(rows)
        owner = owners(originals.offsets)
        lengths = np.diff(originals.offsets).tolist()
        order = np.concatenate([_permutation(length, attempt) for length in lengths])
        order += originals.offsets[owner]
        trial = originals._replace(
            residues=originals.residues[order], deltas=originals.deltas[order]
        )
        shared = _shared_cleavages(originals, trial, tolerance)
        shared[np.asarray(pc.is_in(as_leucine(format_sequences(trial)), taken))] = np.inf
        better = shared < least[rows]
        places = gather(peptides.offsets, rows[better])[1]
        residues[places], deltas[places] = (
            trial.residues[better[owner]],
            trial.deltas[better[owner]],
        )
        least[rows[better]] = shared[better]
    return peptides._replace(residues=residues, deltas=deltas), np.isfinite(least)


def _prefixes(peptides: Peptides) -> Ints:
    """At each residue, the mass of the peptide up to and with it, in micro-daltons."""
    owner = owners(peptides.offsets)
    sums = offsets_of(_micro(_MASSES[peptides.residues] + peptides.deltas))
    return sums[1:] - sums[peptides.offsets[owner]] + _micro(peptides.n_term)[owner]


def _micro(masses: Floats) -> Ints:
    return np.round(masses * _MICRO).astype(np.int64)


def _distance(keys: Ints, wanted: Ints) -> Floats:
    """To the nearest of the ascending `keys`, in Da."""
    above = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    below = np.maximum(above - 1, 0)
    gaps: Ints = np.minimum(np.abs(keys[below] - wanted), np.abs(keys[above] - wanted))
    return gaps / _MICRO


def _shared_cleavages(peptides: Peptides, decoys: Peptides, tolerance: Tolerance) -> Floats:
    """The share of a decoy's b ions that its target has too, those of the two ends aside."""
    owner = owners(peptides.offsets)
    prefixes = _prefixes(decoys)
    keys = np.sort(owner * _STRIDE + _prefixes(peptides))
    gaps = _distance(keys, owner * _STRIDE + prefixes)
    places = np.arange(len(owner))
    inner = (places > peptides.offsets[owner]) & (places < peptides.offsets[owner + 1] - 2)
    shared = inner & (gaps <= tolerance.da + tolerance.ppm * 1e-6 * prefixes / _MICRO)
    return np.bincount(owner, shared) / np.maximum(np.bincount(owner, inner), 1)

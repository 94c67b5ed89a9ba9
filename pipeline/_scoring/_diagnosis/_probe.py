"""A sample of spectra, and where sequence tags place them in the proteins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from peplik.conf._chemistry import ALPHABET, RESIDUE_MASSES, modification_named
from peplik.conf._presets import Plan
from peplik.kernels._arrays import Bytes, Floats, Ints, Peaks, end_to_end, offsets_of, owners
from peplik.kernels._digest import STOP
from peplik.kernels._sequence_tags import (
    FLANK,
    MAX_PEAKS,
    Ladders,
    Loci,
    Tags,
    find_tags,
    place_tags,
)
from peplik.pipeline._spectra import Block, charges_to_try

_SHORT_TAG, LONG_TAG = 4, 5  # residues
_MAX_OCCURRENCES = 2e6  # that short tags may have, by chance
# By whether fragments are resolved.
_TAG_COUNTS = {True: 20, False: 40}
_REACHES = {True: 0.025, False: 0.4}
_COMMON_FORMS = {"C": "Carbamidomethyl", "M": "Oxidation"}


class Precursors(NamedTuple):
    """One entry for each spectrum."""

    mz: Floats
    seconds: Floats  # NaN where there is no retention time
    file: Ints
    charges: Ints  # bit z is set for each charge to try

    def take(self, rows: Ints) -> "Precursors":
        return Precursors._make(column[rows] for column in self)


class TagSample(NamedTuple):
    """The spectra that have a sequence tag, with their strongest singly charged peaks."""

    peaks: Peaks  # whose intensity is a rank, from 0
    nats: Floats  # (peaks,) the surprise of finding an ion there
    tags: Tags
    precursors: Precursors


def tag_length(spectra: int, residues: int, plan: Plan) -> int:
    """Short tags place more spectra, but each occurs about 15 times as often."""
    occurrences = 2 * _TAG_COUNTS[plan.high_resolution] * spectra * residues / 15**_SHORT_TAG
    return _SHORT_TAG if occurrences <= _MAX_OCCURRENCES else LONG_TAG


def tag_sample(block: Block, length: int, plan: Plan) -> TagSample:
    spectra, resolved = block.spectra, plan.high_resolution
    count, spectrum = len(block.table), owners(spectra.offsets)
    strength = np.where(spectra.isotopes > 1, 0.0, spectra.intensity)
    rank = np.empty(len(spectrum), np.float32)
    rank[np.lexsort((-strength, spectrum))] = np.arange(len(rank)) - spectra.offsets[spectrum]
    kept = (rank < MAX_PEAKS) & (strength > 0)
    # The chance of a peak at least as strong within reach of a wrong ion's m/z.
    chance = 2 * _REACHES[resolved] * spectra.density * (rank + 10)
    nats = np.clip(np.log(0.5 / chance), 0.1, 5.0)[kept]
    offsets = offsets_of(np.bincount(spectrum[kept], minlength=count))
    peaks = Peaks(offsets, spectra.mz[kept], rank[kept])

    shape = count, _TAG_COUNTS[resolved]
    letters = np.zeros((*shape, length), np.uint8)
    tags = Tags(np.zeros(shape), letters, np.zeros(shape), np.zeros(shape))
    find_tags(_ladders(peaks, nats, resolved), tags)
    row, charge = charges_to_try(block.table, plan.settings.charges)
    charges = np.bincount(row, 1 << np.minimum(charge, 30), count).astype(np.int64)
    precursors = block.precursor_mz, block.retention_time, np.full(count, block.file), charges
    rows = np.flatnonzero(tags.nats[:, 0])
    return TagSample(
        peaks.take(rows),
        nats[tags.nats[owners(offsets), 0] > 0],
        Tags._make(column[rows] for column in tags),
        Precursors(*precursors).take(rows),
    )


def join_samples(parts: Sequence[TagSample]) -> TagSample:
    peaks, nats, tags, precursors = zip(*parts, strict=True)
    return TagSample(
        end_to_end(peaks),
        np.concatenate(nats),
        Tags._make(map(np.concatenate, zip(*tags, strict=True))),
        Precursors._make(map(np.concatenate, zip(*precursors, strict=True))),
    )


def find_loci(sample: TagSample, offsets: Ints, residues: Bytes, plan: Plan) -> Loci:
    """Each spectrum's best place in some proteins."""
    count = len(sample.precursors.mz)
    flanks = np.full((count, 2, 2, FLANK), STOP, np.uint8)
    loci = Loci(np.zeros((count, 2)), flanks, np.zeros((count, 2)), np.zeros((count, 2), np.uint8))
    ladders = _ladders(sample.peaks, sample.nats, plan.high_resolution)
    place_tags(ladders, sample.tags, np.insert(residues, offsets, STOP), loci)
    return loci


def best_loci(parts: Sequence[Loci]) -> Loci:
    """Of parts that tie, the first."""
    best = np.argmax([part.nats for part in parts], axis=0)
    spectrum, is_decoy = np.indices(best.shape)
    return Loci._make(np.stack(each)[best, spectrum, is_decoy] for each in zip(*parts, strict=True))


def _ladders(peaks: Peaks, nats: Floats, resolved: bool) -> Ladders:
    masses = np.zeros((2, STOP + 1))
    masses[0, :STOP] = RESIDUE_MASSES
    for letter, name in _COMMON_FORMS.items():
        code, known = ALPHABET.index(letter), modification_named(name)
        assert known is not None
        masses[1, code] = masses[0, code] + known.mass
    masses[:, ALPHABET.index("C")] = masses[::-1, ALPHABET.index("C")]  # Most are alkylated.
    masses[:, [ALPHABET.index("O"), ALPHABET.index("U")]] = 0.0
    return Ladders(*peaks, nats, masses, _REACHES[resolved])

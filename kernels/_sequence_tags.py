"""Finding a spectrum's place in the proteins without knowing the enzyme or the modifications.

A sequence tag is a path of peaks, each one residue from the next. Wherever its letters occur in a
protein, the ladder is followed outward on both sides. Only differences between peaks count, so
neither a label on an end nor an error of calibration is in the way.
"""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Bytes, Floats, Floats32, Ints
from peplik.kernels._digest import STOP, leucine
from peplik.kernels._jit import helper, kernel

FLANK = 40  # residues that are kept on either side of a tag's first bond
MAX_PEAKS = 100
_LETTERS = STOP + 1
_TAG_PEAKS = 60  # the strongest, which tags are made of
_MAX_PATHS = 20_000
_MISS = 1.0  # nats, for a bond that has no peak
_GIVE_UP = 3.5  # nats below the best so far


class Ladders(NamedTuple):
    """Spectra with at most MAX_PEAKS singly charged peaks each."""

    offsets: Ints  # (n + 1,)
    mz: Floats
    rank: Floats32  # (peaks,) by intensity, from 0
    nats: Floats  # (peaks,) the surprise of finding an ion there
    masses: Floats  # (2, 27) of each letter, and of its commonest modified form; 0 for none
    reach: float  # in Da, for the difference between two peaks


class Tags(NamedTuple):
    """The best tags of each spectrum, best first."""

    nats: Floats  # (n, tags) 0 where there is none
    letters: Bytes  # (n, tags, length) in order of rising m/z
    low: Floats  # (n, tags) m/z of the first peak
    high: Floats  # (n, tags) and of the last


class Loci(NamedTuple):
    """The best place of each spectrum, among targets and among decoys."""

    nats: Floats  # (n, 2)
    residues: Bytes  # (n, 2, 2, FLANK) going outward from a bond: toward N, and toward C
    mz: Floats  # (n, 2) of the ion that breaks that bond
    is_y: Bytes  # (n, 2) whether it holds the C-terminus


@helper
def _keep(tags: Tags, spectrum: int, nats: float, letters: Ints, low: float, high: float) -> None:
    place = tags.nats.shape[1] - 1
    if nats <= tags.nats[spectrum, place]:
        return
    while place > 0 and tags.nats[spectrum, place - 1] < nats:
        tags.nats[spectrum, place] = tags.nats[spectrum, place - 1]
        tags.low[spectrum, place] = tags.low[spectrum, place - 1]
        tags.high[spectrum, place] = tags.high[spectrum, place - 1]
        for step in range(len(letters)):
            tags.letters[spectrum, place, step] = tags.letters[spectrum, place - 1, step]
        place -= 1
    tags.nats[spectrum, place] = nats
    tags.low[spectrum, place], tags.high[spectrum, place] = low, high
    for step in range(len(letters)):
        tags.letters[spectrum, place, step] = letters[step]


@kernel
def find_tags(ladders: Ladders, tags: Tags) -> None:
    """Fill `tags`, which starts as zeros, by a depth-first walk over each spectrum's peaks."""
    length = tags.letters.shape[2]
    starts, edges = np.empty(MAX_PEAKS + 1, np.int64), np.empty((8 * MAX_PEAKS, 2), np.int64)
    path, trying, letters = np.empty((3, length + 1), np.int64)
    for spectrum in range(len(ladders.offsets) - 1):
        first, count = ladders.offsets[spectrum], 0
        mz = ladders.mz[first : ladders.offsets[spectrum + 1]]
        for peak in range(len(mz)):
            starts[peak] = count
            for other in range(peak + 1, len(mz)):
                if mz[other] - mz[peak] > 190:
                    break
                if max(ladders.rank[first + peak], ladders.rank[first + other]) >= _TAG_PEAKS:
                    continue
                for form in range(2 * _LETTERS):
                    mass, letter = (
                        ladders.masses[form // _LETTERS, form % _LETTERS],
                        form % _LETTERS,
                    )
                    fits = mass > 0 and abs(mz[other] - mz[peak] - mass) <= ladders.reach
                    if fits and letter == leucine(letter) and count < len(edges):
                        edges[count, 0], edges[count, 1] = other, letter
                        count += 1
        starts[len(mz)], paths = count, 0
        for peak in range(len(mz)):
            depth, path[0], trying[0] = 0, peak, starts[peak]
            while depth >= 0 and paths < _MAX_PATHS:
                if depth == length:
                    nats = 0.0
                    for step in range(length + 1):
                        nats += ladders.nats[first + path[step]]
                    _keep(tags, spectrum, nats, letters[:length], mz[peak], mz[path[length]])
                    depth, paths = depth - 1, paths + 1
                elif trying[depth] == starts[path[depth] + 1]:
                    depth -= 1
                else:
                    path[depth + 1], letters[depth] = (
                        edges[trying[depth], 0],
                        edges[trying[depth], 1],
                    )
                    trying[depth] += 1
                    depth += 1
                    trying[depth] = starts[path[depth]]


@helper
def _follow(
    ladders: Ladders,
    first: int,
    grid: Bytes,
    mz: float,
    way: int,
    residues: Bytes,
    at: int,
    step: int,
) -> float:
    """The nats that a ladder gains going `way` in m/z, over the residues from `at` on by `step`."""
    best = nats = 0.0
    scale = 4 / ladders.reach
    while residues[at] != STOP and nats > best - _GIVE_UP:
        gain, reached = -_MISS, mz + way * ladders.masses[0, residues[at]]
        for form in range(2):
            expected = mz + way * ladders.masses[form, residues[at]]
            peak = int(grid[min(np.uint64(max(expected, 0.0) * scale), np.uint64(len(grid) - 1))])
            if peak and expected != mz and ladders.nats[first + peak - 1] > gain:
                # Meeting the peak halfway follows a drift, but not one peak's own error.
                gain = ladders.nats[first + peak - 1]
                reached = (expected + ladders.mz[first + peak - 1]) / 2
        mz, nats, at = reached, nats + gain, at + step
        best = max(best, nats)
    return best


@helper
def _paint(ladders: Ladders, spectrum: int, grid: Bytes, erase: bool) -> None:
    first, scale = ladders.offsets[spectrum], 4 / ladders.reach
    for peak in range(first, ladders.offsets[spectrum + 1]):
        centre = int(ladders.mz[peak] * scale)
        for cell in range(max(centre - 4, 1), min(centre + 5, len(grid) - 1)):
            if erase:
                grid[cell] = 0
            elif not grid[cell] or ladders.nats[first + grid[cell] - 1] < ladders.nats[peak]:
                grid[cell] = peak - first + 1


@helper
def _copy_flank(residues: Bytes, at: int, step: int, out: Bytes) -> None:
    for place in range(FLANK):
        out[place] = residues[at]
        at += step * (residues[at] != STOP)


@kernel
def place_tags(ladders: Ladders, tags: Tags, residues: Bytes, loci: Loci) -> None:
    """Improve `loci` from these proteins, which STOP separates, starts and ends.

    A decoy is the same occurrence of a tag with its two flanks exchanged.
    """
    length, limit = tags.letters.shape[2], 1 << 18
    wanted = np.full(limit, -1, np.int32)
    chained, codes = np.empty((2, 2 * tags.nats.size), np.int32)
    for key in range(len(chained)):
        spectrum, tag = key // 2 // tags.nats.shape[1], key // 2 % tags.nats.shape[1]
        if tags.nats[spectrum, tag] > 0:
            code = 0
            for step in range(length):
                code = (
                    code << 5 | tags.letters[spectrum, tag, length - 1 - step if key & 1 else step]
                )
            slot = (code * 2_654_435_761 >> 13) & (limit - 1)
            codes[key], chained[key], wanted[slot] = code, wanted[slot], key
    # Occurrences are chained by spectrum, so that each spectrum is painted once.
    latest, found = np.full(len(tags.nats), -1, np.int64), 0
    hits = np.empty((1 << 16, 3), np.int32)
    grid = np.zeros(int(4 * 4000 / ladders.reach), np.uint8)
    code = STOP
    for stop in range(len(residues)):
        code = (code << 5 | leucine(residues[stop])) & ((1 << 5 * length) - 1)
        key = wanted[(code * 2_654_435_761 >> 13) & (limit - 1)]
        while key >= 0:
            if found == len(hits):
                grown = np.empty((2 * found, 3), np.int32)
                for cell in range(3 * found):
                    grown[cell // 3, cell % 3] = hits[cell // 3, cell % 3]
                hits = grown
            spectrum = key // 2 // tags.nats.shape[1]
            hits[found, 0], hits[found, 1], hits[found, 2] = key, stop, latest[spectrum]
            if codes[key] == code:
                latest[spectrum], found = found, found + 1
            key = chained[key]
    for spectrum in range(len(latest)):
        _paint(ladders, spectrum, grid, found < 0)
        first, hit = ladders.offsets[spectrum], latest[spectrum]
        while hit >= 0:
            key, last, hit = hits[hit, 0], int(hits[hit, 1]), hits[hit, 2]
            tag, is_y = key // 2 % tags.nats.shape[1], key & 1
            low, high = tags.low[spectrum, tag], tags.high[spectrum, tag]
            for decoy in range(2):
                way = 1 if is_y == decoy else -1  # in which m/z goes toward the C-terminus
                n_mz, c_mz = (low, high) if way > 0 else (high, low)
                nats = tags.nats[spectrum, tag]
                nats += _follow(ladders, first, grid, n_mz, -way, residues, last - length, -1)
                nats += _follow(ladders, first, grid, c_mz, way, residues, last + 1, 1)
                if nats > loci.nats[spectrum, decoy]:
                    loci.nats[spectrum, decoy], loci.mz[spectrum, decoy] = nats, n_mz
                    loci.is_y[spectrum, decoy] = way < 0
                    _copy_flank(residues, last - length, -1, loci.residues[spectrum, decoy, 0])
                    _copy_flank(residues, last - length + 1, 1, loci.residues[spectrum, decoy, 1])
        _paint(ladders, spectrum, grid, found >= 0)

"""Entries of a database that are other entries reversed: decoys, whatever they are called.

Tools reverse a protein whole, or with its first residue or the enzyme's residues held in place,
or a peptide at a time. All keep its composition, so only entries of one composition are compared.
Shuffled entries are left alone: they are as often an entrapment set as decoys.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from peplik.kernels._arrays import Bools, Ints

# Below these lengths, one sequence may mirror another by chance.
_MIN_LENGTH, _MIN_LOOSE_LENGTH = 7, 16
# The residues that may have been held in place, or swapped with a neighbour.
_HELD = (b"M", b"MKR", b"MKRDE", b"MFWYL")
_COMPARED_IN_PIECES = 4  # of each composition, with all the others
_MIN_VOTES, _CLEAR_MAJORITY = 20, 0.95
_WORDS = np.random.default_rng(0).integers(2**40, size=256)


def find_reversals(
    compositions: Ints, sequence: Callable[[int], bytes], name: Callable[[int], str]
) -> Bools:
    """Which entries are decoys. `sequence` and `name` are asked only about suspects."""
    pairs = [
        (first, second, _later_is_decoy(name(first), name(second), texts[first], texts[second]))
        for rows in same_values(compositions)
        for texts in [{row: sequence(row).strip(b"*") for row in rows}]
        for first, second in _mirrored(texts)
    ]
    # A tool puts every decoy on the same side of its target, which outvotes a stray methionine.
    votes = [vote for *_, vote in pairs if vote is not None]
    usual = 2 * sum(votes) >= len(votes)
    is_clear = len(votes) >= _MIN_VOTES and votes.count(usual) >= _CLEAR_MAJORITY * len(votes)
    is_decoy = np.zeros(len(compositions), np.bool_)
    for first, second, vote in pairs:
        # The reversal of a decoy is its target, or a copy of it.
        if not (is_decoy[first] or is_decoy[second]):
            is_decoy[second if (usual if vote is None or is_clear else vote) else first] = True
    return is_decoy


def same_values(values: Ints) -> Iterator[list[int]]:
    """The ascending rows of each value that occurs more than once."""
    order = np.argsort(values, kind="stable")
    bounds = np.flatnonzero(np.diff(values[order], prepend=-1, append=-1))
    repeated = np.flatnonzero(np.diff(bounds) > 1)
    return (order[bounds[each] : bounds[each + 1]].tolist() for each in repeated)


def _later_is_decoy(name: str, later_name: str, text: bytes, later_text: bytes) -> bool | None:
    if (name in later_name) != (later_name in name):
        return name in later_name
    starts, later_starts = text.startswith(b"M"), later_text.startswith(b"M")
    return None if starts == later_starts else starts


def _mirrored(texts: dict[int, bytes]) -> list[tuple[int, int]]:
    """Ascending pairs of rows that mirror each other, among sequences of one composition."""
    rows_of: dict[bytes, list[int]] = {}
    for row, text in texts.items():
        rows_of.setdefault(text, []).append(row)
    distinct = list(rows_of)
    if len(distinct) < 2 or len(distinct[0]) < _MIN_LENGTH:
        return []
    found = set(_mirrored_whole(distinct))
    if len(distinct[0]) >= _MIN_LOOSE_LENGTH:
        found |= {
            (first, second)
            for first in range(min(len(distinct), _COMPARED_IN_PIECES))
            for second in range(first + 1, len(distinct))
            if (first, second) not in found
            and _mirrored_in_pieces(distinct[first], distinct[second])
        }
    return sorted(
        (min(pair), max(pair))
        for first, second in found
        for pair in itertools.product(rows_of[distinct[first]], rows_of[distinct[second]])
    )


def _mirrored_whole(texts: Sequence[bytes]) -> Iterator[tuple[int, int]]:
    """Pairs that are reversed end to end, once the residues that were held are taken out."""
    ends = [slice(None), slice(1, None), slice(None, -1), slice(1, -1)]
    views: Iterable[list[bytes]] = itertools.chain(
        ([text[part] for text in texts] for part in ends),
        (
            view
            for held in _HELD
            if len((view := [text.translate(None, held) for text in texts])[0]) >= _MIN_LOOSE_LENGTH
        ),
    )
    for view in views:
        earlier: dict[bytes, int] = {}
        for place, text in enumerate(view):
            if text != text[::-1] and text[::-1] in earlier:
                yield earlier[text[::-1]], place
            earlier.setdefault(text, place)


def _mirrored_in_pieces(first: bytes, second: bytes) -> bool:
    """Whether most residues have moved, and nearly all of those within a reversed stretch."""
    if len(first) != len(second):
        return False
    difference = _WORDS[np.frombuffer(first, np.uint8)] - _WORDS[np.frombuffer(second, np.uint8)]
    # A stretch ends where both have spelled the same residues so far.
    stops = (np.flatnonzero(np.cumsum(difference) == 0) + 1).tolist()
    moved = [(start, stop) for start, stop in itertools.pairwise([0, *stops]) if stop - start > 1]
    total = sum(stop - start for start, stop in moved)
    in_reverse = sum(stop - at for at, stop in moved if first[at:stop] == second[at:stop][::-1])
    return total >= 0.4 * len(first) and in_reverse >= 0.7 * total

"""Few protein groups that explain all the peptides, each with some that are its alone."""

import heapq
import itertools
from collections import Counter

import numpy as np

from peplik.kernels._arrays import Bools, Ints


def parsimony(item: Ints, protein: Ints, rounds: Ints, peptides: Ints) -> tuple[Ints, Ints]:
    """The group of each protein, or -1, and the round in which each group was needed.

    An item is some `peptides` that lie in the same proteins, and items come best first. `item`
    and `protein` list the pairs. Each round explains what earlier ones left of its items.
    """
    count, group = len(rounds), np.full(protein.max(initial=-1) + 1, -1)
    # Proteins hold the same items if these add up to the same.
    keys = np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)
    group_rounds: list[int] = []
    for current in np.flatnonzero(np.bincount(rounds)).tolist():
        unexplained = (rounds == current) & ~any_of(item[group[protein] >= 0], count)
        is_wanted = any_of(protein[unexplained[item]], len(group))
        held = is_wanted[protein] & (rounds[item] <= current)
        sums, candidate = np.zeros(len(group), np.uint64), np.full(len(group), -1)
        np.add.at(sums, protein[held], keys[item[held]])
        candidate[is_wanted] = np.unique(sums[is_wanted], return_inverse=True)[1]
        pairs = distinct_pairs(candidate[protein[held]], item[held])
        chosen = _cover(*pairs, unexplained, peptides)
        members = np.flatnonzero(is_wanted)[chosen[candidate[is_wanted]]]
        group[members] = len(group_rounds) + np.cumsum(chosen)[candidate[members]] - 1
        group_rounds += [current] * int(chosen.sum())
    return group, np.array(group_rounds, np.int64)


def any_of(indices: Ints, size: int) -> Bools:
    """Which of `range(size)` are among `indices`."""
    return np.bincount(indices, minlength=size) > 0


def distinct_pairs(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """In order of the first, and then of the second."""
    width = second.max(initial=0) + 1
    keys = np.sort(first * width + second)
    return np.divmod(keys[np.diff(keys, prepend=-1) != 0], width)


def _cover(candidate: Ints, item: Ints, unexplained: Bools, peptides: Ints) -> Bools:
    """Which candidates to take. Most are the only one for some item, and need no thought."""
    only = unexplained & (np.bincount(item, minlength=len(unexplained)) == 1)
    chosen = any_of(candidate[only[item]], candidate.max(initial=-1) + 1)
    left = unexplained & ~any_of(item[chosen[candidate]], len(unexplained))
    contenders = np.unique(candidate[left[item]])
    starts, stops = (np.searchsorted(candidate, contenders, side) for side in ("left", "right"))
    held = [tuple(item[start:stop].tolist()) for start, stop in zip(starts, stops, strict=True)]
    chosen[contenders[_greedy(held, set(np.flatnonzero(left).tolist()), peptides.tolist())]] = True
    return chosen


def _greedy(held: list[tuple[int, ...]], unexplained: set[int], peptides: list[int]) -> list[int]:
    """Greedy set cover, less the choices that later ones made redundant."""
    left = set(unexplained)

    def gain(items: tuple[int, ...]) -> int:
        return sum(peptides[at] for at in items if at in left)

    # Ties go by evidence alone: accessions would treat targets and decoys differently.
    heap = [
        (-gain(items), -sum(peptides[at] for at in items), items, number)
        for number, items in enumerate(held)
    ]
    heapq.heapify(heap)
    chosen = []
    while left:
        promised, size, items, number = heapq.heappop(heap)
        if (actual := gain(items)) == -promised:
            chosen.append(number)
            left.difference_update(items)
        elif actual:
            heapq.heappush(heap, (-actual, size, items, number))

    explained_by = Counter(itertools.chain.from_iterable(held[number] for number in chosen))
    needed = []
    for number in reversed(chosen):
        if any(explained_by[at] == 1 for at in held[number] if at in unexplained):
            needed.append(number)
        else:
            explained_by.subtract(held[number])
    return needed

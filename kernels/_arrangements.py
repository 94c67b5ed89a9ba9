"""Every way to put a peptide's variable modifications on the sites that may carry them."""

from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Bools, Ints
from peplik.kernels._jit import helper, kernel

# Most steps of the search lead to an arrangement. This bounds the few cases where none does.
_STEPS_PER_ARRANGEMENT = 100


class Placements(NamedTuple):
    """n peptides, their sites end to end, and the modifications that may move among those."""

    site_offsets: Ints  # (n + 1,)
    allowed: Bools  # (kinds, sites)
    offsets: Ints  # (n + 1,) of the modifications
    kinds: Ints  # (modifications,) ascending within a peptide


@helper
def _arrange(placements: Placements, peptide: int, limit: int, sites: Ints, out: Ints) -> int:
    """Two of a kind keep their order. Return the count, or -1 past `limit`."""
    kinds = placements.kinds[placements.offsets[peptide] : placements.offsets[peptide + 1]]
    first, stop = placements.site_offsets[peptide], placements.site_offsets[peptide + 1]
    found = depth = 0
    sites[0] = first - 1
    for _ in range(limit * _STEPS_PER_ARRANGEMENT):
        if depth < 0:
            return found
        if depth == len(kinds):
            if found == limit:
                break
            for each in range(len(kinds) if len(out) else 0):
                out[found * len(kinds) + each] = sites[each] - first
            found, depth = found + 1, depth - 1
            continue
        site = sites[depth] + 1
        while site < stop and not placements.allowed[kinds[depth], site]:
            site += 1
        sites[depth], is_free = site, True
        for earlier in range(depth):
            is_free &= sites[earlier] != site
        if site == stop:
            depth -= 1
        elif is_free:
            depth += 1
            if depth < len(kinds):
                sites[depth] = site if kinds[depth] == kinds[depth - 1] else first - 1
    return -1


@kernel
def arrange(placements: Placements, limit: int) -> tuple[Ints, Ints]:
    """Each peptide's count of arrangements, or 0 past `limit`, and the sites that they take.

    Those are end to end: by peptide, by arrangement, and then by modification.
    """
    counts, size = np.zeros(len(placements.offsets) - 1, np.int64), 0
    work = np.empty(len(placements.kinds) + 1, np.int64)
    out = work[:0]
    for is_filling in (False, True):
        if is_filling:
            out, size = np.empty(size, np.int64), 0
        for peptide in range(len(counts)):
            if counts[peptide] or not is_filling:
                counts[peptide] = max(0, _arrange(placements, peptide, limit, work, out[size:]))
                width = placements.offsets[peptide + 1] - placements.offsets[peptide]
                size += counts[peptide] * width
    return counts, out

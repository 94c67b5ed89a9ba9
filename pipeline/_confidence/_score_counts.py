"""Histograms of scores, which add up across workers and still give exact q-values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from peplik.kernels._arrays import Bools, Floats, Ints


class ScoreCounts(NamedTuple):
    """The numbers of targets and decoys at each distinct score, lowest first."""

    scores: Floats
    targets: Ints
    decoys: Ints

    @classmethod
    def of(cls, hits: pa.Table) -> "ScoreCounts":
        is_decoy = hits["is_decoy"].to_numpy()
        return cls._summed(scores_of(hits), ~is_decoy, is_decoy)

    @classmethod
    def merged(cls, parts: Sequence["ScoreCounts"]) -> "ScoreCounts":
        return cls._summed(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    @classmethod
    def _summed(cls, scores: Floats, targets: Ints | Bools, decoys: Ints | Bools) -> "ScoreCounts":
        distinct, level = np.unique(scores, return_inverse=True)
        return cls(
            distinct,
            np.bincount(level, targets).astype(np.int64),
            np.bincount(level, decoys).astype(np.int64),
        )


def scores_of(hits: pa.Table) -> Floats:
    """The `score` column, in which a hit without a number ranks last."""
    scores: Floats = np.fmax(hits["score"].to_numpy(), -np.inf)
    return scores

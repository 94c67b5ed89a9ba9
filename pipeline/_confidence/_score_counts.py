"""Histograms of scores, which add up across workers and still give exact q-values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from peplik.kernels._arrays import Bools, Floats, Ints
from peplik.pipeline._confidence._fdr import q_values_of_counts
from peplik.pipeline._confidence._pep import peps_of_counts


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

    def accepted(self, fdr: float) -> int:
        """The number of targets with a q-value of `fdr` or less."""
        return int(self.targets[q_values_of_counts(self.targets, self.decoys) <= fdr].sum())

    def curve(self) -> pa.Table:
        """The q-value and pep of each distinct score."""
        return pa.table(
            {
                "score": self.scores,
                "q_value": q_values_of_counts(self.targets, self.decoys),
                "pep": peps_of_counts(*self),
            }
        )


def scores_of(hits: pa.Table) -> Floats:
    """The `score` column, in which a hit without a number ranks last."""
    scores: Floats = np.fmax(hits["score"].to_numpy(), -np.inf)
    return scores


def with_confidence(hits: pa.Table, curve: pa.Table | None, rated: Bools) -> pa.Table:
    """Fill `q_value` and `pep` of the `rated` rows from `curve`, and leave all others null."""
    if curve is not None:
        levels = np.searchsorted(curve["score"].to_numpy(), scores_of(hits))
        found = curve.take(pa.array(levels, mask=~rated))
    for name in ("q_value", "pep"):
        column = pa.nulls(len(hits), pa.float64()) if curve is None else found[name]
        hits = hits.set_column(hits.schema.get_field_index(name), name, column)
    return hits

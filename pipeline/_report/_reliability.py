"""How far scores and probabilities can be trusted, as the decoys tell it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from peplik.kernels._arrays import Floats
from peplik.pipeline._confidence import ScoreCounts, q_values_of_counts
from peplik.pipeline._tables import floats

RELIABILITY_COLUMNS = ["is_decoy", "score", "llr", "posterior", "pep"]
_BINS = 10
_Z = 1.96


class Reliability(NamedTuple):
    """Target and decoy counts of the best hits, by score and by stated probability."""

    rankings: dict[str, ScoreCounts]  # by the column that ranks them
    bins: dict[str, Floats]  # (3, _BINS) hits, decoys, and the sum of the probability


class Calibration(NamedTuple):
    """A stated probability beside the one that the decoys imply, by tenth, without empty ones."""

    stated: Floats
    hits: Floats
    estimate: Floats
    interval: Floats  # (2, bins) at 95%


def gather_reliability(best_hits: Iterable[pa.Table]) -> Reliability:
    rankings: dict[str, list[ScoreCounts]] = {"score": [], "posterior": [], "llr": []}
    bins = {name: np.zeros((3, _BINS)) for name in ("posterior", "pep")}
    for hits in best_hits:
        posterior = np.clip(floats(hits, "posterior"), 1e-16, 1 - 1e-16)
        # Rounding bounds the histograms.
        ranked = {
            "score": floats(hits, "score"),
            "posterior": np.log(posterior / (1 - posterior)).round(2),
            "llr": floats(hits, "llr").round(2),
        }
        for name, values in ranked.items():
            counts = ScoreCounts.of(pa.table({"score": values, "is_decoy": hits["is_decoy"]}))
            rankings[name] = [ScoreCounts.merged([*rankings[name], counts])]
        for name, sums in bins.items():
            known = ~np.isnan(floats(hits, name))
            stated, is_decoy = floats(hits, name)[known], hits["is_decoy"].to_numpy()[known]
            tenth = np.clip(stated * _BINS, 0, _BINS - 1).astype(np.int64)
            sums += [np.bincount(tenth, weights, _BINS) for weights in (None, is_decoy, stated)]
    return Reliability({name: counts[0] for name, counts in rankings.items() if counts}, bins)


def fdr_against_undetermined(counts: ScoreCounts) -> tuple[Floats, Floats]:
    """At each threshold, the share of best hits below it, and the q-value of those above."""
    hits = counts.targets + counts.decoys
    return (np.cumsum(hits) - hits) / hits.sum(), q_values_of_counts(counts.targets, counts.decoys)


def calibration(reliability: Reliability, column: str) -> Calibration:
    """Each decoy stands for one wrong target. Intervals are Wilson's, on the share of decoys.

    For `posterior` the estimate is the share of all hits that are right, and for `pep` the share
    of targets that are wrong.
    """
    sums = reliability.bins[column]
    hits, decoys, stated = sums[:, sums[0] > 0]
    centre = (decoys + _Z**2 / 2) / (hits + _Z**2)
    reach = _Z * np.sqrt(decoys * (1 - decoys / hits) + _Z**2 / 4) / (hits + _Z**2)
    share = np.clip([decoys / hits, centre - reach, centre + reach], 0.0, 0.5)
    estimates = 1 - 2 * share if column == "posterior" else share / (1 - share)
    return Calibration(stated / hits, hits, estimates[0], np.sort(estimates[1:], axis=0))

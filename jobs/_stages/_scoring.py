"""Stage: scoring every spectrum, then the final score with weights learned from the run."""

import itertools
import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from peplik.jobs._runtime import Workers
from peplik.jobs._stages._partitions import Partition, Partitioner
from peplik.jobs._stages._scorer import Scorer
from peplik.kernels._arrays import Floats
from peplik.pipeline._scoring import DEFAULT_WEIGHTS, BestHits, ScoringModel, cross_fitted_weights

_WEIGHT_SAMPLE = 10_000
MAX_FINAL_SCORING_TASKS = 2000


def score_run(
    scorer: Scorer,
    partitioner: Partitioner,
    folds: Sequence[ScoringModel],
    learns: bool,
    workers: Workers,
) -> list[list[Path]]:
    """The finished parts of each chunk. The score's weights are learned from a bounded sample."""
    partitions = partitioner.cut(workers.cores)
    stride = math.ceil(sum(chunk.size for chunk in partitioner.chunks) / _WEIGHT_SAMPLE)
    samples = workers.map(partial(scorer.score, folds, stride), partitions, "Scoring")
    weights = DEFAULT_WEIGHTS
    if learns and scorer.plan.method.calibrated_score:
        weights = cross_fitted_weights(
            BestHits._make(map(np.concatenate, zip(*samples, strict=True)))
        )
    # Applying the weights is too quick to be worth a task for each partition of a large job.
    size = math.ceil(len(partitions) / MAX_FINAL_SCORING_TASKS)
    shares = [partitions[first : first + size] for first in range(0, len(partitions), size)]
    finished = workers.map(partial(_finalise, scorer, weights), shares, "Final scoring")
    parts = zip(partitions, itertools.chain(*finished), strict=True)
    by_chunk = itertools.groupby(parts, lambda pair: pair[0].stem)
    return [[part for _, part in pairs] for _, pairs in by_chunk]


def _finalise(scorer: Scorer, weights: Floats, partitions: Sequence[Partition]) -> list[Path]:
    return [scorer.finalise(weights, partition) for partition in partitions]

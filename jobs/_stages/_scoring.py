"""Stage: scoring every spectrum, then the final score with weights learned from the run."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from peplik.jobs._runtime import Workers
from peplik.jobs._stages._partitions import Partition, Partitioner
from peplik.jobs._stages._scorer import Scorer
from peplik.kernels._arrays import Floats
from peplik.pipeline._scoring import (
    DEFAULT_WEIGHTS,
    WEIGHT_FOLDS,
    BestHits,
    ScoringModel,
    weights_for_fold,
)
from peplik.pipeline._spectra import Chunk

_WEIGHT_SAMPLE = 30_000
MAX_FINAL_SCORING_TASKS = 2000


class ScoredPart(NamedTuple):
    chunk: Chunk
    partition: Partition
    path: Path  # of its rows of `psms.parquet`, still without confidence


def score_run(
    scorer: Scorer,
    partitioner: Partitioner,
    folds: Sequence[ScoringModel],
    learns: bool,
    workers: Workers,
) -> list[ScoredPart]:
    """The finished parts, in order of chunk. The weights are learned from a bounded sample."""
    partitions = partitioner.cut(workers.cores)
    stride = math.ceil(sum(chunk.size for chunk in partitioner.chunks) / _WEIGHT_SAMPLE)
    samples = workers.map(partial(scorer.score, folds, stride), partitions, "Scoring")
    weights = DEFAULT_WEIGHTS
    if learns and scorer.plan.method.calibrated_score:
        hits = BestHits._make(map(np.concatenate, zip(*samples, strict=True)))
        task = partial(weights_for_fold, hits)
        weights = np.array(workers.map(task, range(WEIGHT_FOLDS), "Fitting the score"))
    # Applying the weights is too quick to be worth a task for each partition of a large job.
    size = math.ceil(len(partitions) / MAX_FINAL_SCORING_TASKS)
    shares = [partitions[first : first + size] for first in range(0, len(partitions), size)]
    finished = workers.map(partial(_finalise, scorer, weights), shares, "Final scoring")
    chunks = {chunk.stem: chunk for chunk in partitioner.chunks}
    paths = zip(partitions, itertools.chain(*finished), strict=True)
    return [ScoredPart(chunks[partition.stem], partition, path) for partition, path in paths]


def in_output_order(parts: Iterable[ScoredPart]) -> list[list[Path]]:
    """The parts of each stretch of each file."""
    stretches = defaultdict(list)
    for chunk, _, path in parts:
        stretches[chunk.file, chunk.stretch].append(path)
    return [stretches[key] for key in sorted(stretches)]


def _finalise(scorer: Scorer, weights: Floats, partitions: Sequence[Partition]) -> list[Path]:
    return [scorer.finalise(weights, partition) for partition in partitions]

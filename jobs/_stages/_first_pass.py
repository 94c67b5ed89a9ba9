"""Stage: a first pass over a sample of the run, whose best candidates the refit learns from."""

import copy
import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from peplik.jobs._runtime import Workers
from peplik.jobs._stages._partitions import Partition, Partitioner
from peplik.jobs._stages._scorer import Scorer
from peplik.kernels._arrays import Floats, Ints
from peplik.pipeline._candidates import Candidates, join_candidates
from peplik.pipeline._io import load_arrays, save_arrays
from peplik.pipeline._scoring import (
    DEFAULT_WEIGHTS,
    PrecursorEvidence,
    ScoringModel,
    rank_candidates,
)
from peplik.pipeline._spectra import Chunk

_SAMPLE = 4000
_MIN_PER_FILE = 250
_MIN_PER_CHUNK = 125
# Confident hits are nearly all near the top of their shortlists.
_SHORTLIST = 10
_KEPT_RANKS = 3


class FirstPassPsms(NamedTuple):
    """The first few candidates of each spectrum. `candidates.spectrum` is a row of its chunk."""

    candidates: Candidates
    precursors: PrecursorEvidence
    chunk: Ints
    rank: Ints
    llr: Floats
    score: Floats

    def take(self, rows: Ints) -> "FirstPassPsms":
        return FirstPassPsms._make(
            [
                self.candidates.take(rows),
                self.precursors.take(rows),
                *(column[rows] for column in self[2:]),
            ]
        )


def first_pass(
    scorer: Scorer, partitioner: Partitioner, folds: Sequence[ScoringModel], workers: Workers
) -> FirstPassPsms:
    numbers = {chunk.stem: number for number, chunk in enumerate(partitioner.chunks)}
    strides = sample_strides(partitioner.chunks, _SAMPLE, _MIN_PER_FILE)
    items = [(part, numbers[part.stem]) for part in partitioner.cut(workers.cores, strides)]
    keep = set(strides) == {1}
    parts = workers.map(partial(_score_partition, scorer, folds, keep), items, "First pass")
    candidates, precursors, *columns = zip(*parts, strict=True)
    joined = PrecursorEvidence._make(map(np.concatenate, zip(*precursors, strict=True)))
    found = FirstPassPsms(join_candidates(candidates), joined, *map(np.concatenate, columns))
    rated = np.array([scorer.files[c.file] not in scorer.unrated for c in partitioner.chunks])
    return found if rated.all() else found.take(np.flatnonzero(rated[found.chunk]))


def sample_strides(chunks: Sequence[Chunk], size: int, per_file: int) -> list[int]:
    """For each chunk, 0 or a stride: about `size` spectra, and `per_file` of each file or more."""
    total = sum(chunk.size for chunk in chunks)
    files = np.array([chunk.file for chunk in chunks])
    sizes = np.array([chunk.size for chunk in chunks])
    strides = np.zeros(len(chunks), np.int64)
    for file in np.unique(files):
        own = np.flatnonzero(files == file)
        quota = max(per_file, size * sizes[own].sum() / total)
        count = min(len(own), math.ceil(quota / _MIN_PER_CHUNK))
        chosen = own[((np.arange(count) + 0.5) * len(own) / count).astype(np.int64)]
        strides[chosen] = max(1, round(sizes[chosen].sum() / quota))
    return [int(stride) for stride in strides]


def _score_partition(
    scorer: Scorer, folds: Sequence[ScoringModel], keep: bool, item: tuple[Partition, int]
) -> FirstPassPsms:
    partition, chunk = item
    path = scorer.folder / f"{partition.name}.first-pass"
    if path.exists():
        # A copy, since every mapped file holds a descriptor and the driver gathers many.
        return copy.deepcopy(load_arrays(path, FirstPassPsms))
    block = partition.load(scorer.plan)
    candidates = scorer.candidates(partition, block, keep)
    candidates = candidates.take(np.flatnonzero(candidates.place < _SHORTLIST))
    _, candidates, scored, *_ = scorer.scored(block, candidates, folds)
    ranking = rank_candidates(block, candidates, scored, scorer.source, folds, scorer.plan)
    found = FirstPassPsms(
        candidates._replace(spectrum=partition.start + partition.stride * candidates.spectrum),
        scored.precursors,
        np.full(len(ranking.rank), chunk),
        ranking.rank,
        scored.scores.llr,
        ranking.score_features.score_and_posterior(DEFAULT_WEIGHTS, scorer.plan)[0],
    ).take(np.flatnonzero(ranking.rank <= _KEPT_RANKS))
    save_arrays(path, found)
    return found

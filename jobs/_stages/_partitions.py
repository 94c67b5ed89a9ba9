"""Cutting chunks of spectra into partitions of equal cost: the items that bags map over."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from peplik.conf._compute import Compute
from peplik.conf._presets import Plan
from peplik.jobs._runtime import remember
from peplik.kernels._arrays import Floats
from peplik.pipeline._candidates import shifted_shortlist
from peplik.pipeline._peptides import BASE_MEMORY
from peplik.pipeline._spectra import COST_STEP, Block, Chunk, load_block

# Rough costs on one core. Only their ratios shape the partitions.
SECONDS_TO_SHORTLIST = 6e-8
SECONDS_TO_SCORE = 2e-5
BYTES_PER_PAIR = 5000
_PARTITIONS_PER_CORE = 12
_SECONDS_PER_PARTITION = (0.6, 20.0)  # A smaller one spends a tenth of its time on setting up.
_MAX_PAIRS = 40_000


class Partition(NamedTuple):
    """Every `stride`-th of a range of a chunk's rows. Its candidates follow from its masses."""

    stem: Path
    file: int
    start: int
    stop: int
    stride: int = 1

    @property
    def name(self) -> str:
        return f"{self.stem.name}-{self.start}-{self.stop}-{self.stride}"

    def load(self, plan: Plan) -> Block:
        return load_block(self.stem, self.file, np.arange(self.start, self.stop, self.stride), plan)


@dataclasses.dataclass(frozen=True)
class Partitioner:
    """Cuts a run's chunks, and keeps the cuts in `folder`, so that a resumed run cuts alike."""

    chunks: Sequence[Chunk]
    seconds_at: Callable[[Floats], Floats]  # to score a spectrum of each mass
    max_shortlists: int
    folder: Path

    def cut(self, cores: int, strides: Sequence[int] | None = None) -> list[Partition]:
        """All the spectra, or every `stride`-th spectrum of each chunk and none for 0."""
        strides = strides or [1] * len(self.chunks)
        chosen = [pair for pair in zip(self.chunks, strides, strict=True) if pair[1]]

        def cut() -> list[tuple[str, int, int, int, int]]:
            parts = cut_partitions(chosen, self.seconds_at, self.max_shortlists, cores)
            return [(part.stem.name, *part[1:]) for part in parts]

        name = "all" if set(strides) == {1} else "sample"
        stored = remember(self.folder / f"partitions-{name}-{self.max_shortlists}.json", cut)
        stems = {chunk.stem.name: chunk.stem for chunk in self.chunks}
        return [Partition(stems[stem], *rest) for stem, *rest in stored]


def partition_size(plan: Plan, compute: Compute) -> int:
    """The most shortlists in one partition: what fits in memory, or less if the user asks."""
    size = shortlists_per_partition(plan, compute.memory_bytes)
    return min(size, compute.partition_size or size)


def shortlists_per_partition(plan: Plan, memory: int) -> int:
    """A spectrum has one for each charge that is tried."""
    pairs = min(_MAX_PAIRS, (memory - BASE_MEMORY) // BYTES_PER_PAIR)
    return max(1, pairs // (plan.shortlist + plan.settings.open * shifted_shortlist(plan)))


def cut_partitions(
    strided: Sequence[tuple[Chunk, int]],
    seconds_at: Callable[[Floats], Floats],
    max_shortlists: int,
    cores: int,
) -> list[Partition]:
    """Partitions of about equal cost, given the seconds that a spectrum of each mass takes."""
    grid = np.geomspace(100, 20_000, 400)
    seconds = seconds_at(grid)
    costs = [
        np.interp(chunk.masses, grid, seconds) * chunk.charges / stride for chunk, stride in strided
    ]
    total = sum(cost.sum() for cost in costs) * COST_STEP
    target = np.clip(total / (cores * _PARTITIONS_PER_CORE), *_SECONDS_PER_PARTITION)
    partitions = []
    for (chunk, stride), cost in zip(strided, costs, strict=True):
        spent = np.cumsum(np.repeat(cost * stride, COST_STEP)[: chunk.size : stride])
        max_spectra = max(1, int(max_shortlists / chunk.charges))
        pieces = max(1, round(spent[-1] / target))
        cuts = np.searchsorted(spent, np.arange(1, pieces) * spent[-1] / pieces)
        for first, last in itertools.pairwise(sorted({0, *cuts.tolist(), len(spent)})):
            even = np.linspace(first, last, -((first - last) // max_spectra) + 1).astype(int)
            partitions += [
                Partition(chunk.stem, chunk.file, a * stride, min(b * stride, chunk.size), stride)
                for a, b in itertools.pairwise(even.tolist())
            ]
    return partitions

"""What a worker does to one partition: find its candidates, score them and rank them."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from peplik.conf._presets import Plan
from peplik.jobs._stages._partitions import Partition
from peplik.kernels._arrays import Floats
from peplik.pipeline._candidates import Candidates, Source
from peplik.pipeline._io import load_arrays, load_table, save_arrays, save_table
from peplik.pipeline._scoring import (
    BestHits,
    ScoredBlock,
    ScoreFeatures,
    ScoringModel,
    SiteRules,
    further_candidates,
    localise,
    place_shifts,
    psm_table,
    rank_candidates,
    recalibrated,
    score_contenders,
)
from peplik.pipeline._spectra import Block
from peplik.pipeline._tables import with_columns


@dataclasses.dataclass(frozen=True)
class Scorer:
    """What a worker needs to score any partition."""

    plan: Plan
    source: Source
    folder: Path
    files: Sequence[str]
    unrated: frozenset[str] = frozenset()  # files without decoys, which nothing may learn from
    site_rules: SiteRules | None = None

    def candidates(self, partition: Partition, block: Block, keep: bool = False) -> Candidates:
        """With `keep`, they are stored for the next pass over the same partition."""
        path = self.folder / f"{partition.name}.candidates"
        if path.exists():
            return load_arrays(path, Candidates)
        candidates = self.source.candidates(block, self.plan).distinct()
        if self.plan.component > 1:
            candidates = further_candidates(block, candidates)
        if keep:
            save_arrays(path, candidates)
        return candidates

    def scored(
        self, block: Block, candidates: Candidates, folds: Sequence[ScoringModel]
    ) -> ScoredBlock:
        candidates = recalibrated(block, candidates, folds, self.plan)
        candidates, scores = score_contenders(block, candidates, self.source, folds, self.plan)
        return place_shifts(ScoredBlock(block, candidates, scores, self.source, folds, self.plan))

    def score(self, folds: Sequence[ScoringModel], stride: int, partition: Partition) -> BestHits:
        """Store the reported ranks, and return the best hit of every `stride`-th spectrum."""
        stem = self.folder / partition.name
        if not stem.with_suffix(".ranked").exists():
            block = partition.load(self.plan)
            candidates = self.candidates(partition, block)
            state, sites = localise(self.scored(block, candidates, folds), self.site_rules)
            candidates, scored = state.candidates, state.scored
            ranking = rank_candidates(block, candidates, scored, self.source, folds, self.plan)
            rows = np.flatnonzero(ranking.rank <= (self.plan.settings.report_ranks or np.inf))
            file = self.files[block.file]
            save_arrays(stem.with_suffix(".features"), ranking.score_features.take(rows))
            table = psm_table(
                file, block, candidates, scored, ranking, self.source, rows, self.plan
            )
            save_table(stem.with_suffix(".ranked"), with_columns(table, **sites.columns(rows)))
        table = load_table(stem.with_suffix(".ranked"))
        rank, index, is_decoy = (
            table[name].to_numpy() for name in ("rank", "spectrum_index", "is_decoy")
        )
        # Multiplying first keeps the sample from falling in step with the instrument's cycle.
        rows = np.flatnonzero(
            (rank == 1) & (((index + partition.file) * 2_654_435_761 >> 8) % stride == 0)
        )
        rows = rows[:0] if self.files[partition.file] in self.unrated else rows
        stored = load_arrays(stem.with_suffix(".features"), ScoreFeatures)
        hit = stored.hit[rows]
        return BestHits(stored.features[hit], is_decoy[rows], stored.fold[hit])

    def finalise(self, weights: Floats, partition: Partition) -> Path:
        """Complete a scored partition with its scores and posteriors."""
        path = self.folder / f"{partition.name}.psms"
        if not path.exists():
            table = load_table(path.with_suffix(".ranked"))
            features = load_arrays(path.with_suffix(".features"), ScoreFeatures)
            values = features.score_and_posterior(weights, self.plan)
            for name, column in zip(("score", "posterior"), values, strict=True):
                table = table.set_column(table.column_names.index(name), name, pa.array(column))
            save_table(path, table)
        return path

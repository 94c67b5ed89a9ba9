"""Scoring other placements of a candidate's modifications, and putting the best in its place."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from peplik.conf._presets import Plan
from peplik.kernels._arrays import Floats, Ints, offsets_of, owners
from peplik.pipeline._candidates import Candidates, SpectrumSource, join_candidates
from peplik.pipeline._scoring._scores import (
    CandidateScores,
    ScoringModel,
    score_candidates,
    standing,
)
from peplik.pipeline._spectra import Block

_Record = TypeVar("_Record", bound=tuple[Any, ...])
_BATCH = 10_000  # alternatives in memory at once
_TIE = 1e-6


class ScoredBlock(NamedTuple):
    """A block's candidates with their scores, and what they were scored by."""

    block: Block
    candidates: Candidates
    scored: CandidateScores
    source: SpectrumSource
    folds: Sequence[ScoringModel]
    plan: Plan

    @property
    def total(self) -> Floats:
        return self.scored.scores.llr + self.scored.log_prior

    def standing(self) -> tuple[Ints, Floats]:
        return standing(self.candidates.spectrum, self.total)


def try_alternatives(
    state: ScoredBlock, rows: Ints, counts: Ints, make: Callable[[int, int], Candidates]
) -> tuple[ScoredBlock, Floats, Ints]:
    """Replace each of `rows` by the best of its `counts` alternatives, if that is better.

    `make(first, stop)` gives those of `rows[first:stop]`. Also return the totals of them all, and
    for each row the one that replaced it, or -1.
    """
    block, candidates, scored, source, folds, plan = state
    offsets, before = offsets_of(counts), state.total
    totals, chosen = np.empty(offsets[-1]), np.full(len(rows), -1)
    cuts = np.flatnonzero(np.diff(offsets[:-1] // _BATCH, prepend=-1)).tolist()
    parts, source_row = [candidates], np.arange(len(before))
    for first, stop in itertools.pairwise([*cuts, len(rows)]):
        others = make(first, stop)
        theirs = score_candidates(block, others, source, folds, plan)
        total, own = (
            theirs.scores.llr + theirs.log_prior,
            offsets[first : stop + 1] - offsets[first],
        )
        totals[offsets[first] : offsets[stop]] = total
        best = np.lexsort((-total, owners(own)))[own[:-1]]
        better = np.flatnonzero(total[best] > before[rows[first:stop]] + _TIE)
        replaced, best = rows[first + better], best[better]
        chosen[first + better] = offsets[first] + best
        scored = _with_rows(scored, replaced, theirs, best)
        source_row[replaced] = sum(len(part.spectrum) for part in parts) + np.arange(len(best))
        parts.append(others.take(best))
    if (chosen >= 0).any():
        state = state._replace(candidates=join_candidates(parts).take(source_row), scored=scored)
    return state, totals, chosen


def _with_rows(record: _Record, rows: Ints, other: _Record, picked: Ints) -> _Record:
    columns: list[Any] = []
    for ours, theirs in zip(record, other, strict=True):
        if isinstance(ours, tuple):
            columns.append(_with_rows(ours, rows, theirs, picked))
        else:
            columns.append(ours.copy())
            columns[-1][rows] = theirs[picked]
    return type(record)(*columns)

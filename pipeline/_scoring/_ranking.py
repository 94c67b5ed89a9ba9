"""From likelihoods to ranks, posteriors, and a score that compares between spectra."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from peplik.conf._chemistry import RESIDUE_MASSES
from peplik.conf._presets import Plan
from peplik.kernels._arrays import Floats, Ints, Peaks, owners
from peplik.kernels._coverage import COVERAGE, ladder_coverage
from peplik.pipeline._candidates import Candidates, PredictingSource, Source
from peplik.pipeline._scoring._discriminant import (
    FEATURES,
    WEIGHT_FOLDS,
    compressed,
    log_odds,
    probability,
)
from peplik.pipeline._scoring._further import removed_peaks
from peplik.pipeline._scoring._make_up import make_up
from peplik.pipeline._scoring._permuted import PERMUTATIONS, permuted, sequence_hashes
from peplik.pipeline._scoring._scores import (
    CandidateScores,
    ScoringModel,
    fold_of,
    likelihoods,
    standing,
)
from peplik.pipeline._spectra import Block
from peplik.pipeline._tables import SCORE_STEP

# The runner-up may be a second peptide in the spectrum, so the background starts after it.
_BACKGROUND = slice(1, 7)


class ScoreFeatures(NamedTuple):
    """What the final score of each candidate is made of, short of the discriminant's weights."""

    delta_score: Floats  # how far it is behind the best hit of its spectrum, in nats
    share: Floats  # of the softmax over the spectrum's candidates
    hit: Ints  # the row of that best hit in the last two
    features: Floats  # (best hits, FEATURES)
    fold: Ints  # (best hits,) whose weights apply

    def take(self, rows: Ints) -> "ScoreFeatures":
        return self._replace(
            delta_score=self.delta_score[rows], share=self.share[rows], hit=self.hit[rows]
        )

    def score_and_posterior(self, weights: Floats, plan: Plan) -> tuple[Floats, Floats]:
        """`weights` is by fold, or one set for all."""
        if plan.method.calibrated_score:
            best = log_odds(self.features, weights[self.fold] if weights.ndim == 2 else weights)
            posterior = self.share * probability(best)[self.hit]
        else:
            best, posterior = self.features[:, 0], self.share
        steps = np.rint((best[self.hit] - self.delta_score) / SCORE_STEP)
        return steps / round(1 / SCORE_STEP), posterior


class Ranking(NamedTuple):
    """The order of each spectrum's candidates. Each array has one entry for each candidate."""

    rank: Ints
    background: Floats
    score_features: ScoreFeatures


def rank_candidates(
    block: Block,
    candidates: Candidates,
    scored: CandidateScores,
    source: Source,
    folds: Sequence[ScoringModel],
    plan: Plan,
) -> Ranking:
    total = scored.scores.llr + scored.log_prior
    starts, spectrum = np.unique(candidates.spectrum, return_index=True, return_inverse=True)[1:]
    place, delta_score = standing(spectrum, total)
    rank, order = place + 1, np.empty_like(place)
    order[starts[spectrum] + place] = np.arange(len(place))
    best = order[starts]
    share = np.exp(-delta_score) / np.bincount(spectrum, np.exp(-delta_score))[spectrum]

    others = _other_sequences(candidates, total, order, spectrum, best)
    if plan.method.calibrated_score:
        # A predicted permutation is no match for a library's spectrum, so noise stands in there.
        permutations = np.zeros_like(others)
        if isinstance(source, PredictingSource):
            permutations = _permuted_llr(
                block, candidates.take(best), scored.scores.llr[best], folds, plan
            )
        features, background = _features(
            block, candidates, scored, best, others, permutations, plan
        )
    else:
        # The published score: the softmax's log odds. A lone candidate is set against noise.
        background = np.logaddexp.reduce(others, axis=1)
        background[np.isinf(background)] = 0.0
        features = (total[best] - background)[:, None]
    fold = fold_of(block.precursor_mz, WEIGHT_FOLDS)[candidates.spectrum[best]]
    return Ranking(
        rank, background[spectrum], ScoreFeatures(delta_score, share, spectrum, features, fold)
    )


def _other_sequences(
    candidates: Candidates, total: Floats, order: Ints, spectrum: Ints, best: Ints
) -> Floats:
    """(spectra, 7): the best totals of sequences other than the best hit's, padded with -inf.

    A hit is no less sure for scoring well with its modification in another place.
    """
    sequence = sequence_hashes(candidates.peptides)[candidates.peptide]
    rows = order[sequence[order] != sequence[best][spectrum]]
    place = np.arange(len(rows)) - np.searchsorted(spectrum[rows], spectrum[rows])
    rows, place = rows[place < _BACKGROUND.stop], place[place < _BACKGROUND.stop]
    others = np.full((len(best), _BACKGROUND.stop), -np.inf)
    others[spectrum[rows], place] = total[rows]
    return others


def _permuted_llr(
    block: Block, hits: Candidates, llr: Floats, folds: Sequence[ScoringModel], plan: Plan
) -> Floats:
    """(hits, PERMUTATIONS) likelihood ratios of each hit's permuted peptides."""
    peptides = hits.peptides.take(hits.peptide)
    copies = hits.take(np.repeat(np.arange(len(llr)), PERMUTATIONS))
    copies = copies._replace(peptide=np.arange(len(copies.peptide)), peptides=permuted(peptides))
    permutations = likelihoods(block, copies, PredictingSource(), folds, plan).llr.reshape(
        -1, PERMUTATIONS
    )
    # Reversing a palindrome makes no competitor: it counts as one that explains half as much.
    hashes = sequence_hashes(copies.peptides).reshape(-1, PERMUTATIONS)
    same = hashes == sequence_hashes(peptides)[:, None]
    return np.where(same, np.minimum(llr, llr / 2)[:, None], permutations)


def _features(
    block: Block,
    candidates: Candidates,
    scored: CandidateScores,
    best: Ints,
    others: Floats,
    permutations: Floats,
    plan: Plan,
) -> tuple[Floats, Floats]:
    hits = candidates.take(best)
    llr, log_prior = scored.scores.llr[best], scored.log_prior[best]
    field = -np.sort(-np.hstack([others, permutations]), axis=1)
    counted = np.isfinite(field[:, _BACKGROUND])
    background = np.where(counted, field[:, _BACKGROUND], 0.0).sum(axis=1) / counted.sum(axis=1)
    engine_best = np.full(len(block.table), np.nan)
    np.fmax.at(engine_best, candidates.spectrum, candidates.engine_evidence)
    spectra = block.spectra.peaks.take(hits.spectrum)
    current = np.bincount(owners(spectra.offsets), spectra.intensity, len(best))
    counts = np.bincount(candidates.spectrum)[hits.spectrum]
    usual = np.bincount(candidates.spectrum, candidates.preliminary)[hits.spectrum] / counts
    length, matched = np.diff(hits.peptides.offsets)[hits.peptide], scored.scores.matched[best]
    columns = {
        "llr": compressed(llr),
        "log_current": np.log(current + 1) / 3,
        "mu": scored.scores.mu[best],
        "log_place": np.log1p(hits.place),
        "log_candidates": np.log(counts),
        "preliminary_lead": compressed(np.nan_to_num(hits.preliminary - usual)),
        "log_matched": np.log1p(matched),
        "matched_per_residue": matched / length,
        "log_removed": np.log1p(removed_peaks(block)[hits.spectrum]),
        **dict(zip(COVERAGE, _coverage(hits, spectra, plan).T, strict=True)),
        **make_up(hits.peptides.take(hits.peptide), hits.charge),
        "constant": np.ones(len(best)),
        "over_background": compressed(llr + log_prior - background),
        "over_runner_up": compressed(llr + log_prior - field[:, 0]),
        "over_permuted": compressed(llr - permutations.max(axis=1)),
        "background": compressed(background),
        "log_prior": log_prior,
        "log_peaks": np.log(np.diff(block.spectra.offsets)[hits.spectrum] / 100),
        "log_length": np.log(length / 12),
        "engine_evidence": compressed(np.nan_to_num(hits.engine_evidence)),
        "engine_shortfall": compressed(
            np.nan_to_num(engine_best[hits.spectrum] - hits.engine_evidence)
        ),
    }
    return np.stack([columns[name] for name in FEATURES], axis=1), background


def _coverage(hits: Candidates, spectra: Peaks, plan: Plan) -> Floats:
    peptides, out = hits.peptides.take(hits.peptide), np.empty((len(hits.peptide), len(COVERAGE)))
    masses = np.take(RESIDUE_MASSES, peptides.residues) + peptides.deltas
    reach = 0.6 * plan.fragment_tol.at(spectra.mz)
    ladder_coverage(peptides, masses, hits.charge, spectra, reach, np.array(plan.ladders), out)
    return out

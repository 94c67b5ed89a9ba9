"""Stage: refitting the model on a run's own confident hits, cross-fitted.

Each fold is scored by a predictor, a calibration, a prior and likelihood parameters that were all
learned from the other folds. One more fit, on every fold, is stored for later runs.
"""

import dataclasses
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from peplik.conf._presets import Plan
from peplik.conf._remarks import Remarks
from peplik.jobs._runtime import Workers
from peplik.jobs._stages._first_pass import FirstPassPsms
from peplik.jobs._stages._scorer import Scorer
from peplik.jobs._stages._training import Problem, fit_parameters
from peplik.kernels._arrays import Floats, Ints, end_to_end
from peplik.pipeline._candidates import PredictingSource, join_candidates
from peplik.pipeline._confidence import q_values
from peplik.pipeline._io import load_arrays, save_arrays
from peplik.pipeline._likelihood import (
    MAX_CHARGE_CLASS,
    Anchor,
    Model,
    calibrate,
    load_model,
    save_model,
)
from peplik.pipeline._prediction import adapt, fit_retention
from peplik.pipeline._scoring import (
    FOLDS,
    ScoringModel,
    TrainingPsms,
    fit_prior,
    fit_shift_prior,
    fit_site_prior,
    fold_of,
    intensity_sums,
    mass_error_sums,
    starting_model,
    training_examples,
    traits_of,
)
from peplik.pipeline._spectra import Chunk, load_block

MIN_HITS = 45
_MIN_HITS_OF_A_CHARGE = 15
_SHARD_SIZE = 1000
_MAX_TRAINING_SHARDS = 3
_ANCHOR_PEAKS = 30.0
_TOLERANCE = 0.1  # nats a spectrum
ALL_FOLDS = FOLDS


class Refit(NamedTuple):
    """A model for each fold, and one fitted on all of them."""

    folds: Sequence[ScoringModel]
    whole: ScoringModel

    def without(self, fold: int) -> ScoringModel:
        return self.folds[fold % len(self.folds)] if fold < FOLDS else self.whole


def starting_fit(model: Model, files: int, plan: Plan, folder: Path) -> Refit:
    """Kept with the parts, so that a run resumed after an upgrade does not mix two models."""
    path = folder / "model.npz"
    if not path.exists():
        save_model(model, path)
    start = starting_model(load_model(path), files, plan)
    return Refit([start], start)


def confident_rows(found: FirstPassPsms) -> Ints:
    """The target hits at 1% FDR, or at 5% in a run that has few."""
    best = np.flatnonzero(found.rank == 1)
    is_decoy = found.candidates.is_decoy[best]
    q = q_values(found.score[best], is_decoy)
    strict, loose = (best[~is_decoy & (q <= level)] for level in (0.01, 0.05))
    return strict if len(strict) >= max(300, len(loose) // 2) else loose


def refit(
    scorer: Scorer,
    chunks: Sequence[Chunk],
    start: Refit,
    found: FirstPassPsms,
    workers: Workers,
    remarks: Remarks,
) -> Refit:
    rows, plan = confident_rows(found), scorer.plan
    hits = found.take(rows)
    fold = fold_of(hits.precursors.mz)
    whose = "hits" if plan.component == 1 else "further peptides"
    if len(rows) < MIN_HITS or np.bincount(fold).max() > len(rows) - _MIN_HITS_OF_A_CHARGE:
        model = "the model" if plan.component > 1 else plan.settings.model or "the shipped model"
        remarks.note(
            f"Only {len(rows)} confident {whose}, too few to refit on: using {model} as it is."
        )
        return start
    shards = store_psms(hits, np.full(len(rows), np.inf), chunks, scorer, "hits", workers)
    fits = [start.without(left_out) for left_out in range(FOLDS + 1)]
    if plan.component == 1:  # What holds for all peptides is learned from the first ones.
        fits = _adapted(scorer, start.whole, shards, workers)
    wrong = found.take(np.flatnonzero(found.candidates.is_decoy))
    fits = [
        _with_priors(fitted, _without(hits, left_out), _without(wrong, left_out), chunks, scorer)
        for left_out, fitted in enumerate(fits)
    ]
    training = shards[:: -(-len(shards) // _MAX_TRAINING_SHARDS)]
    *folds, whole = fit_likelihoods(scorer, dict(enumerate(fits)), training, _TOLERANCE, workers)
    remarks.note(f"Refitted on {len(rows):,} confident {whose}, in {FOLDS} folds.")
    charges = np.bincount(np.minimum(hits.candidates.charge, MAX_CHARGE_CLASS))
    for charge, count in enumerate(charges):
        if count and charge not in whole.model.parameters and plan.component == 1:
            remarks.note(
                f"Charge {charge}+ has too few confident hits ({count}), "
                "so it borrows from its neighbour."
            )
    return Refit(folds, whole)


def _adapted(
    scorer: Scorer, start: ScoringModel, shards: Sequence[Path], workers: Workers
) -> list[ScoringModel]:
    """With a predictor and an m/z calibration that leave out each fold in turn, and then none."""
    sums = workers.map(partial(_fold_sums, scorer, start.model), shards, "Adapting")
    mass_errors, intensities = (np.sum(each, axis=0) for each in zip(*sums, strict=True))
    fits = []
    for left_out in range(FOLDS + 1):
        fitted, others = start, np.arange(FOLDS) != left_out
        if intensities.size:
            predictor = adapt(start.model.predictor, intensities[others].sum(axis=0))
            fitted = fitted._replace(model=dataclasses.replace(start.model, predictor=predictor))
        if scorer.plan.method.recalibrate:
            fitted = fitted._replace(calibration=calibrate(mass_errors[others].sum(axis=0)))
        fits.append(fitted)
    return fits


def _without(found: FirstPassPsms, fold: int) -> FirstPassPsms:
    return found.take(np.flatnonzero(fold_of(found.precursors.mz) != fold))


def _with_priors(
    fitted: ScoringModel,
    right: FirstPassPsms,
    wrong: FirstPassPsms,
    chunks: Sequence[Chunk],
    scorer: Scorer,
) -> ScoringModel:
    files, plan = len(fitted.prior.centres), scorer.plan
    file_of = np.array([chunk.file for chunk in chunks])
    if plan.method.candidate_prior:
        ours, theirs = (
            traits_of(each.candidates, each.precursors, plan) for each in (right, wrong)
        )
        prior = fit_prior(ours, file_of[right.chunk], theirs, files, plan)
        fitted = fitted._replace(prior=prior)
        if plan.component == 1:
            peptides = right.candidates.peptides.take(right.candidates.peptide)
            fitted = fitted._replace(sites=fit_site_prior(peptides, scorer.site_rules))
    if plan.settings.open and plan.component == 1:
        as_good = wrong.take(np.flatnonzero((wrong.rank == 1) & (wrong.score >= right.score.min())))
        hits = join_candidates([right.candidates, as_good.candidates])
        file = file_of[np.append(right.chunk, as_good.chunk)]
        fitted = fitted._replace(shifts=fit_shift_prior(hits, file, fitted.prior, plan))
    is_timed = np.isfinite(right.precursors.retention_time).any()
    if plan.method.retention_time and is_timed and plan.component == 1:
        timed, untimely = (
            each.candidates.elutions(each.precursors.retention_time, file_of[each.chunk])
            for each in (right, wrong)
        )
        fitted = fitted._replace(retention=fit_retention(timed, untimely, files))
    return fitted


def store_psms(
    hits: FirstPassPsms,
    log_odds: Floats,
    chunks: Sequence[Chunk],
    scorer: Scorer,
    name: str,
    workers: Workers,
) -> list[Path]:
    """Have the workers gather the hits' spectra into shards of a fixed size."""
    spectrum = np.unique(hits.chunk << 32 | hits.candidates.spectrum, return_inverse=True)[1]
    shard = spectrum * (spectrum.max() // _SHARD_SIZE + 1) // (spectrum.max() + 1)
    items = []
    for number in range(shard.max() + 1):
        rows = np.flatnonzero(shard == number)
        used = {chunk: chunks[chunk] for chunk in np.unique(hits.chunk[rows]).tolist()}
        path = scorer.folder / f"{name}-{number}.arrays"
        items.append((path, used, hits.take(rows), log_odds[rows]))
    return workers.map(partial(_store_shard, scorer.plan), items, "Gathering hits")


def fit_likelihoods(
    scorer: Scorer,
    fits: dict[int, ScoringModel],
    shards: Sequence[Path],
    tolerance: float,
    workers: Workers,
) -> list[ScoringModel]:
    """Fit each charge of each of `fits`, leaving out the fold that is its key."""
    items = [(left_out, shard) for left_out in fits for shard in shards]
    written = workers.map(partial(_write_examples, scorer, fits), items, "Predicting hits")
    problems = {}
    for left_out, fitted in fits.items():
        own = [each for (key, _), each in zip(items, written, strict=True) if key == left_out]
        for charge in range(1, MAX_CHARGE_CLASS + 1):
            parts = [each[charge] for each in own if charge in each]
            if sum(count for _, count in parts) >= _MIN_HITS_OF_A_CHARGE:
                anchor = Anchor(fitted.model.for_charge(charge), _ANCHOR_PEAKS)
                problems[left_out, charge] = Problem([path for path, _ in parts], anchor)
    rounds = scorer.folder / f"{shards[0].stem}-rounds"
    results = fit_parameters(problems, scorer.plan, workers, tolerance, rounds)
    refitted = []
    for left_out, fitted in fits.items():
        parameters = {
            charge: fit.parameters for (key, charge), fit in results.items() if key == left_out
        }
        model = dataclasses.replace(fitted.model, parameters=parameters or fitted.model.parameters)
        refitted.append(fitted._replace(model=model))
    return refitted


def _store_shard(plan: Plan, item: tuple[Path, dict[int, Chunk], FirstPassPsms, Floats]) -> Path:
    path, chunks, hits, log_odds = item
    if not path.exists():
        places, spectrum = np.unique(
            hits.chunk << 32 | hits.candidates.spectrum, return_inverse=True
        )
        blocks = [
            load_block(chunk.stem, chunk.file, places[places >> 32 == number] & 0xFFFF_FFFF, plan)
            for number, chunk in chunks.items()
        ]
        file = np.concatenate([np.full(len(block.table), block.file) for block in blocks])[spectrum]
        spectra = end_to_end([block.spectra for block in blocks])
        candidates = hits.candidates._replace(spectrum=spectrum)
        save_arrays(
            path, TrainingPsms(spectra, candidates, file, fold_of(hits.precursors.mz), log_odds)
        )
    return path


def _fold_sums(scorer: Scorer, model: Model, shard: Path) -> tuple[Floats, Floats]:
    """By fold, the statistics for recalibration and, if it applies, for adapting the predictor."""
    hits, plan = load_arrays(shard, TrainingPsms), scorer.plan
    folds = [hits.take(np.flatnonzero(hits.fold == fold)) for fold in range(FOLDS)]
    adapts = plan.method.adapt_predictor and isinstance(scorer.source, PredictingSource)
    return (
        np.array(
            [mass_error_sums(each, scorer.source, model, len(scorer.files), plan) for each in folds]
        ),
        np.array([intensity_sums(each, model.predictor, plan) for each in folds if adapts]),
    )


def _write_examples(
    scorer: Scorer, fits: dict[int, ScoringModel], item: tuple[int, Path]
) -> dict[int, tuple[Path, int]]:
    """The file and the count of spectra for each charge."""
    left_out, shard = item
    hits, (model, calibration, *_) = load_arrays(shard, TrainingPsms), fits[left_out]
    written = {}
    for charge in np.unique(hits.charge_class[hits.fold != left_out]).tolist():
        part = hits.take(np.flatnonzero((hits.fold != left_out) & (hits.charge_class == charge)))
        path = shard.with_name(f"{shard.stem}-without-{left_out}-charge-{charge}.arrays")
        if not path.exists():
            save_arrays(
                path,
                training_examples(part, scorer.source, model.predictor, calibration, scorer.plan),
            )
        written[charge] = (path, len(part.spectra.offsets) - 1)
    return written

"""Fitting a model to annotated spectra, or to unlabelled ones and a database."""

import os
import shutil
from pathlib import Path

from peplik.conf._compute import Compute
from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.conf._remarks import Remarks
from peplik.conf._settings import Settings
from peplik.jobs._runtime import Workers, open_workspace
from peplik.jobs._stages import (
    ALL_FOLDS,
    MIN_HITS,
    TRAINING_TOLERANCE,
    Job,
    Partitioner,
    Paths,
    Scorer,
    as_begun,
    checked,
    checked_names,
    confident_rows,
    digest_inputs,
    first_pass,
    fit_likelihoods,
    group_spectra,
    open_candidates,
    partition_size,
    plan_for_files,
    plan_job,
    read_run_spectra,
    refit,
    spectrum_names,
    starting_fit,
    store_psms,
    train_on_labels,
    upgrade_checkpoint,
    workers_for,
)
from peplik.pipeline._likelihood import Model, save_model


def train(
    annotated: Paths,
    *,
    out: str | os.PathLike[str],
    fasta: Paths = (),
    fit_predictor: bool = False,
    settings: Settings | None = None,
    compute: Compute | None = None,
) -> Path:
    """Fit the likelihood of each charge, and write the model to a file.

    Parameters
    ----------
    annotated : path or sequence of paths
        Spectra that carry their peptides as ProForma in `SEQ=`, unless `fasta` is given.
    out : path
        The model's file, for `Settings.model`. An existing one is replaced.
    fasta : path or sequence of paths, optional
        Protein databases. With them the spectra need no labels: they are searched, and EM weights
        each one's candidates.
    fit_predictor : bool, default False
        Also fit the intensities to the labels, starting from the preset's predictor.
    settings : Settings, optional
        The preset or model to start from, the tolerances, and with `fasta` what to search for.
    compute : Compute, optional
        Where the work runs; by default on all local cores. On one type of CPU it changes no result.

    Returns
    -------
    pathlib.Path
        The path of `out`.

    Raises
    ------
    InputError
        For bad input or settings, too few labelled spectra or confident hits, or `fit_predictor`
        together with `fasta`.

    Examples
    --------
    >>> from peplik.jobs import Settings, predict, simulate, train
    >>> hcd = Settings(preset="hcd", charges=(2,))
    >>> run = simulate(out="annotated.mgf", spectra=50, settings=hcd)
    >>> model = train(run, out="mine.model", settings=hcd)
    >>> predict(["LVNELTEFAK/2"], out="one.mgf", settings=Settings(model=str(model))).is_file()
    True
    """
    settings, compute = checked(settings, compute)
    names = {"spectra": spectrum_names(annotated), "fasta": checked_names(fasta)}
    path = Path(out)
    if path.is_dir():
        raise InputError(f"{path}: is a folder; --out names the model's file")
    if fit_predictor and names["fasta"]:
        raise InputError("--fit-predictor needs labels. With --fasta the predictor is adapted")
    with workers_for(compute, names, path) as workers:
        databases = digest_inputs({"fasta": names["fasta"]}, workers)
        job = plan_job(f"train {fit_predictor}", names["spectra"], databases, settings, workers)
        scratch = path.with_name(f".{path.name}.training")
        job = as_begun(job, scratch)
        with open_workspace(scratch, job.fingerprint, False, upgrade_checkpoint) as workspace:
            if names["fasta"]:
                model = _train_without_labels(job, compute, workspace.parts, workers)
            else:
                plan, start = plan_for_files(names["spectra"], job.settings, workers)
                model = train_on_labels(
                    job.inputs_of("spectra"),
                    start,
                    plan,
                    fit_predictor,
                    workspace.parts,
                    workers,
                )
            save_model(model, path)
            shutil.rmtree(workspace.parts)
    for charge, fit in sorted(model.parameters.items()):
        log.info(
            "Charge %d+: β %.3f, μ %.3f, σ %.4g Da", charge, fit.beta, fit.mu, fit.sigma.mean()
        )
    log.info("The model is in %s", path)
    return path


def _train_without_labels(job: Job, compute: Compute, folder: Path, workers: Workers) -> Model:
    remarks = Remarks()
    files, charges = job.inputs_of("spectra"), job.settings.charges
    spectra = read_run_spectra(files, charges, folder, workers, remarks)
    group, *others = group_spectra(job, spectra.chunks, folder, workers, remarks)
    if others:
        log.info("A model is for one kind of spectra: fitting it to the commonest.")
    candidates = open_candidates(job, spectra, group, compute, workers, remarks)
    scorer = Scorer(group.plan, candidates.source, folder, spectra.files)
    size = partition_size(group.plan, compute)
    partitioner = Partitioner(group.chunks, candidates.seconds_at, size, folder)
    start = starting_fit(group.model, len(files), group.plan, folder)
    found = first_pass(scorer, partitioner, start.folds, workers)
    confident = len(confident_rows(found))
    if confident < MIN_HITS:
        raise InputError(
            f"{', '.join(spectra.files)}: only {confident} confident hits, and training takes "
            f"{MIN_HITS}. Check the database, the tolerances and the modifications"
        )
    adapted = refit(scorer, group.chunks, start, found, workers, remarks).whole
    # The score is the log odds against "none of these", so what it adds to the llr is the prior.
    shards = store_psms(found, found.score - found.llr, group.chunks, scorer, "mixture", workers)
    (fitted,) = fit_likelihoods(scorer, {ALL_FOLDS: adapted}, shards, TRAINING_TOLERANCE, workers)
    return fitted.model

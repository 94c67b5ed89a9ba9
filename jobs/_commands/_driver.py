"""A search from top to bottom. A library search and a rescoring take the same steps."""

import dataclasses
import time
from pathlib import Path

from peplik.conf._compute import Compute
from peplik.conf._log import log
from peplik.conf._remarks import Remarks
from peplik.jobs._commands._result import Result
from peplik.jobs._runtime import Workers, open_workspace
from peplik.jobs._stages import (
    Job,
    Partitioner,
    Scorer,
    announce,
    announce_plan,
    announce_settings,
    as_begun,
    check_yield,
    conclude,
    describe_job,
    describe_time,
    diagnose,
    first_pass,
    group_spectra,
    in_output_order,
    open_candidates,
    partition_size,
    read_run_spectra,
    refit,
    score_run,
    starting_fit,
    subtract_peptides,
    upgrade_checkpoint,
    write_record,
    write_report_with_spectra,
    write_settings,
)
from peplik.pipeline._likelihood import save_model


def identify(job: Job, out: Path, overwrite: bool, compute: Compute, workers: Workers) -> Result:
    """Each stage keeps its work in `parts` and skips what is there, which is how a job resumes."""
    started, remarks, job = time.perf_counter(), Remarks(), as_begun(job, out)
    announce_settings(job, remarks)
    with open_workspace(out, job.fingerprint, overwrite, upgrade_checkpoint) as workspace:
        if workspace.finished:
            log.info("%s already holds the result of these inputs and settings.", out)
            return Result(out)
        parts, staged = workspace.parts, workspace.staged
        files, charges = job.inputs_of("spectra"), job.settings.charges
        spectra = read_run_spectra(files, charges, parts, workers, remarks)

        groups = group_spectra(job, spectra.chunks, parts, workers, remarks)
        groups = diagnose(job, groups, compute, workers, remarks)

        scored, fitted = [], []
        for group in groups:
            candidates = open_candidates(job, spectra, group, compute, workers, remarks)
            group, withheld = group._replace(plan=candidates.plan), candidates.withheld
            unrated = candidates.unrated
            announce_plan(group.plan)
            fit = starting_fit(group.model, len(files), group.plan, group.folder)
            learns = group.plan.settings.refit and withheld is None
            while group.chunks:  # Each spectrum's first peptide, and then its further ones.
                scorer = Scorer(group.plan, candidates.source, group.folder, spectra.files, unrated)
                size = partition_size(group.plan, compute)
                partitioner = Partitioner(group.chunks, candidates.seconds_at, size, group.folder)
                if learns and group.plan.component <= 2:
                    psms = first_pass(scorer, partitioner, fit.folds, workers)
                    fit = refit(scorer, group.chunks, fit, psms, workers, remarks)
                found = score_run(scorer, partitioner, fit.folds, learns, workers)
                scored += found
                fitted += [(group, fit.whole)] * (group.plan.component == 1)
                group, fit = subtract_peptides(group, found, fit, workers, remarks)

        largest, its_fit = fitted[0]
        summary = conclude(
            dataclasses.replace(job, settings=largest.plan.settings),
            in_output_order(scored),
            staged,
            parts,
            compute,
            workers,
            remarks,
            withheld=withheld,
            unrated=unrated,
        )

        check_yield(groups, summary, remarks)
        write_settings(staged, job, remarks)
        save_model(its_fit.model, staged / "model.npz")
        record = describe_job(job, largest.plan, spectra.size, summary, remarks)
        record |= describe_time(workers, time.perf_counter() - started)
        write_report_with_spectra(staged, record, spectra.files, fitted, workers)
        write_record(staged, record)
        workspace.publish(workers)
    announce(record["skipped"], summary, out)
    return Result(out)

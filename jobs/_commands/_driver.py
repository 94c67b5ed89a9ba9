"""A search from top to bottom. A library search and a rescoring take the same steps."""

import dataclasses
import time
from functools import partial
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
    diagnose,
    first_pass,
    gather_scans,
    group_spectra,
    in_output_order,
    open_candidates,
    partition_size,
    read_run_spectra,
    refit,
    score_run,
    site_rules,
    starting_fit,
    subtract_peptides,
    upgrade_checkpoint,
    write_result,
)
from peplik.pipeline._confidence import Summary


def identify(
    job: Job,
    out: Path,
    overwrite: bool,
    compute: Compute,
    workers: Workers,
    *,
    in_batch: bool = False,
) -> Result:
    """Run `job` into the folder `out`, unless its result is there already."""
    job, remarks = as_begun(job, out), Remarks()
    announce_settings(job, remarks)
    with open_workspace(out, job.fingerprint, overwrite, upgrade_checkpoint) as workspace:
        if workspace.finished:
            log.info("%s already holds the result of these inputs and settings.", out)
            return Result(out)
        folders = workspace.parts, workspace.staged
        summary = _search(job, *folders, in_batch, compute, workers, remarks)
        workspace.publish(workers)
    announce(remarks.as_json()["skipped"], summary, out)
    return Result(out)


def _search(
    job: Job,
    parts: Path,
    staged: Path,
    in_batch: bool,
    compute: Compute,
    workers: Workers,
    remarks: Remarks,
) -> Summary:
    """Each stage keeps its work in `parts` and skips what is there, which is how a job resumes."""
    started, files = time.perf_counter(), job.inputs_of("spectra")
    spectra = read_run_spectra(files, job.settings.charges, parts, workers, remarks)
    groups = group_spectra(job, spectra.chunks, parts, workers, remarks)
    groups = diagnose(job, groups, compute, workers, remarks)
    settled = dataclasses.replace(job, settings=groups[0].plan.settings)
    scans = gather_scans(settled, spectra, staged if in_batch else parts, workers)

    scored, fitted = [], []
    for group in groups:
        index = open_candidates(job, spectra, group, compute, workers, remarks)
        group, learns = group._replace(plan=index.plan), job.settings.refit and not index.withheld
        announce_plan(group.plan)
        fit = starting_fit(group.model, len(files), group.plan, group.folder)
        known = spectra.files, index.unrated, site_rules(index, group.chunks, workers)
        while group.chunks:  # Each spectrum's first peptide, and then its further ones.
            scorer = Scorer(group.plan, index.source, group.folder, *known)
            size = partition_size(group.plan, compute)
            partitioner = Partitioner(group.chunks, index.seconds_at, size, group.folder)
            if learns and group.plan.component <= 2:
                psms = first_pass(scorer, partitioner, fit.folds, workers)
                fit = refit(scorer, group.chunks, fit, psms, workers, remarks)
            found = score_run(scorer, partitioner, fit.folds, learns, workers)
            scored += found
            fitted += [(group, fit.whole)] * (group.plan.component == 1)
            group, fit = subtract_peptides(group, found, fit, workers, remarks)

    tables = partial(conclude, scans=scans, withheld=index.withheld, unrated=index.unrated)
    summary = tables(settled, in_output_order(scored), staged, parts, compute, workers, remarks)
    check_yield(groups, summary, remarks)
    write_result(job, spectra, fitted, summary, started, staged, workers, remarks)
    return summary

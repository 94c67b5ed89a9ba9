"""A search from top to bottom. A library search and a rescoring take the same steps."""

import time
from pathlib import Path

from peplik.conf._compute import Compute
from peplik.conf._log import log
from peplik.jobs._commands._result import Result
from peplik.jobs._runtime import Workers, open_workspace
from peplik.jobs._stages import (
    Job,
    Partitioner,
    Refit,
    Scorer,
    announce,
    assess_confidence,
    describe_job,
    describe_time,
    first_pass,
    keep_starting_model,
    open_candidates,
    partition_size,
    read_run_spectra,
    refit,
    score_run,
    write_record,
    write_report_with_spectra,
)
from peplik.pipeline._likelihood import save_model


def identify(job: Job, out: Path, overwrite: bool, compute: Compute, workers: Workers) -> Result:
    """Each stage keeps its work in `parts` and skips what is there, which is how a job resumes."""
    started = time.perf_counter()
    with open_workspace(out, job.fingerprint, overwrite) as workspace:
        if workspace.finished:
            log.info("%s already holds the result of these inputs and settings.", out)
            return Result(out)
        parts, staged = workspace.parts, workspace.staged

        # Read, and index.
        spectra = read_run_spectra(job.inputs_of("spectra"), job.plan, parts, workers)
        candidates = open_candidates(job, spectra, compute, parts, workers)
        plan, withheld = candidates.plan, candidates.withheld
        scorer = Scorer(plan, candidates.source, parts, spectra.files)
        size = partition_size(plan, compute)
        partitioner = Partitioner(spectra.chunks, candidates.seconds_at, size, parts)

        # A first pass, and the refit on its confident hits.
        start = keep_starting_model(job.model, scorer)
        fit = Refit([start], start, [])
        if learns := plan.settings.refit and withheld is None:
            psms = first_pass(scorer, partitioner, start, workers)
            fit = refit(scorer, spectra.chunks, start, psms, workers)
        for note in [*candidates.notes, *fit.notes]:
            log.info("%s", note)

        # Score, and estimate confidence.
        scored = score_run(scorer, partitioner, fit.folds, learns, workers)
        summary = assess_confidence(scored, staged, parts, workers, withheld=withheld)

        # Publish.
        save_model(fit.whole.model, staged / "model.npz")
        record = describe_job(job, spectra, candidates, fit.notes, summary)
        record |= describe_time(workers, time.perf_counter() - started)
        write_report_with_spectra(staged, record, spectra, fit.whole, plan, workers)
        write_record(staged, record)
        workspace.publish(workers)
    announce(record["skipped"], summary, out)
    return Result(out)

"""Rescoring the candidates that other engines listed."""

import os
from pathlib import Path

from peplik.conf._compute import Compute
from peplik.conf._errors import InputError
from peplik.conf._settings import Settings
from peplik.jobs._commands._driver import identify
from peplik.jobs._commands._result import Result
from peplik.jobs._stages import (
    Paths,
    checked,
    checked_names,
    digest_inputs,
    plan_job,
    spectrum_names,
    workers_for,
)


def rescore(
    spectra: Paths,
    *,
    psms: Paths,
    out: str | os.PathLike[str],
    settings: Settings | None = None,
    compute: Compute | None = None,
    overwrite: bool = False,
) -> Result:
    """Re-rank every candidate that the result files `psms` list for `spectra`, into `out`.

    Results of several engines merge. Resuming, `overwrite` and errors are as for `search`.
    """
    settings, compute = checked(settings, compute)
    names = {"spectra": spectrum_names(spectra), "psms": checked_names(psms)}
    if not names["psms"]:
        raise InputError("give at least one result file with --psms")
    with workers_for(compute, names, Path(out)) as workers:
        results = digest_inputs({"psms": names["psms"]}, workers)
        job = plan_job("rescore", names["spectra"], results, settings, workers)
        return identify(job, Path(out), overwrite, compute, workers)

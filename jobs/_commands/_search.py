"""Searching spectra against protein databases or a spectral library."""

import os
from pathlib import Path

from peplik.conf._compute import Compute
from peplik.conf._settings import Settings
from peplik.jobs._commands._driver import identify
from peplik.jobs._commands._result import Result
from peplik.jobs._stages import (
    Paths,
    checked,
    digest_inputs,
    plan_job,
    searched_names,
    spectrum_names,
    workers_for,
)


def search(
    spectra: Paths,
    *,
    fasta: Paths = (),
    library: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str],
    settings: Settings | None = None,
    compute: Compute | None = None,
    overwrite: bool = False,
) -> Result:
    """Identify `spectra`, combined as one run, against `fasta` or `library`, and write to `out`.

    Called again after an interruption, it resumes. A finished result of other inputs or settings
    is replaced only with `overwrite`. Bad input or settings raise `InputError`.
    """
    settings, compute = checked(settings, compute)
    names, searched = spectrum_names(spectra), searched_names(fasta, library)
    with workers_for(compute, {"spectra": names, **searched}, Path(out)) as workers:
        job = plan_job("search", names, digest_inputs(searched, workers), settings, workers)
        return identify(job, Path(out), overwrite, compute, workers)

"""Searching spectra against protein databases or a spectral library."""

import os
from pathlib import Path

from peplik.conf._compute import Compute
from peplik.conf._settings import Settings
from peplik.jobs._commands._driver import identify
from peplik.jobs._commands._result import Result
from peplik.jobs._stages import (
    Paths,
    announce_warnings,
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
    strict: bool = False,
) -> Result:
    """Identify spectra against protein databases or a spectral library.

    Called again after an interruption, it resumes.

    Parameters
    ----------
    spectra : path or sequence of paths
        MGF, mzML, mzXML, MS2 or DTA files, plain or gzipped. They are combined as one run.
    fasta : path or sequence of paths, optional
        Protein databases. Give either this or `library`.
    library : path, optional
        A spectral library: MSP, SPTXT or mzSpecLib text.
    out : path
        The folder for the tables, the model, `run.json` and the report.
    settings : Settings, optional
        What to search for and how to score it.
    compute : Compute, optional
        Where the work runs; by default on all local cores. On one type of CPU it changes no result.
    overwrite : bool, default False
        Replace a finished result of other inputs or settings.
    strict : bool
        Raise `InputError` if the result has warnings, once it is written.

    Returns
    -------
    Result
        The finished folder `out`.

    Raises
    ------
    InputError
        For bad input or settings, or if `out` holds a finished result of other inputs or settings
        and `overwrite` is false.

    Examples
    --------
    >>> from pathlib import Path
    >>> from peplik.jobs import Settings, search, simulate
    >>> _ = Path("db.fasta").write_text(">ALBU\\nLVNELTEFAKHLVDEPQNLIKLGEYGFQNALIVR")
    >>> hcd = Settings(preset="hcd")
    >>> run = simulate(out="run.mgf", fasta="db.fasta", spectra=20, settings=hcd)
    >>> result = search(run, fasta="db.fasta", out="results", settings=hcd)
    >>> result.run["spectra"]
    20
    >>> "LVNELTEFAK" in result.peptides["sequence"].to_pylist()
    True
    """
    settings, compute = checked(settings, compute)
    names, searched = spectrum_names(spectra), searched_names(fasta, library)
    with workers_for(compute, {"spectra": names, **searched}, Path(out)) as workers:
        job = plan_job("search", names, digest_inputs(searched, workers), settings, workers)
        result = identify(job, Path(out), overwrite, compute, workers)
    announce_warnings(result.run, strict)
    return result

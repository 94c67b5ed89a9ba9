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
    announce_warnings,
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
    fasta: Paths = (),
    out: str | os.PathLike[str],
    settings: Settings | None = None,
    compute: Compute | None = None,
    overwrite: bool = False,
    strict: bool = False,
) -> Result:
    """Re-rank every candidate that other engines' results list for the spectra.

    Called again after an interruption, it resumes.

    Parameters
    ----------
    spectra : path or sequence of paths
        MGF, mzML, mzXML, MS2 or DTA files, plain or gzipped.
    psms : path or sequence of paths
        Result files: pepXML, mzIdentML, Percolator PIN, SQT, X!Tandem XML, or the tables of Sage,
        MaxQuant or FragPipe. Results of several engines merge.
    fasta : path or sequence of paths, optional
        The databases that were searched. They add genes, positions and coverage to the tables,
        and change no score.
    out : path
        The folder for the tables, the model, `run.json` and the report.
    settings : Settings, optional
        How to score the candidates.
    compute : Compute, optional
        Where the work runs; by default on all local cores. It changes no result, given one
        type of CPU.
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
    An exported search stands in for another engine's results.

    >>> from pathlib import Path
    >>> from peplik.jobs import Settings, export, rescore, search, simulate
    >>> _ = Path("db.fasta").write_text(">ALBU\\nLVNELTEFAKHLVDEPQNLIKLGEYGFQNALIVR")
    >>> hcd = Settings(preset="hcd")
    >>> run = simulate(out="run.mgf", fasta="db.fasta", spectra=20, settings=hcd)
    >>> result = search(run, fasta="db.fasta", out="results", settings=hcd)
    >>> other = export(result.folder, out="run.pep.xml")
    >>> rescored = rescore(run, psms=other, out="rescored", settings=hcd)
    >>> "LVNELTEFAK" in rescored.peptides["sequence"].to_pylist()
    True
    """
    settings, compute = checked(settings, compute)
    refuse_search_settings(settings)
    names = spectrum_names(spectra)
    others = {"psms": checked_names(psms), "fasta": checked_names(fasta)}
    if not others["psms"]:
        raise InputError("give at least one result file with --psms")
    with workers_for(compute, {"spectra": names, **others}, Path(out)) as workers:
        job = plan_job("rescore", names, digest_inputs(others, workers), settings, workers)
        result = identify(job, Path(out), overwrite, compute, workers)
    announce_warnings(result.run, strict)
    return result


def refuse_search_settings(settings: Settings, library: object = None) -> None:
    """Rescoring takes its candidates from the results, so it can look for no others."""
    searching = ("peptides_per_spectrum", "open", "auto", "contaminants", "group_fdr")
    given = {name: getattr(settings, name) != getattr(Settings, name) for name in searching}
    if wrong := [name for name, is_given in {**given, "library": library}.items() if is_given]:
        raise InputError(f"--{wrong[0].replace('_', '-')} is for a search, and not for rescoring")

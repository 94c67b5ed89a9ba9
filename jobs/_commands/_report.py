"""Writing the report of a result again."""

import os
from pathlib import Path

from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.jobs._stages import REPORT_PAGE, checked_record, write_report


def report(results: str | os.PathLike[str]) -> Path:
    """Write the `report.html` of a result folder again.

    Only the folder is read: the spectrum files and the database may be gone.

    Parameters
    ----------
    results : path
        A result folder.

    Returns
    -------
    pathlib.Path
        The path of the report.

    Raises
    ------
    InputError
        If `results` is no readable result, or the report may not be written there.

    Examples
    --------
    >>> from pathlib import Path
    >>> from peplik.jobs import Settings, report, search, simulate
    >>> _ = Path("db.fasta").write_text(">ALBU\\nLVNELTEFAKHLVDEPQNLIKLGEYGFQNALIVR")
    >>> hcd = Settings(preset="hcd")
    >>> run = simulate(out="run.mgf", fasta="db.fasta", spectra=20, settings=hcd)
    >>> result = search(run, fasta="db.fasta", out="results", settings=hcd)
    >>> Path("results/report.html").unlink()
    >>> report("results").is_file()
    True
    """
    folder = Path(results)
    record = checked_record(folder)
    try:
        write_report(folder, record)
    except PermissionError as error:
        raise InputError(f"{folder / REPORT_PAGE}: cannot be written: {error.strerror}") from error
    log.info("Wrote %s", folder / REPORT_PAGE)
    return folder / REPORT_PAGE

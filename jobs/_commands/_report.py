"""Writing the report of a result again."""

import os
from pathlib import Path

from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.jobs._stages import REPORT_PAGE, checked_record, write_report


def report(results: str | os.PathLike[str]) -> Path:
    """Write the `report.html` of the result folder `results` again, and return its path.

    Only the folder is read: the spectrum files and the database may be gone.
    """
    folder = Path(results)
    record = checked_record(folder)
    try:
        write_report(folder, record)
    except PermissionError as error:
        raise InputError(f"{folder / REPORT_PAGE}: cannot be written: {error.strerror}") from error
    log.info("Wrote %s", folder / REPORT_PAGE)
    return folder / REPORT_PAGE

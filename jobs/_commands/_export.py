"""Write a result folder in the formats that other tools read."""

from collections.abc import Iterator
from pathlib import Path

from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.pipeline._exports import mzidentml, pepxml, pin, tsv
from peplik.pipeline._io import atomic
from peplik.pipeline._tables import MAIN_TABLES, Kind

_TABLES: dict[str, Kind] = {f"{kind}.parquet": kind for kind in MAIN_TABLES}


def export(results: str | Path, *, out: str | Path) -> Path:
    """Write the PSMs of a result folder in a format that other tools read.

    Parameters
    ----------
    results : path
        A result folder. For peptides or protein groups as TSV, give the path of their table.
    out : path
        The file to write. Its extension gives the format: `.tsv`, `.pin`, `.pep.xml`, `.pepXML` or
        `.mzid`. An existing file is replaced, but only once the new one is whole.

    Returns
    -------
    pathlib.Path
        The path of `out`.

    Raises
    ------
    InputError
        If `results` is no readable result, the format is unknown or does not suit the table, or
        `out` cannot be written.

    Examples
    --------
    >>> from pathlib import Path
    >>> from peplik.jobs import Settings, export, search, simulate
    >>> _ = Path("db.fasta").write_text(">ALBU\\nLVNELTEFAKHLVDEPQNLIKLGEYGFQNALIVR")
    >>> hcd = Settings(preset="hcd")
    >>> run = simulate(out="run.mgf", fasta="db.fasta", spectra=20, settings=hcd)
    >>> result = search(run, fasta="db.fasta", out="results", settings=hcd)
    >>> lines = export("results", out="psms.tsv").read_text().splitlines()
    >>> len(lines) == 1 + result.psms.num_rows
    True
    >>> "ALBU" in export("results/proteins.parquet", out="proteins.tsv").read_text()
    True
    """
    out = Path(out)
    text = _text(Path(results), out)
    if out.is_dir():
        raise InputError(f"{out}: a folder, where a file is to be written")
    # Bad results are refused here, before any folder is made for the output.
    first = next(text)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with atomic(out) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            file.write(first)
            file.writelines(text)
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror or error}") from error
    log.info("Wrote %s", out)
    return out


def _text(results: Path, out: Path) -> Iterator[str]:
    kind = _TABLES.get(results.name)
    folder = results.parent if kind else results
    name = out.name.lower()
    if name.endswith(".tsv"):
        return tsv(folder, kind or "psms")
    if kind not in (None, "psms"):
        raise InputError(f"{out}: a table of {kind} can only be exported as .tsv")
    if name.endswith(".pin"):
        return pin(folder)
    if name.endswith((".pep.xml", ".pepxml")):
        return pepxml(folder, out.name)
    if name.endswith(".mzid"):
        return mzidentml(folder)
    raise InputError(f"{out}: unknown format. End the name in .tsv, .pin, .pep.xml or .mzid")

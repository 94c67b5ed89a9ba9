"""Write a result folder in the formats that other tools read."""

import numbers
from collections.abc import Callable, Iterator
from pathlib import Path

from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.pipeline._exports import msp, msstats, mzidentml, mzspeclib, mztab, pepxml, pin, tsv
from peplik.pipeline._io import atomic
from peplik.pipeline._tables import Kind, read_run

_TABLES: dict[str, Kind] = {
    "psms": "psms",
    "peptides": "peptides",
    "proteins": "proteins",
    "sites": "sites",
}
# By how the name of the file ends.
_FORMATS: dict[str, Callable[[Path, float | None], Iterator[str]]] = {
    ".pin": pin,
    ".mzid": mzidentml,
    ".mztab": mztab,
    "msstats.csv": msstats,
    ".msp": msp,
    ".mzspeclib.txt": mzspeclib,
}


def export(
    results: str | Path, *, out: str | Path, table: str | None = None, fdr: float | None = None
) -> Path:
    """Write a result folder in a format that other tools read.

    Parameters
    ----------
    results : path
        A result folder, or the path of one of its tables.
    out : path
        The file to write. The end of its name gives the format: `.tsv`, `.pin`, `.pep.xml`,
        `.pepXML`, `.mzid`, `.mztab`, `msstats.csv`, or for a library `.msp` or `.mzSpecLib.txt`.
        An existing file is replaced, but only once the new one is whole.
    table : {"psms", "peptides", "proteins", "sites"}, optional
        The table that a TSV holds; by default the PSMs.
    fdr : float, optional
        Write only the targets with this q-value or less.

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
    >>> "ALBU" in export("results", out="proteins.tsv", table="proteins").read_text()
    True
    """
    out = Path(out)
    text = _text(Path(results), out, table, fdr)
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


def _text(results: Path, out: Path, table: str | None, fdr: float | None) -> Iterator[str]:
    if table is not None and table not in _TABLES:
        raise InputError(f"--table: {table!r} is none of {', '.join(_TABLES)}")
    folder, name = results, out.name.lower()
    if results.suffix == ".parquet" and results.stem in _TABLES:
        if table not in (None, results.stem):
            raise InputError(f"--table {table}: but {results} is the table of {results.stem}")
        folder, table = results.parent, results.stem
    if fdr is not None:
        _check_fdr(folder, fdr, table)
    if table == "sites" and read_run(folder) and not (folder / "sites.parquet").exists():
        raise InputError(f"{folder}: has no sites.parquet: no variable modification was localised")
    if name.endswith(".tsv"):
        meant = next((each for each in _TABLES if each.removesuffix("s") in name), "psms")
        if table is None and meant != "psms":
            log.warning("%s gets the PSMs. For the %s, add --table %s", out, meant, meant)
        return tsv(folder, fdr, _TABLES[table or "psms"])
    if table not in (None, "psms"):
        raise InputError(f"{out}: a table of {table} can only be exported as .tsv")
    if name.endswith((".pep.xml", ".pepxml")):
        return pepxml(folder, fdr, out.name)
    for ending, write in _FORMATS.items():
        if name.endswith(ending):
            return write(folder, fdr)
    endings = ", ".join([".tsv", ".pep.xml", *_FORMATS])
    raise InputError(f"{out}: unknown format. End the name in one of {endings}")


def _check_fdr(folder: Path, fdr: float, table: str | None) -> None:
    if isinstance(fdr, bool) or not isinstance(fdr, numbers.Real) or not 0 <= fdr <= 1:
        raise InputError(f"--fdr: {fdr!r} is not a number from 0 to 1, such as 0.01")
    summary = read_run(folder).get("summary", {})
    reason = summary.get("withheld") or (table == "proteins" and summary.get("proteins_withheld"))
    if reason:
        raise InputError(f"--fdr: {folder} has no q-values to filter by: {reason}")

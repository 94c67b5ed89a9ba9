"""A finished result folder."""

import dataclasses
from pathlib import Path
from typing import Any

import pyarrow as pa

from peplik.pipeline._tables import Kind, open_table, read_run


@dataclasses.dataclass(frozen=True)
class Result:
    """A finished result folder. Each table is read whole when it is asked for.

    Parameters
    ----------
    folder : pathlib.Path
        The `out` of a search, a rescoring or a batch.

    Attributes
    ----------
    psms, peptides, proteins : pyarrow.Table
        The Parquet tables of those names. docs/results.md describes their columns.
    run : dict
        The contents of `run.json`.

    Raises
    ------
    InputError
        On reading an attribute whose file is missing, damaged or of a later format.

    Examples
    --------
    >>> from pathlib import Path
    >>> from peplik.jobs import Result, Settings, search, simulate
    >>> _ = Path("db.fasta").write_text(">ALBU\\nLVNELTEFAKHLVDEPQNLIKLGEYGFQNALIVR")
    >>> hcd = Settings(preset="hcd")
    >>> run = simulate(out="run.mgf", fasta="db.fasta", spectra=20, settings=hcd)
    >>> _ = search(run, fasta="db.fasta", out="results", settings=hcd)
    >>> ["ALBU"] in Result(Path("results")).proteins["proteins"].to_pylist()
    True
    """

    folder: Path

    @property
    def psms(self) -> pa.Table:
        return self._read("psms")

    @property
    def peptides(self) -> pa.Table:
        return self._read("peptides")

    @property
    def proteins(self) -> pa.Table:
        return self._read("proteins")

    @property
    def run(self) -> dict[str, Any]:
        """The contents of `run.json`."""
        return read_run(Path(self.folder))

    def _read(self, kind: Kind) -> pa.Table:
        with open_table(Path(self.folder), kind) as file:
            return file.read()

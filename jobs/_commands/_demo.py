"""A first search, on simulated data whose answers are known."""

import os
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from peplik.conf._compute import Compute
from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.conf._settings import Settings
from peplik.jobs._commands._result import Result
from peplik.jobs._commands._search import search
from peplik.jobs._commands._simulate import labels_path, simulate_with_database
from peplik.jobs._stages import checked

# What the search is not told.
_TRUTH = Settings(preset="hcd", fixed_mod=("Carbamidomethyl@C", "TMT6plex@K,N-term"))
_SPECTRA, _PROTEINS, _ABSENT = 1000, 500, 0.3
_FDR = 0.01


def demo(*, out: str | os.PathLike[str] = "peplik-demo", compute: Compute | None = None) -> Result:
    """Simulate a labelled run, search it with `auto`, and log how many of the answers are right.

    Parameters
    ----------
    out : path, default "peplik-demo"
        The folder for `demo.mgf`, `demo.labels.parquet`, `demo.fasta` and the result folder
        `demo-results`. Those of an earlier demo are replaced.
    compute : Compute, optional
        Where the work runs; by default on all local cores. On one type of CPU it changes no result.

    Returns
    -------
    Result
        The folder `demo-results`.

    Raises
    ------
    InputError
        If `out` is a file or cannot be written, or `compute` is bad.

    Examples
    --------
    >>> from peplik.jobs import demo
    >>> result = demo(out="first")
    >>> result.run["summary"]["accepted"]["1%"]["psms"] > 300
    True
    """
    settings, compute = checked(Settings(auto=True), compute)
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; --out names the folder to work in")
    spectra = folder / "demo.mgf"
    fasta = simulate_with_database(
        spectra, _SPECTRA, _PROTEINS, _ABSENT, _TRUTH, np.random.default_rng(0)
    )
    truth = pq.read_table(labels_path(spectra), columns=["sequence"])["sequence"].to_pylist()
    database = fasta.read_text(encoding="ascii")
    findable = sum(sequence in database for sequence in truth)
    log.info(
        "Simulated %s TMT spectra. The peptides of %d are in the database, and of %d are not.",
        *(f"{_SPECTRA:,}", findable, _SPECTRA - findable),
    )
    result = search(
        spectra,
        fasta=fasta,
        out=folder / "demo-results",
        settings=settings,
        compute=compute,
        overwrite=True,
    )
    right = [
        hit["sequence"].replace("I", "L") == truth[hit["spectrum_index"]].replace("I", "L")
        for hit in result.psms.to_pylist()
        if hit["rank"] == 1 and not hit["is_decoy"] and hit["q_value"] <= _FDR
    ]
    log.info(
        "Of the %d answers at %s FDR, %d are right and %d wrong; %d spectra could be identified.",
        *(len(right), f"{_FDR:.0%}", sum(right), len(right) - sum(right), findable),
    )
    log.info("Simulated spectra follow the model exactly, so real ones are harder.")
    return result

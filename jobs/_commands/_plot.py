"""Draw the paper's figures for a result folder."""

import hashlib
import importlib.util
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.jobs._stages import checked_record
from peplik.kernels._arrays import Peaks
from peplik.pipeline._io import atomic
from peplik.pipeline._likelihood import load_model
from peplik.pipeline._report import (
    RELIABILITY_COLUMNS,
    MirrorExample,
    best_first,
    by_charge,
    calibration_figure,
    emission_figure,
    gather_reliability,
    intensity_figure,
    load_spectra,
    mirror_figure,
    model_spectra,
    row_groups_of,
    undetermined_figure,
)
from peplik.pipeline._spectra import read_spectra

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_EXAMPLES = 3


def plot(
    results: str | os.PathLike[str], *, out: str | os.PathLike[str] | None = None
) -> list[Path]:
    """Draw the paper's figures for a result folder, each as PNG and PDF.

    A figure that the result cannot support is left out, with a warning that says why.

    Parameters
    ----------
    results : path
        A result folder.
    out : path, optional
        The folder for the figures, by default `figures` inside `results`. They replace earlier
        ones.

    Returns
    -------
    list of pathlib.Path
        The files written.

    Raises
    ------
    InputError
        If matplotlib is not installed, `results` is no readable result or has nothing to draw, or
        `out` cannot be written.

    Examples
    --------
    >>> from pathlib import Path
    >>> from peplik.jobs import Settings, plot, search, simulate
    >>> _ = Path("db.fasta").write_text(">ALBU\\nLVNELTEFAKHLVDEPQNLIKLGEYGFQNALIVR")
    >>> hcd = Settings(preset="hcd")
    >>> run = simulate(out="run.mgf", fasta="db.fasta", spectra=1, settings=hcd)
    >>> result = search(run, fasta="db.fasta", out="results", settings=hcd)
    >>> Path("figures/mirror.png") in plot("results", out="figures")
    True
    """
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError(
            "peplik plot needs matplotlib: install it, or peplik's extra, with "
            "pip install '.[plot]' in a checkout"
        )
    folder = Path(results)
    record = checked_record(folder)
    figures = dict([*_model_figures(folder, record), *_decoy_figures(folder, record)])
    if not figures:
        raise InputError(f"{folder}: nothing to draw: the result has no model and no q-values")
    target = folder / "figures" if out is None else Path(out)
    paths = [target / f"{name}.{kind}" for name in figures for kind in ("png", "pdf")]
    try:
        target.mkdir(parents=True, exist_ok=True)
        for path in paths:
            with atomic(path) as draft:
                figures[path.stem].savefig(draft, dpi=150)
    except OSError as error:
        cause = "a file, not a folder" if target.is_file() else error.strerror or error
        raise InputError(f"{target}: cannot write figures there: {cause}") from error
    log.info("Wrote %s to %s, as PNG and PDF", ", ".join(figures), target)
    return paths


def _model_figures(folder: Path, record: Mapping[str, Any]) -> Iterator[tuple[str, "Figure"]]:
    if not (folder / "model.npz").exists():
        log.warning("No mirror, emission or intensity figure: %s holds no model.", folder)
        return
    model, spectra = load_model(folder / "model.npz"), load_spectra(folder)
    accepted = model_spectra(spectra)
    groups = by_charge(accepted, model)
    filled = {charge: own for charge, own in groups.items() if len(own)}
    used_library = any(each["role"] == "library" for each in record.get("inputs", ()))
    caveat = "\n(the predictor's spectra, not the library's)" if used_library else ""
    if len(spectra):
        hits = _best_of_each_charge(
            accepted if len(accepted) else spectra.filter(pc.field("component") == 1)
        )
        title = "Best accepted hits" if len(accepted) else "Best hits, none of them accepted"
        raw = _raw_peaks(hits, record)
        examples = [MirrorExample(hits.slice(row, 1), raw[row]) for row in range(len(hits))]
        yield "mirror", mirror_figure(examples, model, title + caveat)
    else:
        log.warning("No mirror figure: %s holds no spectra.", folder)
    if filled:
        yield "emission", emission_figure(filled, model, caveat)
    else:
        log.warning("No emission figure: %s holds no spectrum of an accepted hit.", folder)
    yield "intensities", intensity_figure(filled or groups, model)


def _decoy_figures(folder: Path, record: Mapping[str, Any]) -> Iterator[tuple[str, "Figure"]]:
    summary = record["summary"]
    if not summary["accepted"] or not summary["spectra_with_hit"]:
        cause = summary["withheld"] or "no spectrum has a hit"
        log.warning("No FDR or calibration figure: %s", cause)
        return
    shares = row_groups_of(folder, "psms")
    reliability = gather_reliability(
        hits for share in shares for hits in share.best_hits(RELIABILITY_COLUMNS)
    )
    yield "undetermined", undetermined_figure(reliability)
    yield "calibration", calibration_figure(reliability)


def _best_of_each_charge(spectra: pa.Table) -> pa.Table:
    """Of the commonest charges, lowest first."""
    ranked = best_first(spectra)
    _, firsts, counts = np.unique(
        ranked["charge"].to_numpy(), return_index=True, return_counts=True
    )
    return ranked.take(firsts[np.sort(np.argsort(-counts, kind="stable")[:_MAX_EXAMPLES])])


def _raw_peaks(hits: pa.Table, record: Mapping[str, Any]) -> dict[int, Peaks | str]:
    """By row, the peaks as the input file has them, or why they cannot be had."""
    names, indices = hits["file"].to_pylist(), hits["spectrum_index"].to_pylist()
    found: dict[int, Peaks | str] = dict.fromkeys(range(len(hits)), "the spectrum was not found")
    for source in record.get("inputs", ()):
        rows = {indices[row]: row for row, name in enumerate(names) if name == source["name"]}
        if source["role"] != "spectra" or not rows:
            continue
        path = Path(source["path"])
        if problem := _problem_with(path, source["sha256"]):
            log.warning("The mirror figure has no raw peaks of %s: %s.", path, problem)
            found.update(dict.fromkeys(rows.values(), problem))
            continue
        for batch in read_spectra(path, Counter()):
            read = batch.table["spectrum_index"].to_numpy()
            for place in np.flatnonzero(np.isin(read, list(rows))):
                found[rows.pop(read[place])] = batch.peaks.take(np.array([place]))
            if not rows:
                break
    return found


def _problem_with(path: Path, sha256: str) -> str | None:
    if not path.is_file():
        return "the spectrum file is gone"
    try:
        with path.open("rb") as file:
            same = hashlib.file_digest(file, "sha256").hexdigest() == sha256
    except OSError:
        return "the spectrum file cannot be read"
    return None if same else "the spectrum file has changed"

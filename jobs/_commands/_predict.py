"""Predict the spectra of peptidoforms."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from peplik.conf._config import validate
from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.conf._settings import Settings
from peplik.pipeline._io import atomic
from peplik.pipeline._likelihood import plan_and_model
from peplik.pipeline._prediction import WRITERS, read_precursors

_MAX_PEAKS = 200


def predict(
    peptidoforms: Sequence[str] = (),
    *,
    from_file: str | Path | None = None,
    out: str | Path,
    settings: Settings | None = None,
) -> Path:
    """Write a predicted spectrum for each `PEPTIDOFORM/CHARGE`.

    The spectra are in input order: `peptidoforms`, then the lines of `from_file`.

    Parameters
    ----------
    peptidoforms : sequence of str, optional
        Each is ProForma and states all of its modifications, such as `PEPC[Carbamidomethyl]K/2`.
    from_file : path, optional
        A file with one such item on each line.
    out : path
        The file to write. Its extension gives the format: `.mgf`, `.msp` or `.parquet`. An existing
        file is replaced, but only once the new one is whole.
    settings : Settings, optional
        Only `preset` (by default `hcd`) and `model` matter.

    Returns
    -------
    pathlib.Path
        The path of `out`.

    Raises
    ------
    InputError
        If there is nothing to predict, an item or a setting is bad, the format is unknown, or `out`
        is the input or cannot be written.

    Examples
    --------
    >>> from peplik.jobs import predict
    >>> path = predict(["LVNELTEFAK/2", "PEPC[Carbamidomethyl]K/2"], out="predicted.mgf")
    >>> path.read_text().count("BEGIN IONS")
    2
    """
    out, settings = Path(out), settings or Settings()
    source = None if from_file is None else Path(from_file)
    validate(settings)
    write = WRITERS.get(out.suffix.lower())
    if write is None:
        raise InputError(f"{out}: unknown format. End the name in .mgf, .msp or .parquet")
    if out.is_dir():
        raise InputError(f"{out}: a folder, where a file is to be written")
    if source is not None and source.resolve() == out.resolve():
        raise InputError(f"{out}: the output would replace the input")
    batches = read_precursors(
        [peptidoforms] if isinstance(peptidoforms, str) else peptidoforms, source
    )
    # Most bad input is refused here, before any folder is made for the output.
    first = next(batches, None)
    if first is None:
        raise InputError("nothing to predict: give PEPTIDOFORM/CHARGE items, or --from FILE")
    predictor = plan_and_model(settings, default_preset="hcd")[1].predictor
    predicted = (
        (batch, predictor.predict(*batch, max_peaks=_MAX_PEAKS))
        for batch in itertools.chain([first], batches)
    )
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with atomic(out) as draft:
            write(draft, predicted)
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror or error}") from error
    log.info(
        "Wrote %s, with the %s predictor for %s activation",
        out,
        predictor.kind,
        predictor.activation,
    )
    return out

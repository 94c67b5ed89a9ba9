"""Scoring one spectrum against a few peptidoforms, in the calling process."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from peplik.conf._config import validate
from peplik.conf._errors import InputError
from peplik.conf._limits import MAX_MZ, MAX_PEAKS
from peplik.conf._settings import Settings
from peplik.kernels._arrays import Floats, Peaks, end_to_end
from peplik.kernels._likelihood import score_pairs
from peplik.pipeline._likelihood import plan_and_model
from peplik.pipeline._prediction import MAX_CHARGE, read_precursors, theoretical_spectra
from peplik.pipeline._spectra import clean_observed


def score_spectrum(
    mz: ArrayLike,
    intensity: ArrayLike,
    peptidoforms: Iterable[str],
    *,
    charge: int,
    settings: Settings | None = None,
) -> pa.Table:
    """Score one spectrum against a few peptidoforms, in the calling process.

    The precursor's mass is not checked.

    Parameters
    ----------
    mz, intensity : array_like, shape (peaks,)
        Centroided peaks, in any order. Intensities may be on any scale.
    peptidoforms : iterable of str
        ProForma, without a charge. Each states all of its modifications.
    charge : int
        The precursor's charge.
    settings : Settings, optional
        Only `preset` (by default `trap-cid`), `model` and `fragment_tol` matter.

    Returns
    -------
    pyarrow.Table
        A row for each peptidoform, in input order: `peptidoform` as given; `llr`, the log
        likelihood ratio against noise, in nats; `posterior`, which supposes that exactly one of
        them made the spectrum and that all were equally likely; and `matched_peaks`.

    Raises
    ------
    InputError
        For bad peaks, peptidoforms, charge or settings.

    Examples
    --------
    >>> from peplik.jobs import Settings, score_spectrum
    >>> mz = [147.113, 218.150, 213.160, 365.218, 494.261, 595.309, 708.393, 837.435, 951.478]
    >>> peptides = ["LVENLETAFK", "LVNELTEFAK"]
    >>> table = score_spectrum(mz, [1] * 9, peptides, charge=2, settings=Settings(preset="hcd"))
    >>> table.sort_by([("llr", "descending")])["peptidoform"].to_pylist()
    ['LVNELTEFAK', 'LVENLETAFK']
    """
    settings = settings or Settings()
    validate(settings)
    if not isinstance(charge, int | np.integer) or not 1 <= charge <= MAX_CHARGE:
        raise InputError(f"charge: {charge!r} is not a whole number from 1 to {MAX_CHARGE}")
    peaks, names = _peaks(mz, intensity), _names(peptidoforms)
    batches = read_precursors([f"{name}/{charge:d}" for name in names], None)
    peptides = end_to_end([batch.peptides for batch in batches])

    plan, model = plan_and_model(settings, default_preset="trap-cid")
    parameters = model.for_charge(int(charge))
    scores = score_pairs(
        parameters.evidence(clean_observed(peaks, plan), plan),
        theoretical_spectra(peptides, np.full(len(names), charge, np.int64), model.predictor, plan),
        (np.zeros(len(names), np.int64), np.arange(len(names))),
        parameters.scoring(plan.method),
    )
    return pa.table(
        {
            "peptidoform": pa.array(names, pa.string()),
            "llr": scores.llr,
            "posterior": np.exp(scores.llr - np.logaddexp.reduce(scores.llr)),
            "matched_peaks": scores.matched,
        }
    )


def _names(peptidoforms: Iterable[str]) -> list[str]:
    if isinstance(peptidoforms, pa.Array | pa.ChunkedArray):
        peptidoforms = peptidoforms.to_pylist()
    is_many = isinstance(peptidoforms, Iterable) and not isinstance(peptidoforms, str | bytes)
    names = list(peptidoforms) if is_many else [peptidoforms]
    if not names:
        raise InputError("peptidoforms: give at least one")
    for place, name in enumerate(names):
        if not isinstance(name, str):
            raise InputError(f"peptidoforms[{place}]: {name!r} is not text")
    return [str(name) for name in names]


def _peaks(mz: ArrayLike, intensity: ArrayLike) -> Peaks:
    x, y = _numbers(mz, "mz"), _numbers(intensity, "intensity")
    if len(x) != len(y):
        raise InputError(f"mz has {len(x):,} values and intensity {len(y):,}: they must pair up")
    if len(x) > MAX_PEAKS:
        raise InputError(f"the spectrum has {len(x):,} peaks; the limit is {MAX_PEAKS:,}")
    if x.max(initial=0.0) > MAX_MZ:
        raise InputError(f"mz[{x.argmax()}]: {x.max():g} is above the limit of {MAX_MZ:,.0f}")
    # Only ratios matter, and these fit in 32 bits whatever the scale.
    relative = (y / (y.max(initial=0.0) or 1.0)).astype(np.float32)
    kept = np.flatnonzero((x > 0) & (relative > 0))
    if len(kept) == 0:
        raise InputError("the spectrum has no peak with a positive m/z and intensity")
    kept = kept[np.argsort(x[kept], kind="stable")]
    return Peaks(np.array([0, len(kept)]), x[kept], relative[kept])


def _numbers(values: ArrayLike, name: str) -> Floats:
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name}: not a sequence of numbers") from None
    if array.ndim != 1:
        raise InputError(f"{name}: expected one number for each peak, not the shape {array.shape}")
    bad = np.flatnonzero(~np.isfinite(array) | (array < 0))
    if len(bad):
        raise InputError(f"{name}[{bad[0]}]: {array[bad[0]]} is negative or not finite")
    return array

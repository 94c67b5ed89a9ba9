"""The numbers behind the charts. The page and the figures draw the same ones."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from peplik.kernels._arrays import Floats, Ints, owners
from peplik.pipeline._likelihood import BINS, Model, Parameters
from peplik.pipeline._report._annotation import flat, offsets, paired_peaks
from peplik.pipeline._report._tally import HitHistograms, ReportView, error_values

_BARS = 60
_EMISSION_BINS = 20
_MIN_PEAKS_IN_A_BIN = 10


class Emission(NamedTuple):
    """How often theoretical peaks were observed. Each array is by bin of predicted intensity."""

    value: Floats  # the mean, on the cleaned scale
    peaks: Ints
    observed: Floats  # the share that emitted
    fitted: Floats  # the model's, with each spectrum's own μ


class Intensities(NamedTuple):
    """The shares of peaks in each of the model's bins of observed intensity."""

    unmatched: Floats
    matched: Floats


def score_histogram(tally: HitHistograms, view: ReportView) -> dict[str, Any] | None:
    counts, has_threshold = tally.plain, view.fdr is not None and np.isfinite(tally.threshold)
    finite = np.isfinite(counts.scores)
    scores, targets, decoys = counts.scores[finite], counts.targets[finite], counts.decoys[finite]
    if not len(scores):
        return None
    edges = _edges(*_quantiles(scores, targets + decoys, [0.002, 0.998]))
    clipped = np.clip(scores, edges[0], edges[-1])
    return {
        "edges": edges,
        "targets": np.histogram(clipped, edges, weights=targets)[0],
        "decoys": np.histogram(clipped, edges, weights=decoys)[0],
        "threshold": tally.threshold if has_threshold else None,
        "hasOthers": counts.targets.sum() < tally.scores.targets.sum(),
    }


def precursor_histogram(tally: HitHistograms, view: ReportView) -> dict[str, Any] | None:
    values = error_values()
    used = np.flatnonzero(np.isfinite(values) & tally.errors.any(axis=0))
    if not len(used):
        return None
    used = used[np.argsort(values[used])]
    values, (accepted, decoys) = values[used], tally.errors[:, used]
    reach = np.abs(_quantiles(values, accepted + decoys, [0.002, 0.998])).max()
    edges = _edges(-reach, reach)
    clipped = np.clip(values, edges[0], edges[-1])
    return {
        "unit": "Da" if view.precursor_in_da else "ppm",
        "edges": edges,
        "accepted": np.histogram(clipped, edges, weights=accepted)[0],
        "decoys": np.histogram(clipped, edges, weights=decoys)[0],
        "quartiles": _quantiles(values, accepted, [0.25, 0.5, 0.75]) if accepted.any() else None,
    }


def fragment_histogram(spectra: pa.Table, in_ppm: bool) -> dict[str, Any] | None:
    predicted, observed = paired_peaks(spectra)
    if not len(predicted):
        return None
    expected = flat(spectra, "predicted_mz")[predicted].astype(np.float64)
    errors = flat(spectra, "observed_mz")[observed] - expected
    if in_ppm:
        errors *= 1e6 / expected
    low, *quartiles, high = np.quantile(errors, [0.01, 0.25, 0.5, 0.75, 0.99])
    edges = _edges(-max(-low, high), max(-low, high))
    return {
        "unit": "ppm" if in_ppm else "Da",
        "edges": edges,
        "accepted": np.histogram(np.clip(errors, edges[0], edges[-1]), edges)[0],
        "quartiles": quartiles,
        "spectra": len(spectra),
    }


def by_charge(spectra: pa.Table, model: Model) -> dict[int, pa.Table]:
    """The spectra that each of the model's sets of parameters scored."""
    charges = spectra["charge"].to_numpy()
    return {
        charge: spectra.filter(
            np.isin(charges, [z for z in np.unique(charges) if model.for_charge(z) is parameters])
        )
        for charge, parameters in sorted(model.parameters.items())
    }


def emission_rates(spectra: pa.Table, parameters: Parameters) -> Emission:
    emitted = flat(spectra, "emitted")
    scored = ~np.isnan(emitted)
    value = flat(spectra, "predicted_value")[scored].astype(np.float64)
    mu = spectra["mu"].to_numpy()[owners(offsets(spectra, "emitted"))[scored]]
    fitted = 1 / (1 + np.exp(-mu - parameters.beta * value))
    edges = np.histogram_bin_edges(value, _EMISSION_BINS)
    bins = np.searchsorted(edges[1:-1], value)
    peaks = np.bincount(bins)
    full = peaks >= _MIN_PEAKS_IN_A_BIN
    means = [
        np.bincount(bins, each)[full] / peaks[full] for each in (value, emitted[scored], fitted)
    ]
    return Emission(means[0], peaks[full], *means[1:])


def intensity_shares(spectra: pa.Table, parameters: Parameters) -> Intensities:
    _, observed = paired_peaks(spectra)
    edges = parameters.edges.astype(np.float32)
    bins = np.searchsorted(edges, flat(spectra, "observed_value"), side="right")
    is_matched = np.zeros(len(bins), bool)
    is_matched[observed] = True
    counts = [np.bincount(bins[rows], minlength=BINS) for rows in (~is_matched, is_matched)]
    unmatched, matched = (each / max(each.sum(), 1) for each in counts)
    return Intensities(unmatched, matched)


def _edges(low: float, high: float) -> Floats:
    return np.linspace(*((low, high) if high > low else (low - 1, low + 1)), _BARS + 1)


def _quantiles(ascending: Floats, counts: Ints, shares: list[float]) -> Floats:
    below = np.cumsum(counts)
    found: Floats = ascending[np.searchsorted(below, np.array(shares) * below[-1])]
    return found

"""MS1 areas of one file's precursors, identified or carried over: label-free and SILAC."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from peplik.kernels._traces import AREA
from peplik.pipeline._quantification._features import calibrated_tracer, identified_features
from peplik.pipeline._quantification._precursors import PRECURSOR_COLUMNS, Remark, matrix, measured
from peplik.pipeline._quantification._silac import Labelling, with_channels
from peplik.pipeline._quantification._transfer import MIN_SHARED, transfer
from peplik.pipeline._quantification._trend import Trend
from peplik.pipeline._spectra import load_ms1

_MIN_SHARE_TRACED = 0.5
_MIN_SHARE_PAIRED = 0.1


def find_features(psms: pa.Table, stem: Path, labelling: Labelling) -> tuple[pa.Table, int]:
    """The file's identified precursors, and how many of them have a peak."""
    scans, psms = load_ms1(stem), with_channels(psms, labelling)
    features = identified_features(psms, calibrated_tracer(scans, psms) if scans else None)
    return features, int(np.count_nonzero(matrix(features, "peak")[:, AREA] > 0))


def quantify_areas(
    psms: pa.Table, features: pa.Table, stem: Path, library: pa.Table | None, scale: Trend | None
) -> tuple[pa.Table, list[Remark]]:
    """The file's `measured` precursors, and what is to be said. A lone file has no `library`."""
    scans, peaks = load_ms1(stem), matrix(features, "peak")
    identified = np.zeros(len(features), np.bool_)
    if scans is None:
        text = "has no quantities: they need MS1 scans of high resolution, with their times."
        nothing = np.full(matrix(features, "channel_mz").shape, np.nan)
        return measured(features, nothing, identified), [Remark(text, True)]
    tracer, remarks = calibrated_tracer(scans, psms), []
    areas = tracer.areas(features, peaks)
    traced, paired = np.count_nonzero(peaks[:, AREA] > 0), np.sum(np.sum(areas > 0, axis=1) > 1)
    if traced < _MIN_SHARE_TRACED * len(features):
        text = f"has an MS1 peak for only {traced:,} of its {len(features):,} accepted precursors."
        remarks.append(Remark(text, True))
    elif areas.shape[1] > 1 and paired < _MIN_SHARE_PAIRED * traced:
        text = (
            f"has a SILAC partner for only {paired:,} of {traced:,} precursors. Check the labels."
        )
        remarks.append(Remark(text, True))
    found = transfer(features, tracer, library, scale) if library is not None and scale else None
    if found is None:
        if library is not None:
            text = f"shares fewer than {MIN_SHARED} precursors with the others: no transfers."
            remarks.append(Remark(text))
        return measured(features, areas, identified), remarks
    both = pa.concat_tables(each.select(PRECURSOR_COLUMNS) for each in (features, found.features))
    areas = np.concatenate([areas, tracer.areas(*found)])
    return measured(both, areas, np.arange(len(both)) >= len(features)), remarks

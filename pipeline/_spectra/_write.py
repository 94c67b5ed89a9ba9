"""Spectra as MGF."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.pipeline._io import atomic
from peplik.pipeline._spectra._batches import SpectrumBatch

_ROWS = 2000  # written at once
_FIELDS = {
    "spectrum_id": "TITLE",
    "precursor_mz": "PEPMASS",
    "charges": "CHARGE",
    "scan": "SCANS",
    "retention_time": "RTINSECONDS",
    "label": "SEQ",
}


def write_mgf(path: Path, batch: SpectrumBatch) -> None:
    """Write labels as `SEQ=`, and the m/z of peaks to six decimals."""
    names = [name for name in _FIELDS if name in batch.table.column_names]
    with atomic(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as stream:
        for start in range(0, len(batch.table), _ROWS):
            rows = batch.table.select(names).slice(start, _ROWS).to_pylist()
            peaks = batch.peaks.take(np.arange(start, start + len(rows)))
            mz, intensity = (
                pa.array(values).cast(pa.string())
                for values in (peaks.mz.round(6), peaks.intensity)
            )
            lines = pc.binary_join_element_wise(mz, " ", intensity, "\n", "")
            bodies = pc.binary_join(pa.ListArray.from_arrays(peaks.offsets, lines), "")
            for row, body in zip(rows, bodies.to_pylist(), strict=True):
                row["charges"] = " and ".join(f"{z}+" for z in row.get("charges") or ())
                header = "".join(
                    f"{_FIELDS[name]}={' '.join(str(value).splitlines())}\n"
                    for name, value in row.items()
                    if value not in (None, "")
                )
                stream.write(f"BEGIN IONS\n{header}{body}END IONS\n")

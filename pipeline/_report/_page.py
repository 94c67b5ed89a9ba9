"""`report.html`: one file, with its data as JSON that the page's scripts only ever show as text."""

import base64
import hashlib
import json
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from peplik.conf._presets import resolve
from peplik.conf._settings import Settings
from peplik.kernels._arrays import Ints, owners
from peplik.pipeline._io import atomic
from peplik.pipeline._likelihood import Model
from peplik.pipeline._report import _charts as charts
from peplik.pipeline._report._annotation import flat, model_spectra, offsets
from peplik.pipeline._report._findings import Listed
from peplik.pipeline._report._profile import gradient_chart
from peplik.pipeline._report._rows import HitSelection
from peplik.pipeline._report._tally import FDR_GRID, HitHistograms, ReportView

_SCRIPTS: tuple[str, ...] = (
    "dom.js",
    "chart.js",
    "mirror.js",
    "table.js",
    "hits.js",
    "proteins.js",
)
_SCRIPTS += ("profile.js", "page.js")
_MAX_TEXT = 300
_MAX_NAMES = 20
_MAX_MODIFICATIONS = 100
_DECIMALS = {"q_value": 7, "pep": 9, "posterior": 5, "precursor_mz": 4, "mass_shift": 4}
_WHOLE_TEXTS = ("peptidoform", "runner_up", "site_probabilities")


class ReportData(NamedTuple):
    """All that the page needs of the tables."""

    tally: HitHistograms
    by_fdr: Mapping[str, Ints]  # by table
    choice: HitSelection
    hits: pa.Table
    groups: Listed
    amounts: dict[str, Any] | None
    peptides: Listed
    shifts: pa.Table | None


def write_page(
    path: Path,
    record: Mapping[str, Any],
    findings: ReportData,
    spectra: pa.Table,
    model: Model | None,
) -> None:
    view, tally = ReportView.of(record), findings.tally
    accepted = model_spectra(spectra)
    in_ppm = (
        model is not None
        and resolve(Settings(fragment_tol=model.fragment_tol), model.preset).high_resolution
    )
    data = {
        "run": record,
        "fdr": view.fdr,
        "byFdr": {"grid": FDR_GRID, **findings.by_fdr},
        "scores": charts.score_histogram(tally, view),
        "precursor": charts.precursor_histogram(tally, view),
        "fragment": charts.fragment_histogram(accepted, in_ppm),
        "searched": sorted(tally.searched.items()),
        "accepted": sorted((*key, count) for key, count in tally.accepted.items()),
        "model": model and _model(model, accepted),
        "subset": _subset(findings),
        "hits": _columns(findings.hits.drop_columns("rank")),
        "groups": _columns(findings.groups.rows),
        "groupCount": findings.groups.confident,
        "amounts": findings.amounts,
        "peptides": _columns(findings.peptides.rows),
        "peptideCount": findings.peptides.confident,
        "modifications": sorted(
            ((*key, count) for key, count in tally.modifications.items()),
            key=lambda row: (-row[2], row),
        )[:_MAX_MODIFICATIONS],
        "shifts": None if findings.shifts is None else _columns(findings.shifts),
        "gradient": gradient_chart(tally.gradient),
        "spectra": _spectra(spectra, findings.hits),
    }
    folder = resources.files("peplik.pipeline._report")
    script = "\n".join(folder.joinpath(name).read_text("utf-8") for name in _SCRIPTS)
    page = folder.joinpath("page.html").read_text("utf-8")
    parts = page.format(
        style=folder.joinpath("page.css").read_text("utf-8"),
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        # Without a "<", nothing in the data can end its element.
        data=json.dumps(data, default=_plain, separators=(",", ":")).replace("<", "\\u003c"),
    )
    with atomic(path) as draft:
        draft.write_bytes(parts.encode())


def _subset(findings: ReportData) -> dict[str, Any] | None:
    cut, share = findings.choice
    total = findings.tally.scores.targets.sum() + findings.tally.scores.decoys.sum()
    subset = {"cut": cut if np.isfinite(cut) else None, "share": share, "total": total}
    return None if share == 1 else subset


def _model(model: Model, accepted: pa.Table) -> dict[str, Any]:
    charges = []
    for charge, spectra in charts.by_charge(accepted, model).items():
        parameters = model.parameters[charge]
        charges.append(
            {
                "charge": charge,
                "spectra": len(spectra),
                **{name: getattr(parameters, name) for name in ("beta", "mu", "sigma", "outliers")},
                "f0": parameters.f0,
                "f1": parameters.f1,
                "emission": charts.emission_rates(spectra, parameters)._asdict(),
            }
        )
    predictor = model.predictor
    adapted = predictor.correction is not None
    return {"predictor": predictor.kind, "adapted": adapted, "charges": charges}


def _columns(rows: pa.Table) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name in rows.column_names:
        column = rows[name].combine_chunks()
        if column.null_count == len(column) > 0:
            continue
        if name == "file":
            coded = column.dictionary_encode()
            columns["files"], column = coded.dictionary, coded.indices
        elif pa.types.is_list(column.type):
            if name == "proteins":
                columns["protein_count"] = pc.list_value_length(column)
            column = pc.list_slice(column, 0, _MAX_NAMES)
        elif pa.types.is_floating(column.type):
            values = column.to_numpy(zero_copy_only=False)
            if name != "engine_score":  # which may be an E-value of any size
                values = values.round(_DECIMALS.get(name, 3))
            column = pa.array(values, mask=~np.isfinite(values))
        elif pa.types.is_string(column.type) and name not in _WHOLE_TEXTS:
            column = pc.utf8_slice_codeunits(column, 0, _MAX_TEXT)
        columns[name] = column
    return columns


def _spectra(spectra: pa.Table, hits: pa.Table) -> dict[str, Any]:
    """Peaks as little-endian arrays, which the page decodes only for the hit that it shows."""

    def keys(rows: pa.Table) -> pa.ChunkedArray:
        names = ("file", "spectrum_index", "component", "peptidoform")
        return pc.binary_join_element_wise(*(rows[name].cast(pa.string()) for name in names), " ")

    ions = spectra["ion"].combine_chunks().flatten().dictionary_encode()
    packed: dict[str, Any] = {
        "ofHit": pc.index_in(keys(hits), keys(spectra)),
        "count": len(spectra),
        "acceptedCount": int(spectra["accepted"].to_numpy().sum()),
        "ionNames": ions.dictionary,
        "ion": _packed(ions.indices.to_numpy(), "<u2"),
        "partner": _packed(flat(spectra, "partner"), "<i2"),
        "emitted": _packed(np.nan_to_num(flat(spectra, "emitted") * 100, nan=-1).round(), "i1"),
    }
    for side in ("observed", "predicted"):
        starts, intensity = offsets(spectra, f"{side}_mz"), flat(spectra, f"{side}_intensity")
        spectrum = owners(starts)
        tallest = np.full(len(spectra), np.finfo(np.float32).tiny)
        np.maximum.at(tallest, spectrum, intensity)
        packed[side] = {
            "offsets": starts,
            "mz": _packed(flat(spectra, f"{side}_mz"), "<f4"),
            "root": _packed((np.sqrt(intensity / tallest[spectrum]) * 255).round(), "u1"),
        }
    return packed


def _packed(values: NDArray[Any], dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, pa.Array) and not value.null_count and not pa.types.is_nested(value.type):
        return value.to_numpy(zero_copy_only=False).tolist()  # several times as fast
    return dict(value) if isinstance(value, Mapping) else value.to_pylist()

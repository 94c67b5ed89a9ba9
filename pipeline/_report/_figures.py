"""The figures of Li, Eng & Stephens (2012), for one result. Drawing one imports matplotlib."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from peplik.conf._presets import PRESETS
from peplik.kernels._arrays import Floats, Peaks
from peplik.pipeline._likelihood import Model
from peplik.pipeline._report._annotation import flat, predict_raw
from peplik.pipeline._report._charts import emission_rates, intensity_shares
from peplik.pipeline._report._reliability import Reliability, calibration, fdr_against_undetermined

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BLUE, _ORANGE, _GREEN, _RED, _GREY = "#1f6fc4", "#d9730d", "#15916b", "#cf3a3a", "#9aa5b1"
_ION_COLOURS = {"b": _BLUE, "y": _RED}
_RANKINGS = {"score": ("score", "-"), "posterior": ("posterior", "--"), "llr": ("log LR", ":")}
_MAX_LABELS = 20
_MAX_FDR = 0.25
_BOUND = 0.01  # rates are kept this far from 0 and 1, whose log odds are infinite


class MirrorExample(NamedTuple):
    """One hit of the mirror figure, with the raw peaks of its spectrum."""

    hit: pa.Table  # one row of `spectra.parquet`
    raw: Peaks | str  # or why the raw peaks cannot be had


def mirror_figure(examples: Sequence[MirrorExample], model: Model, title: str) -> Figure:
    figure, panels = _panels(len(examples), 2, title, size=(6.0, 3.6))
    for (hit, raw), before, after in zip(examples, panels[::2], panels[1::2], strict=True):
        name = f"{hit['peptidoform'][0].as_py()}/{hit['charge'][0].as_py()}"
        fragments = predict_raw(hit, model.predictor, PRESETS[model.preset].method)
        before.set_title(f"{name}, raw", fontsize=10, parse_math=False)
        _sticks(before, fragments.mz, -fragments.intensity.astype(np.float64), _GREY)
        if isinstance(raw, str):
            text = f"No raw peaks: {raw}"
            before.text(0.5, 0.75, text, transform=before.transAxes, ha="center")
        else:
            _sticks(before, raw.mz, raw.intensity.astype(np.float64), "#33404d")
        after.set_title(f"{name}, cleaned", fontsize=10, parse_math=False)
        after.sharex(before)
        observed = flat(hit, "observed_mz") if isinstance(raw, str) else raw.mz
        after.set_xlim(observed[0] - 30, observed[-1] + 30)
        _cleaned_pair(after, hit)
        for axes, scale in ((before, "intensity"), (after, "cleaned value")):
            axes.axhline(0, color="black", linewidth=0.6)
            axes.set(xlabel="m/z", ylabel=f"Relative {scale}", ylim=(-1.15, 1.7))
            axes.set_yticks([-1, -0.5, 0, 0.5, 1], ["1", "0.5", "0", "0.5", "1"])
            for height, side in ((0.95, "observed"), (0.02, "predicted")):
                axes.text(1, height, side, transform=axes.transAxes, ha="right", color="#5b6876")
    return figure


def emission_figure(spectra: Mapping[int, pa.Table], model: Model, caveat: str) -> Figure:
    figure, panels = _panels(1, len(spectra), f"Emission rate against predicted intensity{caveat}")
    for axes, (charge, own) in zip(panels, spectra.items(), strict=True):
        parameters = model.parameters[charge]
        rates = emission_rates(own, parameters)
        observed, fitted = (np.clip(each, _BOUND, 1 - _BOUND) for each in rates[2:])
        axes.plot(rates.value, fitted, color=_ORANGE, label=f"fitted, β = {parameters.beta:.2f}")
        axes.scatter(rates.value, observed, 2 * np.sqrt(rates.peaks), _BLUE, label="seen")
        axes.set(yscale="logit", ylim=(0.007, 0.993), xlabel="Predicted intensity, cleaned")
        marks = [0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99]
        axes.set_yticks(marks, list(map(str, marks)))
        axes.minorticks_off()
        axes.set_title(f"Charge {charge}+, {len(own):,} hits", fontsize=10)
        axes.legend(frameon=False, loc="upper left")
    panels[0].set_ylabel("Emission rate, on a logit scale")
    return figure


def intensity_figure(spectra: Mapping[int, pa.Table], model: Model) -> Figure:
    figure, panels = _panels(1, len(spectra), "Intensities of noise and of emitted peaks")
    for axes, (charge, own) in zip(panels, spectra.items(), strict=True):
        parameters = model.parameters[charge]
        shares = intensity_shares(own, parameters)
        bins = np.arange(1, len(parameters.f0) + 1)
        if len(own):
            axes.bar(bins - 0.2, shares.unmatched, 0.4, color=_GREY, alpha=0.5, label="unmatched")
            axes.bar(bins + 0.2, shares.matched, 0.4, color=_BLUE, alpha=0.4, label="matched")
        axes.plot(bins - 0.2, parameters.f0, ".--", color="#33404d", label="$f_0$")
        axes.plot(bins + 0.2, parameters.f1, ".-", color=_BLUE, label="$f_1$")
        axes.set(xticks=bins, xlabel="Bin of observed intensity, weakest first")
        axes.set_ylim(0, axes.get_ylim()[1] * 1.2)
        axes.set_title(f"Charge {charge}+, {len(own):,} hits", fontsize=10)
        axes.legend(frameon=False, ncols=2)
    panels[0].set_ylabel("Share of peaks")
    return figure


def undetermined_figure(reliability: Reliability) -> Figure:
    figure, (axes,) = _panels(1, 1, "FDR against the undetermined rate", size=(5.5, 4.0))
    leftmost = 0.9
    for column, counts in reliability.rankings.items():
        name, style = _RANKINGS[column]
        undetermined, fdr = fdr_against_undetermined(counts)
        axes.plot(undetermined, fdr, style, label=f"ranked by {name}")
        leftmost = undetermined[fdr <= _MAX_FDR].min(initial=leftmost)
    axes.set(xlabel="Best hits below the threshold", ylabel="FDR above it, by decoys")
    axes.set(xlim=(max(0.0, leftmost - 0.02), 1), ylim=(0, _MAX_FDR))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:.0%}")
    axes.legend(frameon=False)
    return figure


def calibration_figure(reliability: Reliability) -> Figure:
    figure, panels = _panels(1, 2, "Calibration by decoys, with 95% intervals", size=(4.4, 4.4))
    labels = {
        "posterior": ("Posterior", "Right hits: 1 − 2 × decoys / hits"),
        "pep": ("PEP (fitted on these same decoys)", "Wrong targets: decoys / targets"),
    }
    for axes, (column, (across, up)) in zip(panels, labels.items(), strict=True):
        stated, hits, estimate, interval = calibration(reliability, column)
        axes.plot([0, 1], [0, 1], "--", color=_GREY)
        axes.vlines(stated, *interval, color=_BLUE, linewidth=1)
        axes.plot(stated, estimate, "o", color=_BLUE)
        for place, count in zip(stated, hits, strict=True):
            axes.text(place, -0.05, f"{count:,.0f}", ha="center", va="top", size=7, rotation=90)
        axes.set(xlabel=across, ylabel=up, xlim=(-0.04, 1.04), ylim=(-0.2, 1.04))
        axes.set_yticks(np.linspace(0, 1, 6))
    return figure


def _panels(
    rows: int, columns: int, title: str, size: tuple[float, float] = (4.2, 3.6)
) -> tuple[Figure, list[Axes]]:
    from matplotlib.figure import Figure

    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    figure.suptitle(title, fontsize=11)
    figure.subplots(rows, columns)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, figure.axes


def _sticks(axes: Axes, mz: Floats, heights: Floats, colours: str | list[str]) -> None:
    axes.vlines(mz, 0, heights / np.abs(heights).max(initial=1e-30), colours, linewidth=0.8)


def _cleaned_pair(axes: Axes, hit: pa.Table) -> None:
    mz, value = flat(hit, "observed_mz"), flat(hit, "observed_value")
    ions, partners = hit["ion"][0].as_py(), flat(hit, "partner").tolist()
    ion_of = {peak: ion for ion, peak in zip(ions, partners, strict=True) if peak >= 0}
    colour_of = {peak: _ION_COLOURS.get(ion[0], _GREEN) for peak, ion in ion_of.items()}
    order = sorted(range(len(mz)), key=ion_of.__contains__)  # matched peaks on top
    _sticks(axes, mz[order], value[order], [colour_of.get(peak, "#c9d0d7") for peak in order])
    below = [colour_of.get(peak, "#c9d0d7") for peak in partners]
    _sticks(axes, flat(hit, "predicted_mz"), -flat(hit, "predicted_value"), below)
    labelled: list[float] = []
    for peak in sorted(ion_of, key=lambda peak: -value[peak])[:_MAX_LABELS]:
        if all(abs(mz[peak] - other) > mz[-1] / 40 for other in labelled):
            labelled.append(mz[peak])
            style = {"color": colour_of[peak], "size": 7, "rotation": 90, "ha": "center"}
            axes.text(mz[peak], 1.03, ion_of[peak], style, va="bottom")

"""What quantification needs of a spectrum file, apart from the checkpoints that are deleted."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from peplik.kernels._arrays import Bools, Ints, Peaks, end_to_end, offsets_of
from peplik.kernels._envelopes import Isolations
from peplik.pipeline._io import atomic, load_arrays, save_arrays
from peplik.pipeline._quantification._kits import (
    KITS,
    Kit,
    is_labelled,
    kit_in,
    reporter_intensities,
)
from peplik.pipeline._spectra import (
    MS1_SUFFIXES,
    REPORTER_RANGE,
    Chunk,
    file_stem,
    infer_instrument,
    isolations_of,
    load_chunk,
    load_ms3,
    ms2_parents,
)

_SAMPLE = 500
_SAMPLED_CHUNKS = 8
_TRAP_TOLERANCE = 0.3


class ReporterScans(NamedTuple):
    """The MS2 spectra of one file in order, each with the reporter region that speaks for it."""

    spectrum_index: Ints
    isolations: Isolations
    peaks: Peaks  # its own, or its MS3 scan's
    is_resolved: Bools  # not measured in an ion trap
    level: Ints  # (1,) 2 or 3


def keep_scans(chunks: Sequence[Chunk], method: str, stem: Path) -> None:
    """Put at `stem` the MS1 scans of these chunks' file and, for a kit, its reporter regions."""
    for suffix in MS1_SUFFIXES:
        source, kept = file_stem(chunks[0].stem).with_suffix(suffix), stem.with_suffix(suffix)
        if source.exists() and not kept.exists():
            try:
                os.link(source, kept)
            except OSError:  # not every file system has links
                with atomic(kept) as draft:
                    shutil.copyfile(source, draft)
    if method in KITS and not stem.with_suffix(".reporters").exists():
        save_arrays(stem.with_suffix(".reporters"), _reporter_scans(chunks, KITS[method]))


def load_reporter_scans(stem: Path) -> ReporterScans | None:
    path = stem.with_suffix(".reporters")
    return load_arrays(path, ReporterScans) if path.exists() else None


def reporter_kit(chunks: Sequence[Chunk]) -> str | None:
    """The kit whose reporter ions a sample of these spectra, or of their MS3 scans, shows."""
    chunks = chunks[:: len(chunks) // _SAMPLED_CHUNKS + 1]
    ms2 = [load_chunk(chunk.stem).peaks for chunk in chunks]
    stems = dict.fromkeys(file_stem(chunk.stem) for chunk in chunks)
    ms3 = [found[1] for found in map(load_ms3, stems) if found]
    for level in filter(None, (ms3, ms2)):
        sample = [_region(peaks.take(_sampled(len(peaks.offsets) - 1))) for peaks in level]
        if kit := kit_in(end_to_end(sample)):
            return kit
    return None


def at_low_resolution(kit: Kit) -> Kit:
    return kit._replace(tolerance=_TRAP_TOLERANCE)


def _sampled(count: int) -> Ints:
    return np.arange(0, count, count // _SAMPLE + 1)


def _region(peaks: Peaks) -> Peaks:
    inside = (peaks.mz >= REPORTER_RANGE[0]) & (peaks.mz < REPORTER_RANGE[1])
    return Peaks(
        offsets_of(inside.view(np.uint8))[peaks.offsets], peaks.mz[inside], peaks.intensity[inside]
    )


def _reporter_scans(chunks: Sequence[Chunk], kit: Kit) -> ReporterScans:
    tables, regions, resolved = [], [], []
    for chunk in chunks:
        batch = load_chunk(chunk.stem)
        tables.append(batch.table)
        regions.append(_region(batch.peaks))
        judged = infer_instrument(batch.take(_sampled(chunk.size)))
        resolved.append(np.full(chunk.size, judged.resolves_fragments))
    table = pa.concat_tables(tables)
    order = np.argsort(table["spectrum_index"].to_numpy())
    table = table.take(order)
    peaks, is_resolved, level = end_to_end(regions).take(order), np.concatenate(resolved)[order], 2
    ms3 = load_ms3(file_stem(chunks[0].stem))
    # MS3 scans have other uses too, such as following a neutral loss.
    if ms3 and is_labelled(reporter_intensities(ms3[1], at_low_resolution(kit))):
        scans, (offsets, mz, intensity) = ms3
        parents, strength = ms2_parents(scans, table), np.diff(offsets)
        # A spectrum without an MS3 scan gets an empty one, and of several the fullest.
        chosen = np.full(len(table), len(scans))
        linked = np.lexsort((-strength, parents))
        spectra, firsts = np.unique(parents[linked], return_index=True)
        chosen[spectra[spectra >= 0]] = linked[firsts[spectra >= 0]]
        peaks, level = Peaks(np.append(offsets, len(mz)), mz, intensity).take(chosen), 3
        is_resolved = np.append(scans["analyser"].to_numpy() != "trap", True)[chosen]
    index = table["spectrum_index"].to_numpy()
    return ReporterScans(index, isolations_of(table), peaks, is_resolved, np.array([level]))

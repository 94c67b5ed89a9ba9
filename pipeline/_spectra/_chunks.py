"""Raw spectra on disk. A chunk holds scans of one kind from a stretch of a file, sorted by mass."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import PROTON, Ints, Peaks, offsets_of
from peplik.pipeline._io import load_arrays, load_table, save_arrays, save_table
from peplik.pipeline._spectra._batches import SpectrumBatch

# A chunk's cost is estimated from every so many of its spectra.
COST_STEP = 10


class Chunk(NamedTuple):
    """What the driver knows of a chunk. Its files are `stem` with a suffix."""

    stem: Path
    file: int  # its place among the job's spectrum files
    stretch: int  # of that file; chunks of one stretch interleave, and later ones follow
    kind: str  # its scans' activation and analyser, as far as the file states them
    size: int
    charges: float  # tried for a spectrum, on average
    masses: Sequence[float]  # of every COST_STEP-th spectrum


def file_stem(chunk_stem: Path) -> Path:
    """The stem of what is stored for a chunk's whole file. A chunk's name adds numbers to it."""
    return chunk_stem.with_name("-".join(chunk_stem.name.split("-")[:2]))


def split_by_kind(batch: SpectrumBatch) -> Iterator[tuple[str, SpectrumBatch]]:
    kinds = pc.binary_join_element_wise(batch.table["activation"], batch.table["analyser"], " ")
    names = sorted(pc.unique(kinds).to_pylist())
    for kind in names:
        rows = np.flatnonzero(pc.equal(kinds, kind))
        yield kind.strip(), batch.take(rows) if len(names) > 1 else batch


def write_chunk(
    batch: SpectrumBatch, charges: Sequence[int], stem: Path
) -> tuple[int, float, list[float]]:
    """Store `batch`, and return the `size`, `charges` and `masses` of its Chunk."""
    row, charge = charges_to_try(batch.table, charges)
    typical = np.bincount(row, charge) / np.bincount(row)
    masses = (batch.table["precursor_mz"].to_numpy() - PROTON) * typical
    order = np.argsort(masses, kind="stable")
    save_chunk(batch._replace(table=batch.table.drop_columns("label")).take(order), stem)
    sample = [round(mass, 1) for mass in masses[order][::COST_STEP].tolist()]
    return len(order), len(row) / len(order), sample


def save_chunk(batch: SpectrumBatch, stem: Path) -> None:
    save_arrays(stem.with_suffix(".raw"), batch.peaks)
    save_table(stem.with_suffix(".arrow"), batch.table)


def chunk_table(stem: Path) -> pa.Table:
    return load_table(stem.with_suffix(".arrow"))


def load_chunk(stem: Path) -> SpectrumBatch:
    """Mapped, so that only the rows that are taken are read."""
    return SpectrumBatch(chunk_table(stem), load_arrays(stem.with_suffix(".raw"), Peaks))


def charges_to_try(table: pa.Table, charges: Sequence[int]) -> tuple[Ints, Ints]:
    """Each spectrum's row, once for each charge to try, and those. `charges` stand in for none."""
    stated = pc.list_value_length(table["charges"]).to_numpy()
    tried = np.where(stated > 0, stated, len(charges))
    row = np.repeat(np.arange(len(stated)), tried)
    charge = np.empty(offsets_of(tried)[-1], np.int64)
    charge[stated[row] > 0] = pc.list_flatten(table["charges"]).to_numpy()
    charge[stated[row] == 0] = np.tile(charges, np.count_nonzero(stated == 0))
    return row, charge

"""Stage: a spectral library, with decoys, as a source of candidates."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from peplik.conf._log import log
from peplik.conf._presets import Plan
from peplik.jobs._runtime import Workers, remember
from peplik.jobs._stages._candidate_source import CandidateSource
from peplik.jobs._stages._inputs import Input
from peplik.jobs._stages._partitions import SECONDS_TO_SCORE
from peplik.kernels._arrays import Peaks
from peplik.pipeline._candidates import (
    SHARD_SUFFIX,
    Library,
    LibrarySource,
    read_library,
    with_decoys,
    write_shard,
)
from peplik.pipeline._io import load_arrays, load_table, save_arrays, save_table
from peplik.pipeline._prediction import Predictor


def open_library(
    library: Input, predictor: Predictor, plan: Plan, folder: Path, workers: Workers
) -> CandidateSource:
    (read,) = workers.map(partial(_read, folder), [library.path], "Reading the library")
    stems = [folder / f"library-{number}" for number in range(read["batches"])]
    write = partial(_write_shard, stems, predictor, plan)
    workers.map(write, stems, "Making decoy spectra")
    log.info("Library: %s spectra, and a decoy for each", f"{read['entries']:,}")
    seconds = plan.shortlist * SECONDS_TO_SCORE
    return CandidateSource(
        LibrarySource(stems),
        plan,
        lambda masses: np.full(len(masses), seconds),
        read["skipped"],
    )


def _read(folder: Path, path: Path) -> Any:
    def read() -> dict[str, Any]:
        skipped, sizes = Counter[str](), list[int]()
        for table, peaks in read_library(path, skipped):
            save_table(folder / f"library-{len(sizes)}.entries", table)
            save_arrays(folder / f"library-{len(sizes)}.peaks", peaks)
            sizes.append(len(table))
        return {"batches": len(sizes), "entries": sum(sizes), "skipped": skipped}

    return remember(folder / "library.json", read)


def _write_shard(stems: Sequence[Path], predictor: Predictor, plan: Plan, stem: Path) -> None:
    if not stem.with_suffix(SHARD_SUFFIX).exists():
        entries = pa.concat_tables(load_table(each.with_suffix(".entries")) for each in stems)
        targets = entries["peptidoform"].filter(~entries["is_decoy"].to_numpy()).combine_chunks()
        peaks = load_arrays(stem.with_suffix(".peaks"), Peaks)
        library = Library(load_table(stem.with_suffix(".entries")), peaks)
        write_shard(with_decoys(library, targets, predictor, plan), plan, stem)

"""Time the confidence step on synthetic parts, and show how much of it cannot be spread.

    python -m benchmarks confidence --spectra 1000000

One worker is used, so that task times and the driver's own time add up to the wall time. The
yardstick is what a single process needs just to rewrite the same rows as one Parquet file.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import feather

from benchmarks.common.arguments import parser_for
from peplik.conf._compute import Compute
from peplik.jobs._runtime import connect
from peplik.jobs._stages._confidence import assess_confidence
from peplik.pipeline._confidence import protein_groups
from peplik.pipeline._tables import PSM_SCHEMA, conformed

GROUP, RANKS, PEPTIDES, PROTEINS = 5000, 5, 2_000_000, 20_000


def part(first, spectra, sequences, rng):
    rows = spectra * RANKS
    rank = np.tile(np.arange(1, RANKS + 1), spectra)
    right = (rank == 1) & (rng.random(rows) < 0.5)
    is_decoy = ~right & (rng.random(rows) < 0.5)
    peptide = 2 * rng.integers(np.where(right, PEPTIDES // 20, PEPTIDES // 2)) + is_decoy
    number = pa.array(peptide // 2 * 2 * PROTEINS // PEPTIDES).cast(pa.string())
    protein = pc.binary_join_element_wise(pc.if_else(is_decoy, "DECOY_P", "P"), number, "")
    index = first + np.arange(rows) // RANKS
    columns = {
        "file": pa.repeat("run.mzML", rows),
        "spectrum_index": index,
        "spectrum_id": pa.array(index).cast(pa.string()),
        "rank": rank,
        "sequence": sequences.take(peptide),
        "peptidoform": sequences.take(peptide),
        "proteins": pa.ListArray.from_arrays(np.arange(rows + 1), protein),
        "is_decoy": is_decoy,
        "score": np.where(right, rng.gamma(2, 8, rows), rng.normal(-3, 2, rows)).round(3),
    }
    for name in ("precursor_mz", "peptide_mass", "precursor_error_ppm", "llr", "posterior"):
        columns[name] = rng.random(rows)
    return conformed(pa.table(columns), PSM_SCHEMA)


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--spectra", type=int, default=1_000_000)
    spectra = parser.parse_args().spectra
    rng = np.random.default_rng(0)
    letters = rng.choice(np.frombuffer(b"ACDEFGHIKLMNPQRSTVWY", np.uint8), (PEPTIDES, 12))
    sequences = pa.array(letters.view("S12").ravel().tolist(), pa.string())
    with tempfile.TemporaryDirectory() as name, connect(Compute(workers=1), []) as workers:
        folder = Path(name)
        paths = {first: folder / f"{first}.arrow" for first in range(0, spectra, GROUP)}
        for first, path in paths.items():
            table = part(first, min(GROUP, spectra - first), sequences, rng)
            feather.write_feather(table, path, compression="uncompressed")

        start, driver = time.perf_counter(), time.thread_time()
        summary = assess_confidence([[path] for path in paths.values()], folder, folder, workers)
        wall, driver = time.perf_counter() - start, time.thread_time() - driver

        evidence = list(map(feather.read_table, folder.glob("confidence-*/evidence-*.arrow")))
        start = time.thread_time()
        protein_groups(evidence, compete=True)
        grouping = time.thread_time() - start

        start = time.thread_time()
        with pq.ParquetWriter(folder / "plain.parquet", PSM_SCHEMA, compression="zstd") as writer:
            for path in paths.values():
                writer.write_table(feather.read_table(path, use_threads=False))
        rewrite = time.thread_time() - start

    print(*summary.lines(), sep="\n")
    for label, seconds in workers.task_seconds.items():
        print(f"{label:28}{workers.task_counts[label]:6} tasks {seconds:8.3f} s")
    print(f"{spectra * RANKS:,} rows in {wall:.3f} s of wall time")
    print(f"CPU of a plain serial rewrite: {rewrite:.3f} s")
    print(f"CPU of the driver: {driver:.3f} s, {driver / rewrite:.2f} of the rewrite")
    print(f"CPU of protein grouping, one task: {grouping:.3f} s, {grouping / rewrite:.2f} of it")

"""One spectrum file onto disk: its MS2 spectra as chunks, and its other scans beside them."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from peplik.pipeline._spectra._batches import BATCH_SIZE, read_batches
from peplik.pipeline._spectra._chunks import split_by_kind, write_chunk
from peplik.pipeline._spectra._ms1 import Ms1Writer
from peplik.pipeline._spectra._scan import Reading, Scan


def store_file(path: Path, charges: Sequence[int], stem: Path) -> dict[str, Any]:
    """Return, as JSON, the file's `chunks`, what was `skipped`, and `notes` for the user."""
    reading, skipped, chunks = Reading(path, all_levels=True), Counter[str](), list[Any]()
    with Ms1Writer(stem) as ms1:

        def keep(_: int, scan: Scan) -> None:
            if scan.level == 1:
                ms1.add(scan)

        for stretch, batch in enumerate(read_batches(reading, skipped, BATCH_SIZE, keep)):
            for kind, alike in split_by_kind(batch):
                chunk = stem.with_name(f"{stem.name}-{len(chunks)}")
                chunks.append((chunk.name, stretch, kind, *write_chunk(alike, charges, chunk)))
        ms1.finish()
    return {"chunks": chunks, "skipped": skipped, "notes": reading.notes}

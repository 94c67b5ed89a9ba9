"""A spectrum file onto disk: its MS2 spectra as chunks, and its other scans beside them."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.pipeline._spectra._batches import read_stretches
from peplik.pipeline._spectra._chunks import split_by_kind, write_chunk
from peplik.pipeline._spectra._ms1 import Ms1Writer, index_ms1, join_ms1
from peplik.pipeline._spectra._ms3 import Ms3Row, join_ms3, ms3_row, save_ms3
from peplik.pipeline._spectra._pieces import Piece
from peplik.pipeline._spectra._scan import Reading, Scan

# The chunks, what was `skipped`, `notes` for the user, and how many spectra are `wide`; as JSON
Stored = dict[str, Any]

STRETCH_SCANS = 5000
WIDE_ISOLATION = 8.0  # m/z; data-dependent windows are narrower


def store_file(path: Path, charges: Sequence[int], stem: Path) -> Stored:
    """`charges` are those to try where a spectrum states none."""
    stored = _store(Reading(path, all_levels=True), charges, stem, stem)
    index_ms1(stem)
    return stored


def store_piece(path: Path, charges: Sequence[int], stem: Path, piece: Piece) -> Stored | None:
    """None if the piece does not read as it should."""
    reading = Reading(path, True, piece.splice, piece.first, piece.scans, piece.stand_ins)
    try:
        return _store(reading, charges, stem, _piece_stem(stem, piece.first))
    except InputError:
        return None


def join_pieces(
    path: Path, charges: Sequence[int], stem: Path, pieces: Sequence[Stored | None]
) -> Stored:
    """What `store_file` gives. If a piece failed, that reads the file, and names any fault."""
    sound = [piece for piece in pieces if piece]
    if len(sound) < len(pieces) or not any(piece["chunks"] for piece in sound):
        return store_file(path, charges, stem)
    stems = [_piece_stem(stem, number * STRETCH_SCANS) for number in range(len(pieces))]
    join_ms1(stems, stem)
    join_ms3(stems, stem)
    return {
        "chunks": [chunk for piece in sound for chunk in piece["chunks"]],
        "skipped": sum((Counter(piece["skipped"]) for piece in sound), Counter[str]()),
        "notes": list(dict.fromkeys(note for piece in sound for note in piece["notes"])),
        "wide": sum(piece["wide"] for piece in sound),
    }


def _piece_stem(stem: Path, first: int) -> Path:
    return stem.with_name(f"{stem.name}-from-{first}")


def _store(reading: Reading, charges: Sequence[int], stem: Path, others: Path) -> Stored:
    skipped, chunks, ms3, wide = Counter[str](), list[Any](), list[Ms3Row](), 0
    with Ms1Writer(others) as ms1:

        def keep(position: int, scan: Scan) -> None:
            if scan.level == 1:
                ms1.add(scan)
            else:
                ms3.append(ms3_row(position, scan))

        for stretch, batch in read_stretches(reading, skipped, STRETCH_SCANS, keep):
            widths = pc.subtract(batch.table["isolation_high"], batch.table["isolation_low"])
            wide += pc.sum(pc.greater_equal(widths, WIDE_ISOLATION)).as_py() or 0
            for number, (kind, alike) in enumerate(split_by_kind(batch)):
                chunk = stem.with_name(f"{stem.name}-{stretch}-{number}")
                chunks.append((chunk.name, stretch, kind, *write_chunk(alike, charges, chunk)))
        ms1.finish()
    save_ms3(others, ms3)
    return {"chunks": chunks, "skipped": skipped, "notes": reading.notes, "wide": wide}

"""The last guard of the FDR: among matches no better than chance, half must be decoys."""

import math
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from peplik.pipeline._confidence._strata import HitKind

CHANCE_COLUMNS = ["llr", "log_prior", "background"]
# Nats above a spectrum's other candidates. `score` cannot tell which hits are poor, since it is
# calibrated on the very decoys that are in doubt.
_CHANCE_MARGIN = 5.0
# Some poor matches are right, so a sound run may show as few decoys as the first share.
_LOWEST_SOUND_SHARE = 0.4
_ALARMING_SHARE = 0.3
_STANDARD_ERRORS = 4.0


def chance_hits(hits: pa.Table) -> pa.Table:
    """For each file, its plain hits that are no better than chance, and the decoys among them."""
    margin = pc.field("llr") + pc.field("log_prior") - pc.field("background")
    poor = hits.select(["file", "is_decoy", "kind", *CHANCE_COLUMNS]).filter(
        (margin < _CHANCE_MARGIN) & (pc.field("kind") == int(HitKind.PLAIN))
    )
    return poor.group_by("file", use_threads=False).aggregate(
        [("is_decoy", "count"), ("is_decoy", "sum")]
    )


def few_decoys(parts: Iterable[pa.Table]) -> str | None:
    """What to warn of, given the `chance_hits` of all parts of a table."""
    by_file: dict[str, tuple[int, int]] = {}
    for row in (row for part in parts for row in part.to_pylist()):
        hits, decoys = by_file.get(row["file"], (0, 0))
        by_file[row["file"]] = hits + row["is_decoy_count"], decoys + row["is_decoy_sum"]
    short = {file: counts for file, counts in by_file.items() if _are_too_few(*counts)}
    hits, decoys = map(sum, zip((0, 0), *(short or by_file).values(), strict=True))
    if not _are_too_few(hits, decoys):
        return None
    where = f" of {', '.join(sorted(short)[:3])}{' and others' * (len(short) > 3)}" if short else ""
    return (
        f"Only {decoys:,} of the {hits:,} poorest matches{where} are decoys, where half should be, "
        "so the q-values are probably too low. Decoys may be missing, filtered out or not marked."
    )


def _are_too_few(hits: int, decoys: int) -> bool:
    expected = _LOWEST_SOUND_SHARE * hits
    error = math.sqrt(expected * (1 - _LOWEST_SOUND_SHARE))
    return decoys < min(_ALARMING_SHARE * hits, expected - _STANDARD_ERRORS * error)

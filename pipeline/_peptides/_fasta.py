"""Protein databases in FASTA format, streamed as flat arrays."""

import mmap
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from peplik.conf._errors import InputError
from peplik.conf._limits import MAX_RECORD_BYTES
from peplik.kernels._arrays import Bytes, Ints, offsets_of
from peplik.kernels._proteins import scan_fasta
from peplik.pipeline._io import (
    count_lines,
    is_seekable_text,
    read_blocks,
    read_chunks,
    read_head,
    transcode,
    whole_lines,
)
from peplik.pipeline._peptides._headers import is_decoy_accession

Span = tuple[int, int]

DECOYS_SKIPPED = "decoy protein in the FASTA"
_HEADER_LINE = re.compile(r"^[^\S\n]*>", re.MULTILINE)
_READ_BYTES = 1 << 20


class Proteins(NamedTuple):
    """A batch of n proteins, with their residues end to end."""

    offsets: Ints  # (n + 1,)
    residues: Bytes  # 0 for A to 25 for Z, and STOP
    accessions: pa.Array  # the first word of each header
    descriptions: pa.Array  # the rest of it


def read_fasta(
    path: Path, skipped: Counter[str], batch_residues: int = 2_000_000, span: Span | None = None
) -> Iterator[Proteins]:
    """Stream the target proteins. A batch ends with the protein that reaches `batch_residues`.

    With one of `fasta_spans`, read the proteins whose headers start in it. A part of a file may
    hold decoys alone, so only a whole file without a target is an error.
    """
    _check_start(path)
    if span is not None and span[0] == 0 and span[1] >= path.stat().st_size:
        span = None
    first_byte = _next_header(path, span[0]) if span and span[0] else 0
    blocks = _span_blocks(path, first_byte, span[1]) if span else read_blocks(path)
    waiting: list[Proteins] = []
    held = targets = decoys = 0
    for proteins in _parse(path, blocks, first_byte):
        is_decoy = is_decoy_accession(proteins.accessions).to_numpy(zero_copy_only=False)
        lengths = np.diff(proteins.offsets)
        kept = ~is_decoy & (lengths > 0)
        decoys += int(is_decoy.sum())
        targets += int(kept.sum())
        if not kept.all():
            left_out = {
                DECOYS_SKIPPED: int(is_decoy.sum()),
                "protein without a sequence": int((~kept & ~is_decoy).sum()),
            }
            skipped.update(+Counter(left_out))
            proteins = Proteins(
                offsets_of(lengths[kept]),
                proteins.residues[np.repeat(kept, lengths)],
                proteins.accessions.filter(pa.array(kept)),
                proteins.descriptions.filter(pa.array(kept)),
            )
        while len(proteins.residues):
            cut = max(1, int(np.searchsorted(proteins.offsets, batch_residues - held)))
            head, proteins = _split(proteins, min(cut, len(proteins.accessions)))
            waiting.append(head)
            held += len(head.residues)
            if held >= batch_residues:
                yield _join(waiting)
                waiting, held = [], 0
    if waiting:
        yield _join(waiting)
    if not targets and span is None:
        cause = f"all {decoys:,} proteins are marked as decoys" if decoys else "it has no sequences"
        raise InputError(f"{path}: no target protein: {cause}")


def fasta_spans(path: Path, size: int) -> list[Span]:
    """Byte ranges of `size` that workers can read apart. Gzip and UTF-16 make one."""
    _check_start(path)
    total = path.stat().st_size
    if not is_seekable_text(path) or b"\n" not in next(read_chunks(path)):
        return [(0, total)]
    return [(start, min(start + size, total)) for start in range(0, total, size)]


def _check_start(path: Path) -> None:
    head = read_head(path)
    header = _HEADER_LINE.search(head)
    for number, line in enumerate(head[: header.start() if header else None].split("\n"), 1):
        if line.strip()[:1] not in ("", ";", "#"):
            raise InputError(
                f"{path}, line {number}: not FASTA: expected a header that starts with '>', "
                f"but found {line[:40]!r}"
            )
    letters = re.sub(r"(?m)^[^\S\n]*[>;#].*|\s", "", head).upper()
    if len(letters) >= 200 and not letters.strip("ACGTUN") and len(set(letters)) >= 4:
        raise InputError(f"{path}: these are nucleotide sequences. Translate them to proteins")


def _next_header(path: Path, position: int) -> int:
    """Where the first header line at or after `position` starts, or the size of the file."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, prot=mmap.PROT_READ) as text:
        return text.find(b"\n>", position - 1) + 1 or len(text)


def _span_blocks(path: Path, start: int, stop: int) -> Iterator[bytes]:
    stop = _next_header(path, stop)
    with path.open("rb") as stream:
        stream.seek(start)
        sizes = (min(_READ_BYTES, stop - at) for at in range(start, stop, _READ_BYTES))
        yield from whole_lines(path, transcode(path, map(stream.read, sizes)))


def _whole_entries(path: Path, blocks: Iterable[bytes]) -> Iterator[bytes]:
    pieces: list[bytes] = []
    for block in blocks:
        if block.startswith(b">") and b"\n" not in block:
            raise InputError(f"{path}: the file is cut short inside its last header")
        cut = block.rfind(b">")
        while cut >= 0:
            line = block.rfind(b"\n", 0, cut) + 1
            if block[line : cut + 1].lstrip(b" \t").startswith(b">"):
                yield b"".join([*pieces, block[:line]])
                pieces, block = [], block[line:]
                break
            cut = block.rfind(b">", 0, line)
        pieces.append(block)
        if sum(map(len, pieces)) > MAX_RECORD_BYTES:
            raise InputError(
                f"{path}: a protein is longer than the limit of {MAX_RECORD_BYTES >> 20} MB"
            )
    yield b"".join([*pieces, b"\n"])


def _parse(path: Path, blocks: Iterable[bytes], first_byte: int) -> Iterator[Proteins]:
    lines_above = 0
    for entries in filter(None, _whole_entries(path, blocks)):
        text = np.frombuffer(entries, np.uint8).copy()
        lines = count_lines(entries)
        residues, names, rest = np.empty((3, len(text)), np.uint8)
        starts = np.empty((lines + 1, 3), np.int64)
        count, foreign = scan_fasta(text, residues, names, rest, starts)
        if foreign >= 0 or starts[0, 0] > 0:
            at = max(foreign, 0)
            line = _lines_before(path, first_byte) + lines_above + count_lines(entries[:at]) + 1
            found = entries[at : at + 4].decode(errors="ignore")[:1]
            cause = f"{found!r} is not a residue" if foreign >= 0 else "a sequence has no header"
            if found == ">":
                cause += ". A header must start its own line"
            raise InputError(f"{path}, line {line}: {cause}")
        offsets, name_offsets, rest_offsets = starts[: count + 1].T
        yield Proteins(
            offsets.copy(),
            residues[: offsets[-1]],
            _strings(name_offsets, names),
            _strings(rest_offsets, rest),
        )
        lines_above += lines


def _strings(offsets: Ints, text: Bytes) -> pa.Array:
    buffers = pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(text[: offsets[-1]].copy())
    return pa.StringArray.from_buffers(len(offsets) - 1, *buffers)


def _lines_before(path: Path, position: int) -> int:
    with path.open("rb") as stream:
        sizes = (min(_READ_BYTES, position - at) for at in range(0, position, _READ_BYTES))
        return sum(count_lines(stream.read(size)) for size in sizes)


def _split(proteins: Proteins, count: int) -> tuple[Proteins, Proteins]:
    offsets, residues, accessions, descriptions = proteins
    cut = offsets[count]
    return (
        Proteins(offsets[: count + 1], residues[:cut], accessions[:count], descriptions[:count]),
        Proteins(offsets[count:] - cut, residues[cut:], accessions[count:], descriptions[count:]),
    )


def _join(parts: list[Proteins]) -> Proteins:
    return Proteins(
        offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
        np.concatenate([part.residues for part in parts]),
        pa.concat_arrays([part.accessions for part in parts]),
        pa.concat_arrays([part.descriptions for part in parts]),
    )

"""Cutting a large results file into pieces, each a valid file that one worker reads."""

import re
from pathlib import Path
from typing import NamedTuple

from peplik.conf._limits import MAX_RECORD_BYTES
from peplik.pipeline._io import atomic, count_lines, read_blocks, read_chunks

PIECE_BYTES = 8 << 20
_DECLARED_ENCODING = re.compile(rb"^(\s*<\?xml[^>]*?)\sencoding=.[\w.-]+.")


class Layout(NamedTuple):
    """Where a format can be cut, and what a piece must repeat to stand alone."""

    record: re.Pattern[bytes]  # matches where one starts
    section: re.Pattern[bytes] | None = None  # starts a header that holds until the next
    closing_tags: bytes = b""  # of XML
    header_lines: int = 0  # of a table


class Piece(NamedTuple):
    """A part of a results file. Its line `n` is line `n + line_offset` of the whole."""

    path: Path
    line_offset: int = 0


def cut_file(path: Path, layout: Layout, stem: Path) -> list[Piece]:
    """Write the pieces beside `stem`. A file that is small, or cannot be cut, is its own piece."""
    is_xml = bool(layout.closing_tags)
    size = PIECE_BYTES * (3 if is_xml else 1)
    pieces: list[Piece] = []
    text, head, section, lines = bytearray(), b"", b"", 0

    def write(*parts: bytes | bytearray) -> None:
        place = stem.with_name(f"{stem.name}-{len(pieces)}.piece")
        with atomic(place) as draft, draft.open("wb") as file:
            file.writelines([head, section, *parts])
        pieces.append(Piece(place, lines - count_lines(head + section)))

    for chunk in read_chunks(path) if is_xml else read_blocks(path):
        if is_xml and not (pieces or text):
            chunk = _DECLARED_ENCODING.sub(rb"\1", chunk)  # it is UTF-8 by now
        text += chunk
        # The margin keeps the last piece from being a stub.
        while len(text) > size * 1.25 and (cut := _cut_after(text, size, layout)):
            body = bytes(memoryview(text)[:cut])
            write(body, layout.closing_tags)
            starts = (
                [each.start() for each in layout.section.finditer(body)] if layout.section else []
            )
            if len(pieces) == 1:
                head = body[: starts[0] if starts else _first_record(text, 0, layout)]
            if starts:
                section = body[starts[-1] : _first_record(text, starts[-1], layout)]
            lines += count_lines(body)
            del text[:cut]
        if len(text) > (MAX_RECORD_BYTES if pieces else 2 * size + len(chunk)):
            return [Piece(path)]
    if not pieces:
        return [Piece(path)]
    write(text)
    return pieces


def _cut_after(text: bytearray, start: int, layout: Layout) -> int:
    """Where the next record outside a comment starts, or 0."""
    while found := layout.record.search(text, start):
        comment = text.rfind(b"<!--", 0, found.start()) if layout.closing_tags else -1
        if comment < 0 or text.find(b"-->", comment, found.start()) >= 0:
            return found.start()
        start = found.end()
    return 0


def _first_record(text: bytearray, start: int, layout: Layout) -> int:
    for _ in range(layout.header_lines):
        start = text.find(b"\n", start) + 1
    return _cut_after(text, start, layout)

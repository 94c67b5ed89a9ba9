"""Join Parquet files of one schema into one plain file, without decoding their rows.

Workers copy the pieces into place side by side. What is left for one process is the footer: a
Thrift structure in the compact protocol, whose field numbers come from `parquet.thrift`.
"""

import io
import os
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

# Network file systems write whole pages, so two machines must never share one.
_ALIGNMENT = 1 << 16
_FILTERED_BY = {"file", "spectrum_index", "scan", "retention_time", "precursor_mz", "rank"}
_FILTERED_BY |= {"component", "is_decoy", "score", "q_value"}

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
_FILE_ROWS, _FILE_ROW_GROUPS = 3, 4
_GROUP_COLUMNS, _GROUP_OFFSET, _GROUP_ORDINAL = 1, 5, 7
_CHUNK_OFFSET, _CHUNK_METADATA = 2, 3
_PAGE_OFFSETS = (9, 10, 11)

# Field number to (type, value). A list's value is (type of item, items).
_Struct = dict[int, tuple[int, Any]]


class Placed(NamedTuple):
    """What the joined file's footer needs to know of one piece."""

    rows: int
    row_groups: list[bytes]


def write_piece(tables: Iterable[pa.Table], schema: pa.Schema, sink: Path | BinaryIO) -> None:
    """Write each table as a row group."""
    # A page index holds offsets outside the footer, which `place_piece` would leave wrong.
    with pq.ParquetWriter(
        sink,
        schema,
        compression="zstd",
        write_page_index=False,
        # On the other columns these take as long as all the rest, and save nothing.
        use_dictionary=["file"],
        write_statistics=[name for name in schema.names if name in _FILTERED_BY],
    ) as writer:
        for table in tables:
            if len(table):
                writer.write_table(table)


def reserve_pieces(sizes: Sequence[int], joined: Path) -> list[int]:
    """Create `joined` with room for pieces of these sizes, and return where each starts."""
    starts, end = [], 0
    for size in sizes:
        starts.append(-(-end // _ALIGNMENT) * _ALIGNMENT)
        end = starts[-1] + size
    with joined.open("wb") as file:
        file.truncate(end)
    return starts


def place_piece(piece: Path, start: int, joined: Path) -> Placed:
    """Copy `piece` into `joined` at `start`. Safe to repeat, and to run beside other pieces."""
    with piece.open("rb") as source, joined.open("r+b") as target:
        target.seek(start)
        shutil.copyfileobj(source, target, 1 << 20)
        target.flush()
        os.fsync(target.fileno())
        footer = _read_footer(source)
    row_groups = footer[_FILE_ROW_GROUPS][1][1]
    for group in row_groups:
        group.pop(_GROUP_ORDINAL, None)
        _shift(group, [_GROUP_OFFSET], start)
        for chunk in group[_GROUP_COLUMNS][1][1]:
            _shift(chunk, [_CHUNK_OFFSET], start)
            _shift(chunk[_CHUNK_METADATA][1], _PAGE_OFFSETS, start)
    return Placed(footer[_FILE_ROWS][1], [_encode(_STRUCT, group) for group in row_groups])


def finish_pieces(pieces: Sequence[Placed], schema: pa.Schema, joined: Path) -> None:
    """Append the footer that makes `joined` one table of all the pieces, in order."""
    empty = io.BytesIO()
    write_piece([], schema, empty)
    footer = _read_footer(empty)
    row_groups = [group for piece in pieces for group in piece.row_groups]
    footer[_FILE_ROWS] = _I64, sum(piece.rows for piece in pieces)
    footer[_FILE_ROW_GROUPS] = _LIST, (_STRUCT, row_groups)
    encoded = _encode(_STRUCT, footer)
    with joined.open("ab") as file:
        file.write(encoded + len(encoded).to_bytes(4, "little") + b"PAR1")


def _shift(struct: _Struct, fields: Iterable[int], distance: int) -> None:
    for field in fields:
        # An offset of 0 stands for none.
        if field in struct and struct[field][1]:
            struct[field] = _I64, struct[field][1] + distance


def _read_footer(file: BinaryIO) -> _Struct:
    file.seek(-8, os.SEEK_END)
    length = int.from_bytes(file.read(4), "little")
    file.seek(-8 - length, os.SEEK_END)
    footer: _Struct = _decode(_STRUCT, io.BytesIO(file.read(length)))
    return footer


def _decode(kind: int, data: io.BytesIO) -> Any:
    if kind in (_I16, _I32, _I64):
        zigzag = _read_varint(data)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind == _STRUCT:
        struct: _Struct = {}
        field = 0
        while header := data.read(1)[0]:
            field = field + (header >> 4) if header >> 4 else _decode(_I16, data)
            kind = header & 15
            # A boolean field's value is its type.
            struct[field] = kind, b"" if kind in (_TRUE, _FALSE) else _decode(kind, data)
        return struct
    if kind == _LIST:
        count, kind = divmod(data.read(1)[0], 16)
        count = _read_varint(data) if count == 15 else count
        return kind, [_decode(kind, data) for _ in range(count)]
    if kind == _BINARY:
        return data.read(_read_varint(data))
    return data.read({_TRUE: 1, _FALSE: 1, _BYTE: 1, _DOUBLE: 8}[kind])


def _encode(kind: int, value: Any) -> bytes:
    """The inverse of `_decode`. A structure may be given already encoded."""
    if isinstance(value, bytes):
        return _varint(len(value)) + value if kind == _BINARY else value
    if kind == _STRUCT:
        parts, last = [], 0
        for field, (kind, item) in value.items():
            if 0 < field - last < 16:
                parts.append(bytes([(field - last) << 4 | kind]))
            else:
                parts.append(bytes([kind]) + _encode(_I16, field))
            parts.append(_encode(kind, item))
            last = field
        return b"".join(parts) + b"\0"
    if kind == _LIST:
        kind, items = value
        header = bytes([min(len(items), 15) << 4 | kind])
        count = _varint(len(items)) if len(items) >= 15 else b""
        return header + count + b"".join(_encode(kind, item) for item in items)
    return _varint((value << 1) ^ (value >> 63))


def _read_varint(data: io.BytesIO) -> int:
    value = shift = 0
    while (byte := data.read(1)[0]) & 128:
        value |= (byte & 127) << shift
        shift += 7
    return value | byte << shift


def _varint(value: int) -> bytes:
    encoded = bytearray()
    while value > 127:
        encoded.append(value & 127 | 128)
        value >>= 7
    encoded.append(value)
    return bytes(encoded)

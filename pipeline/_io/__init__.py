"""Bytes on disk.

In: paths. Out: decoded text, XML elements, mapped arrays and Arrow tables. Whatever is written
appears whole or not at all.
"""

from peplik.pipeline._io._array_file import (
    assemble_arrays,
    checksum,
    load_arrays,
    load_table,
    map_arrays,
    save_arrays,
    save_checked,
    save_table,
)
from peplik.pipeline._io._atomic import atomic
from peplik.pipeline._io._parquet_join import (
    finish_pieces,
    place_piece,
    reserve_pieces,
    write_piece,
)
from peplik.pipeline._io._text import (
    Splice,
    count_lines,
    is_seekable_text,
    read_blocks,
    read_chunks,
    read_head,
    read_lines,
    transcode,
    whole_lines,
)
from peplik.pipeline._io._xml import (
    Element,
    checked_root,
    depth_error,
    iter_elements,
    local_name,
    root_name,
    size_error,
)
from peplik.pipeline._io._xml_records import scan_records

__all__ = [
    "Element",
    "Splice",
    "assemble_arrays",
    "atomic",
    "checked_root",
    "checksum",
    "count_lines",
    "depth_error",
    "finish_pieces",
    "is_seekable_text",
    "iter_elements",
    "load_arrays",
    "load_table",
    "local_name",
    "map_arrays",
    "place_piece",
    "read_blocks",
    "read_chunks",
    "read_head",
    "read_lines",
    "reserve_pieces",
    "root_name",
    "save_arrays",
    "save_checked",
    "save_table",
    "scan_records",
    "size_error",
    "transcode",
    "whole_lines",
    "write_piece",
]

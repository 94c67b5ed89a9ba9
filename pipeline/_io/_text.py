"""Text files as people and tools save them, streamed as UTF-8 with LF line ends."""

import codecs
import itertools
import re
import stat
import sys
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from peplik.conf._errors import InputError
from peplik.conf._limits import (
    GZIP_RATIO_FLOOR_BYTES,
    MAX_DECOMPRESSED_BYTES,
    MAX_GZIP_RATIO,
    MAX_LINE_BYTES,
)

# A text made of ranges of a plain file's bytes, and of other bytes between them
Splice = list[tuple[int, int] | bytes]

_CHUNK_BYTES = 1 << 20
_HEAD_BYTES = 1 << 16
_GZIP = b"\x1f\x8b"
_UNPACK = "Unpack it first; only gzip is read directly"
_CONVERT = "Convert it to centroided mzML, for example with msconvert"
_FOREIGN = {
    rb"BZh\d1AY": f"a bzip2 archive. {_UNPACK}",
    rb"\xfd7zXZ": f"an xz archive. {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"a Zstandard archive. {_UNPACK}",
    rb"PK\x03\x04": f"a zip archive. {_UNPACK}",
    rb"(?s).{257}ustar[\x00 ][0 ][0\x00]": f"a tar archive. {_UNPACK}",
    rb"\x1f\x8b": "gzipped twice. Unpack it once",
    rb"\x01\xa1F\x00i\x00n\x00n": f"a Thermo RAW file. {_CONVERT}",
    rb"\x89HDF": f"an HDF5 file, such as mzMLb or mz5. {_CONVERT}",
}
# The first bytes of each wide encoding: a byte-order mark, or else ASCII padded with zeros.
_WIDE = {
    rb"\xff\xfe\x00\x00|(?:[^\x00]\x00{3}){2}": "utf-32-le",
    rb"\x00\x00\xfe\xff|(?:\x00{3}[^\x00]){2}": "utf-32-be",
    rb"\xff\xfe|(?:[\t-~]\x00){4}": "utf-16-le",
    rb"\xfe\xff|(?:\x00[\t-~]){4}": "utf-16-be",
}
_DECLARED = re.compile(
    rb"<\?xml[^>]*encoding=.(iso-8859-(?:[2-9]|1\d)|windows-125[013-8]|shift_jis|gb\w+|euc-\w+)",
    re.IGNORECASE,
)


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Read a byte that is not UTF-8 as Windows-1252, which extends Latin-1."""
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error("peplik-western", _as_western)


def read_chunks(path: Path, splice: Splice | None = None) -> Iterator[bytes]:
    """The file as UTF-8, cut between any two characters, with its own line ends."""
    stored = _stored_chunks(path, splice)
    first = next(stored, b"")
    chunks: Iterator[bytes] = itertools.chain([first], stored)
    if first.startswith(_GZIP):
        chunks = _gunzip(path, chunks)
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) >= _HEAD_BYTES:
            break
    blank = True
    for text in transcode(path, itertools.chain([head], chunks), _encoding(path, head)):
        blank = blank and text.isspace()
        yield text
    if blank:
        raise InputError(f"{path}: the file is empty")


def read_blocks(path: Path, splice: Splice | None = None) -> Iterator[bytes]:
    """Whole lines, about a megabyte at a time. The last ends in LF only if the file does."""
    return whole_lines(path, read_chunks(path, splice))


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Each line's number, from 1, and its text without the line end."""
    lines = (block.decode().removesuffix("\n").split("\n") for block in read_blocks(path))
    return enumerate(itertools.chain.from_iterable(lines), 1)


def read_head(path: Path) -> str:
    """The first 64 KB or so, for telling formats apart. It may stop inside a line."""
    head = b""
    for chunk in read_chunks(path):
        head += chunk[:_HEAD_BYTES]
        if len(head) >= _HEAD_BYTES:
            break
    return _unix_line_ends(head).decode(errors="ignore")


def is_seekable_text(path: Path) -> bool:
    """Whether the stored bytes are the text itself, so that a reader may start at any line."""
    head = next(_stored_chunks(path), b"")
    return not head.startswith(_GZIP) and _encoding(path, head) == "utf-8"


def count_lines(block: bytes) -> int:
    # Several times as fast as bytes.count, and without the GIL.
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def transcode(path: Path, chunks: Iterable[bytes], encoding: str = "utf-8") -> Iterator[bytes]:
    """Chunks in `encoding` as UTF-8 chunks, none of them empty, without byte-order marks."""
    narrow = encoding == "utf-8"
    decoder = codecs.getincrementaldecoder(encoding)("peplik-western" if narrow else "strict")
    for chunk in itertools.chain(filter(None, chunks), [b""]):
        text = chunk
        if not narrow or not chunk.isascii() or decoder.getstate()[0]:
            try:
                # Files joined with cat have byte-order marks in the middle too.
                text = decoder.decode(chunk, not chunk).replace("\ufeff", "").encode()
            except UnicodeError as error:
                raise InputError(f"{path}: the {encoding} text is damaged or cut short") from error
        if b"\0" in text:
            raise InputError(f"{path}: holds zero bytes, so it is damaged or is not a text file")
        if text:
            yield text


def whole_lines(path: Path, chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Cut chunks again at line ends, which become LF."""
    rest, lines = b"", 0
    for chunk in chunks:
        text = rest + chunk
        # A CR at the very end may be half of a CRLF.
        cut = text.rfind(b"\n") + 1 or text.rfind(b"\r", 0, -1) + 1
        block, rest = _unix_line_ends(text[:cut]), text[cut:]
        if (block.find(b"\n") if block else len(rest)) > MAX_LINE_BYTES:
            raise InputError(
                f"{path}, line {lines + 1}: longer than the limit of {MAX_LINE_BYTES >> 20} MB"
            )
        if block:
            lines += count_lines(block)
            yield block
    if rest := rest.rstrip(b"\x1a"):  # DOS tools end a file with Ctrl-Z
        yield _unix_line_ends(rest)


def _unix_line_ends(text: bytes) -> bytes:
    if b"\r" not in text:
        return text
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _encoding(path: Path, head: bytes) -> str:
    for magic, what in _FOREIGN.items():
        if re.match(magic, head):
            raise InputError(f"{path}: this is {what}")
    for magic, encoding in _WIDE.items():
        if re.match(magic, head):
            return encoding
    if declared := _DECLARED.match(head):
        try:
            return codecs.lookup(declared[1].decode()).name
        except LookupError:
            raise InputError(f"{path}: unknown encoding '{declared[1].decode()}'") from None
    return "utf-8"


def _stored_chunks(path: Path, splice: Splice | None = None) -> Iterator[bytes]:
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            raise InputError(f"{path}: this is a folder, not a file")
        if not stat.S_ISREG(mode):
            raise InputError(f"{path}: a pipe or device cannot be read twice. Save it as a file")
        with path.open("rb") as stream:
            for part in splice or [(0, sys.maxsize)]:
                if isinstance(part, bytes):
                    yield part
                    continue
                stream.seek(part[0])
                while chunk := stream.read(min(_CHUNK_BYTES, part[1] - stream.tell())):
                    yield chunk
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


def _gunzip(path: Path, chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Inflate every member. The gzip module would take the GIL back every 8 KB."""
    inflater = zlib.decompressobj(31)
    packed = unpacked = 0
    for chunk in chunks:
        packed += len(chunk)
        while chunk or not inflater.eof:
            if inflater.eof:
                if not (chunk := chunk.lstrip(b"\0")):  # padding after a member
                    break
                inflater = zlib.decompressobj(31)
            try:
                text = inflater.decompress(chunk, _CHUNK_BYTES)
            except zlib.error as error:
                raise InputError(f"{path}: the gzip data is damaged ({error})") from error
            chunk = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            unpacked += len(text)
            allowed = max(GZIP_RATIO_FLOOR_BYTES, MAX_GZIP_RATIO * packed)
            if unpacked > min(allowed, MAX_DECOMPRESSED_BYTES):
                raise InputError(
                    f"{path}: unpacks past the limit of {MAX_GZIP_RATIO} times its size or "
                    f"{MAX_DECOMPRESSED_BYTES >> 40} TB. If that is right, unpack it first"
                )
            if not text and not chunk:
                break
            yield text
    if not inflater.eof:
        raise InputError(f"{path}: the gzip data is cut short. Copy the file again")

import bz2
import gzip
import random

import pytest

from peplik.conf._errors import InputError
from peplik.pipeline._io import _text, read_blocks, read_head, read_lines

TEXT = "first line\n\nµ-LC café\tend\n" * 50
SAVED = {
    "plain": TEXT.encode(),
    "bom": TEXT.encode("utf-8-sig"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "latin-1": TEXT.encode("latin-1"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16-be without a mark": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "ctrl-z": TEXT.encode() + b"\x1a",
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "gzip members": gzip.compress(TEXT.encode()[:13]) + gzip.compress(TEXT.encode()[13:]) + b"\0",
}


@pytest.mark.parametrize("chunk", [3, 7, 1 << 20])
@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_lines(tmp_path, monkeypatch, form, chunk):
    monkeypatch.setattr(_text, "_CHUNK_BYTES", chunk)
    monkeypatch.setattr(_text, "_HEAD_BYTES", 16)
    path = tmp_path / "a file.TXT"
    path.write_bytes(SAVED[form])
    assert list(read_lines(path)) == list(enumerate(TEXT.splitlines(), 1))
    assert all(block.endswith(b"\n") for block in read_blocks(path))
    assert read_head(path).startswith("first line\n")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \n", "empty"),
        (gzip.compress(b"", mtime=0), "empty"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-5], "cut short"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-8] + b"12345678", "damaged"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
        (bz2.compress(b"text"), "bzip2"),
        (b"\x01\xa1" + "Finnigan".encode("utf-16-le"), "Thermo RAW.*msconvert"),
        (TEXT.encode() + bytes(100), "zero bytes"),
    ],
)
def test_bad_content_is_named(tmp_path, content, cause):
    path = tmp_path / "input"
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"input: .*{cause}"):
        list(read_blocks(path))


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_head(tmp_path / "absent")
    with pytest.raises(InputError, match="is a folder"):
        read_head(tmp_path)


def test_limits(tmp_path):
    path = tmp_path / "input"
    path.write_bytes(b"short\n" + b"x" * (17 << 20))
    with pytest.raises(InputError, match="line 2: longer than the limit of 16 MB"):
        list(read_blocks(path))
    path.write_bytes(gzip.compress(b"x\n" * (1 << 20)) * 100)
    with pytest.raises(InputError, match="past the limit of 200 times"):
        for _ in read_blocks(path):
            pass


def test_any_mix_of_line_ends_at_any_chunk_size(tmp_path, monkeypatch):
    rng = random.Random(1)
    monkeypatch.setattr(_text, "_HEAD_BYTES", 2)
    path = tmp_path / "input"
    for _ in range(200):
        text = "a" + "".join(rng.choices(["\r", "\n", "\r\n", "é", "€", "b"], k=40))
        path.write_bytes(text.encode())
        monkeypatch.setattr(_text, "_CHUNK_BYTES", rng.randint(1, 9))
        assert [line for _, line in read_lines(path)] == text.splitlines()

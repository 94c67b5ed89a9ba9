import random

import numpy as np
import pytest

from peplik.kernels import _tags
from peplik.kernels._fields import scan_fields
from peplik.kernels._numpress import unpack_integers
from peplik.kernels._parse import scan_peak_lines


def peak_lines(text, scan=scan_peak_lines):
    lines = text.count(b"\n")
    mz, intensity, others = np.empty(lines), np.empty(lines), np.empty((lines, 3), np.int64)
    peaks, count = scan(np.frombuffer(text, np.uint8).copy(), mz, intensity, others)
    assert peaks + count == lines
    return np.column_stack([mz, intensity])[:peaks].tolist()


def test_numbers_equal_pythons():
    rng = random.Random(1)
    for form, error in (
        ("{:.5f}", 0),
        ("{:.7E}", 0),
        ("{:.0f}", 0),
        ("{!r}", 4e-16),
        ("{:.30f}", 4e-16),
    ):
        words = [form.format(10 ** rng.uniform(-3, 9)) for _ in range(2000)]
        text = "".join(f"{word} {word}\n" for word in words).encode()
        np.testing.assert_allclose(peak_lines(text), [[float(w)] * 2 for w in words], rtol=error)


@pytest.mark.parametrize(
    "line",
    [
        "100.5 20.25",
        " \t100.5\t20.25\t2+",
        "100,5 20,25",
        "100,5;20,25",
        "100.5,20.25,1",
        "100.5, 20.25",
        "+1.005e2 2025E-002 # y1",
        "100.5\u00a020.25",
    ],
)
def test_spellings_of_a_peak(line):
    assert peak_lines(f"{line}\n".encode()) == [[100.5, 20.25]]


@pytest.mark.parametrize(
    "line",
    ["100.5", "100,5", "100.5 1,234", "100.5 1,234.5", "100,5,20", "1.2.3 4", "1 2e", "1 2x", ""],
)
def test_doubtful_lines_are_not_peaks(line):
    assert peak_lines(f"{line}\n".encode()) == []


class Wide(np.ndarray):
    """Bytes for a kernel run as plain Python, which checks bounds as compiled code does not."""

    def __getitem__(self, index):
        return int(super().__getitem__(index))


def test_the_tag_scanner_stays_in_its_arrays():
    rng = random.Random(3)
    words = [*"<>/='\"!?-[] :a", "<a>", "</a>", "<b/>", "<a ", 'value="1"', "<!--", "-->", "]]>"]
    words += ['accession="MS:1000511"', 'accession="MS:'] + ["<a>", "</a>"] * 4
    statuses = set()
    for _ in range(5000):
        text = "".join([*rng.choices(words, k=rng.randrange(10)), "\0"]).encode()
        array, records = np.frombuffer(text, np.uint8).copy(), np.array([_tags.name_code("a")])
        results = []
        for scan, view in ((_tags.scan_tags, array), (_tags.scan_tags.py_func, array.view(Wide))):
            rows = np.zeros((text.count(b"<") + 1, _tags.COLUMNS), np.int64)
            results.append(
                (scan(view, records, np.zeros((2, 2), np.int64), 0, rows), rows.tolist())
            )
        assert results[0] == results[1]
        statuses.add(results[0][0][0])
    assert statuses == {_tags.SOUND, _tags.DAMAGED, _tags.TOO_DEEP}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_text_kernels_stay_in_their_arrays():
    rng = random.Random(2)
    words = [*"0123456789.,;+-eE \t\n\n>#A*=[", "nan", "inf", "na", "in", "\u00a0", "µ", "e999"]
    for _ in range(3000):
        text = "".join([*rng.choices(words, k=rng.randrange(12)), "\n"]).encode()
        checked = peak_lines(text, lambda t, *out: scan_peak_lines.py_func(t.view(Wide), *out))
        np.testing.assert_array_equal(peak_lines(text), checked)
        array = np.frombuffer(text, np.uint8).copy()
        ends = np.flatnonzero(array == ord("\n"))
        lines, fields = np.column_stack([np.append(0, ends[:-1] + 1), ends, ends]), []
        for scan, view in ((scan_fields, array), (scan_fields.py_func, array.view(Wide))):
            out = np.zeros_like(ends), np.zeros((len(ends), 2), np.int64), array[ends]
            scan(view, lines, *out)
            fields.append([each.tolist() for each in out])
        assert fields[0] == fields[1]
        nibbles, values = array & 15, np.empty(len(array), np.int64)
        assert unpack_integers(nibbles, values) == unpack_integers.py_func(
            nibbles.view(Wide), values
        )

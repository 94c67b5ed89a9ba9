"""Mascot generic format, a block of text at a time.

Kernels find the peaks and the fields, and Arrow converts a whole column of values at once. Python
meets only the distinct values of a field, and those that are spelled unusually.
"""

import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.conf._limits import MAX_PEAKS, MAX_RECORD_BYTES
from peplik.kernels._arrays import Ints, Peaks, gather
from peplik.kernels._fields import REMARK, key_code, scan_fields
from peplik.pipeline._io import read_blocks
from peplik.pipeline._spectra._acquisition import (
    activation_of,
    analyser_of,
    isolation_target_of,
    named_activation,
)
from peplik.pipeline._spectra._columns import SCAN_SCHEMA, ScanColumns
from peplik.pipeline._spectra._peak_text import TOO_MANY_PEAKS, refuse_broken_peak, split_peaks
from peplik.pipeline._spectra._scan import (
    NEGATIVE,
    OTHER_LEVEL,
    FieldError,
    Reading,
    Scan,
    parse_charges,
    parse_number,
)
from peplik.pipeline._spectra._titles import scan_numbers, seconds_in_titles

_BLOCK_BYTES = 8 << 20  # enough to share the cost of each call to Arrow
_BEGIN, _END = key_code("BEGIN IONS"), key_code("END IONS")
_INHERITED = ("CHARGE", "INSTRUMENT")  # from above the spectrum
_ACTIVATION_KEYS = ("ACTIVATION", "ACTIVATIONMETHOD", "FRAGMENTATION", "INSTRUMENT")
_FILTER = r"\b(?:IT|FT|AST)MS [+-].*| ?[\d.]{0,12}@(?:cid|hcd|e[tc]d)\d.*"
_PLAIN_NUMBER = r"^(?P<number>\d{1,15}(?:\.\d+)?)(?:[ \t]+[^ \t]+)?$"
# "12-14", "sn12", or Bruker's "MS: 10/13 MSMS: 11/14"
_FIRST_SCAN = r"(?:^(?:sn)?|MSMS: ?)(?P<number>\d{1,18})"
_RANGE = re.compile(r"(?<=\d)-|(?<=\.\d),|(?<=\d), |(?<=\d),(?=\d+\.)")
_DOUBTFUL_MASS = re.compile(r"^(\d+\.\d*)[,;]|;")

_Defaults = dict[str, tuple[int, str]]  # the line number and the value, by key


def read_mgf(reading: Reading) -> Iterator[ScanColumns]:
    defaults: _Defaults = {}
    rest, pieces, lines_above, has_begun = b"", [], 0, False
    for piece in itertools.chain(read_blocks(reading.path, reading.splice), [b""]):
        pieces.append(piece)
        # An open spectrum is scanned again, so wait at least until the text has doubled.
        if piece and sum(map(len, pieces)) < max(len(rest), _BLOCK_BYTES):
            continue
        if not (text := b"".join([rest, *pieces])):
            return
        block, pieces = _Block(reading, text, lines_above, defaults), []
        if reading.count is not None and block.sets_a_late_default(has_begun):
            raise InputError(f"{reading.path}: a default changes, which later pieces cannot know")
        if block.size:
            has_begun = True
            yield _scans(block)
        rest, lines_above, defaults = block.unfinished()
        if rest and (not piece or len(rest) > MAX_RECORD_BYTES):
            cause = "the file is cut short" if not piece else "past the limit of size"
            raise block.error(lines_above + 1, f"{cause}: this spectrum has no END IONS")


class _Block:
    """Text that starts between spectra. Its "lines" are those that are not peaks."""

    def __init__(self, reading: Reading, text: bytes, above: int, defaults: _Defaults) -> None:
        self.reading, self._above, self._defaults = reading, above, defaults
        self._text = text if text.endswith(b"\n") else text + b"\n"
        array, self._mz, self._intensity, self._lines = split_peaks(self._text)
        count = len(self._lines)
        self._codes, spans = np.empty(count, np.int64), np.zeros((count + 1, 2), np.int64)
        self._is_field = np.empty(count, np.bool_)
        scan_fields(array, self._lines, self._codes, spans, self._is_field.view(np.uint8))
        spans[-1] = len(self._text)
        # Every other string is a value.
        buffers = [None, pa.py_buffer(spans), pa.py_buffer(self._text)]
        self._strings = pa.Array.from_buffers(pa.large_string(), 2 * count, buffers)
        begins, ends = self._codes == _BEGIN, self._codes == _END
        self._begins, self._ends = np.flatnonzero(begins), np.flatnonzero(ends)
        self._spectrum = np.cumsum(begins) - 1
        self._depth = self._spectrum + 1 - np.cumsum(ends)
        self._present = set(np.unique(self._codes).tolist())
        self.size = len(self._ends)
        """The number of whole spectra."""
        if faults := list(self._faults()):
            line, cause = min(faults)
            raise self.error(self._number(line), cause)

    def error(self, number: int, cause: str) -> InputError:
        return InputError(f"{self.reading.path}, line {number}: {cause}")

    def sets_a_late_default(self, has_begun: bool) -> bool:
        lines = np.concatenate([self._keyed(key, inside=False) for key in _INHERITED])
        return bool(np.any(has_begun | (self._spectrum[lines] >= 0)))

    def unfinished(self) -> tuple[bytes, int, _Defaults]:
        """The text of the open spectrum, the number of lines above it, and the defaults there."""
        defaults = dict(self._defaults)
        for key in _INHERITED:
            for line in self._keyed(key, inside=False)[-1:]:
                defaults[key] = self._number(line), self._value(line)
        if len(self._begins) == self.size:
            return b"", self._above + len(self._lines) + len(self._mz), defaults
        line = self._begins[-1]
        return self._text[self._lines[line, 0] :], self._number(line) - 1, defaults

    def peaks(self) -> Peaks:
        bounds = self._lines[np.stack([self._begins[: self.size], self._ends], axis=1).ravel(), 2]
        if np.array_equal(bounds[1:-1:2], bounds[2::2]):  # no stray numbers between spectra
            offsets = np.append(bounds[::2], bounds[-1]) - bounds[0]
            items: slice | Ints = slice(bounds[0], bounds[-1])
        else:
            offsets, items = gather(bounds, np.arange(0, len(bounds), 2))
        with np.errstate(all="ignore"):  # what overflows is dropped later
            return Peaks(offsets, self._mz[items], self._intensity[items].astype(np.float32))

    def has(self, key: str) -> bool:
        return key_code(f"{key}=") in self._present or key in self._defaults

    def uses(self, key: str) -> Ints:
        """How often each spectrum states a key."""
        return np.bincount(self._spectrum[self._keyed(key)], minlength=self.size)[: self.size]

    def values(self, key: str, *, first: bool = False) -> pa.Array:
        """Each spectrum's last value of a key, or its first, or null."""
        if not self.has(key):
            return pa.nulls(self.size, pa.string())
        lines = self._chosen(key, first)
        values = self._strings.take(pa.array(2 * lines, mask=lines < 0)).cast(pa.string())
        return values.fill_null(self._defaults[key][1]) if key in self._defaults else values

    def parsed(
        self,
        key: str,
        parse: Callable[[str], Any],
        kind: pa.DataType,
        *,
        first: bool = False,
        known: pa.Array | None = None,
    ) -> pa.Array:
        """`parse` of each distinct value, for the spectra whose result is not `known`."""
        values = self.values(key, first=first)
        known = pa.nulls(self.size, kind) if known is None else known
        if values.null_count == known.null_count:
            return known
        distinct, results = pc.if_else(known.is_null(), values, None).dictionary_encode(), []
        for value in distinct.dictionary.to_pylist():
            try:
                results.append(parse(value))
            except FieldError as error:
                line = self._chosen(key, first)[values.index(value).as_py()]
                number = self._number(line) if line >= 0 else self._defaults[key][0]
                raise self.error(number, str(error)) from None
        return pc.coalesce(known, pa.array(results, kind).take(distinct.indices))

    def _chosen(self, key: str, first: bool) -> Ints:
        chosen = np.full(self.size + 1, -1)
        if key in _INHERITED:
            above = np.append(-1, self._keyed(key, inside=False))
            chosen[: self.size] = above[np.searchsorted(above, self._ends) - 1]
        lines = self._keyed(key)[:: 1 if first else -1]
        spectra, places = np.unique(self._spectrum[lines], return_index=True)
        chosen[spectra] = lines[places]
        return chosen[: self.size]

    def _keyed(self, key: str, *, inside: bool = True) -> Ints:
        lines = np.flatnonzero(self._codes == key_code(f"{key}="))
        return np.asarray(lines[(self._depth[lines] > 0) == inside])

    def _number(self, line: int) -> int:
        return int(self._above + self._lines[line, 2] + line + 1)

    def _value(self, line: int) -> str:
        return str(self._strings[2 * line].as_py())

    def _faults(self) -> Iterator[tuple[int, str]]:
        """The first line of each kind that breaks the format, with the cause."""

        def unclosed(spectrum: int) -> str:
            return f"the spectrum from line {self._number(self._begins[spectrum])} has no END IONS"

        for line in np.flatnonzero(self._depth > 1)[:1]:
            yield line, unclosed(self._spectrum[line] - 1)
        for line in np.flatnonzero(self._depth < 0)[:1]:
            yield line, "END IONS has no BEGIN IONS"
        masses, peaks_above = self._keyed("PEPMASS"), self._lines[:, 2]
        is_late = peaks_above[masses] > peaks_above[self._begins[self._spectrum[masses]]]
        for line in masses[is_late & (np.diff(self._spectrum[masses], prepend=-1) == 0)][:1]:
            yield line, unclosed(self._spectrum[line])
        lengths = np.diff(peaks_above[self._begins], append=len(self._mz))
        for line in self._begins[lengths > MAX_PEAKS][:1]:
            yield line, TOO_MANY_PEAKS
        for line in np.flatnonzero(
            ~self._is_field & ~np.isin(self._codes, (REMARK, _BEGIN, _END))
        ).tolist():
            try:
                if self._depth[line] > 0:
                    refuse_broken_peak(self._value(line))
                elif "BEGIN IONS".startswith(self._value(line)):
                    raise FieldError("the file is cut short inside BEGIN IONS")
            except FieldError as error:
                yield line, str(error)
                break


def _scans(block: _Block) -> ScanColumns:
    titles, peaks = block.values("TITLE").fill_null(""), block.peaks()
    precursors, charges = _precursors(block)
    labels, seconds = block.values("SEQ"), _seconds(block, titles)
    unknown, unstated = pa.nulls(block.size, pa.float64()), pa.repeat("", block.size)
    target, activation, analyser = _acquisition(block, titles)
    columns = [
        *(titles, _scan_numbers(block, titles), seconds, precursors, charges),
        pc.if_else(pc.equal(labels, ""), None, labels),
        *(target, unknown, unknown, activation, analyser, unstated),
    ]
    levels = block.parsed("MSLEVEL", _level, pa.int64()).fill_null(2).to_numpy()
    polarity = block.parsed("IONMODE", _negative, pa.string())
    others = []
    for row in np.flatnonzero((levels == 1) | (levels == 3)) if block.reading.all_levels else ():
        span = slice(*peaks.offsets[row : row + 2])
        scan = Scan(seconds=seconds[row].as_py(), level=int(levels[row]))
        scan.mz, scan.intensity = peaks.mz[span].copy(), peaks.intensity[span].copy()
        scan.scan_filter = _filter(titles[row].as_py())
        others.append((int(row), scan))
    return ScanColumns(
        pa.table(columns, schema=SCAN_SCHEMA),
        peaks,
        pc.if_else(levels != 2, OTHER_LEVEL, polarity),
        np.zeros(block.size, np.bool_),
        np.maximum(block.uses("PEPMASS") - 1, 0),
        others,
    )


def _precursors(block: _Block) -> tuple[pa.Array, pa.Array]:
    """Each m/z, and its charges: those beside it, else those of CHARGE."""
    plain, lists = _plain_numbers(block, "PEPMASS"), pa.list_(pa.int32())
    mz = block.parsed("PEPMASS", _mass, pa.float64(), first=True, known=plain)
    charges = block.parsed("CHARGE", parse_charges, lists)
    if plain.null_count:
        charges = pc.coalesce(block.parsed("PEPMASS", _charges_beside, lists, first=True), charges)
    return mz, charges.fill_null(pa.scalar([], lists)) if charges.null_count else charges


def _seconds(block: _Block, titles: pa.Array) -> pa.Array:
    def times(key: str) -> pa.Array:
        def parse(value: str) -> float | None:
            return parse_number(_RANGE.split(value)[0], key)

        return block.parsed(key, parse, pa.float64(), first=True, known=_plain_numbers(block, key))

    seconds = times("RTINSECONDS")
    if seconds.null_count:
        minutes = pc.multiply(times("RTINMINUTES"), 60.0)
        return pc.coalesce(seconds, minutes, seconds_in_titles(titles))
    return seconds


def _scan_numbers(block: _Block, titles: pa.Array) -> pa.Array:
    numbers = pa.nulls(block.size, pa.int64())
    for key in filter(block.has, ("SCANS", "SCAN", "RAWSCANS")):
        found = pc.extract_regex(block.values(key, first=True), _FIRST_SCAN)
        numbers = pc.coalesce(numbers, pc.struct_field(found, 0).cast(pa.int64()))
    return pc.coalesce(numbers, scan_numbers(titles)) if numbers.null_count else numbers


def _acquisition(block: _Block, titles: pa.Array) -> tuple[pa.Array, pa.Array, pa.Array]:
    """Each isolation target, activation and analyser."""
    named = [
        block.parsed(key, lambda value: named_activation(value) or None, pa.string())
        for key in filter(block.has, _ACTIVATION_KEYS)
    ]
    bruker = pc.if_else(pc.match_substring(titles, "+ETD("), "etd", None)
    activation = pc.coalesce(bruker, *named, "")
    if not pc.any(pc.match_substring_regex(titles, _FILTER)).as_py():
        return pa.nulls(block.size, pa.float64()), activation, pa.repeat("", block.size)
    scans = [
        Scan(scan_filter=_filter(title), activation=stated)
        for title, stated in zip(titles.to_pylist(), activation.to_pylist(), strict=True)
    ]
    return (
        pa.array(map(isolation_target_of, scans), pa.float64()),
        pa.array(map(activation_of, scans), pa.string()),
        pa.array(map(analyser_of, scans), pa.string()),
    )


def _plain_numbers(block: _Block, key: str) -> pa.Array:
    found = pc.extract_regex(block.values(key, first=True), _PLAIN_NUMBER)
    return pc.struct_field(found, 0).cast(pa.float64())


def _filter(title: str) -> str:
    found = re.search(_FILTER, title)
    return found[0] if found else ""


def _mass(value: str) -> float | None:
    words = _DOUBTFUL_MASS.sub(r"\1 ", value).split()
    return parse_number(words[0], "PEPMASS") if words else None


def _charges_beside(value: str) -> tuple[int, ...] | None:
    words = _DOUBTFUL_MASS.sub(r"\1 ", value).split()
    return (parse_charges(words[2]) or None) if len(words) > 2 else None


def _level(value: str) -> int:
    return int(value[:9]) if value.isascii() and value.isdigit() else 2


def _negative(value: str) -> str | None:
    return NEGATIVE if value.lower().startswith("neg") else None

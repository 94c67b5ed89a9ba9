"""What every reader returns: the candidates as the engine wrote them, not yet interpreted."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.kernels._arrays import offsets_of, owners
from peplik.pipeline._candidates._results._fixed import FixedMod

MassKind = Literal["neutral", "mh", "mz", "neutral/z"]

RESULTS_SCHEMA = pa.schema(
    [
        ("line", pa.int64()),
        ("run", pa.string()),
        ("native_id", pa.string()),
        ("title", pa.string()),
        ("scan", pa.int64()),
        ("charge", pa.int64()),
        ("observed", pa.float64()),  # both masses are of the file's kind
        ("calculated", pa.float64()),
        ("peptide", pa.string()),
        ("proteins", pa.list_(pa.string())),  # fields, each of which may hold several
        ("is_decoy", pa.bool_()),  # the file's own label, if it gives one
        ("engine", pa.string()),
        ("score_name", pa.string()),
        ("score", pa.float64()),
        ("rank", pa.int64()),
    ]
)
BATCH_ROWS = 40_000
_PYTHON_ROWS = 5000  # held as Python objects at once
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_NO_VALUE = r"(?i)^(|na|n/a|null|none|[+-]?(nan|inf|infinity|1\.#\w+))$"


class Declared(NamedTuple):
    """What a file or its format says of how to read its rows."""

    mass_kinds: tuple[MassKind, ...]  # what the masses may be, the likeliest first
    fixed: tuple[FixedMod, ...] | None = None  # None where the format does not state them
    symbols: tuple[tuple[str, str], ...] = ()  # such as ("M*", "+15.9949")
    separator: str = ""  # between the accessions of one field
    unwritten: tuple[tuple[FixedMod, ...], ...] = ()  # what some peptides bear, as the mass shows

    @classmethod
    def from_json(cls, stored: Any) -> "Declared":
        kinds, fixed, symbols, separator, unwritten = stored
        return cls(
            tuple(kinds),
            None if fixed is None else tuple(map(FixedMod._make, fixed)),
            tuple(map(tuple, symbols)),
            separator,
            tuple(tuple(map(FixedMod._make, mods)) for mods in unwritten),
        )

    def merged(self, other: "Declared") -> "Declared":
        """Of two parts of one file. The longer list of fixed modifications holds."""
        return self._replace(
            fixed=max(self.fixed, other.fixed, key=lambda fixed: len(fixed or ())),
            symbols=tuple(dict(self.symbols + other.symbols).items()),
            unwritten=tuple(dict.fromkeys(self.unwritten + other.unwritten)),
        )


class EngineResults(NamedTuple):
    """A batch of a results file as read: a row of RESULTS_SCHEMA for each candidate."""

    table: pa.Table
    declared: Declared  # by this point of the file
    skipped: Mapping[str, int] = MappingProxyType({})


def results_table(path: Path, columns: Mapping[str, Any]) -> pa.Table:
    """Type a reader's columns. Numbers may be text, a str fills a column, the rest are null."""
    lines = columns["line"]
    arrays = []
    for field in RESULTS_SCHEMA:
        column = columns.get(field.name)
        if column is None or isinstance(column, str):
            column = pa.repeat(pa.scalar(column, field.type), len(lines))
        elif pa.types.is_integer(field.type) or pa.types.is_floating(field.type):
            column = numbers(path, column, lines, field.name)
            if pa.types.is_integer(field.type):
                wrong = pc.or_(
                    pc.not_equal(pc.floor(column), column), pc.greater(pc.abs(column), 1e15)
                )
                _refuse(path, column, lines, wrong, f"the {field.name} is not a whole number")
        arrays.append(column.cast(field.type))
    return pa.table(arrays, schema=RESULTS_SCHEMA)


def collect(path: Path, rows: Iterable[tuple[Any, ...]]) -> Iterator[pa.Table]:
    """Tables of rows in the order of RESULTS_SCHEMA, with every number but `line` as text."""
    types = {"line": pa.int64(), "proteins": pa.list_(pa.string()), "is_decoy": pa.bool_()}
    rest = iter(rows)
    while batch := list(itertools.islice(rest, _PYTHON_ROWS)):
        columns = {
            name: pa.array(values, types.get(name, pa.string()))
            for name, values in zip(RESULTS_SCHEMA.names, zip(*batch, strict=True), strict=True)
        }
        yield results_table(path, columns)


def numbers(path: Path, column: pa.Array, lines: pa.Array, what: str) -> pa.Array:
    """Finite floats, or null where a value is empty, NaN or infinite."""
    try:
        values = column.cast(pa.float64(), safe=False)
    except pa.ArrowInvalid:
        text = pc.replace_substring(pc.utf8_trim_whitespace(column), ",", ".")
        readable = pc.match_substring_regex(text, _NUMBER)
        wrong = pc.invert(pc.or_(readable, pc.match_substring_regex(text, _NO_VALUE)))
        _refuse(path, column, lines, wrong, f"the {what} value is not a number")
        values = pc.if_else(readable, text, None).cast(pa.float64())
    return pc.if_else(pc.is_finite(values), values, None)


def extract(column: pa.Array, pattern: str) -> pa.Array:
    """The one group of `pattern` in each string, or null. Each distinct string is searched once."""
    coded = column.dictionary_encode()
    return pc.struct_field(pc.extract_regex(coded.dictionary, pattern), 0).take(coded.indices)


def as_lists(*columns: pa.Array) -> pa.Array:
    """For each row, a list of its strings in `columns`."""
    count, width = len(columns[0]), len(columns)
    items = pa.concat_arrays([column.cast(pa.string()).fill_null("") for column in columns])
    order = np.arange(count * width).reshape(width, count).T.ravel()
    return pa.ListArray.from_arrays(np.arange(count + 1) * width, items.take(order))


def keep_items(lists: pa.Array, items: pa.Array, kept: Any) -> pa.Array:
    """Lists shaped like `lists`, of those flat `items` that are `kept`."""
    owner = owners(offsets_of(pc.list_value_length(lists).to_numpy()))
    offsets = offsets_of(np.bincount(owner[kept], minlength=len(lists)))
    return pa.ListArray.from_arrays(offsets, items.filter(kept))


def _refuse(path: Path, column: pa.Array, lines: pa.Array, wrong: pa.Array, cause: str) -> None:
    row = pc.index(wrong, True).as_py()
    if row >= 0:
        raise InputError(f"{path}, line {lines[row]}: {cause}: '{str(column[row])[:60]}'")

"""Find the spectrum that each candidate was listed for, and confirm it by the precursor."""

import functools
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.kernels._arrays import ISOTOPE_STEP, PROTON, Floats, Ints
from peplik.pipeline._candidates._results._engine_results import extract

CANDIDATE_SCHEMA = pa.schema(
    [
        ("file", pa.string()),
        ("spectrum_index", pa.int64()),
        ("charge", pa.int32()),
        ("peptidoform", pa.string()),
        ("proteins", pa.list_(pa.string())),
        ("is_decoy", pa.bool_()),
        ("engine", pa.string()),
        ("engine_score", pa.float64()),
        ("engine_evidence", pa.float64()),
        ("engine_rank", pa.int32()),
    ]
)
MIN_MATCH_RATE = 0.8
# In m/z. Engines correct a precursor within its isolation window, so agreement is rarely closer
# than _NEAR for all. A few spectra could be that near by chance, and must agree within _SAME.
_SAME, _NEAR = 0.02, 2.1
_FEW_SPECTRA = 10
_MAX_NAMESAKES = 16  # a name that more spectra share names none of them
_MAX_INFERRED_CHARGE = 8
_EXTENSIONS = re.compile(
    r"(\.(gz|mzml|mzxml|mgf|ms2|dta|raw|d|wiff|pep|xml|pepxml|sqt|txt)|_(un)?calibrated)+$"
)
_NUMBER_IN_NAME = (
    r"(?i)\bscans?[=: #]+(?P<n>\d{1,15})",
    r"\.(?P<n>\d{1,15})\.\d+\.\d*(?:\.dta)?(?:\s|$)",
    r"(?i)^(?:(?:index|query|spectrum)=)?(?P<n>\d{1,15})(?:-\d+|\.0+)?$",
)


class Paired(NamedTuple):
    """An engine's candidates with their spectra, the share that matched, and by which names."""

    candidates: pa.Table
    match_rate: float
    mapping: str


class _Match(NamedTuple):
    """One way to pair a run's queries with a spectrum file, and how many precursors agree."""

    file: str
    how: str
    rows: Ints  # for each query, its row among the file's spectra, or -1
    rate: float
    exact: int


class _Queries:
    """The distinct searches of one run: a spectrum's name, with a charge and a mass."""

    def __init__(self, results: pa.Table) -> None:
        names = ("native_id", "title", "scan", "charge", "precursor_mass")
        columns = {name: results[name].combine_chunks() for name in names}
        self.stated = columns["precursor_mass"].null_count < len(results)
        masses = pc.coalesce(columns["precursor_mass"], results["peptide_mass"].combine_chunks())
        columns["precursor_mass"] = masses
        key = np.zeros(len(results), np.int64)
        for column in columns.values():
            codes = column.dictionary_encode("encode").indices.to_numpy()
            key = (
                pa.array(key << 32 | codes).dictionary_encode().indices.to_numpy().astype(np.int64)
            )
        _, first, self.of_row = np.unique(key, return_index=True, return_inverse=True)
        self.masses: Floats = masses.to_numpy()[first]
        self.charges: Ints = columns["charge"].fill_null(0).to_numpy()[first]
        self.native_ids = _tidy(columns["native_id"].take(first))
        self.titles = _tidy(columns["title"].take(first))
        self.numbers = {
            "scan number": columns["scan"].take(first),
            "number in the ID": _number_in(self.native_ids),
            "number in the title": _number_in(self.titles),
        }


class _Spectra:
    """One file's spectra, under each of the names that engines know them by."""

    def __init__(self, table: pa.Table) -> None:
        self._table = table
        self.indices: Ints = table["spectrum_index"].to_numpy()
        self.precursors: Floats = table["precursor_mz"].to_numpy()

    @functools.cached_property
    def ids(self) -> pa.Array:
        return _tidy(self._table["spectrum_id"].combine_chunks())

    @functools.cached_property
    def numbers(self) -> dict[str, pa.Array]:
        among_ms2 = np.argsort(np.argsort(self.indices))
        return {
            "scan": self._table["scan"].combine_chunks().cast(pa.int64()),
            "number in the ID": _number_in(self.ids),
            "position from 1": pa.array(self.indices + 1),
            "position from 0": pa.array(self.indices),
            "position among MS2 from 1": pa.array(among_ms2 + 1),
            "position among MS2 from 0": pa.array(among_ms2),
            # Comet numbers an MGF entry thus if it has no SCANS, whatever the digits mean.
            "digits after the title's first dot": extract(
                self.ids, r"^[^.]*\.(?P<n>\d{1,15})"
            ).cast(pa.int64()),
        }


def pair_results(
    results: pa.Table, spectra: Mapping[str, pa.Table], source: str, skipped: Counter[str]
) -> Paired:
    """Give each candidate of `read_results` its file and spectrum index.

    A run that is none of `spectra` is skipped, unless a file bears its name or no run is left.
    """
    files = {name: _Spectra(table) for name, table in spectra.items()}
    runs = results["run"].combine_chunks().dictionary_encode()
    parts, notes, failures = [], [], []
    lost: Counter[str] = Counter()
    confirmed = total = 0
    for code, run in enumerate(runs.dictionary.to_pylist()):
        listed = results.filter(pc.equal(runs.indices, code))
        queries = _Queries(listed)
        namesakes = [name for name in files if _stem(name) == _stem(run)]
        match = _best_match(queries, files, namesakes)
        if match.rate < MIN_MATCH_RATE:
            other = _best_match(queries, files, [name for name in files if name not in namesakes])
            if other.rate < MIN_MATCH_RATE and namesakes:
                raise InputError(_refusal(source, run, match, queries))
            match = other
        if match.rate < MIN_MATCH_RATE:
            failures.append((match.rate, _refusal(source, run, match, queries)))
            lost["candidates of a run whose spectra were not given"] += len(listed)
            notes.append(f"run '{_base_name(run)}' is none of the spectrum files")
            continue
        parts.append(_candidates(listed, queries, match, files[match.file]))
        lost["candidates whose spectrum was not found"] += len(listed) - len(parts[-1])
        confirmed += int(np.sum(match.rows >= 0))
        total += len(match.rows)
        notes.append(f"{match.file} by {match.how}")
    if not parts:
        raise InputError(max(failures, default=(0, f"{source}: lists no peptides"))[1])
    skipped.update(+lost)
    return Paired(pa.concat_tables(parts), confirmed / total, "; ".join(dict.fromkeys(notes)))


def _best_match(queries: _Queries, files: Mapping[str, _Spectra], names: list[str]) -> _Match:
    count = len(queries.masses)
    best = _Match("", "", np.full(count, -1), 0.0, -1)
    window = _SAME if queries.stated and count < _FEW_SPECTRA else _NEAR
    for name in names:
        for how, asked, known in _namings(queries, files[name]):
            rows, gaps = _look_up(queries, asked, known, files[name].precursors)
            rate, exact = float(np.mean(gaps <= window)), int(np.sum(gaps <= _SAME))
            match = _Match(name, how, np.where(gaps <= window, rows, -1), rate, exact)
            best = max(best, match, key=lambda each: each.rate * count + each.exact)
            if exact == count:
                return best
    return best


def _namings(queries: _Queries, spectra: _Spectra) -> Iterator[tuple[str, pa.Array, pa.Array]]:
    for how, texts in (("native ID", queries.native_ids), ("title", queries.titles)):
        if texts.null_count < len(texts):
            yield how, texts, spectra.ids
    for source, asked in queries.numbers.items():
        if asked.null_count < len(asked):
            for meaning, known in spectra.numbers.items():
                yield f"{source}, read as {meaning}", asked, known


def _look_up(
    queries: _Queries, asked: pa.Array, known: pa.Array, precursors: Floats
) -> tuple[Ints, Floats]:
    """For each query, the spectrum of its name with the nearest precursor, and the gap in m/z."""
    coded = known.dictionary_encode()
    codes = coded.indices.fill_null(-1).to_numpy()
    wanted = pc.index_in(asked, coded.dictionary).fill_null(-2).to_numpy()
    order = np.argsort(codes, kind="stable")
    starts = np.searchsorted(codes[order], wanted)
    counts = np.searchsorted(codes[order], wanted, "right") - starts
    counts[counts > _MAX_NAMESAKES] = 0
    rows, gaps = np.full(len(wanted), -1), np.full(len(wanted), np.inf)
    for step in range(counts.max(initial=0)):
        open_ = np.flatnonzero(counts > step)
        found = order[starts[open_] + step]
        masses = queries.masses[open_]
        charges = _charges(queries.charges[open_], masses, precursors[found])
        error = (precursors[found] - PROTON) * charges - masses
        isotopes = np.clip(np.round(error / ISOTOPE_STEP), -3, 3)
        # The small term lets the very same precursor win over one an isotope away.
        gap = np.abs(error - isotopes * ISOTOPE_STEP) / charges + 1e-4 * np.abs(isotopes)
        gap[np.abs(error) / charges > _NEAR] = np.inf
        nearer = gap < gaps[open_]
        rows[open_[nearer]], gaps[open_[nearer]] = found[nearer], gap[nearer]
    return rows, gaps


def _charges(stated: Ints, masses: Floats, precursors: Floats) -> Ints:
    inferred = np.round(masses / np.fmax(precursors - PROTON, 1))
    return np.where(stated > 0, stated, np.clip(inferred, 1, _MAX_INFERRED_CHARGE)).astype(np.int64)


def _candidates(listed: pa.Table, queries: _Queries, match: _Match, spectra: _Spectra) -> pa.Table:
    kept = match.rows[queries.of_row] >= 0
    listed, query = listed.filter(kept), queries.of_row[kept]
    rows = match.rows[query]
    charges = _charges(queries.charges[query], queries.masses[query], spectra.precursors[rows])
    located = [pa.repeat(match.file, len(rows)), spectra.indices[rows], charges.astype(np.int32)]
    rest = [listed[name] for name in CANDIDATE_SCHEMA.names[len(located) :]]
    return pa.table([*located, *rest], schema=CANDIDATE_SCHEMA)


def _refusal(source: str, run: str, match: _Match, queries: _Queries) -> str:
    which = f" (run '{_base_name(run)}')" if run else ""
    return (
        f"{source}{which} does not belong to {match.file or 'the spectra given'}: the match rate "
        f"is {match.rate:.1%} at best, and {MIN_MATCH_RATE:.0%} is needed. Of "
        f"{len(queries.masses):,} searched precursors, {np.sum(match.rows >= 0):,} agree in m/z "
        "with the spectrum that they name. Give the spectrum files that the engine searched"
    )


def _tidy(names: pa.Array) -> pa.Array:
    """Names without the padding or URL escapes that tools add. An empty one is null."""
    names = pc.utf8_trim_whitespace(names.cast(pa.string()))
    if pc.any(pc.match_substring(names, "%")).as_py():
        names = pa.array([name and unquote(name) for name in names.to_pylist()], pa.string())
    # X!Tandem appends the next lines of an MGF entry to its title.
    names = pc.replace_substring_regex(names, r"\s+RTINSECONDS=.*", "")
    return pc.if_else(pc.equal(names, ""), None, names)


def _number_in(names: pa.Array) -> pa.Array:
    return pc.coalesce(*(extract(names, pattern) for pattern in _NUMBER_IN_NAME)).cast(pa.int64())


def _base_name(path: str) -> str:
    return re.split(r"[/\\]", path)[-1][:200]


def _stem(path: str) -> str:
    return _EXTENSIONS.sub("", unquote(_base_name(path)).lower())

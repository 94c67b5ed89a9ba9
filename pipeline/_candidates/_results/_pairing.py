"""Find the spectrum that each candidate was listed for, and confirm it.

A sample of each run settles how: by a name that precursors confirm, by a name that fragments
confirm, or by the precursor's very m/z, which fragments must confirm too.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.kernels._arrays import (
    ISOTOPE_STEP,
    PROTON,
    Bools,
    Floats,
    Ints,
    Peptides,
    gather,
    owners,
)
from peplik.pipeline._candidates._results._confirmation import beats_chance, fragment_support
from peplik.pipeline._candidates._results._conventions import each_run
from peplik.pipeline._candidates._results._naming import (
    NAMINGS,
    SHORTENED,
    Spectra,
    base_name,
    describe_naming,
    names_in,
    run_stem,
)

MIN_MATCH_RATE = 0.8
# In m/z. Engines correct a precursor within its isolation window, so agreement is rarely closer
# than _NEAR for all. A few spectra could be that near by chance, and must agree within _SAME.
# A peptide that was isolated along with the precursor lies within _WIDE.
_SAME, _NEAR, _WIDE = 0.02, 2.1, 50.0
_COPIED = 2e-4  # how far a precursor moves when an engine writes it again
_FEW_SPECTRA = 10
_MAX_NAMESAKES = 16  # a name that more spectra share names none of them
_MAX_TIES = 100
_MAX_INFERRED_CHARGE = 8
_TESTED, _FEW_TESTED = 200, 20


class Pairing(NamedTuple):
    """How the candidates of one run find their spectra."""

    files: tuple[str, ...]
    asked: str = ""  # a key of NAMINGS; empty to go by the precursor alone
    known: str = ""
    tolerance: float = 0.0  # of m/z, when going by the precursor
    by_fragments: bool = False  # it was they that confirmed it

    def __str__(self) -> str:
        how = describe_naming(self.asked, self.known) if self.asked else "precursor m/z"
        return f"{', '.join(self.files)} by {how}{', and by fragments' * self.by_fragments}"


class Located(NamedTuple):
    """Where candidates were found. Each array has an entry for each candidate."""

    rows: Ints  # of the spectra, or -1
    charges: Ints
    is_selected: Bools  # the engine searched the spectrum's own precursor, not another near it


class _Match(NamedTuple):
    """One naming, tried on a run's queries."""

    pairing: Pairing
    rows: Ints  # for each query, its row among the spectra, or -1
    gaps: Floats  # in m/z, less isotope errors
    distances: Floats  # in m/z
    agreeing: int
    exact: int

    @property
    def rate(self) -> float:
        return self.agreeing / len(self.rows)


class _Queries:
    """The distinct searches among some candidates: a spectrum's name, a charge and a mass."""

    def __init__(self, results: pa.Table, names: Sequence[pa.Array]) -> None:
        self.stated = results["precursor_mass"].null_count < len(results)
        masses = pc.coalesce(results["precursor_mass"], results["peptide_mass"]).combine_chunks()
        charges = results["charge"].combine_chunks().fill_null(0)
        self.of_row = _codes([*names, charges, masses])
        self.first: Ints = np.unique(self.of_row, return_index=True)[1]
        self.masses: Floats = masses.to_numpy()[self.first]
        self.charges: Ints = charges.to_numpy()[self.first]


class _Run:
    """A sample of one run's candidates, and the ways to pair them."""

    def __init__(self, results: pa.Table, peptides: Peptides, fragment_tol: float) -> None:
        self.results, self._peptides, self._fragment_tol = results, peptides, fragment_tol
        names = {asked: names_in(results, asked) for asked in NAMINGS}
        names = {asked: each for asked, each in names.items() if each.null_count < len(each)}
        numbers = [each for each in names.values() if pa.types.is_integer(each.type)]
        self.queries = _Queries(results, numbers or list(names.values()))
        self.is_small = len(self.queries.masses) < _FEW_SPECTRA
        self.names = {
            asked: each.take(self.queries.first)
            for asked, each in names.items()
            if not (self.is_small and asked in SHORTENED)  # One of so many would fit by chance.
        }

    def matches(self, spectra: Spectra) -> Iterator[_Match]:
        queries = self.queries
        few = queries.stated and self.is_small
        for asked, names in self.names.items():
            for known in NAMINGS[asked]:
                rows, gaps, distances = _look_up(queries, names, spectra, known)
                agree = (distances <= _NEAR) & (gaps <= (_SAME if few else _NEAR))
                pairing = Pairing(tuple(spectra.files), asked, known)
                exact = int(np.sum(agree & (gaps <= _SAME)))
                yield _Match(pairing, rows, gaps, distances, int(agree.sum()), exact)
                if exact == len(rows):
                    return

    def by_precursors(self, files: Sequence[Spectra]) -> Pairing | None:
        best = None
        for match in (match for spectra in files for match in self.matches(spectra)):
            if best is None or match.agreeing + match.exact > best.agreeing + best.exact:
                best = match
            if match.exact == len(match.rows):
                break
        return best.pairing if best and best.rate >= MIN_MATCH_RATE else None

    def by_fragments(self, files: Sequence[Spectra]) -> Pairing | None:
        """For peptides that were isolated beside the precursor, as in a wide window."""
        best, most = None, 0.0
        for spectra, match in ((each, match) for each in files for match in self.matches(each)):
            within = match.distances <= _WIDE
            if within.mean() >= MIN_MATCH_RATE:
                starts = np.where(within, match.rows, -1)[self.queries.of_row]
                everything = np.arange(len(spectra.indices))
                own, others = self._support(spectra, everything, starts, starts + (starts >= 0))
                if beats_chance(own, others) and own.sum() > most:
                    best, most = match.pairing._replace(by_fragments=True), own.sum()
        return best

    def by_mass(self, spectra: Spectra) -> Pairing | None:
        """For spectra whose names were lost or changed."""
        masses, queries = self.queries.masses, self.queries
        if not queries.stated:
            return None
        rounding = max(
            (
                0.6 * unit
                for unit in (0.01, 0.001)
                if np.allclose(masses / unit, np.round(masses / unit), 0, 0.01)
            ),
            default=0.0,
        )
        pairing = Pairing(tuple(spectra.files), tolerance=_COPIED + rounding, by_fragments=True)
        order, starts, stops = _same_precursor(queries, spectra, pairing.tolerance)
        rate = np.mean(stops > starts)
        if rate < MIN_MATCH_RATE:
            return None
        own, others = self._support(spectra, order, starts[queries.of_row], stops[queries.of_row])
        # Too few for the sign test must all be found.
        few = len(own) < _FEW_TESTED and rate == 1 and own.sum() > others.sum()
        return pairing if few or beats_chance(own, others) else None

    def _support(
        self, spectra: Spectra, order: Ints, starts: Ints, stops: Ints
    ) -> tuple[Floats, Floats]:
        """The engine's best hits in their spans of `order`, and in those of hits of like mass."""
        table = self.results.append_column("row", pa.array(np.arange(len(starts))))
        table = table.filter(pa.array(stops > starts))
        table = table.sort_by([("engine_rank", "ascending"), ("engine_evidence", "descending")])
        rows = table["row"].to_numpy()
        for key in (starts, self.results["peptide"].to_numpy()):  # independent trials
            rows = rows[np.sort(np.unique(key[rows], return_index=True)[1])]
        rows = rows[:_TESTED]
        rows = rows[np.argsort(self.results["peptide_mass"].to_numpy()[rows], kind="stable")]
        peptides = self._peptides.take(self.results["peptide"].to_numpy()[rows])
        best = []
        for spans in (rows, np.roll(rows, 1 + len(rows) // 50)):
            offsets, _, support = _in_spans(
                peptides, spectra, order, starts[spans], stops[spans], self._fragment_tol
            )
            best.append(np.maximum.reduceat(support, offsets[:-1]))
        return best[0], best[1]


def find_pairings(
    sample: pa.Table,
    peptides: Peptides,
    files: Mapping[str, Sequence[Path]],
    source: str,
    fragment_tol: float,
) -> dict[str, Pairing]:
    """How to pair each run of a results file, given its `Listed` sample and the files' chunks.

    A run that is none of `files` is left out, unless a file bears its name or no run is left.
    """
    spectra = {name: Spectra({name: stems}) for name, stems in files.items()}
    stems = {name: run_stem(name) for name in files}
    runs = {
        name: _Run(sample.take(rows), peptides, fragment_tol) for name, rows in each_run(sample)
    }
    namesakes = {run: [name for name in files if stems[name] == run_stem(run)] for run in runs}
    found: dict[str, Pairing] = {}
    for name, run in runs.items():
        others = [each for each in files if each not in namesakes[name]]
        if run.is_small and any(namesakes.values()) and len(runs) > 1:
            others = []  # Names are kept, and among many files a few precursors agree by chance.
        for names in (namesakes[name], others):
            if name not in found and (pairing := run.by_precursors([spectra[n] for n in names])):
                found[name] = pairing

    refusals = []
    for name in sorted(runs.keys() - found.keys(), key=lambda each: (not namesakes[each], each)):
        taken = {file for pairing in found.values() for file in pairing.files}
        run, free = runs[name], namesakes[name] or [each for each in files if each not in taken]
        tried = [spectra[each] for each in free]
        pairing = run.by_fragments(tried)
        together = [Spectra({each: files[each] for each in free})] if len(free) > 1 else []
        for known in together + tried if len(runs) == 1 or namesakes[name] else tried:
            pairing = pairing or run.by_mass(known)
        if pairing:
            found[name] = pairing
        elif namesakes[name]:
            raise InputError(_refusal(source, name, run, tried)[1])
        elif not found:
            refusals.append(_refusal(source, name, run, tried))
    if not found:
        raise InputError(max(refusals)[1])
    return found


def locate(
    results: pa.Table, peptides: Peptides, pairing: Pairing, spectra: Spectra, fragment_tol: float
) -> Located:
    """Pair some `Listed` candidates of one run. `spectra` are those of `pairing.files`."""
    if pairing.asked:
        names = names_in(results, pairing.asked)
        queries = _Queries(results, [names])
        rows, _, distances = _look_up(queries, names.take(queries.first), spectra, pairing.known)
        rows = np.where(distances <= _WIDE, rows, -1)[queries.of_row]
        is_selected = (distances <= _NEAR)[queries.of_row]
    else:
        queries = _Queries(results, [])
        order, *bounds = _same_precursor(queries, spectra, pairing.tolerance)
        starts, stops = (each[queries.of_row] for each in bounds)
        rows = np.where(stops > starts, order[np.minimum(starts, len(order) - 1)], -1)
        is_selected = rows >= 0
        if len(tied := np.flatnonzero(stops - starts > 1)):
            listed = peptides.take(results["peptide"].to_numpy()[tied])
            spans = _in_spans(listed, spectra, order, starts[tied], stops[tied], fragment_tol)
            rows[tied] = _shared_out(results.take(tied), *spans)
    charges, masses = queries.charges[queries.of_row], queries.masses[queries.of_row]
    return Located(rows, _charges(charges, masses, spectra.precursors[rows]), is_selected)


def _look_up(
    queries: _Queries, asked: pa.Array, spectra: Spectra, known: str
) -> tuple[Ints, Floats, Floats]:
    """For each query, the spectrum of its name with the nearest precursor, as in `_Match`."""
    coded, precursors = spectra.named_by(known).dictionary_encode(), spectra.precursors
    codes = coded.indices.fill_null(-1).to_numpy()
    wanted = pc.index_in(asked, coded.dictionary).fill_null(-2).to_numpy()
    order = np.argsort(codes, kind="stable")
    starts = np.searchsorted(codes[order], wanted)
    counts = np.searchsorted(codes[order], wanted, "right") - starts
    counts[counts > _MAX_NAMESAKES] = 0
    rows, gaps, distances = np.full(len(wanted), -1), *np.full((2, len(wanted)), np.inf)
    for step in range(counts.max(initial=0)):
        open_ = np.flatnonzero(counts > step)
        found = order[starts[open_] + step]
        masses = queries.masses[open_]
        charges = _charges(queries.charges[open_], masses, precursors[found])
        error = (precursors[found] - PROTON) * charges - masses
        distance = np.abs(error) / charges
        isotopes = np.clip(np.round(error / ISOTOPE_STEP), -3, 3)
        # The small term lets the very same precursor win over one an isotope away.
        gap = np.abs(error - isotopes * ISOTOPE_STEP) / charges + 1e-4 * np.abs(isotopes)
        gap = np.where(distance > _NEAR, distance, gap)
        nearer = gap < gaps[open_]
        for best, values in ((rows, found), (gaps, gap), (distances, distance)):
            best[open_[nearer]] = values[nearer]
    return rows, gaps, distances


def _same_precursor(
    queries: _Queries, spectra: Spectra, tolerance: float
) -> tuple[Ints, Ints, Ints]:
    """The spectra in order of m/z, and each query's span of them."""
    order = np.argsort(spectra.precursors, kind="stable")
    precursors = spectra.precursors[order]
    starts, stops = np.zeros((2, len(queries.masses)), np.int64)
    for guess in (2, 3, 1, *range(4, _MAX_INFERRED_CHARGE + 1)):
        open_ = np.flatnonzero(stops == starts)
        charges = np.where(queries.charges > 0, queries.charges, guess)[open_]
        mz = queries.masses[open_] / charges + PROTON
        starts[open_], stops[open_] = np.searchsorted(precursors, [mz - tolerance, mz + tolerance])
    return order, starts, np.where(stops - starts > _MAX_TIES, starts, stops)


def _in_spans(
    peptides: Peptides, spectra: Spectra, order: Ints, starts: Ints, stops: Ints, tolerance: float
) -> tuple[Ints, Ints, Floats]:
    """Each peptide against every spectrum of its span: the offsets, the spectra, the support."""
    offsets, places = gather(np.stack([starts, stops], axis=1).ravel(), 2 * np.arange(len(starts)))
    rows = order[places]
    return offsets, rows, fragment_support(peptides, owners(offsets), spectra, rows, tolerance)


def _charges(stated: Ints, masses: Floats, precursors: Floats) -> Ints:
    inferred = np.round(masses / np.fmax(precursors - PROTON, 1))
    return np.where(stated > 0, stated, np.clip(inferred, 1, _MAX_INFERRED_CHARGE)).astype(np.int64)


def _codes(columns: Sequence[pa.Array | pa.ChunkedArray]) -> Ints:
    """A number for each distinct row of `columns`, from 0."""
    key = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes = pc.index_in(column, pc.unique(column)).to_numpy()
        key = pa.array(key << 32 | codes).dictionary_encode().indices.to_numpy().astype(np.int64)
    return key


def _shared_out(results: pa.Table, offsets: Ints, rows: Ints, support: Floats) -> Ints:
    """Give candidates the spectra of one precursor, the best supported first.

    An engine lists a peptide once for a spectrum, and fills each rank once. A candidate that
    finds no such place left goes where it is best supported.
    """
    owner = owners(offsets)
    chosen = rows[np.lexsort((-support, owner))[offsets[:-1]]]
    ranks, peptides = (
        _codes([results[name], results["charge"]]).tolist()
        for name in ("engine_rank", "peptidoform")
    )
    placed: set[int] = set()
    filled: set[tuple[str, int, int]] = set()
    order = np.argsort(-support, kind="stable")
    for candidate, row in zip(owner[order].tolist(), rows[order].tolist(), strict=True):
        claims = {("rank", ranks[candidate], row), ("peptide", peptides[candidate], row)}
        if candidate not in placed and filled.isdisjoint(claims):
            placed.add(candidate)
            filled |= claims
            chosen[candidate] = row
    return chosen


def _refusal(source: str, name: str, run: _Run, files: Sequence[Spectra]) -> tuple[float, str]:
    """The best match rate, and the message that says why it is not enough."""
    matches = [match for spectra in files for match in run.matches(spectra)]
    best = max(matches, key=lambda each: each.agreeing + each.exact, default=None)
    count, rate = len(run.queries.masses), best.rate if best else 0.0
    file = best.pairing.files[0] if best and rate else ", ".join(each.files[0] for each in files)
    start = f"{source} (run '{base_name(name)}')" if name else source
    rates = f"the match rate is {rate:.1%} at best, and {MIN_MATCH_RATE:.0%} is needed"
    precursors = (
        "its precursors are not that file's" if run.queries.stated else "it gives no precursors"
    )
    scans = run.names.get("scan number")
    found = int(np.sum(best.rows >= 0)) if best else 0
    if best is None:
        cause = f"It gives its spectra no number or title, and {precursors}"
    elif count > 1 and scans is not None and len(pc.unique(scans)) == 1:
        cause = (
            f"Every scan number (ScanNr) in it is the same, {scans[0]}, and {precursors}. "
            "Search a file that has scan numbers, such as mzML"
        )
    elif best.agreeing >= MIN_MATCH_RATE * found and best.exact >= min(3, count):
        cause = (
            f"The spectra that are there agree, but {1 - found / count:.0%} of those that it names "
            "are missing or were skipped, so that file holds only a part of the run"
        )
    elif not any((match.rows >= 0).any() for match in matches):
        named = next(iter(run.names.values())).drop_null()[0]
        cause = f"No spectrum there has a number or title that it gives, such as '{named}'"[:300]
    else:
        return rate, (
            f"{start} does not belong to {file}: {rates}. Of {count:,} precursors tried, "
            f"{best.agreeing:,} agree in m/z with the spectrum that they name, and the fragments "
            "confirm no pairing. Give the spectrum files that the engine searched"
        )
    return rate, f"{start} cannot be paired with {file}: {rates}. {cause}"

"""pepXML, in which a modified residue or terminus is given by its whole mass."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._chemistry import C_TERM, N_TERM, modification_near
from peplik.conf._errors import InputError
from peplik.kernels._arrays import Floats, Ints, offsets_of
from peplik.kernels._tags import END, NAME, START, name_code
from peplik.pipeline._candidates._results._engine_results import (
    Declared,
    EngineResults,
    numbers,
    results_table,
)
from peplik.pipeline._candidates._results._fixed import AVERAGE_MASSES, FixedMod
from peplik.pipeline._candidates._results._notation import BASE_MASSES, snap
from peplik.pipeline._candidates._results._scores import preference
from peplik.pipeline._candidates._results._xml_columns import Tags, read_tags

_TERMINI = {"n": N_TERM, "c": C_TERM}
_MAX_DECLARED = 12  # at one site
_RUN = re.compile(
    rb"<(?:[\w.-]+:)?msms_run_summary(?:\s+[^\s=]+\s*=\s*(?:\"[^\"<]*\"|'[^'<]*'))*\s*/?>"
)
_HIT = "search_hit"


class _Search:
    """What a run and its search summary declare."""

    def __init__(self, run: str | None = None) -> None:
        self.run = run
        self.engine = "pepXML"
        self.decoy_prefix = ""
        self._fixed: list[FixedMod] = []
        self._of_protein_ends: list[FixedMod] = []
        self._average = False
        self._masses: dict[str, list[float]] = defaultdict(list)

    def read(self, path: Path, tags: Tags, which: int) -> None:
        """From a stretch's search summary of this number."""

        def children(name: str) -> Ints:
            found, owner = tags.inside(name, "search_summary")
            return np.compress(owner == which, found)

        def rows(places: Ints, *names: str) -> Iterator[Any]:
            columns = (each.fill_null("").to_pylist() for each in tags.attributes(places, *names))
            return zip(*columns, strict=True)

        summary = tags.named("search_summary")[which : which + 1]
        ((engine, version, scale),) = rows(
            summary, "search_engine", "search_engine_version", "precursor_mass_type"
        )
        # MSFragger calls itself X! Tandem, for the sake of older tools.
        self.engine = "MSFragger" if "MSFragger" in version else engine or self.engine
        self._average = scale == "average"
        self.decoy_prefix = dict(rows(children("parameter"), "name", "value")).get(
            "decoy_prefix", ""
        )
        mods = np.union1d(children("aminoacid_modification"), children("terminal_modification"))
        names = ("aminoacid", "terminus", "variable", "peptide_terminus", "protein_terminus")
        for place, (residue, terminus, variable, of_peptide, of_protein) in enumerate(
            rows(mods, *names)
        ):
            site = residue or _TERMINI.get(terminus.lower(), "")
            if site not in BASE_MASSES:
                continue
            mass = float(_needed(path, tags, mods[place : place + 1], "massdiff")[0])
            self._masses[site].append(mass)
            if variable == "N":
                # `protein_terminus` is Y or N for a terminus, and n or c for a residue.
                end = _TERMINI.get(of_peptide.lower() or of_protein, "")
                kind = self._fixed if of_protein in ("N", "") else self._of_protein_ends
                kind.append(FixedMod(site, snap(f"{mass:f}", site), end))

    @property
    def declared(self) -> Declared:
        unwritten = tuple((mod,) for mod in self._of_protein_ends)
        return Declared(("neutral",), tuple(self._fixed), unwritten=unwritten)

    def tag(self, site: str, whole: float) -> str:
        """The modification, or several, that give `site` this whole mass."""
        if site not in BASE_MASSES:
            return ", modified at no residue,"  # which nothing will parse
        tags = "".join(f"[{mass:+f}]" for mass in self._split(site, whole))
        return tags and {N_TERM: "n", C_TERM: "c"}.get(site, "") + tags

    def _split(self, site: str, whole: float) -> tuple[float, ...]:
        if not whole:  # some writers mark an unmodified terminus with 0
            return ()
        deltas = [whole - masses.get(site, 0) for masses in (BASE_MASSES, AVERAGE_MASSES)]
        declared = list(dict.fromkeys(self._masses[site]))[:_MAX_DECLARED]
        sums = [each for size in range(4) for each in itertools.combinations(declared, size)]
        for delta in deltas:
            nearest = min(sums, key=lambda masses: abs(sum(masses) - delta))
            if abs(sum(nearest) - delta) < 0.006:
                return nearest
        average = self._average and not modification_near(deltas[0], site, 0.006)
        return (round(deltas[average], 4),)


def read_pepxml(path: Path) -> Iterator[EngineResults]:
    search = _Search()
    declared = search.declared
    for tags in read_tags(path, ("search_summary", "spectrum_query")):
        summaries, runs = tags.named("search_summary").tolist(), _run_tags(tags)
        for start, stop in itertools.pairwise([-1, *sorted(summaries + runs), len(tags.text)]):
            if start in runs:
                search = _Search(tags.attributes(np.array([start]), "base_name")[0][0].as_py())
            elif start >= 0:
                search = _Search(search.run)
                search.read(path, tags, summaries.index(start))
                declared = declared.merged(search.declared)
            first, last = np.searchsorted(tags.rows[:, START], [start, stop])
            own = tags._replace(rows=tags.rows[first:last])
            if len(own.inside(_HIT, "spectrum_query")[0]):
                yield EngineResults(_hits(path, own, search), declared)


def _run_tags(tags: Tags) -> list[int]:
    """Runs are too large to be records, so they are sought in the text between the records."""
    records = np.isin(tags.rows[:, NAME], [*map(name_code, ("search_summary", "spectrum_query"))])
    starts, stops = np.append(0, tags.rows[records, END]), tags.rows[records, START]
    stops = np.append(stops, len(tags.text))
    wide = stops - starts > len("</spectrum_query><msms_run_summary")
    wide[[0, -1]] = True
    gaps = zip(starts[wide].tolist(), stops[wide].tolist(), strict=True)
    return [found.start() for gap in gaps for found in _RUN.finditer(tags.text.data, *gap)]


def _hits(path: Path, tags: Tags, search: _Search) -> pa.Table:
    hits, query = tags.named(_HIT), tags.inside(_HIT, "spectrum_query")[1]
    if len(hits) != len(query):
        raise InputError(f"{path}, line {tags.lines(hits)[0]}: a hit lies outside any query")
    native_id, other_id, title, scan, charge, observed = (
        column.take(query)
        for column in tags.attributes(
            tags.named("spectrum_query"),
            *("spectrumNativeID", "native_id", "spectrum", "start_scan"),
            *("assumed_charge", "precursor_neutral_mass"),
        )
    )
    sequences, calculated, rank = tags.attributes(
        hits, "peptide", "calc_neutral_pep_mass", "hit_rank"
    )
    others, owner = tags.inside("alternative_protein", _HIT)
    proteins = tags.attributes(np.union1d(hits, others), "protein")[0].fill_null("")
    offsets = offsets_of(1 + np.bincount(owner, minlength=len(hits)))
    is_decoy = None
    if search.decoy_prefix:
        marked = pc.starts_with(proteins, search.decoy_prefix).to_numpy(zero_copy_only=False)
        all_marked = np.logical_and.reduceat(marked, offsets[:-1])
        is_decoy = pa.array(all_marked, mask=~all_marked)
    score_name, score = _main_scores(tags, len(hits))
    columns = {
        "line": pa.array(tags.lines(hits)),
        "run": search.run,
        "native_id": pc.coalesce(native_id, other_id),
        "title": title,
        "scan": scan,
        "charge": charge,
        "observed": observed,
        "calculated": calculated,
        "peptide": _modified(path, tags, sequences.fill_null(""), search),
        "proteins": pa.ListArray.from_arrays(offsets, proteins),
        "is_decoy": is_decoy,
        "engine": search.engine,
        "score_name": score_name,
        "score": score,
        "rank": rank,
    }
    return results_table(path, columns)


def _main_scores(tags: Tags, count: int) -> tuple[pa.Array, pa.Array]:
    scores, hit = tags.inside("search_score", _HIT)
    names, values = tags.attributes(scores, "name", "value")
    coded = names.fill_null("").dictionary_encode()
    places = np.array([preference(name) for name in coded.dictionary.to_pylist()], np.float64)
    places = places[coded.indices.to_numpy()]
    best, chosen = np.full(count, np.inf), np.full(count, -1)
    np.minimum.at(best, hit, places)
    rows = np.flatnonzero((places == best[hit]) & np.isfinite(places))[::-1]
    chosen[hit[rows]] = rows
    taken = pa.array(chosen, mask=chosen < 0)
    return names.take(taken), values.take(taken)


def _modified(path: Path, tags: Tags, sequences: pa.Array, search: _Search) -> pa.Array:
    """The sequences with a tag after each modified position."""
    lengths = pc.binary_length(sequences).to_numpy()
    offsets, letters = offsets_of(lengths), _bytes_of(sequences)
    mods, hit = tags.inside("mod_aminoacid_mass", _HIT)
    position = np.round(_needed(path, tags, mods, "position")).astype(np.int64)
    is_residue = (position > 0) & (position <= lengths[hit])
    # A tag must not land inside a character.
    is_residue &= pc.string_is_ascii(sequences).to_numpy(zero_copy_only=False)[hit]
    position *= is_residue
    site = np.append(letters, 0)[offsets[hit] + position - 1] * is_residue
    found = [(hit, position, site, _needed(path, tags, mods, "mass"))]
    infos, owner = tags.inside("modification_info", _HIT)
    for end, name in ((N_TERM, "mod_nterm_mass"), (C_TERM, "mod_cterm_mass")):
        given = np.asarray(pc.binary_length(tags.attributes(infos, name)[0]).fill_null(0)) > 0
        own, masses = owner[given], _needed(path, tags, infos[given], name)
        found.append((own, lengths[own] * (end == C_TERM), np.full(len(own), ord(end)), masses))
    hit, position, site, mass = map(np.concatenate, zip(*found, strict=True))

    # The order is stable, so a C-terminal tag stays after those of the last residue.
    order = np.lexsort((position, hit))
    kinds, kind = np.unique((site + 1j * mass)[order], return_inverse=True)
    words = [search.tag(chr(int(each.real)), float(each.imag)) for each in kinds]
    inserted = pa.array(words, pa.string()).take(kind)
    sizes = pc.binary_length(inserted).to_numpy()
    text = np.insert(
        letters, np.repeat((offsets[hit] + position)[order], sizes), _bytes_of(inserted)
    )
    offsets = offsets_of(lengths + np.bincount(hit[order], sizes, len(lengths)).astype(np.int64))
    return pa.StringArray.from_buffers(
        len(lengths), *map(pa.py_buffer, (offsets.astype(np.int32), text))
    )


def _bytes_of(strings: pa.Array) -> Any:
    joined = pc.binary_join(pa.ListArray.from_arrays([0, len(strings)], strings), "")
    return np.frombuffer(joined[0].as_buffer(), np.uint8)


def _needed(path: Path, tags: Tags, places: Ints, name: str) -> Floats:
    """An attribute that must be a number."""
    texts, lines = tags.attributes(places, name)[0], tags.lines(places)
    values = numbers(path, texts, pa.array(lines), name).to_numpy(zero_copy_only=False)
    if (wrong := ~(np.abs(values) < 1e9)).any():
        row = int(np.argmax(wrong))
        shown = (texts[row].as_py() or "")[:60]
        raise InputError(f"{path}, line {lines[row]}: '{name}' is not a usable number: '{shown}'")
    return np.asarray(values, np.float64)

"""Stage: other engines' results as a source of candidates. No task holds more than a batch."""

import dataclasses
import functools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._chemistry import C_TERM, N_TERM
from peplik.conf._errors import InputError
from peplik.conf._presets import Plan, resolve
from peplik.conf._remarks import Remarks
from peplik.conf._settings import Settings
from peplik.jobs._runtime import Workers, remember
from peplik.jobs._stages._candidate_source import CandidateSource
from peplik.jobs._stages._engine_remarks import remark_on_file, unrated_files
from peplik.jobs._stages._inputs import Input
from peplik.jobs._stages._partitions import SECONDS_TO_SCORE
from peplik.jobs._stages._reading import RunSpectra
from peplik.kernels._arrays import ISOTOPE_STEP, PROTON
from peplik.pipeline._candidates import (
    Conventions,
    Declared,
    EngineCandidates,
    FixedMod,
    Habits,
    Pairing,
    Piece,
    candidates_path,
    cut_results,
    find_pairings,
    interpret,
    merge_stretch,
    paired_candidates,
    read_piece,
    rows_by_run,
    sample_of,
    settle,
    store_candidates,
)
from peplik.pipeline._io import load_table, save_table
from peplik.pipeline._spectra import chunk_table

_GAPS_OF_STRETCH, _GAPS_IN_ALL = 2000, 100_000
_ACCURATE_PPM = 110.0
_MIN_FRAGMENT_TOL = 0.05  # for pairing, which comes before any recalibration

_Files = Mapping[str, Sequence[Path]]  # the stems of each spectrum file's chunks


class _Settled(NamedTuple):
    """What a sample has shown of one results file."""

    number: int
    conventions: Conventions
    pairings: dict[str, Pairing]
    habits: Habits
    notes: list[str]

    @property
    def files(self) -> frozenset[str]:
        return frozenset(name for pairing in self.pairings.values() for name in pairing.files)


def open_engine_results(
    results: Sequence[Input],
    spectra: RunSpectra,
    asked: Settings,
    plan: Plan,
    folder: Path,
    workers: Workers,
    remarks: Remarks,
) -> CandidateSource:
    found = remember(
        folder / "engine-results.json", partial(_store, results, spectra, plan, folder, workers)
    )
    skipped = _total(each["skipped"] for each in found["results"])
    for result, each in zip(results, found["results"], strict=True):
        remark_on_file(result.name, each, remarks)
    withheld, unrated = unrated_files(found["files"], remarks)
    per_spectrum = sum(each["candidates"] for each in found["files"].values()) / spectra.size
    window = dataclasses.replace(
        plan.settings,
        precursor_tol=asked.precursor_tol or found["window"][0],
        isotope_errors=asked.isotope_errors or tuple(found["window"][1]),
    )
    plan = dataclasses.replace(
        resolve(window, plan.preset), method=plan.method, shortlist=math.ceil(per_spectrum)
    )
    return CandidateSource(
        EngineCandidates(),
        plan,
        lambda masses: np.full(len(masses), (per_spectrum + 5) * SECONDS_TO_SCORE),
        skipped,
        withheld,
        unrated,
    )


def _store(
    results: Sequence[Input], spectra: RunSpectra, plan: Plan, folder: Path, workers: Workers
) -> dict[str, Any]:
    """Put each chunk's candidates beside it, and say what was seen on the way."""
    files: dict[str, list[Path]] = {name: [] for name in spectra.files}
    stretches = defaultdict(list)
    for chunk in spectra.chunks:
        files[spectra.files[chunk.file]].append(chunk.stem)
        stretches[spectra.files[chunk.file], chunk.stretch].append(chunk.stem)
    fragment_tol = max(plan.fragment_tol.at(1000.0), _MIN_FRAGMENT_TOL)

    batches = _read_all(results, folder, workers)
    task = partial(_settle, files, _fixed_hints(plan), fragment_tol, folder)
    items = zip(range(len(results)), results, batches, strict=True)
    settled = _with_shared_habits(workers.map(task, items, "Sampling results"))
    todo = [
        (each, folder / batch["name"])
        for each, own in zip(settled, batches, strict=True)
        for batch in own
        if not each.pairings.keys().isdisjoint(batch["runs"])
    ]
    paired = workers.map(partial(_pair, files, fragment_tol), todo, "Pairing results")

    parts = defaultdict(list)
    for each in paired:
        for name, part in each["parts"].items():
            parts[name].append(folder / part)
    sample = min(_GAPS_OF_STRETCH, math.ceil(_GAPS_IN_ALL / len(stretches)))
    to_merge = [(name, stems) for (name, _), stems in stretches.items()]
    merged = workers.map(partial(_merge, dict(parts), sample), to_merge, "Merging results")

    by_file = defaultdict(list)
    for (name, _), each in zip(to_merge, merged, strict=True):
        by_file[name].append(each)
    return {
        "results": [
            _describe_results(each, read, [p for p in paired if p["source"] == each.number])
            for each, read in zip(settled, batches, strict=True)
        ],
        "files": {name: _describe_spectra(own) for name, own in by_file.items()},
        "window": _searched_window(merged),
    }


def _read_all(results: Sequence[Input], folder: Path, workers: Workers) -> list[list[Any]]:
    """For each file, what is known of each of its stored batches."""
    paths = [each.path for each in results]
    pieces = workers.map(partial(_cut, folder), enumerate(paths), "Cutting results")
    items = [
        (number, paths[number], place, piece)
        for number, own in enumerate(pieces)
        for place, piece in enumerate(own)
    ]
    batches: list[list[Any]] = [[] for _ in paths]
    read = workers.map(partial(_read, folder), items, "Reading results")
    for (number, *_), own in zip(items, read, strict=True):
        batches[number] += own
    for path, own in zip(paths, batches, strict=True):
        if not any(each["runs"] for each in own):
            reasons = _total(each["skipped"] for each in own)
            cause = f" that can be used, only {' and '.join(reasons)}" if reasons else ""
            raise InputError(f"{path}: lists no peptides{cause}")
    return batches


def _cut(folder: Path, item: tuple[int, Path]) -> list[Piece]:
    number, path = item

    def cut() -> list[tuple[str, int]]:
        pieces = cut_results(path, folder / f"results-{number}")
        return [(piece.path.name * (piece.path != path), piece.line_offset) for piece in pieces]

    stored = remember(folder / f"results-{number}.pieces", cut)
    return [Piece(folder / name if name else path, offset) for name, offset in stored]


def _read(folder: Path, item: tuple[int, Path, int, Piece]) -> list[Any]:
    number, path, place, piece = item

    def read() -> list[dict[str, Any]]:
        batches: list[dict[str, Any]] = []
        for table, declared, skipped in read_piece(path, piece):
            name = f"results-{number}-{place}-{len(batches)}.arrow"
            save_table(folder / name, table)
            runs = rows_by_run(table)
            batches.append({"name": name, "runs": runs, "declared": declared, "skipped": skipped})
        return batches

    stored = remember(folder / f"results-{number}-{place}.json", read)
    if piece.path != path:
        piece.path.unlink(missing_ok=True)
    return stored


def _settle(
    files: _Files,
    hints: Sequence[Sequence[FixedMod]],
    fragment_tol: float,
    folder: Path,
    item: tuple[int, Input, list[Any]],
) -> _Settled:
    number, result, batches = item
    paths = [folder / each["name"] for each in batches if each["runs"]]
    sample = sample_of(map(load_table, paths), _total(each["runs"] for each in batches))
    declared = (Declared.from_json(each["declared"]) for each in batches)
    conventions, listed, notes = settle(
        result.path, sample, functools.reduce(Declared.merged, declared), hints
    )
    pairings = find_pairings(listed.table, listed.peptides, files, result.name, fragment_tol)
    return _Settled(number, conventions, pairings, Habits.of(listed.peptides), notes)


def _with_shared_habits(settled: Sequence[_Settled]) -> list[_Settled]:
    """Targets and decoys may come in separate files, and must still be described alike."""
    alike = defaultdict(list)
    for each in settled:
        alike[each.files].append(each.habits)
    shared = {files: Habits._make(map(sum, zip(*own, strict=True))) for files, own in alike.items()}
    return [each._replace(habits=shared[each.files]) for each in settled]


def _pair(files: _Files, fragment_tol: float, item: tuple[_Settled, Path]) -> Any:
    settled, batch = item

    def pair() -> dict[str, Any]:
        table = load_table(batch)
        is_given = pc.is_in(table["run"].fill_null(""), pa.array(list(settled.pairings)))
        listed = interpret(table.filter(is_given), settled.conventions)
        tables, lost = paired_candidates(
            listed, settled.number, settled.pairings, settled.habits, files, fragment_tol
        )
        parts = {name: f"{batch.stem}-{place}.paired" for place, name in enumerate(tables)}
        for name, table in tables.items():
            store_candidates(batch.with_name(parts[name]), table)
        selected = sum(int(table["is_selected"].to_numpy().sum()) for table in tables.values())
        counts = {"paired": sum(map(len, tables.values())), "selected": selected, **listed.decoys}
        return {
            "source": settled.number,
            "parts": parts,
            "counts": {**counts, "unusable": listed.skipped.total()},
            "skipped": listed.skipped + lost,
            "example": listed.example,
        }

    return remember(batch.with_suffix(".counts"), pair)


def _merge(parts: Mapping[str, Sequence[Path]], sample: int, item: tuple[str, list[Path]]) -> Any:
    """Store the candidates of one stretch of a spectrum file beside each of its chunks."""
    name, stems = item

    def merge() -> dict[str, Any]:
        known = pa.concat_tables(map(chunk_table, stems))
        known = known.select(["spectrum_index", "precursor_mz"]).sort_by("spectrum_index")
        indices, precursors = (column.to_numpy() for column in known.columns)
        tally = Counter[tuple[str, str]]()
        table = merge_stretch(parts.get(name, ()), indices[0], indices[-1], tally)
        for stem in stems:
            save_table(candidates_path(stem), table)
        some = table.take(np.arange(0, len(table), len(table) // sample + 1))
        mz = precursors[np.searchsorted(indices, some["spectrum_index"].to_numpy())]
        masses = some["peptide_mass"].to_numpy()
        return {
            "candidates": len(table),
            "listed": len(np.unique(table["spectrum_index"].to_numpy())),
            "spectra": len(known),
            "tally": [(*key, count) for key, count in tally.items()],
            "gaps": ((mz - PROTON) * some["charge"].to_numpy() - masses).tolist(),
            "masses": masses.tolist(),
            "selected": some["is_selected"].to_pylist(),
        }

    return remember(stems[0].with_suffix(".merged-stretch"), merge)


def _fixed_hints(plan: Plan) -> list[list[FixedMod]]:
    """The fixed modifications of every peptide, and then each that is of a protein's end."""
    hints: list[list[FixedMod]] = [[]]
    for rule in plan.fixed:
        end = {"": "", "N-term": N_TERM, "C-term": C_TERM}[rule.terminus.removeprefix("Protein ")]
        mods = [FixedMod(site, rule.mass, end) for site in rule.residues]
        if rule.terminus.startswith("Protein"):
            hints.append([])
        hints[-1 if rule.terminus.startswith("Protein") else 0] += mods or [
            FixedMod(end, rule.mass)
        ]
    return hints


def _describe_results(settled: _Settled, read: Sequence[Any], paired: Sequence[Any]) -> Any:
    runs = _total(each["runs"] for each in read)
    others = {run: runs.pop(run) for run in list(runs) if run not in settled.pairings}
    not_given = {"candidates of a run whose spectra were not given": sum(others.values())}
    return {
        "notes": settled.notes,
        "pairings": list(dict.fromkeys(map(str, settled.pairings.values()))),
        "other_runs": list(others),
        "counts": {**_total(each["counts"] for each in paired), "listed": runs.total()},
        "skipped": _total([not_given, *(each["skipped"] for each in (*read, *paired))]),
        "example": next((each["example"] for each in paired if each["example"]), ""),
    }


def _describe_spectra(stretches: Sequence[Any]) -> dict[str, Any]:
    engines: dict[str, Counter[str]] = defaultdict(Counter)
    for engine, kind, count in (entry for each in stretches for entry in each["tally"]):
        engines[engine][kind] += count
    sums = {
        key: sum(each[key] for each in stretches) for key in ("candidates", "listed", "spectra")
    }
    return {**sums, "engines": engines}


def _searched_window(merged: Sequence[Any]) -> tuple[str, list[int]]:
    """The precursor tolerance and isotope errors that the engine searched, by what it listed."""
    gaps, masses, selected = (
        np.concatenate([each[name] for each in merged]) for name in ("gaps", "masses", "selected")
    )
    if selected.mean() > 0.8:  # the rest were isolated along with the precursor
        gaps, masses = gaps[selected > 0], masses[selected > 0]
    isotopes = np.clip(np.rint(gaps / ISOTOPE_STEP), -3, 5)
    ppm = 1e6 * np.abs(gaps - isotopes * ISOTOPE_STEP) / masses
    if np.quantile(ppm, 0.9) > _ACCURATE_PPM:
        return f"{max(0.1, np.quantile(np.abs(gaps), 0.98)):.1f}Da", [0]
    near = ppm <= 2 * _ACCURATE_PPM
    tolerance = max(5, math.ceil(np.quantile(ppm[near], 0.98)))
    return f"{tolerance}ppm", sorted({0, *isotopes[near].astype(int).tolist()})


def _total(counts: Iterable[Mapping[str, int]]) -> Counter[str]:
    total = Counter[str]()
    for each in counts:
        total.update(each)
    return +total

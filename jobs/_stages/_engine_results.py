"""Stage: other engines' results as a source of candidates."""

import dataclasses
import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._chemistry import C_TERM, N_TERM
from peplik.conf._presets import Plan, resolve
from peplik.conf._remarks import Remarks
from peplik.conf._settings import Settings
from peplik.jobs._runtime import Workers, remember
from peplik.jobs._stages._candidate_source import CandidateSource
from peplik.jobs._stages._inputs import Input
from peplik.jobs._stages._partitions import SECONDS_TO_SCORE
from peplik.jobs._stages._reading import RunSpectra
from peplik.kernels._arrays import ISOTOPE_STEP, PROTON, Floats
from peplik.pipeline._candidates import (
    EngineCandidates,
    FixedMod,
    candidates_path,
    inferred_traits,
    merge_candidates,
    pair_results,
    read_results,
)
from peplik.pipeline._io import load_table, save_table
from peplik.pipeline._peptides import parse_peptidoforms, peptide_masses
from peplik.pipeline._spectra import chunk_table

_GAP_SAMPLE = 2000
_ACCURATE_PPM = 110.0
# Results look filtered when few best hits are decoys although many spectra have no hit.
_FILTERED_DECOY_SHARE, _FILTERED_COVERAGE = 0.06, 0.8


def open_engine_results(
    results: Sequence[Input],
    spectra: RunSpectra,
    asked: Settings,
    plan: Plan,
    folder: Path,
    workers: Workers,
    remarks: Remarks,
) -> CandidateSource:
    files = {
        name: [chunk.stem for chunk in spectra.chunks if chunk.file == number]
        for number, name in enumerate(spectra.files)
    }
    paired = workers.map(partial(_pair, files, plan, folder), enumerate(results), "Reading results")
    items = [
        (name, stems, [folder / each["parts"][name] for each in paired if name in each["parts"]])
        for name, stems in files.items()
    ]
    merged = workers.map(_merge, items, "Merging results")
    notes = [
        f"{result.name}: {each['match_rate']:.1%} of its spectra matched ({each['mapping']})."
        for result, each in zip(results, paired, strict=True)
    ]
    notes += [f"{name}: no result names its spectra." for name, _, parts in items if not parts]
    for note in notes:
        remarks.note(note)
    gaps, masses = (np.concatenate([each[name] for each in merged]) for name in ("gaps", "masses"))
    plan = _with_searched_window(asked, plan, gaps, masses)
    per_spectrum = sum(each["candidates"] for each in merged) / spectra.size
    return CandidateSource(
        EngineCandidates(),
        dataclasses.replace(plan, shortlist=math.ceil(per_spectrum)),
        lambda masses: np.full(len(masses), (per_spectrum + 5) * SECONDS_TO_SCORE),
        sum((Counter(each["skipped"]) for each in paired), Counter[str]()),
        _why_no_fdr(
            paired, sum(each["listed"] for each in merged) / sum(each["spectra"] for each in merged)
        ),
    )


def _pair(files: dict[str, list[Path]], plan: Plan, folder: Path, item: tuple[int, Input]) -> Any:
    number, result = item

    def pair() -> dict[str, Any]:
        skipped = Counter[str]()
        listed = read_results(result.path, skipped, _fixed_hints(plan))
        tables = {name: pa.concat_tables(map(chunk_table, stems)) for name, stems in files.items()}
        candidates, match_rate, mapping = pair_results(listed, tables, result.name, skipped)
        parts: dict[str, str] = {}
        for name in pc.unique(candidates["file"]).to_pylist():
            parts[name] = f"results-{number}-{len(parts)}.arrow"
            save_table(folder / parts[name], candidates.filter(pc.field("file") == name))
        best = candidates.filter(pc.field("engine_rank") == 1)
        return {
            "parts": parts,
            "match_rate": match_rate,
            "mapping": mapping,
            "skipped": skipped,
            "engine": str(candidates["engine"][0]),
            "candidates": len(candidates),
            "decoys": pc.sum(candidates["is_decoy"], min_count=0).as_py(),
            "best": len(best),
            "best_decoys": pc.sum(best["is_decoy"], min_count=0).as_py(),
        }

    return remember(folder / f"results-{number}.json", pair)


def _fixed_hints(plan: Plan) -> list[FixedMod]:
    hints = []
    for rule in plan.fixed:
        end = {"": "", "N-term": N_TERM, "C-term": C_TERM}.get(rule.terminus)
        if end is not None:
            hints += [FixedMod(site, rule.mass, end) for site in rule.residues] or [
                FixedMod(end, rule.mass)
            ]
    return hints


def _merge(item: tuple[str, list[Path], list[Path]]) -> Any:
    """Store one spectrum file's candidates by chunk."""
    _, stems, parts = item

    def merge() -> dict[str, Any]:
        table = merge_candidates([load_table(part) for part in parts]).drop_columns("file")
        coded = table["peptidoform"].combine_chunks().dictionary_encode()
        peptides, peptide = parse_peptidoforms(coded.dictionary), coded.indices.to_numpy()
        for name, values in zip(
            ("missed", "modifications"), inferred_traits(peptides), strict=True
        ):
            table = table.append_column(name, pa.array(values[peptide]))
        index, spectra = table["spectrum_index"].to_numpy(), list(map(chunk_table, stems))
        for stem, own in zip(stems, spectra, strict=True):
            held = own["spectrum_index"].to_numpy()
            first, stop = np.searchsorted(index, [held.min(), held.max() + 1])
            save_table(candidates_path(stem), table.slice(first, stop - first))

        sample = np.arange(0, len(table), len(table) // _GAP_SAMPLE + 1)
        known = pa.concat_tables(spectra).sort_by("spectrum_index")
        row = np.searchsorted(known["spectrum_index"].to_numpy(), index[sample])
        masses = peptide_masses(peptides)[peptide[sample]]
        measured = (known["precursor_mz"].to_numpy()[row] - PROTON) * table["charge"].to_numpy()[
            sample
        ]
        return {
            "candidates": len(table),
            "listed": len(np.unique(index)),
            "spectra": len(known) if parts else 0,
            "gaps": (measured - masses).tolist(),
            "masses": masses.tolist(),
        }

    return remember(stems[0].with_suffix(".merged"), merge)


def _with_searched_window(asked: Settings, plan: Plan, gaps: Floats, masses: Floats) -> Plan:
    """Unless told, take the precursor window that the engine searched from what it listed."""
    isotopes = np.clip(np.rint(gaps / ISOTOPE_STEP), -3, 5)
    ppm = 1e6 * np.abs(gaps - isotopes * ISOTOPE_STEP) / masses
    if np.quantile(ppm, 0.9) <= _ACCURATE_PPM:
        tolerance = f"{max(5, math.ceil(np.quantile(ppm, 0.98)))}ppm"
        seen = tuple(sorted({0, *isotopes.astype(int).tolist()}))
    else:
        tolerance, seen = f"{max(0.1, np.quantile(np.abs(gaps), 0.98)):.1f}Da", (0,)
    window = dataclasses.replace(
        plan.settings,
        precursor_tol=asked.precursor_tol or tolerance,
        isotope_errors=asked.isotope_errors or seen,
    )
    return dataclasses.replace(resolve(window, plan.preset), method=plan.method)


def _why_no_fdr(paired: Sequence[dict[str, Any]], coverage: float) -> str | None:
    """Judged by engine, since targets and decoys may come in separate files."""
    for engine in sorted({each["engine"] for each in paired}):
        own = [each for each in paired if each["engine"] == engine]
        total = {
            name: sum(each[name] for each in own)
            for name in ("candidates", "decoys", "best", "best_decoys")
        }
        if total["decoys"] in (0, total["candidates"]):
            return f"the results of {engine} list no {'targets' if total['decoys'] else 'decoys'}"
        share = total["best_decoys"] / max(total["best"], 1)
        if share < _FILTERED_DECOY_SHARE and coverage < _FILTERED_COVERAGE:
            return (
                f"the results of {engine} look already filtered: {share:.1%} of their best hits "
                f"are decoys, yet only {coverage:.0%} of the spectra have one"
            )
    return None

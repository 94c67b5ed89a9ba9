"""The engines' own tables: Sage TSV and Parquet, MaxQuant msms.txt and FragPipe psm.tsv."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from peplik.conf._errors import InputError
from peplik.kernels._arrays import PROTON
from peplik.pipeline._candidates._results._delimited import Header, Rows, read_rows
from peplik.pipeline._candidates._results._engine_results import (
    BATCH_ROWS,
    Declared,
    EngineResults,
    as_lists,
    extract,
    results_table,
)
from peplik.pipeline._candidates._results._fixed import isotope_labels
from peplik.pipeline._candidates._results._notation import tagged

SAGE_COLUMNS = (
    *("peptide", "proteins", "filename", "scannr", "rank"),
    *("expmass", "calcmass", "charge", "hyperscore"),
)
MAXQUANT_COLUMNS = (
    *("raw file", "scan number", "modified sequence", "proteins", "charge", "mass", "score"),
)
FRAGPIPE_COLUMNS = (
    *("spectrum", "peptide", "charge", "observed mass", "calculated peptide mass"),
    *("assigned modifications", "protein"),
)
_ASSIGNED = re.compile(r"\s*(?:(\d{1,4})[A-Z]|([NC])-term)\(([^()]+)\)\s*", re.IGNORECASE)
_SAGE = Declared(("neutral",), (), separator=";")
# In Da: more than a wrong isotope peak explains, and less than any label weighs.
_MIN_LABEL = 3.5


def read_sage_tsv(header: Header, path: Path) -> Iterator[EngineResults]:
    for rows in _rows(path, header, SAGE_COLUMNS):
        decoys = pc.less(rows.numbers("label"), 0) if "label" in header.names else None
        yield EngineResults(_sage(path, rows.column, rows.lines, decoys), _SAGE)


def read_sage_parquet(path: Path) -> Iterator[EngineResults]:
    try:
        with pq.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as stored:
            wanted, done = [*SAGE_COLUMNS, "is_decoy"], 0
            if absent := [name for name in wanted if name not in stored.schema_arrow.names]:
                raise InputError(
                    f"{path}: this Parquet file is not Sage's results: no '{absent[0]}' column"
                )
            for batch in stored.iter_batches(BATCH_ROWS, columns=wanted, use_threads=False):
                batch.validate(full=True)
                lines = pa.array(done + np.arange(1, len(batch) + 1))
                done += len(batch)
                yield EngineResults(_sage(path, batch.column, lines, batch["is_decoy"]), _SAGE)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path}: the Parquet file is damaged or cut short ({error})") from error


def read_maxquant(header: Header, path: Path) -> Iterator[EngineResults]:
    declared = Declared(("neutral",), separator=";", unwritten=isotope_labels())
    for rows in _rows(path, header, MAXQUANT_COLUMNS):
        reverse = rows.text("reverse", "decoy")
        masses, shows_label = _labelled_masses(rows)
        proteins = rows.column("proteins")
        if (leading := rows.text("leading proteins", "leading razor protein")) is not None:
            proteins = pc.if_else(pc.equal(proteins, ""), leading, proteins)
        columns = {
            "line": rows.lines,
            "run": rows.column("raw file"),
            "scan": rows.column("scan number"),
            "charge": rows.column("charge"),
            "calculated": masses,
            "peptide": _maxquant_peptides(rows.column("modified sequence")),
            "proteins": as_lists(proteins),
            "is_decoy": None if reverse is None else _is_set(reverse),
            "engine": "MaxQuant",
            "score_name": "Andromeda:score",
            "score": rows.column("score"),
        }
        table, skipped = results_table(path, columns), {}
        if (others := rows.text("all sequences")) is not None:
            count = pc.sum(pc.count_substring(others, ";")).as_py()
            skipped["runners-up listed without protein or decoy status"] = count
        if "labeling state" in header.names:
            is_light = pc.less_equal(rows.numbers("labeling state").fill_null(0), 0)
            table = table.filter(pc.or_(is_light, shows_label))
            skipped["candidates with an unstated isotope label"] = len(rows.lines) - len(table)
        yield EngineResults(table, declared, skipped)


def _labelled_masses(rows: Rows) -> tuple[pa.Array, pa.Array]:
    """Each peptide's mass, and whether it holds a label: `Mass` leaves labels out, `m/z` not."""
    masses = rows.numbers("mass")
    if "m/z" not in rows.header.names:
        return masses, pa.repeat(False, len(masses))
    whole = pc.multiply(pc.subtract(rows.numbers("m/z"), PROTON), rows.numbers("charge"))
    shows_label = pc.greater(pc.subtract(whole, masses), _MIN_LABEL).fill_null(False)
    return pc.if_else(shows_label, whole, masses), shows_label


def _maxquant_peptides(peptides: pa.Array) -> pa.Array:
    # Older versions write phosphoserine as pS.
    old_style = pc.invert(pc.match_substring_regex(peptides, r"\([^()]*p[STY]"))
    spelled = pc.replace_substring_regex(peptides, "p([STY])", r"\1(ph)")
    peptides = pc.if_else(old_style, spelled, peptides)
    on_terminus = r"([A-Z)])(\([^()]*\((?:Protein |Any )?C-term\)\))_$"
    return pc.replace_substring_regex(peptides, on_terminus, r"\1_\2")


def read_fragpipe(header: Header, path: Path) -> Iterator[EngineResults]:
    for rows in _rows(path, header, FRAGPIPE_COLUMNS):
        spectra, decoys = rows.column("spectrum"), rows.text("is decoy")
        proteins = (name for name in ("protein", "mapped proteins") if name in header.names)
        peptides, assigned = rows.column("peptide"), rows.column("assigned modifications")
        modified = pc.not_equal(assigned, "")
        texts = map(_assign, *(each.filter(modified).to_pylist() for each in (peptides, assigned)))
        score = next((name for name in ("expectation", "hyperscore") if name in header.names), None)
        columns = {
            "line": rows.lines,
            "run": pc.replace_substring_regex(spectra, r"\.\d+\.\d+\.\d+$", ""),
            "title": spectra,
            "scan": extract(spectra, r"\.(?P<scan>\d+)\.\d+\.\d+$"),
            "charge": rows.column("charge"),
            "observed": rows.column("observed mass"),
            "calculated": rows.column("calculated peptide mass"),
            "peptide": pc.replace_with_mask(peptides, modified, pa.array(texts, pa.string())),
            "proteins": as_lists(*map(rows.column, proteins)),
            "is_decoy": None if decoys is None else _is_set(decoys),
            "engine": "MSFragger",
            "score_name": score,
            "score": rows.column(score) if score else None,
        }
        yield EngineResults(results_table(path, columns), Declared(("neutral",), (), separator=","))


def _is_set(flags: pa.Array) -> pa.Array:
    """Spreadsheets put an apostrophe before a plus sign."""
    return pc.match_substring_regex(flags, r"(?i)^('?\+|true|yes|1)$")


def _rows(path: Path, header: Header, columns: Iterable[str]) -> Iterable[Rows]:
    return read_rows(path, header, max(map(header.names.index, columns)) + 1)


def _sage(
    path: Path, column: Callable[[str], pa.Array], lines: pa.Array, decoys: pa.Array | None
) -> pa.Table:
    columns = {
        "line": lines,
        "run": column("filename"),
        "native_id": column("scannr"),
        "charge": column("charge"),
        "observed": column("expmass"),
        "calculated": column("calcmass"),
        "peptide": column("peptide"),
        "proteins": as_lists(column("proteins")),
        "is_decoy": decoys,
        "engine": "Sage",
        "score_name": "hyperscore",
        "score": column("hyperscore"),
        "rank": column("rank"),
    }
    return results_table(path, columns)


def _assign(sequence: str, assigned: str) -> str:
    """Apply a list such as `N-term(42.0106), 4C(57.0214)`."""
    tags: dict[int, str] = {}
    for place, terminus, mass in _ASSIGNED.findall(assigned):
        position = int(place) if place else 0 if terminus in "Nn" else len(sequence) + 1
        tags[position] = f"{tags.get(position, '')}[{mass}]"
    return tagged(sequence, tags)

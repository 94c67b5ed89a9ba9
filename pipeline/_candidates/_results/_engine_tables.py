"""The engines' own tables: Sage TSV and Parquet, MaxQuant msms.txt and FragPipe psm.tsv."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from peplik.conf._errors import InputError
from peplik.pipeline._candidates._results._delimited import Header, Rows, read_rows
from peplik.pipeline._candidates._results._engine_results import (
    RESULTS_SCHEMA,
    EngineResults,
    extract,
    results_table,
    split_list,
)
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


def read_sage_tsv(path: Path, header: Header, skipped: Counter[str]) -> EngineResults:
    def listed(rows: Rows) -> pa.Table:
        decoys = pc.less(rows.numbers("label"), 0) if "label" in header.names else None
        return _sage(path, rows.column, rows.lines, decoys)

    return EngineResults(_joined(map(listed, _rows(path, header, SAGE_COLUMNS))), ("neutral",), ())


def read_sage_parquet(path: Path) -> EngineResults:
    try:
        with pq.ParquetFile(path) as stored:
            wanted = [*SAGE_COLUMNS, "is_decoy"]
            if absent := [name for name in wanted if name not in stored.schema_arrow.names]:
                raise InputError(
                    f"{path}: this Parquet file is not Sage's results: no '{absent[0]}' column"
                )
            table = stored.read(wanted)
        table.validate(full=True)
        lines = pa.array(np.arange(1, len(table) + 1))
        decoys = table["is_decoy"].combine_chunks()
        listed = _sage(path, lambda name: table[name].combine_chunks(), lines, decoys)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path}: the Parquet file is damaged or cut short ({error})") from error
    return EngineResults(listed, ("neutral",), ())


def read_maxquant(path: Path, header: Header, skipped: Counter[str]) -> EngineResults:
    def listed(rows: Rows) -> pa.Table:
        peptides = rows.column("modified sequence")
        # Older versions write phosphoserine as pS.
        old_style = pc.invert(pc.match_substring_regex(peptides, r"\([^()]*p[STY]"))
        spelled = pc.replace_substring_regex(peptides, "p([STY])", r"\1(ph)")
        peptides = pc.if_else(old_style, spelled, peptides)
        reverse = rows.text("reverse", "decoy")
        columns = {
            "line": rows.lines,
            "run": rows.column("raw file"),
            "scan": rows.column("scan number"),
            "charge": rows.column("charge"),
            "calculated": rows.column("mass"),
            "peptide": peptides,
            "proteins": split_list(rows.column("proteins"), ";"),
            "is_decoy": None if reverse is None else pc.equal(reverse, "+"),
            "engine": "MaxQuant",
            "score_name": "Andromeda:score",
            "score": rows.column("score"),
        }
        table = results_table(path, columns)
        if (others := rows.text("all sequences")) is not None:
            count = pc.sum(pc.count_substring(others, ";")).as_py()
            skipped.update(+Counter({"runners-up listed without protein or decoy status": count}))
        if "labeling state" in header.names:
            table = table.filter(pc.less_equal(rows.numbers("labeling state").fill_null(0), 0))
            count = len(rows.lines) - len(table)
            skipped.update(+Counter({"candidates with an unstated isotope label": count}))
        return table

    return EngineResults(_joined(map(listed, _rows(path, header, MAXQUANT_COLUMNS))), ("neutral",))


def read_fragpipe(path: Path, header: Header, skipped: Counter[str]) -> EngineResults:
    def listed(rows: Rows) -> pa.Table:
        spectra = rows.column("spectrum")
        proteins = rows.column("protein")
        if (mapped := rows.text("mapped proteins")) is not None:
            proteins = pc.binary_join_element_wise(proteins, mapped, ",")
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
            "proteins": split_list(proteins, ","),
            "engine": "MSFragger",
            "score_name": score,
            "score": rows.column(score) if score else None,
        }
        return results_table(path, columns)

    return EngineResults(
        _joined(map(listed, _rows(path, header, FRAGPIPE_COLUMNS))), ("neutral",), ()
    )


def _rows(path: Path, header: Header, columns: Iterable[str]) -> Iterable[Rows]:
    return read_rows(path, header, max(map(header.names.index, columns)) + 1)


def _joined(tables: Iterable[pa.Table]) -> pa.Table:
    return pa.concat_tables([RESULTS_SCHEMA.empty_table(), *tables])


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
        "proteins": split_list(column("proteins").cast(pa.string()), ";"),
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

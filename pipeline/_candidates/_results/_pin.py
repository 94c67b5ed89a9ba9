"""Percolator input, as Comet, Tide, Sage, MS-GF+ and MSFragger write it."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.pipeline._candidates._results._delimited import Header, Rows, read_rows
from peplik.pipeline._candidates._results._engine_results import (
    Declared,
    EngineResults,
    extract,
    results_table,
)
from peplik.pipeline._candidates._results._scores import main_score

PIN_COLUMNS = ("label", "scannr", "peptide")
# A column that only this engine writes.
_ENGINES = {
    "lnexpect": "Comet",
    "ln(hyperscore)": "Sage",
    "denovoscore": "MS-GF+",
    "log10_evalue": "MSFragger",
    "lnnumdsp": "Tide",
}
# The ends of run_scan_charge_rank, of MS-GF+'s longer form, and of run.scan.scan.charge_rank.
_ID_END = r"(?:_SII_\d+_\d+)?_\d+_\d+_\d+$|\.\d+\.\d+\.\d+(?:_\d+)?$"


def read_pin(header: Header, path: Path) -> Iterator[EngineResults]:
    if header.names.index("peptide") != max(map(header.names.index, PIN_COLUMNS)):
        raise InputError(f"{path}: has columns of a PIN file, but not Peptide and Proteins last")
    engine = next((name for column, name in _ENGINES.items() if column in header.names), "PIN")
    # The format gives each protein a field of its own, but Sage and others join them.
    separator = "" if engine in ("Comet", "MS-GF+", "Tide") else ";"
    declared = Declared(("mh", "neutral", "mz"), separator=separator)
    for rows in read_rows(path, header, header.names.index("peptide") + 1, ragged=True):
        yield EngineResults(_listed(rows, engine), declared)


def _listed(rows: Rows, engine: str) -> pa.Table:
    names = rows.header.names
    ids = rows.column(names[0])
    score = main_score(names)
    scans, peptides = rows.column("scannr"), rows.column("peptide")
    numbered = pc.ascii_is_decimal(scans)
    if engine == "MSFragger":  # which appends the charge to the peptide
        peptides = pc.replace_substring_regex(peptides, r"\d+(\.[A-Z-])$", r"\1")
    has_end = pc.match_substring_regex(ids, _ID_END)
    runs, ranks = rows.text("filename"), rows.text("rank")
    if runs is None:
        runs = pc.if_else(has_end, pc.replace_substring_regex(ids, _ID_END, ""), None)
    if ranks is None:
        last = pc.list_element(
            pc.split_pattern(
                pc.binary_join_element_wise("", ids, "_"), "_", max_splits=1, reverse=True
            ),
            1,
        )
        ranks = pc.if_else(pc.and_(has_end, pc.ascii_is_decimal(last)), last, None)
    columns = {
        "line": rows.lines,
        "run": runs,
        "native_id": pc.if_else(numbered, None, scans),
        "title": ids,
        "scan": pc.if_else(numbered, scans, None),
        "charge": _charges(rows, ids),
        "observed": rows.text("expmass"),
        "calculated": rows.text("calcmass"),
        "peptide": peptides,
        "proteins": pc.list_slice(rows.fields, names.index("peptide") + 1),
        "is_decoy": _decoys(rows),
        "engine": engine,
        "score_name": score,
        "score": rows.column(score) if score else None,
        "rank": ranks,
    }
    return results_table(rows.path, columns)


def _decoys(rows: Rows) -> pa.Array:
    labels = rows.numbers("label").to_numpy(zero_copy_only=False)
    if (wrong := np.abs(labels) != 1).any():
        row = int(np.argmax(wrong))
        raise InputError(
            f"{rows.path}, line {rows.lines[row]}: the label is "
            f"'{rows.column('label')[row]}', not 1 for a target or -1 for a decoy"
        )
    return pa.array(labels < 0)


def _charges(rows: Rows, ids: pa.Array) -> pa.Array:
    """From a column of charges, from one flag for each charge, or from the end of the ID."""
    charges = np.zeros(len(ids))
    for name in rows.header.names:
        if found := re.fullmatch(r"(?:charge_?|z=)(\d{1,2}|other|)", name):
            values = rows.numbers(name).fill_null(0).to_numpy()
            stated = int(found[1]) if found[1].isdigit() else values
            charges = np.where(values != 0, stated, charges)
    column = pa.array(charges, mask=charges == 0)
    if column.null_count:
        in_id = extract(ids, r"[._]\d+[._](?P<charge>\d{1,2})_\d+$")
        return pc.coalesce(column, in_id.cast(pa.float64()))
    return column

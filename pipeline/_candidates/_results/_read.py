"""Tell a results file's format by its content, and read it into one kind of table."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.conf._limits import MAX_CHARGE
from peplik.pipeline._candidates._results import _engine_tables as tables
from peplik.pipeline._candidates._results._delimited import headers
from peplik.pipeline._candidates._results._engine_results import EngineResults
from peplik.pipeline._candidates._results._fixed import FixedMod
from peplik.pipeline._candidates._results._mzidentml import read_mzidentml
from peplik.pipeline._candidates._results._peptidoforms import neutral_masses, resolve
from peplik.pipeline._candidates._results._pepxml import read_pepxml
from peplik.pipeline._candidates._results._pin import PIN_COLUMNS, read_pin
from peplik.pipeline._candidates._results._proteins import label_decoys
from peplik.pipeline._candidates._results._scores import evidence
from peplik.pipeline._candidates._results._sqt import is_sqt, read_sqt
from peplik.pipeline._candidates._results._tandem import read_tandem
from peplik.pipeline._io import read_head, root_name

_FORMATS = (
    "pepXML, mzIdentML, Percolator PIN, SQT, X!Tandem XML, Sage TSV or Parquet, "
    "MaxQuant msms.txt and FragPipe psm.tsv"
)
_XML_READERS = {
    "msms_pipeline_analysis": read_pepxml,
    "MzIdentML": read_mzidentml,
    "bioml": read_tandem,
}
_TABLE_READERS = (
    ("Sage", tables.SAGE_COLUMNS, tables.read_sage_tsv),
    ("Percolator PIN", PIN_COLUMNS, read_pin),
    ("MaxQuant msms.txt", tables.MAXQUANT_COLUMNS, tables.read_maxquant),
    ("FragPipe psm.tsv", tables.FRAGPIPE_COLUMNS, tables.read_fragpipe),
)
_ALKYLATED = (FixedMod("C", 57.021464),)


def read_results(
    path: Path, skipped: Counter[str], fixed: Sequence[FixedMod] = _ALKYLATED
) -> pa.Table:
    """Every listed candidate, with what the file says of its run and spectrum.

    Where the format leaves fixed modifications unstated, `fixed` is tried first. It is taken on
    trust only if the file reports no peptide masses.
    """
    results = _read_any_format(path, skipped)
    if not len(results.table):
        raise InputError(f"{path}: lists no peptides")
    results = results._replace(table=_with_checked_charges(path, results.table))
    resolved = resolve(path, results, fixed, skipped)
    table = results.table.take(resolved.rows).combine_chunks()
    column = {name: table[name].chunk(0) for name in table.column_names}
    charges = table["charge"].to_numpy().astype(np.float64)
    observed = np.minimum(table["observed"].to_numpy(), 1e9)
    observed = neutral_masses(observed, charges, resolved.mass_kind)
    proteins, is_decoy = label_decoys(column["proteins"], column["is_decoy"])
    turned = evidence(column["score_name"], column["score"])
    return pa.table(
        {
            "run": column["run"].fill_null(""),
            "native_id": column["native_id"],
            "title": column["title"],
            "scan": column["scan"],
            "precursor_mass": pa.array(observed, mask=~(observed > 0)),
            "charge": column["charge"].cast(pa.int32()),
            "peptidoform": resolved.peptidoforms,
            "peptide_mass": resolved.masses,
            "proteins": proteins,
            "is_decoy": is_decoy,
            "engine": column["engine"],
            "engine_score": column["score"],
            "engine_evidence": turned,
            "engine_rank": _ranks(table, turned),
        }
    )


def _read_any_format(path: Path, skipped: Counter[str]) -> EngineResults:
    if _is_parquet(path):
        return tables.read_sage_parquet(path)
    head = read_head(path)
    root = root_name(head)
    if root in _XML_READERS:
        return _XML_READERS[root](path)
    if root == "mzIdentML":
        raise InputError(f"{path}: mzIdentML 1.0 is not read. Convert it to 1.1 with idconvert")
    if root in ("mzML", "indexedmzML", "mzXML") or "BEGIN IONS" in head:
        raise InputError(f"{path}: holds spectra, not an engine's results")
    near = ""
    for header in headers(head):
        for name, columns, reader in _TABLE_READERS:
            absent = [column for column in columns if column not in header.names]
            if not absent:
                return reader(path, header, skipped)
            if len(absent) <= len(columns) // 3:
                near = near or f"looks like {name}, but has no '{absent[0]}' column"
    if is_sqt(head):
        return read_sqt(path)
    raise InputError(f"{path}: {near or f'not a format of results that peplik reads: {_FORMATS}'}")


def _is_parquet(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            return stream.read(4) == b"PAR1"
    except OSError:
        return False  # reading it as text names the cause


def _with_checked_charges(path: Path, table: pa.Table) -> pa.Table:
    """Refuse impossible charges. 0 becomes null: pairing works it out from the precursor."""
    charges = table["charge"]
    row = pc.index(pc.or_(pc.less(charges, 0), pc.greater(charges, MAX_CHARGE)), True).as_py()
    if row >= 0:
        raise InputError(
            f"{path}, line {table['line'][row]}: the charge is {charges[row]}. "
            f"Only positive ions of charge up to {MAX_CHARGE} are supported"
        )
    known = pc.if_else(pc.equal(charges, 0), None, charges)
    return table.set_column(table.column_names.index("charge"), "charge", known)


def _ranks(table: pa.Table, turned: pa.Array) -> pa.Array:
    """The stated ranks, from 1, or else each candidate's place by score within its spectrum."""
    stated = table["rank"].chunk(0)
    if not stated.null_count:
        ranks = np.clip(stated.to_numpy(), 0, 1 << 30)
        return pa.array(ranks + (ranks.min() == 0), pa.int32())
    keys = [
        table[name].chunk(0).dictionary_encode("encode").indices.to_numpy()
        for name in ("run", "native_id", "title", "scan", "charge")
    ]
    worse = -turned.fill_null(-np.inf).to_numpy()
    order = np.lexsort([worse, *keys])
    new_spectrum = np.append(True, np.diff(np.stack(keys)[:, order]).any(axis=0))
    # Ties share a rank, so that the order of the file favours neither targets nor decoys.
    new_score = new_spectrum | np.append(True, worse[order][1:] != worse[order][:-1])
    places = np.arange(len(order))
    first, tied = (np.maximum.accumulate(places * new) for new in (new_spectrum, new_score))
    ranks = np.empty(len(order), np.int32)
    ranks[order] = tied - first + 1
    return pa.array(ranks)

"""Tell a results file's format by its content, and stream it as one kind of table."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.conf._limits import MAX_CHARGE
from peplik.pipeline._candidates._results import _engine_tables as tables
from peplik.pipeline._candidates._results._cutting import Layout, Piece, cut_file
from peplik.pipeline._candidates._results._delimited import headers
from peplik.pipeline._candidates._results._engine_results import BATCH_ROWS, EngineResults
from peplik.pipeline._candidates._results._mzidentml import read_mzidentml
from peplik.pipeline._candidates._results._pepxml import read_pepxml
from peplik.pipeline._candidates._results._pin import PIN_COLUMNS, read_pin
from peplik.pipeline._candidates._results._sqt import is_sqt, read_sqt
from peplik.pipeline._candidates._results._tandem import read_tandem
from peplik.pipeline._io import read_head, root_name


class _Format(NamedTuple):
    read: Callable[[Path], Iterator[EngineResults]]
    layout: Layout | None = None  # None if it is read from end to end


_FORMATS = (
    "pepXML, mzIdentML, Percolator PIN, SQT, X!Tandem XML, Sage TSV or Parquet, "
    "MaxQuant msms.txt and FragPipe psm.tsv"
)
_XML_FORMATS = {
    "msms_pipeline_analysis": _Format(
        read_pepxml,
        Layout(
            re.compile(rb"<spectrum_query\s"),
            re.compile(rb"<msms_run_summary[\s>]"),
            b"</msms_run_summary></msms_pipeline_analysis>",
        ),
    ),
    "MzIdentML": _Format(read_mzidentml),
    "bioml": _Format(
        read_tandem, Layout(re.compile(rb'<group\s[^>]*type="model"'), None, b"</bioml>")
    ),
}
_TABLE_READERS = (
    ("Sage", tables.SAGE_COLUMNS, tables.read_sage_tsv),
    ("Percolator PIN", PIN_COLUMNS, read_pin),
    ("MaxQuant msms.txt", tables.MAXQUANT_COLUMNS, tables.read_maxquant),
    ("FragPipe psm.tsv", tables.FRAGPIPE_COLUMNS, tables.read_fragpipe),
)
_SQT_LAYOUT = Layout(re.compile(rb"(?m)^S\s"), re.compile(rb"(?m)^H\s+SQTGenerator\b"))
_LINE = re.compile(rb"(?m)^.")


def holds_results(path: Path) -> bool:
    """Whether a file starts as results of a known format do."""
    try:
        _format_of(path, path.name)
    except InputError:
        return False
    return True


def cut_results(path: Path, stem: Path) -> list[Piece]:
    """The pieces that workers can read apart. Those of a large file are written beside `stem`."""
    layout = _format_of(path, path.name).layout
    return cut_file(path, layout, stem) if layout else [Piece(path)]


def read_piece(path: Path, piece: Piece) -> Iterator[EngineResults]:
    """A piece of the file at `path`, in batches of bounded size. Errors name the whole file."""
    waiting: list[EngineResults] = []
    try:
        for results in _format_of(piece.path, path.name).read(piece.path):
            waiting.append(results._replace(table=_with_checked_charges(piece.path, results.table)))
            if sum(len(each.table) for each in waiting) >= BATCH_ROWS:
                yield _joined(waiting, piece.line_offset)
                waiting = []
    except InputError as error:
        message = re.sub(
            rf"(?<=^{re.escape(str(piece.path))}, line )\d+",
            lambda line: str(int(line[0]) + piece.line_offset),
            str(error),
        )
        raise InputError(message.replace(str(piece.path), str(path))) from error
    if waiting:
        yield _joined(waiting, piece.line_offset)


def _joined(batches: list[EngineResults], line_offset: int) -> EngineResults:
    table = pa.concat_tables(each.table for each in batches).combine_chunks()
    return EngineResults(
        table.set_column(0, "line", pc.add(table["line"], line_offset)),
        batches[-1].declared,
        sum((Counter(each.skipped) for each in batches), Counter[str]()),
    )


def _format_of(path: Path, name: str) -> _Format:
    if _is_parquet(path):
        return _Format(tables.read_sage_parquet)
    head = read_head(path)
    root = root_name(head)
    if root in _XML_FORMATS:
        return _XML_FORMATS[root]
    if root == "mzIdentML":
        raise InputError(f"{path}: mzIdentML 1.0 is not read. Convert it to 1.1 with idconvert")
    if root in ("mzML", "indexedmzML", "mzXML") or re.search(r"BEGIN IONS|\nZ\t\d+\t\d", head):
        raise InputError(f"{path}: holds spectra, not an engine's results")
    if head.lstrip().startswith(">"):
        raise InputError(f"{path}: not a format of results, but FASTA. Give it with --fasta")
    near = ""
    for header in headers(head):
        for label, columns, reader in _TABLE_READERS:
            absent = [column for column in columns if column not in header.names]
            if not absent:
                return _Format(partial(reader, header), Layout(_LINE, header_lines=header.line))
            if len(absent) <= len(columns) // 3:
                near = near or f"looks like {label}, but has no '{absent[0]}' column"
    if is_sqt(head):
        return _Format(partial(read_sqt, name), _SQT_LAYOUT)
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

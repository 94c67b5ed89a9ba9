"""The rows of `psms.parquet`, a spectrum at a time, with their modifications spelled out."""

import itertools
import operator
import re
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._chemistry import ALPHABET, C_TERM, N_TERM
from peplik.kernels._arrays import PROTON, owners
from peplik.pipeline._peptides import parse_peptidoforms
from peplik.pipeline._tables import read_batches

Hit = dict[str, Any]
"""A row by column name, and its `modifications`. A number that is not finite is None."""

# Every format needs at least one protein for each hit.
UNKNOWN_PROTEIN = "unknown"
SCORES = ("score", "llr", "log_prior", "background", "posterior", "q_value", "pep")
ENGINE_COLUMNS = ("engine", "engine_score", "engine_rank")


class Placed(NamedTuple):
    """A modification of one peptide."""

    position: int  # 0 for the N-terminus, 1 for the first residue, length + 1 for the C-terminus
    site: str  # a residue letter, N_TERM or C_TERM
    mass: float


def spectra(folder: Path) -> Iterator[list[Hit]]:
    """The hits of each spectrum, best first."""
    hits = itertools.chain.from_iterable(map(_hits, read_batches(folder, "psms")))
    for _, ranked in itertools.groupby(hits, operator.itemgetter("file", "spectrum_index")):
        yield list(ranked)


def modifications_of(peptidoforms: pa.Array) -> list[list[Placed]]:
    """For each peptidoform, its modifications from the N-terminus on."""
    peptides = parse_peptidoforms(peptidoforms)
    placed: list[list[Placed]] = [[] for _ in range(len(peptidoforms))]
    for row in np.flatnonzero(peptides.n_term):
        placed[row].append(Placed(0, N_TERM, round(float(peptides.n_term[row]), 6)))
    flat = np.flatnonzero(peptides.deltas)
    rows = owners(peptides.offsets)[flat]
    columns = rows, flat - peptides.offsets[rows], peptides.residues[flat], peptides.deltas[flat]
    for row, index, residue, mass in zip(*(each.tolist() for each in columns), strict=True):
        placed[row].append(Placed(index + 1, ALPHABET[residue], round(mass, 6)))
    for row in np.flatnonzero(peptides.c_term):
        length = int(peptides.offsets[row + 1] - peptides.offsets[row])
        placed[row].append(Placed(length + 1, C_TERM, round(float(peptides.c_term[row]), 6)))
    return placed


def observed_mass(hit: Hit) -> float:
    """The precursor's neutral mass at this hit's charge."""
    return float((hit["precursor_mz"] - PROTON) * hit["charge"])


def proteins_of(hit: Hit) -> list[str]:
    return hit["proteins"] or [f"DECOY_{UNKNOWN_PROTEIN}" if hit["is_decoy"] else UNKNOWN_PROTEIN]


def split_name(file: str) -> tuple[str, str]:
    """A spectrum file's path without its extension, and the extension without any `.gz`."""
    plain = re.sub(r"\.gz$", "", file, flags=re.IGNORECASE)
    extension = PurePath(plain).suffix
    return plain.removesuffix(extension), extension


def short_name(file: str) -> str:
    """A spectrum file's name as it may stand in an identifier."""
    return re.sub(r"[^\w-]|^-", "_", PurePath(split_name(file)[0]).name)


def _hits(batch: pa.RecordBatch) -> Iterator[Hit]:
    columns = [
        pc.if_else(pc.is_finite(column), column, None) if column.type == pa.float64() else column
        for column in batch.columns
    ]
    values = [*(column.to_pylist() for column in columns), modifications_of(batch["peptidoform"])]
    names = [*batch.schema.names, "modifications"]
    return (dict(zip(names, row, strict=True)) for row in zip(*values, strict=True))

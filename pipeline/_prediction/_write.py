"""Predicted spectra as MGF, MSP or Parquet."""

import itertools
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from peplik.conf._chemistry import ALPHABET, C_TERM, N_TERM, modification_near
from peplik.kernels._arrays import PROTON, Peptides
from peplik.kernels._fragments import Fragments
from peplik.pipeline._peptides import format_peptidoforms, format_sequences, peptide_masses
from peplik.pipeline._prediction._labels import ion_labels
from peplik.pipeline._prediction._requests import Precursors
from peplik.pipeline._prediction._retention_index import shipped_retention

Predicted = Iterable[tuple[Precursors, Fragments]]

_SCHEMA = pa.schema(
    [
        ("peptidoform", pa.string()),
        ("charge", pa.int32()),
        ("precursor_mz", pa.float64()),
        ("mz", pa.list_(pa.float64())),
        ("intensity", pa.list_(pa.float32())),
        ("annotation", pa.list_(pa.string())),
        ("retention_index", pa.float64()),
    ],
    {"peplik.format": "predictions", "peplik.format_version": "1"},
)


def _write_parquet(path: Path, batches: Predicted) -> None:
    with pq.ParquetWriter(path, _SCHEMA, compression="zstd") as writer:
        for precursors, fragments in batches:
            peaks = (fragments.mz, fragments.intensity, ion_labels(fragments))
            lists = [pa.ListArray.from_arrays(fragments.offsets, column) for column in peaks]
            index = shipped_retention().predict(precursors.peptides)[0]
            writer.write_table(pa.table([*_describe(precursors), *lists, index], schema=_SCHEMA))


def _write_mgf(path: Path, batches: Predicted) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        for precursors, fragments in batches:
            columns = (column.to_pylist() for column in _describe(precursors))
            file.writelines(
                f"BEGIN IONS\nTITLE={form}/{charge}\nPEPMASS={mz:.6f}\nCHARGE={charge}+\n"
                f"SEQ={form}\n{lines}END IONS\n"
                for form, charge, mz, lines in zip(*columns, _lines(fragments, " "), strict=True)
            )


def _write_msp(path: Path, batches: Predicted) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        for precursors, fragments in batches:
            quoted = pc.binary_join_element_wise('"', ion_labels(fragments), '"', "")
            entries = zip(
                *(column.to_pylist() for column in _describe(precursors)),
                format_sequences(precursors.peptides).to_pylist(),
                _nist_modifications(precursors.peptides),
                np.diff(fragments.offsets).tolist(),
                _lines(fragments, "\t", quoted),
                strict=True,
            )
            file.writelines(
                f"Name: {sequence}/{charge}\nMW: {mz * charge:.6f}\n"
                f"Comment: Parent={mz:.6f} Mods={mods} ProForma={form}/{charge}\n"
                f"Num peaks: {count}\n{lines}\n"
                for form, charge, mz, sequence, mods, count, lines in entries
            )


def _describe(precursors: Precursors) -> tuple[pa.Array, pa.Array, pa.Array]:
    peptides, charges = precursors
    mz = peptide_masses(peptides) / charges + PROTON
    return format_peptidoforms(peptides), pa.array(charges, pa.int32()), pa.array(mz)


def _lines(fragments: Fragments, separator: str, *more: pa.Array) -> list[str]:
    """Each spectrum's peak lines. The base peak is 10,000, as in NIST's libraries."""
    numbers = fragments.mz.round(5), (fragments.intensity.astype(np.float64) * 10_000).round(2)
    fields = [pa.array(column).cast(pa.string()) for column in numbers]
    lines = pc.binary_join_element_wise(*fields, *more, separator)
    lines = pc.binary_join_element_wise(lines, "\n", "")
    bodies = pc.binary_join(pa.ListArray.from_arrays(fragments.offsets, lines), "")
    return list(bodies.to_pylist())


def _nist_modifications(peptides: Peptides) -> list[str]:
    """As `2/-1,A,Acetyl/3,M,Oxidation`: residues count from 0, and -1 and -2 are the termini."""
    fields = []
    for row, (start, end) in enumerate(itertools.pairwise(peptides.offsets.tolist())):
        letters = [ALPHABET[residue] for residue in peptides.residues[start:end].tolist()]
        deltas = peptides.deltas[start:end].tolist()
        sites = [
            (-1, letters[0], N_TERM, peptides.n_term[row]),
            *zip(range(end - start), letters, letters, deltas, strict=True),
            (-2, letters[-1], C_TERM, peptides.c_term[row]),
        ]
        words = []
        for position, letter, site, mass in sites:
            if mass:
                known = modification_near(mass, site)
                words.append(f"{position},{letter},{known.name if known else f'{mass:+.6f}'}")
        fields.append("/".join([str(len(words)), *words]))
    return fields


WRITERS: dict[str, Callable[[Path, Predicted], None]] = {
    ".mgf": _write_mgf,
    ".msp": _write_msp,
    ".parquet": _write_parquet,
}

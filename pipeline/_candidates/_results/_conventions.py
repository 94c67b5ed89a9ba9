"""What a results file leaves unsaid, settled once from a sample and applied to every batch."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.kernels._arrays import Ints, Peptides
from peplik.pipeline._candidates._results._engine_results import Declared
from peplik.pipeline._candidates._results._fixed import FixedMod
from peplik.pipeline._candidates._results._peptidoforms import (
    Reading,
    find_reading,
    neutral_masses,
    resolve,
)
from peplik.pipeline._candidates._results._proteins import (
    ProteinStyle,
    protein_style,
    proteins_and_decoys,
)
from peplik.pipeline._candidates._results._scores import evidence

_SAMPLE, _SAMPLE_OF_RUN = 30_000, (200, 4000)
_GOLDEN = (5**0.5 - 1) / 2


class Conventions(NamedTuple):
    """How to read every row of one results file."""

    reading: Reading
    proteins: ProteinStyle
    first_rank: int


class Listed(NamedTuple):
    """The usable candidates of a batch, with what the file says of their runs and spectra."""

    table: pa.Table  # its `peptide` column gives the row in `peptides`
    peptides: Peptides
    skipped: Counter[str]
    decoys: Counter[str]  # how many, and how many of them the file is unclear about
    example: str  # why the first unusable candidate is so


def rows_by_run(table: pa.Table) -> dict[str, int]:
    counts = pc.value_counts(table["run"].fill_null(""))
    return dict(zip(counts.field(0).to_pylist(), counts.field(1).to_pylist(), strict=True))


def each_run(table: pa.Table) -> Iterator[tuple[str, Ints]]:
    """The rows of each run, in order."""
    runs = table["run"].combine_chunks().fill_null("").dictionary_encode()
    codes = runs.indices.to_numpy()
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes)))
    return zip(runs.dictionary.to_pylist(), rows, strict=False)


def sample_of(tables: Iterable[pa.Table], rows: Mapping[str, int]) -> pa.Table:
    """A bounded, even sample of each run, given its `rows`. Batching does not change it."""
    quota, seen, taken = np.clip(_SAMPLE // len(rows), *_SAMPLE_OF_RUN), Counter[str](), []
    for table in tables:
        chosen = np.zeros(len(table), np.bool_)
        for run, own in each_run(table):
            # A fixed stride could fall in step with the ranks.
            chosen[own] = (seen[run] + np.arange(len(own))) * _GOLDEN % 1 < quota / rows[run]
            seen[run] += len(own)
        taken.append(table.take(np.flatnonzero(chosen)))
    return pa.concat_tables(taken).combine_chunks()


def settle(
    path: Path, sample: pa.Table, declared: Declared, assumed: Sequence[Sequence[FixedMod]]
) -> tuple[Conventions, Listed, list[str]]:
    """A file's conventions, the sample as read by them, and notes on what was inferred.

    `assumed` are the user's fixed modifications: those of every peptide, then each of a protein's
    end. They are taken on trust only if the file declares none and reports no masses.
    """
    reading, notes = find_reading(sample, declared, assumed)
    first_rank = int(pc.min(sample["rank"]).as_py() != 0)
    conventions = Conventions(reading, protein_style(sample, declared.separator), first_rank)
    listed = interpret(sample, conventions)
    if 2 * len(listed.table) < len(sample):
        share = 1 - len(listed.table) / len(sample)
        raise InputError(f"{path}: {share:.0%} of its candidates cannot be used. {listed.example}")
    return conventions, listed, notes


def interpret(table: pa.Table, conventions: Conventions) -> Listed:
    resolved, decoys = resolve(table, conventions.reading), Counter[str]()
    if len(resolved.rows) < len(table):
        table = table.take(resolved.rows)
    column = {name: table[name].combine_chunks() for name in table.column_names}
    charges = table["charge"].to_numpy().astype(np.float64)
    observed = np.minimum(table["observed"].to_numpy(), 1e9)
    observed = neutral_masses(observed, charges, conventions.reading.mass_kind)
    proteins, is_decoy = proteins_and_decoys(
        table, resolved.peptidoforms, conventions.proteins, decoys
    )
    ranks = np.clip(table["rank"].to_numpy() + 1 - conventions.first_rank, 1, 1 << 30)
    listed = {
        "run": column["run"].fill_null(""),
        "native_id": column["native_id"],
        "title": column["title"],
        "scan": column["scan"],
        "precursor_mass": pa.array(observed, mask=~(observed > 0)),
        "charge": column["charge"].cast(pa.int32()),
        "peptide": resolved.peptide,
        "peptidoform": resolved.peptidoforms,
        "peptide_mass": resolved.masses,
        "proteins": proteins,
        "is_decoy": is_decoy,
        "engine": column["engine"],
        "engine_score": column["score"],
        "engine_evidence": evidence(column["score_name"], column["score"]),
        "engine_rank": pa.array(ranks, mask=np.isnan(ranks)).cast(pa.int32()),
    }
    return Listed(pa.table(listed), resolved.peptides, resolved.skipped, decoys, resolved.example)

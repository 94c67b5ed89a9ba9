"""The steps from a results file to paired candidates, in one process."""

import functools
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.kernels._arrays import Peaks
from peplik.pipeline import _candidates as steps
from peplik.pipeline._candidates._results._conventions import Listed
from peplik.pipeline._candidates._results._merging import with_ranks
from peplik.pipeline._peptides import parse_peptidoforms
from peplik.pipeline._spectra import SpectrumBatch
from peplik.pipeline._spectra._chunks import save_chunk

ALKYLATED = [[steps.FixedMod("C", 57.021464)]]


class Paired(NamedTuple):
    candidates: pa.Table
    match_rate: float
    mapping: str


def read_results(path, skipped, fixed=ALKYLATED, decoys=None):
    with tempfile.TemporaryDirectory() as folder:
        pieces = steps.cut_results(path, Path(folder, "piece"))
        batches = [batch for piece in pieces for batch in steps.read_piece(path, piece)]
    tables = [batch.table for batch in batches if len(batch.table)]
    if not tables:
        raise InputError(f"{path}: lists no peptides")
    sample = steps.sample_of(tables, steps.rows_by_run(pa.concat_tables(tables)))
    declared = functools.reduce(steps.Declared.merged, (batch.declared for batch in batches))
    conventions = steps.settle(path, sample, declared, fixed)[0]
    listed = [steps.interpret(table, conventions) for table in tables]
    for each in (*batches, *listed):
        skipped.update(+Counter(each.skipped))
    if decoys is not None:
        decoys.update(sum((each.decoys for each in listed), Counter()))
    return pa.concat_tables(each.table for each in listed).drop_columns("peptide")


def pair_results(results, spectra, source, skipped, fragment_tol=0.5):
    """`spectra` gives each file's batch, or only its table."""
    coded = results["peptidoform"].combine_chunks().dictionary_encode()
    results = results.append_column("peptide", coded.indices.cast(pa.int64()))
    listed = Listed(results, parse_peptidoforms(coded.dictionary), Counter(), Counter(), "")
    with tempfile.TemporaryDirectory() as folder:
        files = {name: [Path(folder, str(place))] for place, name in enumerate(spectra)}
        for name, batch in spectra.items():
            if isinstance(batch, pa.Table):
                ones = np.ones(len(batch))
                batch = SpectrumBatch(batch, Peaks(np.arange(len(ones) + 1), ones, ones))
            save_chunk(batch, files[name][0])
        pairings = steps.find_pairings(results, listed.peptides, files, source, fragment_tol)
        is_given = pc.is_in(results["run"], pa.array(list(pairings)))
        listed = listed._replace(table=results.filter(is_given))
        habits = steps.Habits.of(listed.peptides)
        tables, lost = steps.paired_candidates(listed, 0, pairings, habits, files, fragment_tol)
    skipped.update(lost)
    found = pa.concat_tables(
        with_ranks(table).append_column("file", pa.repeat(name, len(table)))
        for name, table in tables.items()
    )
    rate = len(found) / (len(found) + lost["candidates whose spectrum was not found"])
    return Paired(found, rate, "; ".join(map(str, pairings.values())))

"""What a library is searched as: its targets, and a decoy for each."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._log import log
from peplik.conf._presets import Plan
from peplik.kernels._arrays import Bytes, Peaks, gather, offsets_of
from peplik.pipeline._candidates._libraries._blend import blended
from peplik.pipeline._candidates._libraries._library import LIBRARY_SCHEMA, Library
from peplik.pipeline._candidates._libraries._permutations import permuted
from peplik.pipeline._peptides import format_peptidoforms, parse_peptidoforms
from peplik.pipeline._prediction import Predictor
from peplik.pipeline._tables import DECOY_PREFIX

_BATCH = 512  # peptides whose ion tables are held at once


class SearchLibrary(NamedTuple):
    """A library's targets and decoys: a row of `table` and a list of `peaks` for each."""

    table: pa.Table  # LIBRARY_SCHEMA, in ascending mass
    peaks: Peaks
    peak_charges: Bytes


def with_decoys(
    library: Library, targets: pa.Array, predictor: Predictor, plan: Plan
) -> SearchLibrary:
    """The targets of `library` and a decoy of each, with the spectra that they are scored by.

    `targets` are the peptidoforms of the whole library, which no decoy may equal. The library's
    own decoys are left out, so that there is one decoy for each target. A peptide such as AAAAK,
    of which every permutation is a target, gets none.
    """
    own = np.asarray(library.table["is_decoy"])
    if own.any():
        log.info("Leaving out %d of the library's own decoys", own.sum())
    table, peaks = library.take(np.flatnonzero(~own))
    if not len(table):
        return SearchLibrary(table, peaks, np.empty(0, np.uint8))
    peptides = parse_peptidoforms(table["peptidoform"].combine_chunks())
    decoys, possible = permuted(peptides, plan.fragment_tol, targets)
    charges = table["charge"].to_numpy()
    pairs = [
        blended(
            peaks.take(rows), charges[rows], peptides.take(rows), decoys.take(rows), predictor, plan
        )
        for rows in np.split(np.arange(len(table)), range(_BATCH, len(table), _BATCH))
    ]
    parts = [pair[side] for side in (0, 1) for pair in pairs]
    lengths, mz, intensity, peak_charges = map(
        np.concatenate,
        zip(*((np.diff(p.offsets), p.mz, p.intensity, p.charge) for p in parts), strict=True),
    )

    both = pa.concat_tables([table, _decoy_table(table, format_peptidoforms(decoys))])
    rows = np.append(np.arange(len(table)), len(table) + np.flatnonzero(possible))
    rows = rows[np.argsort(both["peptide_mass"].to_numpy()[rows], kind="stable")]
    offsets, items = gather(offsets_of(lengths), rows)
    return SearchLibrary(
        both.take(rows).combine_chunks(),
        Peaks(offsets, mz[items], intensity[items]),
        peak_charges[items],
    )


def _decoy_table(table: pa.Table, peptidoforms: pa.Array) -> pa.Table:
    proteins = table["proteins"].combine_chunks()
    columns = {
        **{name: table[name] for name in LIBRARY_SCHEMA.names},
        "peptidoform": peptidoforms,
        "proteins": pa.ListArray.from_arrays(
            offsets_of(pc.list_value_length(proteins).to_numpy()),
            pc.binary_join_element_wise(DECOY_PREFIX, proteins.flatten(), ""),
        ),
        "is_decoy": np.ones(len(table), bool),
    }
    return pa.table(columns, LIBRARY_SCHEMA)

"""Paired candidates on disk, by spectrum file, so that a stretch of spectra can merge alone."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from peplik.kernels._arrays import Ints, gather
from peplik.pipeline._candidates._results._conventions import Listed, each_run
from peplik.pipeline._candidates._results._habits import Habits
from peplik.pipeline._candidates._results._merging import (
    CANDIDATE_SCHEMA,
    merge_candidates,
    sequence_keys,
    with_ranks,
)
from peplik.pipeline._candidates._results._naming import Spectra
from peplik.pipeline._candidates._results._pairing import Pairing, locate
from peplik.pipeline._io import load_arrays, load_table, save_arrays, save_table

MERGED_ROWS = 50_000


class _Targets(NamedTuple):
    """The targets of a stored part, in order of their sequences' keys."""

    keys: Ints
    rows: Ints


def paired_candidates(
    listed: Listed,
    source: int,
    pairings: Mapping[str, Pairing],
    habits: Habits,
    files: Mapping[str, Sequence[Path]],
    fragment_tol: float,
) -> tuple[dict[str, pa.Table], Counter[str]]:
    """A batch's candidates by spectrum file, and how many found none. `pairings` has its runs."""
    tables, skipped = defaultdict(list), Counter[str]()
    if not len(listed.table):
        return {}, skipped
    keys, (missed, modifications) = sequence_keys(listed.peptides), habits.traits(listed.peptides)
    for run, rows in each_run(listed.table):
        own = listed.table.take(rows) if len(rows) < len(listed.table) else listed.table
        spectra = Spectra({name: files[name] for name in pairings[run].files})
        found = locate(own, listed.peptides, pairings[run], spectra, fragment_tol)
        skipped["candidates whose spectrum was not found"] += int(np.sum(found.rows < 0))
        peptide = own["peptide"].to_numpy()
        made = {
            "spectrum_index": spectra.indices[found.rows],
            "charge": found.charges,
            "sequence_key": keys[peptide],
            "missed": missed[peptide],
            "modifications": modifications[peptide],
            "is_selected": found.is_selected,
            "source": np.full(len(own), source),
        }
        columns = [made[name] if name in made else own[name] for name in CANDIDATE_SCHEMA.names]
        table = pa.table(columns, schema=CANDIDATE_SCHEMA)
        file = np.where(found.rows >= 0, spectra.file[found.rows], -1)
        for place in np.unique(file[file >= 0]):
            tables[spectra.files[place]].append(table.filter(file == place))
    return {name: pa.concat_tables(each) for name, each in tables.items()}, +skipped


def store_candidates(path: Path, table: pa.Table) -> None:
    table = table.take(np.argsort(table["spectrum_index"].to_numpy(), kind="stable"))
    rows, keys = np.flatnonzero(~table["is_decoy"].to_numpy()), table["sequence_key"].to_numpy()
    rows = rows[np.argsort(keys[rows], kind="stable")]
    save_arrays(path.with_suffix(".targets"), _Targets(keys[rows], rows))
    save_table(path, table.combine_chunks())


def merge_stretch(
    parts: Sequence[Path], first: int, last: int, tally: Counter[tuple[str, str]]
) -> pa.Table:
    """The merged candidates of the spectra `first` to `last`, from all the parts of their file.

    `tally` counts, by engine, the candidates as they were listed.
    """
    merged = []
    for listed in _bounded(parts, first, last):
        listed = with_ranks(listed)
        engines = listed["engine"].combine_chunks().dictionary_encode()
        is_decoy, is_best = listed["is_decoy"].to_numpy(), listed["engine_rank"].to_numpy() == 1
        for code, engine in enumerate(engines.dictionary.to_pylist()):
            own = engines.indices.to_numpy() == code
            kinds = {"candidates": own, "decoys": own & is_decoy, "best": own & is_best}
            kinds["best_decoys"] = own & is_best & is_decoy
            tally.update({(engine, kind): int(rows.sum()) for kind, rows in kinds.items()})
        decoys = np.unique(listed["sequence_key"].to_numpy()[is_decoy])
        merged.append(merge_candidates([listed], _targets_among(parts, decoys)))
    return pa.concat_tables([CANDIDATE_SCHEMA.empty_table(), *merged]).combine_chunks()


def _bounded(parts: Sequence[Path], first: int, last: int) -> Iterator[pa.Table]:
    """The rows of these spectra, in tables that hold whole spectra and about MERGED_ROWS rows."""
    counts, holders = np.zeros(last + 1 - first, np.int64), []
    for part in parts:
        if len(indices := _slice(part, first, last + 1)["spectrum_index"].to_numpy()):
            counts += np.bincount(indices - first, minlength=len(counts))
            holders.append(part)
    steps = np.diff(np.cumsum(counts) // MERGED_ROWS, prepend=-1)
    cuts = (first + np.flatnonzero(steps)).tolist()
    for start, stop in zip(cuts, [*cuts[1:], last + 1], strict=True):
        if counts[start - first : stop - first].any():
            yield pa.concat_tables(_slice(part, start, stop) for part in holders).combine_chunks()


def _slice(part: Path, start: int, stop: int) -> pa.Table:
    table = load_table(part)
    low, high = np.searchsorted(table["spectrum_index"].to_numpy(), [start, stop])
    return table.slice(low, high - low)


def _targets_among(parts: Sequence[Path], keys: Ints) -> pa.Table:
    """The rows, of any spectrum, that list one of these sequences as a target."""
    found = [CANDIDATE_SCHEMA.empty_table()]
    for part in parts:
        targets = load_arrays(part.with_suffix(".targets"), _Targets)
        spans = np.stack([np.searchsorted(targets.keys, keys, side) for side in ("left", "right")])
        if len(places := gather(spans.T.ravel(), 2 * np.arange(len(keys)))[1]):
            found.append(load_table(part).take(targets.rows[places]))
    return pa.concat_tables(found)

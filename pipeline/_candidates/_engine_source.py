"""Candidates that other engines listed."""

import dataclasses
from pathlib import Path

import numpy as np
import pyarrow as pa

from peplik.conf._presets import Plan
from peplik.kernels._arrays import Ints, gather, owners
from peplik.pipeline._candidates._source import Candidates, PredictingSource
from peplik.pipeline._io import load_table
from peplik.pipeline._peptides import parse_peptidoforms
from peplik.pipeline._spectra import Block

_SCORED = ["charge", "peptidoform", "is_decoy", "missed", "modifications", "engine_evidence"]


@dataclasses.dataclass(frozen=True)
class EngineCandidates(PredictingSource):
    """Other engines' candidates, as a source. Each chunk's lie beside it, by spectrum index."""

    def candidates(self, block: Block, plan: Plan) -> Candidates:
        table = load_table(candidates_path(block.stem))
        listed, wanted = (
            table["spectrum_index"].to_numpy(),
            block.table["spectrum_index"].to_numpy(),
        )
        spans = np.stack(
            [np.searchsorted(listed, wanted, side) for side in ("left", "right")], axis=1
        )
        offsets, entry = gather(spans.ravel(), 2 * np.arange(len(wanted)))
        table = table.select(_SCORED).take(entry)
        coded = table["peptidoform"].combine_chunks().dictionary_encode()

        def whole_numbers(column: pa.Array) -> Ints:
            return np.array(column.to_numpy(), np.int64)

        return Candidates(
            owners(offsets),
            whole_numbers(table["charge"]),
            whole_numbers(coded.indices),
            entry,
            np.zeros(len(entry), np.int64),
            np.full(len(entry), np.nan),
            np.array(table["is_decoy"].to_numpy(), np.bool_),
            whole_numbers(table["missed"]),
            np.zeros(len(entry), np.bool_),
            whole_numbers(table["modifications"]),
            np.array(table["engine_evidence"].to_numpy(), np.float64),
            np.full(len(entry), -1),
            parse_peptidoforms(coded.dictionary),
        )

    def describe(self, block: Block, candidates: Candidates) -> dict[str, pa.Array]:
        table = load_table(candidates_path(block.stem))
        names = ("proteins", "engine", "engine_score", "engine_rank")
        return {name: table[name].take(candidates.entry) for name in names}


def candidates_path(stem: Path) -> Path:
    return stem.with_suffix(".listed")

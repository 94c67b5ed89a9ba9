"""Candidates that other engines listed."""

import dataclasses
from pathlib import Path

import numpy as np
import pyarrow as pa

from peplik.conf._presets import Plan
from peplik.kernels._arrays import Ints, Peptides, gather, owners
from peplik.pipeline._candidates._source import Candidates, PredictingSource
from peplik.pipeline._io import load_table
from peplik.pipeline._peptides import parse_peptidoforms
from peplik.pipeline._spectra import Block

_K, _R = (ord(letter) - ord("A") for letter in "KR")
_TRYPTIC_SHARE = 0.6
_FIXED_SHARE = 0.97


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
        table = table.drop_columns("proteins").take(entry)
        coded = table["peptidoform"].combine_chunks().dictionary_encode()

        def whole_numbers(column: pa.Array) -> Ints:
            return np.array(column.to_numpy(), np.int64)

        return Candidates(
            owners(offsets),
            whole_numbers(table["charge"]),
            whole_numbers(coded.indices),
            entry,
            np.zeros(len(entry), np.int64),
            np.array(table["is_decoy"].to_numpy(), np.bool_),
            whole_numbers(table["missed"]),
            np.zeros(len(entry), np.bool_),
            whole_numbers(table["modifications"]),
            np.array(table["engine_evidence"].to_numpy(), np.float64),
            parse_peptidoforms(coded.dictionary),
        )

    def describe(self, block: Block, candidates: Candidates) -> dict[str, pa.Array]:
        table = load_table(candidates_path(block.stem))
        names = ("proteins", "engine", "engine_score", "engine_rank")
        return {name: table[name].take(candidates.entry) for name in names}


def candidates_path(stem: Path) -> Path:
    return stem.with_suffix(".listed")


def inferred_traits(peptides: Peptides) -> tuple[Ints, Ints]:
    """Missed cleavages and variable modifications, where the search's settings are not known.

    K and R count even before P: reversal turns KP into PK, and decoys must count as targets do.
    """
    owner, count = owners(peptides.offsets), len(peptides.n_term)
    basic = (peptides.residues == _K) | (peptides.residues == _R)
    at_end = basic[peptides.offsets[1:] - 1]
    is_tryptic = at_end.sum() >= _TRYPTIC_SHARE * count
    missed = (np.bincount(owner[basic], minlength=count) - at_end) * is_tryptic

    modified = peptides.deltas != 0
    seen = np.bincount(peptides.residues, minlength=26)
    is_fixed = np.bincount(peptides.residues[modified], minlength=26) >= _FIXED_SHARE * seen
    variable = np.bincount(owner[modified & ~is_fixed[peptides.residues]], minlength=count)
    for terminus in (peptides.n_term != 0, peptides.c_term != 0):
        variable += terminus & (terminus.sum() < _FIXED_SHARE * count)
    return missed, variable

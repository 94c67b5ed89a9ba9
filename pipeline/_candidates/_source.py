"""What a search, a library and a rescoring have in common: candidates for a block of spectra."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from peplik.conf._presets import Plan
from peplik.kernels._arrays import Bools, Floats, Ints, Peptides, end_to_end
from peplik.kernels._likelihood import Theoretical
from peplik.kernels._shifted_ladders import LABILE
from peplik.pipeline._peptides import peptide_masses
from peplik.pipeline._prediction import Elutions, Predictor, elutions_of, theoretical_spectra
from peplik.pipeline._spectra import Block


class Candidates(NamedTuple):
    """Spectrum-candidate pairs, in order of spectrum. Each array has a row for each pair."""

    spectrum: Ints  # the row in the block
    charge: Ints
    peptide: Ints  # the row in `peptides`, which pairs may share
    entry: Ints  # how the source finds it again
    place: Ints  # on the shortlist, from 0; 0 where there is no shortlist
    preliminary: Floats  # the shortlist's score, in nats; NaN where there is none
    is_decoy: Bools
    missed: Ints  # cleavages
    ragged: Bools  # with an end that the enzyme did not make
    modifications: Ints  # variable ones
    engine_evidence: Floats  # another engine's opinion, or NaN
    database: Ints  # the first FASTA file that holds it, where each has its own FDR; or else -1
    peptides: Peptides
    # These two are empty unless the search is open. `peptides` holds a shift, unless it is labile.
    shift: Floats = np.zeros(0)  # Da
    shift_site: Ints = np.zeros(0, np.int64)  # as in `kernels._shifted_ladders`

    @property
    def masses(self) -> Floats:
        """Of the precursors, so with a shift that is lost before fragmentation."""
        masses = peptide_masses(self.peptides)[self.peptide]
        return masses + self.shift * (self.shift_site == LABILE) if len(self.shift) else masses

    def take(self, rows: Ints) -> "Candidates":
        used, peptide = np.unique(self.peptide[rows], return_inverse=True)
        taken = Candidates._make(
            column[rows] if isinstance(column, np.ndarray) and len(column) else column
            for column in self
        )
        return taken._replace(peptide=peptide, peptides=self.peptides.take(used))

    def distinct(self) -> "Candidates":
        """A candidate that two queries found is kept once, at its better place."""
        key = self.spectrum << 40 | self.peptide << 8 | self.charge
        order = np.lexsort((self.place, key))
        rows = np.sort(order[np.diff(key[order], prepend=-1) != 0])
        return self if len(rows) == len(key) else self.take(rows)

    def elutions(self, seconds: Floats, file: Ints) -> Elutions:
        return elutions_of(self.peptides, self.peptide, self.modifications, seconds, file)


class SpectrumSource(Protocol):
    """Whatever gives candidates their theoretical spectra: a predictor or a library."""

    def theoretical(self, candidates: Candidates, predictor: Predictor, plan: Plan) -> Theoretical:
        """One cleaned spectrum for each of `candidates`."""


class Source(SpectrumSource, Protocol):
    """Where the candidates of a block of spectra come from.

    It is small and picklable: whatever is large stays in files.
    """

    def candidates(self, block: Block, plan: Plan) -> Candidates: ...

    def describe(self, block: Block, candidates: Candidates) -> dict[str, pa.Array]:
        """`proteins`, and any other result column that only the source knows."""


class PredictingSource:
    """A source whose theoretical spectra come from the predictor."""

    def theoretical(self, candidates: Candidates, predictor: Predictor, plan: Plan) -> Theoretical:
        peptides = candidates.peptides.take(candidates.peptide)
        return theoretical_spectra(peptides, candidates.charge, predictor, plan)


def join_candidates(parts: Sequence[Candidates]) -> Candidates:
    bases = np.cumsum([0, *(len(part.peptides.n_term) for part in parts)])[:-1]
    moved = [
        part._replace(peptide=part.peptide + base) for part, base in zip(parts, bases, strict=True)
    ]
    return Candidates._make(
        end_to_end(column) if isinstance(column[0], Peptides) else np.concatenate(column)
        for column in zip(*moved, strict=True)
    )

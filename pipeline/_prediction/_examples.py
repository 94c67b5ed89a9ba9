"""Spectra to fit a predictor on, and the batches that are drawn from them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Bools, Ints, offsets_of
from peplik.pipeline._prediction._observed import Observations
from peplik.pipeline._prediction._table import IonTable, ion_table


class Examples(NamedTuple):
    """The n spectra that a predictor is fitted on, each with its ions and their intensities."""

    activation: str
    table: IonTable
    spectra: Observations
    sources: Ints  # (n,)
    groups: Ints  # (n,) spectra of one peptidoform and charge share one vote
    listed: Bools  # (sources,) whether each lists annotated ions only

    def take(self, rows: Ints) -> "Examples":
        peptides, charges = self.table.peptides.take(rows), self.table.charges[rows]
        return self._replace(
            table=ion_table(peptides, charges, self.activation),
            spectra=self.spectra.take(rows),
            sources=self.sources[rows],
            groups=self.groups[rows],
        )

    def batches(self, size: int, random: np.random.Generator) -> Iterator["Examples"]:
        """Batches without end. An epoch takes one spectrum of each group, at random."""
        members = np.argsort(self.groups, kind="stable")
        sizes = np.unique(self.groups, return_counts=True)[1]
        starts = offsets_of(sizes)[:-1]
        while True:
            epoch = random.permutation(members[starts + random.integers(sizes)])
            yield from map(self.take, np.array_split(epoch, len(epoch) // size + 1))

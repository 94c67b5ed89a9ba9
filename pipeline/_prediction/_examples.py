"""Spectra to fit a predictor on, and the batches that are drawn from them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from peplik.kernels._arrays import Bools, Floats32, Ints, offsets_of, owners
from peplik.kernels._ions import B, Y
from peplik.pipeline._prediction._observed import Observations
from peplik.pipeline._prediction._table import IonTable, ion_table


class Examples(NamedTuple):
    """The n spectra that a predictor is fitted on, each with its ions and their intensities."""

    table: IonTable
    spectra: Observations
    sources: Ints  # (n,)
    groups: Ints  # (n,) spectra of one peptidoform and charge share one vote
    listed: Bools  # (sources,) whether each lists annotated ions only
    energies: Floats32  # (n,) see `apparent_energies`

    def take(self, rows: Ints) -> "Examples":
        peptides, charges = self.table.peptides.take(rows), self.table.charges[rows]
        return self._replace(
            table=ion_table(peptides, charges, self.table.activation),
            spectra=self.spectra.take(rows),
            sources=self.sources[rows],
            groups=self.groups[rows],
            energies=self.energies[rows],
        )

    def richest(self, limit: int) -> "Examples":
        """Of each source, the `limit` groups whose spectra show the most ions for their length."""
        ions = self.spectra.total(np.sign(self.spectra.amplitude)) / np.diff(self.spectra.offsets)
        order, kept = np.argsort(-ions, kind="stable"), np.zeros(len(ions), np.bool_)
        for source in np.unique(self.sources):
            own = self.sources == source
            groups, firsts = np.unique(self.groups[order[own[order]]], return_index=True)
            kept |= own & np.isin(self.groups, groups[np.argsort(firsts)[:limit]])
        return self.take(np.flatnonzero(kept))

    def batches(self, size: int, random: np.random.Generator) -> Iterator["Examples"]:
        """Batches without end. An epoch takes one spectrum of each group, at random.

        The groups of small sources are drawn more than once, lest a large source drown them.
        """
        members = np.argsort(self.groups, kind="stable")
        sizes = np.unique(self.groups, return_counts=True)[1]
        starts = offsets_of(sizes)[:-1]
        source = self.sources[members[starts]]
        counts = np.bincount(source)
        draws = np.minimum((counts.max() / counts[source]) ** 0.3, 4)
        while True:
            drawn = np.repeat(
                np.arange(len(sizes)), (draws + random.random(len(draws))).astype(int)
            )
            epoch = random.permutation(members[starts[drawn] + random.integers(sizes[drawn])])
            yield from map(self.take, np.array_split(epoch, len(epoch) // size + 1))


def apparent_energies(table: IonTable, spectra: Observations, sources: Ints) -> Floats32:
    """A stand-in for collision energy, which few files state and no two instruments share.

    It is how much smaller a spectrum's b and y ions are than is usual for such a precursor in its
    source, in standard deviations.
    """
    offsets = table.peptides.offsets
    owner, lengths = owners(offsets), np.diff(offsets)
    b_share = (np.arange(len(owner)) - offsets[owner] + 1) / lengths[owner]
    b, y = (spectra.amplitude[:, start : start + 4].sum(axis=1) for start in (B, Y))
    size = np.bincount(owner, b * b_share + y * (1 - b_share)) / np.maximum(
        np.bincount(owner, b + y), 1e-9
    )
    counts = (np.bincount(owner, table.peptides.residues == ord(each) - 65) for each in "RKHP")
    charges = (np.minimum(table.charges, 4) == charge for charge in range(1, 5))
    traits = np.column_stack([np.log(lengths), *counts, *charges])
    excess = np.zeros(len(size))
    for source in np.unique(sources):
        x, own = traits[sources == source], size[sources == source]
        excess[sources == source] = own - x @ np.linalg.lstsq(x, own)[0]
    return np.asarray(np.clip(-excess / max(excess.std(), 0.01), -3, 3), np.float32)

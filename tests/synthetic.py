"""A seeded random database and a simulated run with known answers, for any test."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq

from peplik.jobs import Settings
from peplik.jobs._commands._simulate import labels_path, simulate_with_database


class Run(NamedTuple):
    spectra: Path
    fasta: Path
    peptidoforms: list[str]  # by spectrum_index, as are the next three
    sequences: list[str]
    charges: list[int]
    present: list[bool]  # whether the FASTA holds the peptide

    def is_right(self, hit):
        """Whether a row of psms.parquet names the true sequence, with I and L as one residue."""
        truth = self.sequences[hit["spectrum_index"]]
        return hit["sequence"].replace("I", "L") == truth.replace("I", "L")


def make_run(folder, *, spectra=300, proteins=60, absent=0.25, seed=0, name="run", **settings):
    """Write NAME.mgf and NAME.fasta. About `absent` of the peptides are not in the FASTA.

    Other keywords are `Settings`. Search with the same `preset`, which by default is trap-cid.
    """
    mgf, rng = Path(folder) / f"{name}.mgf", np.random.default_rng(seed)
    fasta = simulate_with_database(mgf, spectra, proteins, absent, Settings(**settings), rng)
    labels = pq.read_table(labels_path(mgf), columns=["peptidoform", "sequence", "charge"])
    peptidoforms, sequences, charges = labels.to_pydict().values()
    text = fasta.read_text()
    return Run(mgf, fasta, peptidoforms, sequences, charges, [each in text for each in sequences])

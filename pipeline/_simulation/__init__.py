"""Spectra drawn from the model.

In: proteins, a model and a random generator. Out: precursors, their spectra, and the origin of
every peak.
"""

from peplik.pipeline._simulation._precursors import (
    draw_charges,
    draw_peptides,
    random_proteins,
    write_fasta,
)
from peplik.pipeline._simulation._spectra import draw_spectra, raw_peaks

__all__ = [
    "draw_charges",
    "draw_peptides",
    "draw_spectra",
    "random_proteins",
    "raw_peaks",
    "write_fasta",
]

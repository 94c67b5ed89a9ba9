"""Fragment intensities and retention times.

In: peptides with their charges; to fit or adapt a predictor, their spectra too. Out: theoretical
spectra, and the evidence of a retention time.
"""

from peplik.pipeline._prediction._adapt import adapt, adaptation_statistics
from peplik.pipeline._prediction._annotated import (
    IONS_ONLY,
    Annotated,
    lists_ions_only,
    usable_labels,
)
from peplik.pipeline._prediction._fit import fit_predictor
from peplik.pipeline._prediction._labels import ion_labels
from peplik.pipeline._prediction._predictor import Predictor, shipped_predictor
from peplik.pipeline._prediction._requests import MAX_CHARGE, read_precursors
from peplik.pipeline._prediction._retention import (
    Elutions,
    Retention,
    elutions_of,
    fit_retention,
    student_density,
)
from peplik.pipeline._prediction._retention_index import shipped_retention
from peplik.pipeline._prediction._table import IonTable, ion_table
from peplik.pipeline._prediction._theoretical import theoretical_spectra
from peplik.pipeline._prediction._write import WRITERS

__all__ = [
    "IONS_ONLY",
    "MAX_CHARGE",
    "WRITERS",
    "Annotated",
    "Elutions",
    "IonTable",
    "Predictor",
    "Retention",
    "adapt",
    "adaptation_statistics",
    "elutions_of",
    "fit_predictor",
    "fit_retention",
    "ion_labels",
    "ion_table",
    "lists_ions_only",
    "read_precursors",
    "shipped_predictor",
    "shipped_retention",
    "student_density",
    "theoretical_spectra",
    "usable_labels",
]

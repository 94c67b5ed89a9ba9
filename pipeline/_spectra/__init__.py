"""Spectrum files into cleaned spectra.

In: MGF, mzML, mzXML, MS2 and DTA files. Out: batches of raw peaks, and chunks of cleaned spectra on
disk, sorted by precursor mass.
"""

from peplik.pipeline._spectra._batches import SpectrumBatch, read_spectra
from peplik.pipeline._spectra._chunks import (
    COST_STEP,
    Block,
    Chunk,
    chunk_table,
    load_block,
    mass_windows,
    queries_of,
    write_chunk,
)
from peplik.pipeline._spectra._cleaning import Cleaned, clean_observed, clean_theoretical
from peplik.pipeline._spectra._formats import is_spectrum_file
from peplik.pipeline._spectra._instrument import infer_preset, precursor_is_accurate
from peplik.pipeline._spectra._write import write_mgf

__all__ = [
    "COST_STEP",
    "Block",
    "Chunk",
    "Cleaned",
    "SpectrumBatch",
    "chunk_table",
    "clean_observed",
    "clean_theoretical",
    "infer_preset",
    "is_spectrum_file",
    "load_block",
    "mass_windows",
    "precursor_is_accurate",
    "queries_of",
    "read_spectra",
    "write_chunk",
    "write_mgf",
]

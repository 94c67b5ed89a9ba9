"""Spectrum files into cleaned spectra.

In: MGF, mzML, mzXML, MS2 and DTA files. Out: batches of raw peaks, and chunks of cleaned spectra on
disk, sorted by precursor mass.
"""

from peplik.pipeline._spectra._batches import SpectrumBatch, read_spectra
from peplik.pipeline._spectra._blocks import Block, load_block
from peplik.pipeline._spectra._chunks import (
    COST_STEP,
    Chunk,
    charges_to_try,
    chunk_table,
    load_chunk,
    split_by_kind,
    write_chunk,
)
from peplik.pipeline._spectra._cleaning import Cleaned, clean_observed, clean_theoretical
from peplik.pipeline._spectra._formats import is_spectrum_file
from peplik.pipeline._spectra._instrument import Instrument, infer_instrument
from peplik.pipeline._spectra._write import write_mgf

__all__ = [
    "COST_STEP",
    "Block",
    "Chunk",
    "Cleaned",
    "Instrument",
    "SpectrumBatch",
    "charges_to_try",
    "chunk_table",
    "clean_observed",
    "clean_theoretical",
    "infer_instrument",
    "is_spectrum_file",
    "load_block",
    "load_chunk",
    "read_spectra",
    "split_by_kind",
    "write_chunk",
    "write_mgf",
]

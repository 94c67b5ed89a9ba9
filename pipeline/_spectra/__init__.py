"""Spectrum files into cleaned spectra.

In: MGF, mzML, mzXML, MS2 and DTA files. Out: batches of raw peaks, and chunks of cleaned spectra on
disk, sorted by precursor mass. Beside them lie each file's MS1 scans, which give isotope envelopes.
"""

from peplik.pipeline._spectra._batches import SpectrumBatch, read_spectra
from peplik.pipeline._spectra._blocks import Block, load_block
from peplik.pipeline._spectra._chunks import (
    COST_STEP,
    Chunk,
    charges_to_try,
    chunk_table,
    file_stem,
    load_chunk,
    save_chunk,
)
from peplik.pipeline._spectra._cleaning import Cleaned, clean_observed, clean_theoretical
from peplik.pipeline._spectra._envelopes import (
    ASSUMED_ISOLATION_WIDTH,
    Envelopes,
    Ms1Evidence,
    isolated_envelopes,
    isolation_windows,
    ms1_evidence,
)
from peplik.pipeline._spectra._formats import is_spectrum_file
from peplik.pipeline._spectra._instrument import Instrument, infer_instrument
from peplik.pipeline._spectra._ms1 import has_ms1, load_ms1
from peplik.pipeline._spectra._storing import store_file
from peplik.pipeline._spectra._write import write_mgf

__all__ = [
    "ASSUMED_ISOLATION_WIDTH",
    "COST_STEP",
    "Block",
    "Chunk",
    "Cleaned",
    "Envelopes",
    "Instrument",
    "Ms1Evidence",
    "SpectrumBatch",
    "charges_to_try",
    "chunk_table",
    "clean_observed",
    "clean_theoretical",
    "file_stem",
    "has_ms1",
    "infer_instrument",
    "is_spectrum_file",
    "isolated_envelopes",
    "isolation_windows",
    "load_block",
    "load_chunk",
    "load_ms1",
    "ms1_evidence",
    "read_spectra",
    "save_chunk",
    "store_file",
    "write_mgf",
]

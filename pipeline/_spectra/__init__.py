"""Spectrum files into cleaned spectra.

In: MGF, mzML, mzXML, MS2 and DTA files. Out: batches of raw peaks, and chunks of cleaned spectra on
disk, sorted by precursor mass. Beside them lie each file's MS1 scans, which give isotope envelopes.
"""

from peplik.pipeline._spectra._batches import REMEDIES, SpectrumBatch, read_spectra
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
from peplik.pipeline._spectra._drift import drift_ppm, drift_terms, without_fragment_drift
from peplik.pipeline._spectra._envelopes import (
    ASSUMED_ISOLATION_WIDTH,
    Envelopes,
    Ms1Evidence,
    isolated_envelopes,
    isolation_windows,
    isolations_of,
    ms1_evidence,
    weigh_precursors,
)
from peplik.pipeline._spectra._folders import (
    is_spectrum_file,
    refuse_vendor_data,
    spectrum_files_in,
)
from peplik.pipeline._spectra._instrument import Instrument, infer_instrument
from peplik.pipeline._spectra._ms1 import MS1_SUFFIXES, has_ms1, load_ms1
from peplik.pipeline._spectra._ms3 import REPORTER_RANGE, load_ms3, ms2_parents
from peplik.pipeline._spectra._pieces import Piece, cut_into_pieces
from peplik.pipeline._spectra._precursor_peaks import without_precursors
from peplik.pipeline._spectra._storing import (
    STRETCH_SCANS,
    WIDE_ISOLATION,
    Stored,
    join_pieces,
    store_file,
    store_piece,
)
from peplik.pipeline._spectra._titles import native_id
from peplik.pipeline._spectra._write import write_mgf

__all__ = [
    "ASSUMED_ISOLATION_WIDTH",
    "COST_STEP",
    "MS1_SUFFIXES",
    "REMEDIES",
    "REPORTER_RANGE",
    "STRETCH_SCANS",
    "WIDE_ISOLATION",
    "Block",
    "Chunk",
    "Cleaned",
    "Envelopes",
    "Instrument",
    "Ms1Evidence",
    "Piece",
    "SpectrumBatch",
    "Stored",
    "charges_to_try",
    "chunk_table",
    "clean_observed",
    "clean_theoretical",
    "cut_into_pieces",
    "drift_ppm",
    "drift_terms",
    "file_stem",
    "has_ms1",
    "infer_instrument",
    "is_spectrum_file",
    "isolated_envelopes",
    "isolation_windows",
    "isolations_of",
    "join_pieces",
    "load_block",
    "load_chunk",
    "load_ms1",
    "load_ms3",
    "ms1_evidence",
    "ms2_parents",
    "native_id",
    "read_spectra",
    "refuse_vendor_data",
    "save_chunk",
    "spectrum_files_in",
    "store_file",
    "store_piece",
    "weigh_precursors",
    "without_fragment_drift",
    "without_precursors",
    "write_mgf",
]

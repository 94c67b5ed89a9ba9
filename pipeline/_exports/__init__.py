"""What other tools read.

In: a result folder. Out: the text of a TSV, PIN, pepXML, mzIdentML, mzTab, MSstats or library
file, piece by piece.
"""

from peplik.pipeline._exports._accepted import accepted_rows
from peplik.pipeline._exports._library import msp, mzspeclib
from peplik.pipeline._exports._msstats import msstats
from peplik.pipeline._exports._mzidentml import mzidentml
from peplik.pipeline._exports._mztab import mztab
from peplik.pipeline._exports._pepxml import pepxml
from peplik.pipeline._exports._pin import pin
from peplik.pipeline._exports._quantities import Sample, quantities_of, sample_names, samples_of
from peplik.pipeline._exports._tsv import tsv, tsv_header, tsv_lines

__all__ = [
    "Sample",
    "accepted_rows",
    "msp",
    "msstats",
    "mzidentml",
    "mzspeclib",
    "mztab",
    "pepxml",
    "pin",
    "quantities_of",
    "sample_names",
    "samples_of",
    "tsv",
    "tsv_header",
    "tsv_lines",
]

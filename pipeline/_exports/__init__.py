"""What other tools read.

In: a result folder. Out: the text of a TSV, PIN, pepXML or mzIdentML file, piece by piece.
"""

from peplik.pipeline._exports._mzidentml import mzidentml
from peplik.pipeline._exports._pepxml import pepxml
from peplik.pipeline._exports._pin import pin
from peplik.pipeline._exports._tsv import tsv

__all__ = ["mzidentml", "pepxml", "pin", "tsv"]

"""What a sample of spectra says about the settings, before any search.

In: cleaned spectra and proteins. Out: the settings that explain most of the spectra, and their mass
errors. Sequence tags place a spectrum in a protein whatever the settings are; each guess at the
settings is then a matter of adding up masses.
"""

from peplik.pipeline._scoring._diagnosis._advice import Advice, advise
from peplik.pipeline._scoring._diagnosis._chemistry import SILAC
from peplik.pipeline._scoring._diagnosis._explanation import probe_of
from peplik.pipeline._scoring._diagnosis._probe import (
    LONG_TAG,
    TagSample,
    best_loci,
    find_loci,
    join_samples,
    tag_length,
    tag_sample,
)

__all__ = [
    "LONG_TAG",
    "SILAC",
    "Advice",
    "TagSample",
    "advise",
    "best_loci",
    "find_loci",
    "join_samples",
    "probe_of",
    "tag_length",
    "tag_sample",
]

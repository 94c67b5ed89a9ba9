"""Other engines' results: reading them, pairing them with spectra, and merging them."""

from peplik.pipeline._candidates._results._fixed import FixedMod, average_excess, with_fixed
from peplik.pipeline._candidates._results._merging import merge_candidates
from peplik.pipeline._candidates._results._notation import rewrite, tagged
from peplik.pipeline._candidates._results._pairing import pair_results
from peplik.pipeline._candidates._results._proteins import label_decoys
from peplik.pipeline._candidates._results._read import read_results

__all__ = [
    "FixedMod",
    "average_excess",
    "label_decoys",
    "merge_candidates",
    "pair_results",
    "read_results",
    "rewrite",
    "tagged",
    "with_fixed",
]

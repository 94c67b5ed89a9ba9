"""Target-decoy q-values."""

import numpy as np

from peplik.kernels._arrays import Bools, Floats, Ints


def q_values(scores: Floats, is_decoy: Bools) -> Floats:
    """The lowest FDR at which each hit is accepted. Higher scores are better.

    At a threshold, FDR = (decoys + 1) / targets over the hits that score that or more, so tied
    hits stand or fall together. The result is at most 1 and never rises with the score.
    """
    distinct, level = np.unique(scores, return_inverse=True)
    decoys = np.bincount(level[is_decoy], minlength=len(distinct))
    targets = np.bincount(level[~is_decoy], minlength=len(distinct))
    return q_values_of_counts(targets, decoys)[level]


def q_values_of_counts(targets: Ints, decoys: Ints, unseen: Floats | float = 1.0) -> Floats:
    """`q_values` from the numbers of hits at each distinct score, lowest score first.

    `unseen` is what is added to the decoys, at each score or at all.
    """
    targets_above = np.cumsum(targets[::-1])[::-1]
    decoys_above = np.cumsum(decoys[::-1])[::-1]
    fdr = np.minimum((decoys_above + unseen) / np.maximum(targets_above, 1), 1.0)
    rated: Floats = np.minimum.accumulate(fdr)
    return rated

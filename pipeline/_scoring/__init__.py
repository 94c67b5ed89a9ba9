"""Scores, priors and ranks.

In: a block of spectra, its candidates and a `ScoringModel`. Out: ranked PSMs, with a score that
compares between spectra.
"""

from peplik.pipeline._scoring._diagnosis import (
    SILAC,
    Advice,
    TagSample,
    advise,
    best_loci,
    find_loci,
    join_samples,
    probe_of,
    tag_sample,
)
from peplik.pipeline._scoring._discriminant import (
    DEFAULT_WEIGHTS,
    BestHits,
    cross_fitted_weights,
    probability,
)
from peplik.pipeline._scoring._further import (
    FURTHER_SHORTLIST,
    further_candidates,
    residual_spectra,
)
from peplik.pipeline._scoring._precursors import PrecursorEvidence
from peplik.pipeline._scoring._prior import default_prior, fit_prior, traits_of
from peplik.pipeline._scoring._psm_table import psm_table
from peplik.pipeline._scoring._ranking import ScoreFeatures, rank_candidates
from peplik.pipeline._scoring._scores import (
    FOLDS,
    ScoringModel,
    fold_of,
    score_candidates,
    starting_model,
)
from peplik.pipeline._scoring._training_psms import (
    TrainingPsms,
    intensity_sums,
    mass_error_sums,
    training_examples,
)

__all__ = [
    "DEFAULT_WEIGHTS",
    "FOLDS",
    "FURTHER_SHORTLIST",
    "SILAC",
    "Advice",
    "BestHits",
    "PrecursorEvidence",
    "ScoreFeatures",
    "ScoringModel",
    "TagSample",
    "TrainingPsms",
    "advise",
    "best_loci",
    "cross_fitted_weights",
    "default_prior",
    "find_loci",
    "fit_prior",
    "fold_of",
    "further_candidates",
    "intensity_sums",
    "join_samples",
    "mass_error_sums",
    "probability",
    "probe_of",
    "psm_table",
    "rank_candidates",
    "residual_spectra",
    "score_candidates",
    "starting_model",
    "tag_sample",
    "training_examples",
    "traits_of",
]

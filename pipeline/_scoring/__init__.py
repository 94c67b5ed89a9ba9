"""Scores, priors and ranks.

In: a block of spectra, its candidates and a `ScoringModel`. Out: ranked PSMs, with a score that
compares between spectra.
"""

from peplik.pipeline._scoring._alternatives import ScoredBlock
from peplik.pipeline._scoring._diagnosis import (
    LONG_TAG,
    SILAC,
    Advice,
    TagSample,
    advise,
    best_loci,
    find_loci,
    join_samples,
    probe_of,
    tag_length,
    tag_sample,
)
from peplik.pipeline._scoring._discriminant import (
    DEFAULT_WEIGHTS,
    WEIGHT_FOLDS,
    BestHits,
    probability,
    weights_for_fold,
)
from peplik.pipeline._scoring._further import (
    FURTHER_SHORTLIST,
    further_candidates,
    residual_spectra,
)
from peplik.pipeline._scoring._localisation import MAX_ARRANGEMENTS, localise
from peplik.pipeline._scoring._precursors import PrecursorEvidence
from peplik.pipeline._scoring._prior import default_prior, fit_prior, traits_of
from peplik.pipeline._scoring._psm_table import psm_table
from peplik.pipeline._scoring._ranking import ScoreFeatures, rank_candidates
from peplik.pipeline._scoring._scores import (
    FOLDS,
    ScoringModel,
    fold_of,
    score_contenders,
    starting_model,
)
from peplik.pipeline._scoring._shift_prior import fit_shift_prior, shift_peaks
from peplik.pipeline._scoring._shift_sites import place_shifts, recalibrated, shift_site
from peplik.pipeline._scoring._site_prior import fit_site_prior
from peplik.pipeline._scoring._site_rules import (
    SiteRules,
    SiteTally,
    listed_site_rules,
    searched_site_rules,
    tally_sites,
)
from peplik.pipeline._scoring._site_text import placed_sites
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
    "LONG_TAG",
    "MAX_ARRANGEMENTS",
    "SILAC",
    "WEIGHT_FOLDS",
    "Advice",
    "BestHits",
    "PrecursorEvidence",
    "ScoreFeatures",
    "ScoredBlock",
    "ScoringModel",
    "SiteRules",
    "SiteTally",
    "TagSample",
    "TrainingPsms",
    "advise",
    "best_loci",
    "default_prior",
    "find_loci",
    "fit_prior",
    "fit_shift_prior",
    "fit_site_prior",
    "fold_of",
    "further_candidates",
    "intensity_sums",
    "join_samples",
    "listed_site_rules",
    "localise",
    "mass_error_sums",
    "place_shifts",
    "placed_sites",
    "probability",
    "probe_of",
    "psm_table",
    "rank_candidates",
    "recalibrated",
    "residual_spectra",
    "score_contenders",
    "searched_site_rules",
    "shift_peaks",
    "shift_site",
    "starting_model",
    "tag_length",
    "tag_sample",
    "tally_sites",
    "training_examples",
    "traits_of",
    "weights_for_fold",
]

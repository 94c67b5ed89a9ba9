"""Confidence in PSMs, peptides and proteins.

In: scored PSMs, targets and decoys. Out: q-values, error probabilities, the peptide table and
protein groups.
"""

from peplik.pipeline._confidence._fdr import q_values, q_values_of_counts
from peplik.pipeline._confidence._peptide_table import (
    PSM_COLUMNS,
    best_per_peptide,
    key_range,
    keyed_hits,
)
from peplik.pipeline._confidence._protein_groups import protein_evidence, protein_groups
from peplik.pipeline._confidence._score_counts import ScoreCounts, scores_of, with_confidence
from peplik.pipeline._confidence._summary import Summary

__all__ = [
    "PSM_COLUMNS",
    "ScoreCounts",
    "Summary",
    "best_per_peptide",
    "key_range",
    "keyed_hits",
    "protein_evidence",
    "protein_groups",
    "q_values",
    "q_values_of_counts",
    "scores_of",
    "with_confidence",
]

"""Confidence in PSMs, peptides and proteins.

In: scored PSMs, targets and decoys. Out: q-values, error probabilities, the peptide table and
protein groups, with what the FASTA files say of them.
"""

from peplik.pipeline._confidence._annotation import Annotator
from peplik.pipeline._confidence._decoy_check import CHANCE_COLUMNS, chance_hits, few_decoys
from peplik.pipeline._confidence._fdr import q_values, q_values_of_counts
from peplik.pipeline._confidence._peptide_table import (
    PSM_COLUMNS,
    best_per_peptide,
    key_range,
    keyed_hits,
)
from peplik.pipeline._confidence._protein_evidence import (
    counted_peptides,
    merged_evidence,
    protein_evidence,
    why_proteins_are_unrated,
)
from peplik.pipeline._confidence._protein_groups import protein_groups
from peplik.pipeline._confidence._score_counts import ScoreCounts, scores_of
from peplik.pipeline._confidence._shift_table import (
    SHIFT_COLUMNS,
    ShiftTally,
    shift_table,
    tally_shifts,
)
from peplik.pipeline._confidence._site_table import (
    SITE_COLUMNS,
    best_per_site,
    site_table,
    sites_of,
)
from peplik.pipeline._confidence._strata import (
    StrataCounts,
    Stratum,
    confidence_curves,
    count_strata,
    handicaps,
    merge_strata,
    on_one_scale,
    with_confidence,
    with_kinds,
)
from peplik.pipeline._confidence._summary import RatedCounts, Summary, clear_groups

__all__ = [
    "CHANCE_COLUMNS",
    "PSM_COLUMNS",
    "SHIFT_COLUMNS",
    "SITE_COLUMNS",
    "Annotator",
    "RatedCounts",
    "ScoreCounts",
    "ShiftTally",
    "StrataCounts",
    "Stratum",
    "Summary",
    "best_per_peptide",
    "best_per_site",
    "chance_hits",
    "clear_groups",
    "confidence_curves",
    "count_strata",
    "counted_peptides",
    "few_decoys",
    "handicaps",
    "key_range",
    "keyed_hits",
    "merge_strata",
    "merged_evidence",
    "on_one_scale",
    "protein_evidence",
    "protein_groups",
    "q_values",
    "q_values_of_counts",
    "scores_of",
    "shift_table",
    "site_table",
    "sites_of",
    "tally_shifts",
    "why_proteins_are_unrated",
    "with_confidence",
    "with_kinds",
]

"""`proteins.parquet`: protein groups by parsimony, with picked-group FDR.

After Savitski et al. 2015 and The, Samaras, Kuster & Wilhelm 2022: groups are formed from confident
peptides first, a shared peptide scores for no group, and a group competes with its own decoy.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import Bools, Floats, Ints, gather, owners
from peplik.pipeline._confidence._accessions import Listed, as_lists, unmarked_positions
from peplik.pipeline._confidence._parsimony import any_of, distinct_pairs, parsimony
from peplik.pipeline._confidence._pep import peps_of_counts
from peplik.pipeline._confidence._protein_evidence import UNRATED_ROUND, WEAK_ROUND, merged_evidence
from peplik.pipeline._confidence._score_counts import ScoreCounts
from peplik.pipeline._confidence._strata import (
    HitKind,
    confidence_curves,
    count_strata,
    is_unrated,
    strata_of,
    with_confidence,
)
from peplik.pipeline._tables import SCORE_STEP, with_columns

_MIN_LOG_PEP = -700.0


def protein_groups(evidence: Sequence[pa.Table], *, compete: bool) -> pa.Table:
    """The groups, best first. `evidence` comes from consecutive stretches of the peptide table.

    Without `compete`, no group is removed by its counterpart and the q-values are null.
    """
    items = merged_evidence(evidence).filter(pc.list_value_length(pc.field("proteins")) > 0)
    groups = _grouped(items.sort_by([("score", "descending"), ("sequence", "ascending")]))
    groups = groups.sort_by([("score", "descending"), ("best_peptide", "ascending")])
    if compete:
        groups = groups.filter(_picked(groups))
    else:
        groups = with_columns(groups, kind=np.full(len(groups), HitKind.UNRATED, np.int8))
    groups = with_confidence(groups, confidence_curves(count_strata(groups)))
    return with_columns(groups, pep=pa.array(_peps(groups), mask=is_unrated(groups)))


def _grouped(items: pa.Table) -> pa.Table:
    """Targets and decoys are grouped apart, whatever their accessions. `items` come best first."""
    offsets, row, code, names = Listed.of(items["proteins"])
    order = pc.sort_indices(names).to_numpy().astype(np.int64)
    names = names.take(order)
    protein = 2 * np.argsort(order)[code] + items["is_decoy"].to_numpy()[row]
    rounds = items["round"].to_numpy()
    group_of, group_rounds = parsimony(row, protein, rounds, items["peptides"].to_numpy())
    count, is_leading = len(group_rounds), group_of[protein] >= 0

    group, item = distinct_pairs(group_of[protein[is_leading]], row[is_leading])
    # A group that only weaker peptides called for has no claim on a stronger one.
    claims = group_rounds[group] <= rounds[item]
    unique = claims & (np.bincount(item[claims], minlength=len(items))[item] == 1)
    scoring = unique & ((rounds[item] == UNRATED_ROUND) == (group_rounds[group] == UNRATED_ROUND))
    counted = rounds[item] != WEAK_ROUND
    best = items.take(item[scoring][np.searchsorted(group[scoring], np.arange(count))])

    def total(column: str, among: Bools) -> Ints:
        values = items[column].to_numpy()[item[among]]
        return np.bincount(group[among], values, count).astype(np.int64)

    def accessions(groups: Ints, proteins: Ints) -> pa.Array:
        groups, proteins = distinct_pairs(groups, proteins)
        return as_lists(groups, names.take(proteins // 2), count)

    early = rounds[item] <= group_rounds[group]
    spans, listed = gather(offsets, item[early])
    subsumed = ~is_leading[listed]
    others = (total("support", scoring) - best["support_of_best"].to_numpy()) * SCORE_STEP
    score = best["score"].to_numpy()
    return pa.table(
        {
            "proteins": accessions(group_of[protein[is_leading]], protein[is_leading]),
            "subsumed_proteins": accessions(
                group[early][owners(spans)][subsumed], protein[listed][subsumed]
            ),
            "is_decoy": best["is_decoy"],
            "score": np.where(others > 0, np.round(score + others, 3), score),
            "best_peptide": best["sequence"],
            "peptides": total("peptides", counted),
            "unique_peptides": total("peptides", counted & unique),
            "psms": total("psms", counted),
            "database": best["database"],
            "kind": ((group_rounds == UNRATED_ROUND) * HitKind.UNRATED).astype(np.int8),
            "log_pep": total("log_pep", scoring) * SCORE_STEP,
        }
    )


def _picked(groups: pa.Table) -> Bools:
    """Drop each group that holds the counterpart of a protein in a better, surviving group."""
    _, row, code, names = Listed.of(groups["proteins"])
    is_decoy, rated = groups["is_decoy"].to_numpy()[row], ~is_unrated(groups)[row]
    target, decoy = rated & ~is_decoy, rated & is_decoy
    place = unmarked_positions(names.take(code[decoy]), names.take(code[target]))
    first, second = row[decoy][place >= 0], row[target][place[place >= 0]]
    scores = groups["score"].to_numpy()
    decided = scores[first] != scores[second]
    better, worse = np.minimum(first, second)[decided], np.maximum(first, second)[decided]
    kept = np.ones(len(groups), np.bool_)
    # Each pass settles one more step of any chain of groups that beat one another.
    while ((settled := ~any_of(worse[kept[better]], len(groups))) != kept).any():
        kept = settled
    return kept


def _peps(groups: pa.Table) -> Floats:
    """What the decoy groups suggest, but no less than the chance that all its peptides are wrong.

    The second bound takes the place of the floor that PSMs and peptides have, under which a group
    with dozens of peptides would look no safer than any other in a small sample.
    """
    peps = np.exp(np.maximum(groups["log_pep"].to_numpy(), _MIN_LOG_PEP))
    for _, rows in strata_of(groups):
        counts = ScoreCounts.of(groups.select(["score", "is_decoy"]).filter(rows))
        level = np.searchsorted(counts.scores, groups["score"].to_numpy()[rows])
        curve = peps_of_counts(*counts, unseen=0)
        np.maximum.at(curve, level, peps[rows])
        peps[rows] = np.maximum.accumulate(curve[::-1])[::-1][level]
    return np.asarray(peps, np.float64)

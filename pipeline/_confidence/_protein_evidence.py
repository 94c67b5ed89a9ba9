"""What protein grouping needs of the peptides, and whether their decoys can give it an FDR."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import Ints
from peplik.pipeline._confidence._accessions import Listed, as_lists
from peplik.pipeline._confidence._parsimony import any_of
from peplik.pipeline._confidence._score_counts import scores_of
from peplik.pipeline._peptides import is_decoy_accession
from peplik.pipeline._tables import SCORE_STEP

# Peptides are explained in rounds: those within each q-value, then the rest, then those without
# one. Otherwise one chance hit could pull a well-supported peptide away from its protein.
_ROUND_Q_VALUES = (0.01, 0.05, 1.0)
WEAK_ROUND, UNRATED_ROUND = 2, 3
# Whole numbers, so that their sums do not depend on how the work was split.
_SUMMED = ("peptides", "psms", "support", "log_pep")
# Decoy peptides must spread over proteins much as wrong targets do, or too few decoy groups form.
_MIN_SHARE_LISTED = 0.8
_MIN_SPREAD = 0.25
_MIN_PEPTIDES_FOR_SPREAD = 20


def counted_peptides(peptides: pa.Table) -> pa.Table:
    """Those that cover a protein: all that its group counts, and all with an accepted PSM."""
    counts = (_rounds(peptides) != WEAK_ROUND) | (peptides["accepted_psms"].to_numpy() > 0)
    columns = ["sequence", "proteins", "is_decoy", "files", "accepted_psms_by_file"]
    return peptides.select(columns).filter(counts)


def protein_evidence(peptides: pa.Table) -> pa.Table:
    """One row for the peptides of each round that lie in exactly the same proteins.

    It holds the best of them and their sums, so its size is bounded by that of the database. A
    peptide's `support` is its log odds of being right, if above 0, in steps of the score.
    """
    pep = peptides["pep"].fill_null(1.0).to_numpy()
    support = np.rint(np.log(np.maximum(1 / pep - 1, 1.0)) / SCORE_STEP).astype(np.int64)
    columns = {
        **{name: peptides[name] for name in ("is_decoy", "sequence", "psms", "database")},
        "proteins": _own_proteins(peptides),
        "score": scores_of(peptides),
        "round": _rounds(peptides),
        "peptides": np.ones(len(peptides), np.int64),
        "support": support,
        "support_of_best": support,
        "log_pep": np.rint(np.log(pep) / SCORE_STEP).astype(np.int64),
    }
    return merged_evidence([pa.table(columns)])


def merged_evidence(parts: Sequence[pa.Table]) -> pa.Table:
    """Merge like rows into the earliest of their best."""
    evidence = pa.concat_tables(parts)
    names = pc.binary_join(evidence["proteins"].cast(pa.list_(pa.binary())), b"\0")
    kind = names.combine_chunks().dictionary_encode().indices.to_numpy().astype(np.int64)
    kind = kind * (UNRATED_ROUND + 1) + evidence["round"].to_numpy()
    kind = kind * 2 + evidence["is_decoy"].to_numpy()
    scores = evidence["score"].to_numpy()
    top = np.full(kind.max(initial=0) + 1, -np.inf)
    np.maximum.at(top, kind, scores)
    leading = np.flatnonzero(scores == top[kind])
    best = np.sort(leading[np.unique(kind[leading], return_index=True)[1]])
    merged = evidence.take(best)
    for name in _SUMMED:
        sums = np.bincount(kind, evidence[name].to_numpy())[kind[best]].astype(np.int64)
        merged = merged.set_column(merged.schema.get_field_index(name), name, pa.array(sums))
    return merged


def why_proteins_are_unrated(evidence: pa.Table) -> str | None:
    """The reason, if the decoy peptides' accessions cannot give protein groups an FDR."""
    peptides, rounds = evidence["peptides"].to_numpy(), evidence["round"].to_numpy()
    listed = pc.list_value_length(evidence["proteins"]).to_numpy() > 0
    decoy = evidence["is_decoy"].to_numpy() & (rounds != UNRATED_ROUND)
    target = ~evidence["is_decoy"].to_numpy() & (rounds != UNRATED_ROUND)
    decoys, named = peptides[decoy].sum(), peptides[decoy & listed].sum()
    share_of_targets = peptides[target & listed].sum() / max(peptides[target].sum(), 1)
    if named < _MIN_SHARE_LISTED * share_of_targets * decoys:
        return f"{decoys - named:,} of the {decoys:,} decoy peptides are listed without a protein"
    decoy, target = (each & listed & (rounds == WEAK_ROUND) for each in (decoy, target))
    decoys, targets = peptides[decoy].sum(), peptides[target].sum()
    enough = min(decoys, targets) >= _MIN_PEPTIDES_FOR_SPREAD
    if enough and decoy.sum() / min(decoys / targets, 1) < _MIN_SPREAD * target.sum():
        return f"{decoys:,} decoy peptides share {decoy.sum():,} accessions, far fewer than targets"
    return None


def _rounds(peptides: pa.Table) -> Ints:
    return np.searchsorted(_ROUND_Q_VALUES, np.array(peptides["q_value"], np.float64))


def _own_proteins(peptides: pa.Table) -> pa.Array:
    """Some engines list a target peptide under the decoy proteins that also hold it."""
    _, row, code, names = Listed.of(peptides["proteins"])
    marked = is_decoy_accession(names).to_numpy(zero_copy_only=False)[code]
    keeps_all = peptides["is_decoy"].to_numpy() | ~any_of(row[~marked], len(peptides))
    kept = keeps_all[row] | ~marked
    return as_lists(row[kept], names.take(code[kept]), len(peptides))

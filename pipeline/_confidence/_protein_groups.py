"""`proteins.parquet`: protein groups by parsimony, with picked-group FDR.

After Savitski et al. 2015 and The, Samaras, Kuster & Wilhelm 2022: groups are formed from confident
peptides first, a shared peptide scores for no group, and a group competes with its own decoy.
"""

import heapq
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import offsets_of, owners
from peplik.pipeline._confidence._score_counts import scores_of
from peplik.pipeline._confidence._strata import (
    HitKind,
    confidence_curves,
    count_strata,
    with_confidence,
)
from peplik.pipeline._peptides import is_decoy_accession
from peplik.pipeline._tables import PROTEIN_SCHEMA

# Peptides are explained in rounds: those within each q-value, then the rest. Otherwise one chance
# hit would be enough to pull a well-supported peptide away from its protein.
_ROUND_Q_VALUES = (0.01, 0.05)
_WEAK_ROUND, _UNRATED_ROUND = 2, 3
# Decoy peptides must spread over proteins much as wrong targets do, or too few decoy groups form.
_MIN_SHARE_LISTED = 0.8
_MIN_SPREAD = 0.25
_MIN_PEPTIDES_FOR_SPREAD = 20
# Where an accession may carry a decoy's mark: DECOY_P1, #REV#P1, sp|REV_P1|NAME or P1_reversed.
_MARK_PLACES = [
    re.compile(r"^(?:#[A-Za-z]*#|[A-Za-z]+\d*[_:|-]_?)"),
    re.compile(r"(?<=\|)[A-Za-z]+[_-]"),
    re.compile(r"[_.:|-][A-Za-z]+$"),
]


class _Evidence(NamedTuple):
    """The peptides of one round that belong to exactly the same proteins."""

    proteins: list[str]
    is_decoy: bool
    round: int
    score: float
    sequence: str
    peptides: int
    psms: int
    database: str | None


@dataclass
class _Group:
    """A protein group that parsimony chose, with its unique and its shared peptides."""

    proteins: list[str]
    round: int
    unique: list[_Evidence] = field(default_factory=list)
    shared: list[_Evidence] = field(default_factory=list)


def protein_evidence(peptides: pa.Table) -> pa.Table:
    """All that grouping needs of a peptide table. Its size is bounded by that of the database."""
    columns = {name: peptides[name] for name in ("is_decoy", "sequence", "psms", "database")}
    columns["proteins"] = _own_proteins(peptides)
    columns["score"] = scores_of(peptides)
    columns["round"] = np.searchsorted((*_ROUND_Q_VALUES, 1.0), peptides["q_value"].to_numpy())
    columns["peptides"] = np.ones(len(peptides), np.int64)
    return _collapsed(pa.table(columns).select(_Evidence._fields))


def why_proteins_are_unrated(evidence: Sequence[pa.Table]) -> str | None:
    """The reason, if the decoy peptides' accessions cannot give protein groups an FDR."""
    table = _collapsed(pa.concat_tables(evidence))
    peptides, rounds = table["peptides"].to_numpy(), table["round"].to_numpy()
    listed = pc.list_value_length(table["proteins"]).to_numpy() > 0
    decoy = table["is_decoy"].to_numpy() & (rounds != _UNRATED_ROUND)
    target = ~table["is_decoy"].to_numpy() & (rounds != _UNRATED_ROUND)
    decoys, named = peptides[decoy].sum(), peptides[decoy & listed].sum()
    if (
        named * peptides[target].sum()
        < _MIN_SHARE_LISTED * decoys * peptides[target & listed].sum()
    ):
        return f"{decoys - named:,} of the {decoys:,} decoy peptides are listed without a protein"
    decoy, target = (each & listed & (rounds == _WEAK_ROUND) for each in (decoy, target))
    decoys, targets = peptides[decoy].sum(), peptides[target].sum()
    enough = min(decoys, targets) >= _MIN_PEPTIDES_FOR_SPREAD
    if enough and decoy.sum() / min(decoys / targets, 1) < _MIN_SPREAD * target.sum():
        return (
            f"{decoys:,} decoy peptides share {decoy.sum():,} accessions, far fewer than targets do"
        )
    return None


def protein_groups(evidence: Sequence[pa.Table], *, compete: bool) -> pa.Table:
    """The groups, best first. `evidence` comes from consecutive stretches of the peptide table.

    Without `compete`, no group is removed by its counterpart and the q-values are null.
    """
    table = _collapsed(pa.concat_tables(evidence))
    items = list(map(_Evidence, *(column.to_pylist() for column in table.columns)))
    targets = [item for item in items if item.proteins and not item.is_decoy]
    decoys = [item for item in items if item.proteins and item.is_decoy]
    rows = [*_rows(targets), *_rows(decoys)]
    rows.sort(key=lambda row: (-row.score, row.best_peptide))
    rows = _picked(rows) if compete else [row._replace(kind=HitKind.UNRATED) for row in rows]
    schema = PROTEIN_SCHEMA.append(pa.field("kind", pa.int8())).append(
        pa.field("pep", pa.float64())
    )
    groups = pa.Table.from_pylist([row._asdict() for row in rows], schema)
    return with_confidence(groups, confidence_curves(count_strata(groups)))


def _collapsed(evidence: pa.Table) -> pa.Table:
    """Merge like rows into the earliest of their best."""
    names = pc.binary_join(evidence["proteins"].cast(pa.list_(pa.binary())), b"\0")
    kind = names.combine_chunks().dictionary_encode().indices.to_numpy().astype(np.int64)
    kind = kind * (_UNRATED_ROUND + 1) + evidence["round"].to_numpy()
    kind = kind * 2 + evidence["is_decoy"].to_numpy()
    scores = evidence["score"].to_numpy()
    top = np.full(kind.max(initial=0) + 1, -np.inf)
    np.maximum.at(top, kind, scores)
    leading = np.flatnonzero(scores == top[kind])
    best = np.sort(leading[np.unique(kind[leading], return_index=True)[1]])
    merged = evidence.take(best)
    for name in ("peptides", "psms"):
        sums = np.bincount(kind, evidence[name].to_numpy())[kind[best]].astype(np.int64)
        merged = merged.set_column(merged.schema.get_field_index(name), name, pa.array(sums))
    return merged


def _own_proteins(peptides: pa.Table) -> pa.Array:
    """Some engines list a target peptide under the decoy proteins that also hold it."""
    names = pc.list_flatten(peptides["proteins"]).combine_chunks()
    owner = owners(offsets_of(pc.list_value_length(peptides["proteins"]).to_numpy()))
    marked = is_decoy_accession(names).to_numpy(zero_copy_only=False)
    has_unmarked = np.bincount(owner[~marked], minlength=len(peptides)) > 0
    kept = (peptides["is_decoy"].to_numpy() | ~has_unmarked)[owner] | ~marked
    offsets = offsets_of(np.bincount(owner[kept], minlength=len(peptides)))
    return pa.ListArray.from_arrays(offsets, names.filter(kept))


class _Row(NamedTuple):
    """One row of `proteins.parquet`, before its q-value is known."""

    proteins: list[str]
    subsumed_proteins: list[str]
    is_decoy: bool
    score: float
    best_peptide: str
    peptides: int
    unique_peptides: int
    psms: int
    database: str | None
    kind: int


def _rows(evidence: list[_Evidence]) -> Iterable[_Row]:
    groups = _parsimony(evidence)
    leading = {name for group in groups for name in group.proteins}
    for group in groups:
        is_rated = group.round != _UNRATED_ROUND
        unique = [item for item in group.unique if (item.round != _UNRATED_ROUND) == is_rated]
        best = min(unique, key=lambda item: (-item.score, item.sequence))
        held = group.unique + group.shared
        subsumed = {name for item in held if item.round <= group.round for name in item.proteins}
        counted = [item for item in held if item.round != _WEAK_ROUND]
        yield _Row(
            group.proteins,
            sorted(subsumed - leading),
            best.is_decoy,
            best.score,
            best.sequence,
            sum(item.peptides for item in counted),
            sum(item.peptides for item in group.unique if item.round != _WEAK_ROUND),
            sum(item.psms for item in counted),
            best.database,
            HitKind.PLAIN if is_rated else HitKind.UNRATED,
        )


def _parsimony(evidence: list[_Evidence]) -> list[_Group]:
    """Few groups that explain all the evidence, each with some that is its alone."""
    groups: list[_Group] = []
    group_of: dict[str, int] = {}
    held: defaultdict[str, list[int]] = defaultdict(list)
    for current in range(_UNRATED_ROUND + 1):
        fresh = [at for at, item in enumerate(evidence) if item.round == current]
        for at in fresh:
            for name in evidence[at].proteins:
                held[name].append(at)
        unexplained = {at for at in fresh if group_of.keys().isdisjoint(evidence[at].proteins)}
        alike: defaultdict[tuple[int, ...], list[str]] = defaultdict(list)
        for name in {name for at in unexplained for name in evidence[at].proteins}:
            alike[tuple(held[name])].append(name)
        for items in _cover(alike, unexplained, evidence):
            group_of.update(dict.fromkeys(alike[items], len(groups)))
            groups.append(_Group(sorted(alike[items]), current))

    for item in evidence:
        owners = [groups[at] for at in {group_of[n] for n in item.proteins if n in group_of}]
        # A group that only weaker peptides called for has no claim on a stronger one.
        claims = sum(group.round <= item.round for group in owners)
        for group in owners:
            is_unique = claims == 1 and group.round <= item.round
            (group.unique if is_unique else group.shared).append(item)
    return groups


def _cover(
    candidates: Iterable[tuple[int, ...]], unexplained: set[int], evidence: list[_Evidence]
) -> list[tuple[int, ...]]:
    """Greedy set cover, less the choices that later ones made redundant."""
    left = set(unexplained)

    def gain(items: tuple[int, ...]) -> int:
        return sum(evidence[at].peptides for at in items if at in left)

    def tie_break(items: tuple[int, ...]) -> tuple[int, list[tuple[float, str]]]:
        # By evidence alone: accessions would treat targets and decoys differently.
        held = [evidence[at] for at in items]
        return -sum(item.peptides for item in held), sorted((-i.score, i.sequence) for i in held)

    heap = [(-gain(items), tie_break(items), items) for items in candidates]
    heapq.heapify(heap)
    chosen = []
    while left:
        promised, order, items = heapq.heappop(heap)
        if (actual := gain(items)) == -promised:
            chosen.append(items)
            left.difference_update(items)
        elif actual:
            heapq.heappush(heap, (-actual, order, items))

    explained_by = Counter(itertools.chain.from_iterable(chosen))
    needed = []
    for items in reversed(chosen):
        if any(explained_by[at] == 1 for at in items if at in unexplained):
            needed.append(items)
        else:
            explained_by.subtract(items)
    return needed


def _picked(rows: list[_Row]) -> list[_Row]:
    """Drop each group that holds the counterpart of a protein in a better, surviving group."""
    targets = {name for row in rows if not row.is_decoy for name in row.proteins}

    def counterpart(decoy: str) -> str:
        unmarked = (place.sub("", decoy, count=1) for place in _MARK_PLACES)
        return next((name for name in unmarked if name in targets), decoy)

    winners: dict[tuple[bool, str], float] = {}
    kept = []
    for row in rows:
        if row.kind == HitKind.UNRATED:
            kept.append(row)
            continue
        names = list(map(counterpart, row.proteins)) if row.is_decoy else row.proteins
        if all(winners.get((not row.is_decoy, name), -np.inf) <= row.score for name in names):
            kept.append(row)
            for name in names:
                winners.setdefault((row.is_decoy, name), row.score)
    return kept

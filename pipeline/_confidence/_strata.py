"""Strata: the sets of hits whose FDR is controlled apart, as the stored columns define them.

Further peptides and hits with a mass shift are wrong more often than the rest, and so are the
peptides of a speculative database. Under one threshold they would hide behind the rest's low FDR.
"""

import enum
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.kernels._arrays import Bools, Floats
from peplik.pipeline._confidence._fdr import q_values_of_counts
from peplik.pipeline._confidence._pep import peps_of_counts
from peplik.pipeline._confidence._score_counts import ScoreCounts, scores_of
from peplik.pipeline._tables import with_columns

# Where the scores of two strata are set side by side: about where a 1% FDR cuts a run.
_DOUBTFUL_PEP = 0.1


class HitKind(enum.IntFlag):
    """The values of the working column `kind`."""

    PLAIN = 0
    FURTHER = 1
    SHIFTED = 2
    UNRATED = 4  # it gets no q-value, and counts toward no other's


class Stratum(NamedTuple):
    """Hits of one kind from one database, whose name is empty without `--group-fdr`."""

    database: str
    kind: HitKind


StrataCounts = Mapping[Stratum, ScoreCounts]
CURVE_SCHEMA = pa.schema(
    [
        ("database", pa.string()),
        ("kind", pa.int8()),
        *((name, pa.float64()) for name in ("score", "q_value", "pep")),
    ]
)


def with_kinds(psms: pa.Table, is_rated: Bools) -> pa.Table:
    """Add the column `kind`. Only a rank-1 row can be rated."""
    further = psms["component"].to_numpy() > 1
    shifted = psms["mass_shift"].fill_null(0.0).to_numpy() != 0
    unrated = ~is_rated | (psms["rank"].to_numpy() != 1)
    kind = further * HitKind.FURTHER + shifted * HitKind.SHIFTED + unrated * HitKind.UNRATED
    return psms.append_column("kind", pa.array(kind, pa.int8()))


def is_unrated(hits: pa.Table) -> Bools:
    unrated: Bools = hits["kind"].to_numpy() & HitKind.UNRATED != 0
    return unrated


def strata_of(hits: pa.Table) -> Iterator[tuple[Stratum, Bools]]:
    """Each stratum that occurs, with its rows."""
    databases, kinds = hits["database"].fill_null(""), hits["kind"].to_numpy()
    for database in databases.unique().to_pylist():
        rows = pc.equal(databases, database).to_numpy()
        for kind in np.flatnonzero(np.bincount(kinds[rows])).tolist():
            yield Stratum(database, HitKind(kind)), rows & (kinds == kind)


def count_strata(hits: pa.Table) -> StrataCounts:
    scored = hits.select(["score", "is_decoy"])
    return {stratum: ScoreCounts.of(scored.filter(rows)) for stratum, rows in strata_of(hits)}


def merge_strata(parts: Iterable[StrataCounts]) -> StrataCounts:
    listed = defaultdict(list)
    for part in parts:
        for stratum, counts in part.items():
            listed[stratum].append(counts)
    return {stratum: ScoreCounts.merged(listed[stratum]) for stratum in sorted(listed)}


def confidence_curves(strata: StrataCounts) -> pa.Table:
    """The q-value and pep of each distinct score of each rated stratum."""
    rated = {each: counts for each, counts in strata.items() if HitKind.UNRATED not in each.kind}
    peps = {each: peps_of_counts(*counts) for each, counts in rated.items()}
    curves = [CURVE_SCHEMA.empty_table()]
    for stratum, counts in rated.items():
        plain = stratum._replace(kind=HitKind.PLAIN)
        if stratum != plain and plain in rated:
            q_value, pep = _sharing(counts, peps[stratum], rated[plain].scores, peps[plain])
        else:
            q_value, pep = q_values_of_counts(counts.targets, counts.decoys), peps[stratum]
        labels = [pa.repeat(stratum.database, len(pep)), np.full(len(pep), stratum.kind, np.int8)]
        curves.append(pa.table([*labels, counts.scores, q_value, pep], schema=CURVE_SCHEMA))
    return pa.concat_tables(curves)


def _sharing(
    counts: ScoreCounts, own_peps: Floats, plain_scores: Floats, plain_peps: Floats
) -> tuple[Floats, Floats]:
    """The q-values and peps of a stratum that leans on the plain hits where it is small.

    The 1 in (decoys + 1) / targets stands for wrong targets that no decoy shows, and alone keeps
    fewer than 100 hits from 1%. Here it gives way to the expected number of wrong targets, where
    that is less. A hit is taken to be no safer than a plain one of its score, nor than the
    stratum's own decoys suggest. And n targets lead a stratum of nothing but wrong hits once in
    2^n times, so no q-value is less than that.
    """
    above = np.searchsorted(plain_scores, counts.scores, side="right")
    as_plain = np.append(1.0, plain_peps)[above]
    wary = np.maximum(peps_of_counts(*counts, unseen=0), as_plain)
    expected_wrong = np.cumsum((counts.targets * wary)[::-1])[::-1]
    leading = np.cumsum(counts.targets[::-1])[::-1]
    unseen = np.clip(expected_wrong, leading * 0.5 ** np.minimum(leading, 100), 1.0)
    q_value = q_values_of_counts(counts.targets, counts.decoys, unseen)
    return q_value, np.minimum(own_peps, wary)


def handicaps(curves: pa.Table) -> dict[Stratum, float]:
    """How much higher a hit of each stratum must score than a plain one, to be as safe."""
    scores, doubtful = curves["score"].to_numpy(), curves["pep"].to_numpy() > _DOUBTFUL_PEP
    last_doubtful = {
        stratum: float(scores[rows & doubtful].max(initial=-np.inf))
        for stratum, rows in strata_of(curves)
    }
    # A score is log odds, so this is where plain hits would be doubtful if none is.
    assumed = float(np.log(1 / _DOUBTFUL_PEP - 1))
    found = {}
    for stratum, score in last_doubtful.items():
        plain = last_doubtful.get(stratum._replace(kind=HitKind.PLAIN), -np.inf)
        if stratum.kind and np.isfinite(score):
            found[stratum] = round(max(score - (plain if np.isfinite(plain) else assumed), 0.0), 3)
    return found


def on_one_scale(hits: pa.Table, handicap: Mapping[Stratum, float]) -> pa.Table:
    """`hits` with scores that compare between strata, for peptides and proteins."""
    if not any(handicap.values()):
        return hits
    scores = scores_of(hits)
    for stratum, rows in strata_of(hits):
        if handicap.get(stratum):
            scores[rows] = np.round(scores[rows] - handicap[stratum], 3)
    return with_columns(hits, score=scores)


def with_confidence(hits: pa.Table, curves: pa.Table) -> pa.Table:
    """Fill `q_value` and `pep` from the curve of each row's stratum. Unrated rows get null."""
    scores, level = scores_of(hits), np.full(len(hits), -1)
    places = {stratum: np.flatnonzero(rows) for stratum, rows in strata_of(curves)}
    for stratum, rows in strata_of(hits):
        if (place := places.get(stratum)) is not None:
            level[rows] = place[np.searchsorted(curves["score"].to_numpy()[place], scores[rows])]
    found = curves.select(["q_value", "pep"]).take(pa.array(level, mask=level < 0))
    return with_columns(hits, q_value=found["q_value"], pep=found["pep"])

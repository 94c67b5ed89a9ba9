"""The bounded sets of rows that the page lists. None depends on how the work was divided."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from peplik.kernels._arrays import Bools, Floats, Ints
from peplik.pipeline._confidence import ScoreCounts, scores_of
from peplik.pipeline._report._tally import ReportView, RowGroups
from peplik.pipeline._tables import PSM_SCHEMA, floats

MAX_HITS = 20_000
# Drawing a hit costs about as much as searching a spectrum, so a small run draws fewer.
_HITS_PER_DRAWING = 8
_DRAWINGS = (350, 2_500)
_FIRST_DRAWN = 36
_OTHERS_SHARE = 0.1
_COLUMNS = [
    *("file", "spectrum_index", "spectrum_id", "scan", "retention_time", "precursor_mz", "charge"),
    *("peptidoform", "proteins", "is_decoy", "precursor_error_ppm", "isotope_error"),
    *("matched_peaks", "llr", "posterior", "score", "q_value", "pep"),
    *("engine", "engine_score", "engine_rank"),
    *("component", "mass_shift", "localisation_probability", "site_probabilities"),
]


class HitSelection(NamedTuple):
    """Every best hit that scores `cut` or more, and a random `share` of the others."""

    cut: float
    share: float

    @classmethod
    def of(cls, scores: ScoreCounts) -> "HitSelection":
        from_top = np.cumsum((scores.targets + scores.decoys)[::-1])
        if not len(from_top) or from_top[-1] <= MAX_HITS:
            return cls(-np.inf, 1.0)
        levels = int(np.searchsorted(from_top, MAX_HITS // 2, side="right"))
        cut, above = (scores.scores[-levels], from_top[levels - 1]) if levels else (np.inf, 0)
        return cls(float(cut), float((MAX_HITS - above) / (from_top[-1] - above)))


def chosen_hits(choice: HitSelection, share: RowGroups) -> pa.Table:
    """Best hits, of whole spectra, each with the peptidoform and the score of its runner-up."""
    parts = []
    for psms in share.psms([*_COLUMNS, "rank"]):
        rank = psms["rank"].to_numpy()
        wanted = (scores_of(psms) >= choice.cut) | (_lottery(psms) < choice.share)
        rows = np.flatnonzero(_with_their_spectra(psms, wanted & (rank == 1)) & (rank == 1))
        parts.append(_with_runners_up(psms, rows))
    nothing = PSM_SCHEMA.empty_table().select([*_COLUMNS, "rank"])
    return pa.concat_tables(parts or [_with_runners_up(nothing, np.zeros(0, np.int64))])


def best_first(rows: pa.Table) -> pa.Table:
    return rows.take(np.argsort(-scores_of(rows), kind="stable"))


def hits_to_draw(hits: pa.Table, view: ReportView) -> pa.Table:
    """Of `hits`, best first: the top accepted ones, an even spread of the rest, and near misses.

    A spectrum that is drawn shows all its accepted peptides.
    """
    accepted = view.accepts(hits)
    rows, others = np.flatnonzero(accepted), np.flatnonzero(~accepted)
    room = int(np.clip(len(hits) // _HITS_PER_DRAWING, *_DRAWINGS))
    others = others[: max(round(room * _OTHERS_SHARE), room - len(rows))]
    first, rest = rows[:_FIRST_DRAWN], rows[_FIRST_DRAWN:]
    spread = np.linspace(0, len(rest) - 1, min(len(rest), room - len(first) - len(others)))
    drawn = np.concatenate([first, rest[spread.round().astype(np.int64)], others])
    chosen = np.isin(np.arange(len(hits)), drawn)
    chosen |= _with_their_spectra(hits, chosen) & accepted
    columns = ["file", "spectrum_index", "component", "peptidoform", "charge", "score"]
    return hits.select(columns).append_column("accepted", pa.array(accepted)).filter(chosen)


def _with_their_spectra(hits: pa.Table, chosen: Bools) -> Bools:
    """Which hits are of the same spectrum as a chosen one."""
    file = hits["file"].combine_chunks().dictionary_encode().indices.to_numpy().astype(np.int64)
    spectrum = file << 40 | hits["spectrum_index"].to_numpy()
    return np.isin(spectrum, spectrum[chosen])


def _with_runners_up(psms: pa.Table, rows: Ints) -> pa.Table:
    following = np.minimum(rows + 1, len(psms) - 1)
    second = pa.array(following, mask=psms["rank"].to_numpy()[following] != 2)
    hits = psms.take(rows).append_column("runner_up", psms["peptidoform"].take(second))
    return hits.append_column("runner_up_llr", psms["llr"].take(second))


def _lottery(psms: pa.Table) -> Floats:
    """A number in [0, 1) that depends on the spectrum alone."""
    bits = floats(psms, "precursor_mz").view(np.uint64)
    bits = bits + psms["spectrum_index"].to_numpy().astype(np.uint64)
    for _ in range(3):
        bits = (bits ^ bits >> np.uint64(31)) * np.uint64(0x9E37_79B9_7F4A_7C15)
    draws: Floats = (bits >> np.uint64(11)) / 2.0**53
    return draws

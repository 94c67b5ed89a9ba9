"""Further peptides of a spectrum: each is scored on the peaks that those before it left.

A residual spectrum is an ordinary one, with two more columns in its chunk's table: `removed`, the
m/z of the peaks that were taken out, and `earlier`, the sequences that were reported before.
"""

import numpy as np
import pyarrow as pa

from peplik.conf._presets import Plan
from peplik.kernels._arrays import Bools, Floats, Ints, Peaks, gather, offsets_of, owners
from peplik.kernels._likelihood import Theoretical
from peplik.kernels._subtraction import drop_hidden, mark_emitted, shared_ends
from peplik.pipeline._candidates import Candidates
from peplik.pipeline._peptides import parse_peptidoforms
from peplik.pipeline._prediction import Predictor
from peplik.pipeline._spectra import Block, SpectrumBatch, isolation_windows, without_fragment_drift

# Log odds. A hit below it leaves its peaks in place.
_CONVINCING = 0.0
# Ions of a peptide that claim peaks. At low resolution, the faint ones would claim half of all.
_SUBTRACTED_IONS = {True: 400, False: 60}
_MIN_PEAKS = 8
# The shortlist at each charge. Most peptides are 2+ or 3+.
FURTHER_SHORTLIST = 20
_RARE_CHARGE_SHORTLIST = 3


def residual_spectra(
    batch: SpectrumBatch, file: int, hits: pa.Table, predictor: Predictor, plan: Plan
) -> SpectrumBatch:
    """What each spectrum's best hit leaves of it, where a further peptide is worth looking for.

    A first hit that does not convince may be of a precursor that was only isolated with the real
    one, so its spectrum goes on whole. After a further hit that does not, the search ends.
    """
    if plan.component > 1:
        hits = hits.filter(hits["score"].to_numpy() > _CONVINCING)
    index = batch.table["spectrum_index"].to_numpy()
    _, rows, places = np.intersect1d(index, hits["spectrum_index"].to_numpy(), return_indices=True)
    order = np.argsort(rows)  # A chunk stays sorted by mass.
    (table, peaks), hits = batch.take(rows[order]), hits.take(places[order])
    corrected = without_fragment_drift(SpectrumBatch(table, peaks), file, plan)
    taken = _emitted(corrected, hits, predictor, plan)
    low, high = isolation_windows(table)
    spectrum = owners(peaks.offsets)
    taken |= (peaks.mz >= low[spectrum]) & (peaks.mz <= high[spectrum])

    counts = np.bincount(spectrum[~taken], minlength=len(rows))
    left = Peaks(offsets_of(counts), peaks.mz[~taken], peaks.intensity[~taken])
    table = _extended(table, "removed", spectrum[taken], pa.array(corrected.mz[taken]), sort=True)
    table = _extended(table, "earlier", np.arange(len(rows)), hits["sequence"].combine_chunks())
    return SpectrumBatch(table, left).take(np.flatnonzero(counts >= _MIN_PEAKS))


def further_candidates(block: Block, candidates: Candidates) -> Candidates:
    """Those worth scoring, and no relative of a peptide that the spectrum already has.

    A paralogue or a missed cleavage matches what is left of its relative. Such a hit is nearly
    always a target, so no decoy would count it.
    """
    offsets, earlier = _lists(block.table, "earlier")
    sequences = parse_peptidoforms(earlier)
    pair_offsets, other = gather(offsets, candidates.spectrum)
    candidate = owners(pair_offsets)
    ours, shared = candidates.peptide[candidate], np.empty(len(other), np.int64)
    shared_ends(candidates.peptides, sequences, (ours, other), shared)
    length = np.minimum(
        np.diff(candidates.peptides.offsets)[ours], np.diff(sequences.offsets)[other]
    )
    kept = np.bincount(candidate, 2 * shared >= length, len(candidates.peptide)) == 0
    kept &= np.isin(candidates.charge, (2, 3)) | (candidates.place < _RARE_CHARGE_SHORTLIST)
    return candidates.take(np.flatnonzero(kept))


def without_hidden_ions(
    block: Block, theoretical: Theoretical, pairs: tuple[Ints, Ints], plan: Plan
) -> Theoretical:
    """A spectrum for each pair. An ion that falls on a removed peak is neither hit nor miss."""
    offsets, removed = _lists(block.table, "removed")
    mz = np.array(removed, np.float64)
    size = int(np.diff(theoretical.offsets)[pairs[1]].sum())
    out = Theoretical(
        np.zeros(len(pairs[0]) + 1, np.int64),
        np.empty(size),
        np.empty(size),
        np.empty(size, np.uint8),
    )
    drop_hidden(theoretical, pairs, (offsets, mz, _reach(mz, plan)), out)
    return out


def removed_peaks(block: Block) -> Ints:
    """How many have been taken out of each spectrum."""
    if "removed" not in block.table.column_names:
        return np.zeros(len(block.table), np.int64)
    return np.diff(_lists(block.table, "removed")[0])


def _emitted(peaks: Peaks, hits: pa.Table, predictor: Predictor, plan: Plan) -> Bools:
    rows = np.flatnonzero(hits["score"].to_numpy() > _CONVINCING)
    ions = predictor.predict(
        parse_peptidoforms(hits["peptidoform"].take(rows).combine_chunks()),
        hits["charge"].to_numpy().astype(np.int64)[rows],
        max_peaks=_SUBTRACTED_IONS[plan.high_resolution],
        floor=plan.method.ladder_share,
    )
    counts = np.zeros(len(hits), np.int64)
    counts[rows] = np.diff(ions.offsets)
    emitted = np.zeros(len(peaks.mz), np.bool_)
    mark_emitted(peaks, (offsets_of(counts), ions.mz, ions.charge), _reach(ions.mz, plan), emitted)
    return emitted


def _reach(mz: Floats, plan: Plan) -> Floats:
    """A trap's tolerance is set wide for its faintest peaks, and would take out too many."""
    return plan.fragment_tol.at(mz) * (1.0 if plan.high_resolution else 0.7)


def _lists(table: pa.Table, name: str) -> tuple[Ints, pa.Array]:
    column = table[name].combine_chunks()
    return offsets_of(column.value_lengths().to_numpy()), column.flatten()


def _extended(
    table: pa.Table, name: str, owner: Ints, items: pa.Array, sort: bool = False
) -> pa.Table:
    """`table` with `items` added to the lists of the rows `owner`, in the column `name`."""
    if name in table.column_names:
        offsets, held = _lists(table, name)
        owner, items = np.append(owners(offsets), owner), pa.concat_arrays([held, items])
        order = np.lexsort((items.to_numpy(), owner)) if sort else np.argsort(owner, kind="stable")
        table, items = table.drop_columns(name), items.take(order)
    offsets = offsets_of(np.bincount(owner, minlength=len(table)))
    return table.append_column(name, pa.ListArray.from_arrays(offsets, items))

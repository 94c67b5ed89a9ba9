"""The likelihood of an unknown mass shift at every site that it may take."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from peplik.conf._chemistry import RESIDUE_MASSES
from peplik.conf._presets import Plan
from peplik.kernels._arrays import ISOTOPE_STEP, Bools, offsets_of, owners
from peplik.kernels._shifted_ladders import LABILE, MIN_PLACED_SHIFT, MIN_RESIDUE_MASS
from peplik.pipeline._candidates import (
    SHIFT_DECIMALS,
    Candidates,
    join_candidates,
    with_shift_at,
    with_shift_of,
)
from peplik.pipeline._peptides import format_peptidoforms
from peplik.pipeline._scoring._alternatives import ScoredBlock, try_alternatives
from peplik.pipeline._scoring._scores import ScoringModel, fold_of
from peplik.pipeline._scoring._site_text import join_sites, split_sites
from peplik.pipeline._spectra import Block

# The ladder has already put each shift near its best site, so only these can still win.
_CONTENDERS, _MAX_NATS_BEHIND = 2, 10.0


def recalibrated(
    block: Block, candidates: Candidates, folds: Sequence[ScoringModel], plan: Plan
) -> Candidates:
    """Without the precursors' systematic error in the shifts, where it would move fragments."""
    centres = np.array([fitted.prior.centres[block.file] for fitted in folds])
    if not (centres.any() and candidates.shift.any()):
        return candidates
    centre = centres[fold_of(block.precursor_mz, len(folds))][candidates.spectrum]
    error = centre * plan.precursor_tol.at(candidates.masses)
    moved = with_shift_of(candidates, (candidates.shift - error) * (candidates.shift != 0))
    # Unshifted peptides stay shared, so that each is still predicted once.
    both = join_candidates([candidates, moved])
    return both.take(np.arange(len(error)) + len(error) * (candidates.shift != 0))


def place_shifts(state: ScoredBlock) -> ScoredBlock:
    """Move each contender's shift to its best site, and add the other sites to its prior."""
    if not state.candidates.shift.any():
        return state
    rank, behind = state.standing()
    contends = (rank < _CONTENDERS) & (behind < _MAX_NATS_BEHIND)
    rows = np.flatnonzero(contends & (np.abs(state.candidates.shift) > MIN_PLACED_SHIFT))
    bare = with_shift_at(state.candidates.take(rows), np.full(len(rows), LABILE))
    spans = offsets_of(np.diff(bare.peptides.offsets) + 3)
    owner = owners(spans)
    site = np.arange(len(owner)) - spans[owner] + LABILE
    possible = _possible_sites(bare, state.plan)
    owner, site = owner[possible], site[possible]
    counts = np.bincount(owner, minlength=len(rows))
    offsets = offsets_of(counts)

    def make(first: int, stop: int) -> Candidates:
        span = slice(offsets[first], offsets[stop])
        return with_shift_at(bare.take(owner[span]), site[span])

    state, totals, _ = try_alternatives(state, rows, counts, make)
    log_prior = state.scored.log_prior.copy()
    odds = np.bincount(owner, np.exp(totals - state.total[rows][owner]), len(rows))
    log_prior[rows] += np.log(np.maximum(odds, 1.0))
    return state._replace(scored=state.scored._replace(log_prior=log_prior))


def _possible_sites(bare: Candidates, plan: Plan) -> Bools:
    """For each candidate: lost, on the N-terminus, on each residue, and on the C-terminus."""
    peptides, owner = bare.peptides, owners(bare.peptides.offsets)
    possible = np.ones(len(owner) + 3 * len(bare.shift), np.bool_)
    weight = np.array(RESIDUE_MASSES)[peptides.residues] + peptides.deltas + bare.shift[owner]
    possible[np.arange(len(owner)) + 3 * owner + 2] = weight >= MIN_RESIDUE_MASS
    # An isotope error that the settings allow makes an unshifted hit.
    gaps = np.abs(bare.shift[:, None] - ISOTOPE_STEP * np.array(plan.isotope_errors)).min(axis=1)
    lost = peptides.offsets[:-1] + 3 * np.arange(len(gaps))
    possible[lost] = gaps > plan.precursor_tol.at(bare.masses)
    return possible


def shift_tag(shift: float) -> str:
    return f"{shift:+.{SHIFT_DECIMALS}f}"


def shift_site(peptidoform: str, shift: float) -> int:
    """Where `peptidoforms_of` has put a shift."""
    tag = f"[{shift_tag(shift)}]"
    sites = enumerate(split_sites(peptidoform))
    return next((site for site, text in sites if text.endswith(tag)), LABILE)


def peptidoforms_of(candidates: Candidates, plan: Plan) -> pa.Array:
    """ProForma for each candidate. A shift is a tag of its own, in braces if it was lost."""
    if not candidates.shift.any():
        return format_peptidoforms(candidates.peptides, plan.rules).take(candidates.peptide)
    bare = with_shift_at(candidates, np.full(len(candidates.shift), LABILE))
    texts = format_peptidoforms(bare.peptides, plan.rules).to_pylist()
    rows = np.flatnonzero(candidates.shift)
    columns = (rows, candidates.shift[rows], candidates.shift_site[rows])
    for row, shift, site in zip(*(column.tolist() for column in columns), strict=True):
        sites = split_sites(texts[row])
        sites[site] += f"{{{shift_tag(shift)}}}" if site == LABILE else f"[{shift_tag(shift)}]"
        texts[row] = join_sites(sites)
    return pa.array(texts, pa.string())

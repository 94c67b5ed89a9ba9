"""Random proteins, and random precursors from the digest of proteins, for simulations."""

import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from peplik.conf._presets import Plan
from peplik.kernels._arrays import (
    Bytes,
    Ints,
    Peptides,
    end_to_end,
    offsets_of,
    owners,
)
from peplik.kernels._digest import BEFORE_PROTEIN_END, INSIDE_PROTEIN, PeptideTable
from peplik.kernels._forms import C_TERM_SLOT, N_TERM_SLOT
from peplik.pipeline._io import atomic
from peplik.pipeline._peptides import (
    digest_proteins,
    digestion_of,
    peptide_masses,
    spell_out,
    take_rows,
    variations_of,
)

# Each residue about as often as in natural proteins.
_COMPOSITION = (
    "AAAAAAAACDDDDDEEEEEEEFFFFGGGGGGGHHIIIIIIKKKKKK"
    "LLLLLLLLLLMMNNNNPPPPPQQQQRRRRRRSSSSSSSTTTTTVVVVVVVWYYY"
)
_PROTEIN_LENGTH = 350
_MODIFIED_SHARE = 0.2
_USUAL_MZ = (350.0, 1600.0)


def random_proteins(count: int, rng: np.random.Generator) -> tuple[Ints, Bytes]:
    """Offsets and residues."""
    letters = np.frombuffer(_COMPOSITION.encode(), np.uint8) - np.uint8(ord("A"))
    return np.arange(count + 1) * _PROTEIN_LENGTH, rng.choice(letters, count * _PROTEIN_LENGTH)


def write_fasta(path: Path, offsets: Ints, residues: Bytes) -> None:
    text = (residues + np.uint8(ord("A"))).tobytes().decode()
    entries = (
        f">random{number + 1}\n{text[start:stop]}\n"
        for number, (start, stop) in enumerate(itertools.pairwise(offsets))
    )
    with atomic(path) as draft:
        draft.write_text("".join(entries), encoding="ascii")


def draw_peptides(
    proteins: Iterable[tuple[Ints, Bytes]], count: int, plan: Plan, rng: np.random.Generator
) -> Peptides | None:
    """`count` draws from the digest, with replacement, or None if it is empty.

    Batches of proteins pass once: each takes over a draw with its share of the peptides so far.
    """
    digestion, seen, drawn = digestion_of(plan), 0, None
    for batch in proteins:
        table, _ = digest_proteins(*batch, 0, digestion)
        if len(table.keys) == 0:
            continue
        seen += len(table.keys)
        slots = np.flatnonzero(rng.integers(seen, size=count) < len(table.keys))
        rows = rng.integers(len(table.keys), size=len(slots))
        fresh = _modified(take_rows(table, rows), plan, rng)
        order = np.arange(count)
        order[slots] = count + np.arange(len(slots))
        drawn = fresh if drawn is None else end_to_end([drawn, fresh]).take(order)
    return drawn


def draw_charges(peptides: Peptides, allowed: Sequence[int], rng: np.random.Generator) -> Ints:
    """Any allowed charge that gives a usual m/z, or else the one that comes nearest."""
    mz = peptide_masses(peptides)[:, None] / np.array(allowed)
    unusual = np.abs(mz - np.clip(mz, *_USUAL_MZ)) + rng.random(mz.shape)
    charges: Ints = np.array(allowed, np.int64)[np.argmin(unusual, axis=1)]
    return charges


def _modified(table: PeptideTable, plan: Plan, rng: np.random.Generator) -> Peptides:
    """With all fixed modifications, and each variable one on a share of its free sites."""
    variations, offsets = variations_of(plan), table.offsets
    # All the sites in one array: the residues, then the N-termini, then the C-termini.
    each, residues = np.arange(len(table.keys)), np.arange(offsets[-1])
    place = owners(offsets_of(np.array([len(residues), len(each), len(each)])))
    owner = np.concatenate([owners(offsets), each, each])
    position = np.concatenate([residues, offsets[:-1], offsets[1:] - 1])
    slot = np.choose(place, [position - offsets[owner], N_TERM_SLOT, C_TERM_SLOT])
    ends_protein = (
        table.flags[owner] & np.choose(place, [0, INSIDE_PROTEIN, BEFORE_PROTEIN_END]) == 0
    )
    chosen = np.zeros(len(owner), np.int64)
    for rule, allowed in enumerate(variations.allowed):
        fits = (place == variations.places[rule]) & (chosen == 0)
        fits &= allowed[ends_protein.astype(np.int64), table.residues[position]]
        chosen[fits & (rng.random(len(fits)) < _MODIFIED_SHARE)] = rule + 1
    too_many = np.bincount(owner, chosen != 0) > plan.settings.max_variable_mods
    sites = np.flatnonzero((chosen != 0) & ~too_many[owner])
    sites = sites[np.argsort(owner[sites], kind="stable")]
    depth = np.arange(len(sites)) - np.searchsorted(owner[sites], owner[sites])
    forms = np.zeros(len(each), np.int64)
    np.add.at(forms, owner[sites], (chosen[sites] << 6 | slot[sites]) << (1 + 10 * depth))
    return spell_out(table, forms, plan)[0]

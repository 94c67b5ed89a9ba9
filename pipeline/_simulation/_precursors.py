"""Random proteins, and random precursors from the digest of proteins, for simulations."""

import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from peplik.conf._presets import Plan
from peplik.kernels._arrays import (
    Bools,
    Bytes,
    Ints,
    Peptides,
    end_to_end,
    gather,
    offsets_of,
    owners,
)
from peplik.kernels._digest import INSIDE_PROTEIN
from peplik.pipeline._io import atomic
from peplik.pipeline._peptides import (
    PLACES,
    digest_proteins,
    digestion_of,
    fixed_masses,
    peptide_masses,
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
        offsets, items = gather(table.offsets, rows)
        starts_protein = table.flags[rows] & INSIDE_PROTEIN == 0
        fresh = _modified(offsets, table.residues[items], starts_protein, plan, rng)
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


def _modified(
    offsets: Ints, residues: Bytes, starts_protein: Bools, plan: Plan, rng: np.random.Generator
) -> Peptides:
    """With all fixed modifications, and each variable one on a share of its free sites."""
    on_residue, on_n_term, on_c_term, on_protein_n_term = fixed_masses(plan.fixed)
    heads, tails = residues[offsets[:-1]], residues[offsets[1:] - 1]
    n_term = on_n_term[heads] + on_protein_n_term[heads] * starts_protein
    # All the sites in one array: the residues, then the N-termini, then the C-termini.
    each = np.arange(len(heads))
    owner = np.concatenate([owners(offsets), each, each])
    letter = np.concatenate([residues, heads, tails])
    fixed = np.concatenate([on_residue[residues], n_term, on_c_term[tails]])
    place = owners(offsets_of(np.array([len(residues), len(heads), len(tails)])))
    variable = np.zeros(len(owner))
    for rule, allowed in zip(plan.variable, variations_of(plan).allowed, strict=True):
        fits = place == PLACES.index(rule.terminus.removeprefix("Protein "))
        if rule.terminus.startswith("Protein "):
            fits &= starts_protein[owner]
        fits &= allowed[letter] & (fixed == 0) & (variable == 0)
        variable[fits & (rng.random(len(fits)) < _MODIFIED_SHARE)] = rule.mass
    too_many = np.bincount(owner, variable != 0) > plan.settings.max_variable_mods
    masses = fixed + variable * ~too_many[owner]
    return Peptides(offsets, residues, *np.split(masses, [len(residues), len(owner) - len(tails)]))

"""How large an index will be, from a sample of its proteins, and the limits on that."""

import math
import shutil
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from peplik.conf._errors import InputError
from peplik.conf._modifications import Rule
from peplik.conf._presets import Plan
from peplik.kernels._arrays import Floats
from peplik.kernels._digest import HASH_BITS, MAX_MASS, MICRO, Digestion, PeptideTable
from peplik.pipeline._peptides._digestion import digest_proteins
from peplik.pipeline._peptides._fasta import read_fasta

MAX_PEPTIDES = 50_000_000_000
MIN_MEMORY = 500_000_000
# Python, the libraries and the compiled kernels.
BASE_MEMORY = 350_000_000
# A merge holds each peptide about four times over.
BUILD_BYTES_PER_PEPTIDE = 300
_MIN_TASKS, _MAX_TASKS = 12, 1000
_MIN_PER_TASK, _USUAL_PER_TASK = 100_000, 1_000_000
_SAMPLE_RESIDUES = 50_000
# A FASTA file's bytes that are residues, roughly, and how far gzip shrinks them.
_RESIDUES_PER_BYTE = 0.85
_GZIP_RATIO = 1.85


class Sample(NamedTuple):
    """The peptides of the first proteins, and the factor that scales them to the whole."""

    table: PeptideTable
    scale: float
    peptides_per_residue: float

    @property
    def peptides(self) -> int:
        return int(len(self.table.keys) * self.scale)

    @property
    def disk_bytes(self) -> int:
        """At the peak, when the sorted runs and the slices both exist."""
        return int(2 * self.scale * sum(column.nbytes for column in self.table))

    @property
    def peptides_by_mass(self) -> Floats:
        counts = np.bincount((self.table.keys >> HASH_BITS) // MICRO, minlength=MAX_MASS)
        return np.asarray(self.scale * counts, np.float64)


def sample_database(
    paths: Sequence[Path], digestion: Digestion, residues: int = _SAMPLE_RESIDUES
) -> Sample:
    total, first = 0.0, None
    for path in paths:
        batch = next(read_fasta(path, Counter(), residues))
        first = first or batch
        with path.open("rb") as file:
            ratio = _GZIP_RATIO if file.read(2) == b"\x1f\x8b" else 1.0
        guess = path.stat().st_size * ratio * _RESIDUES_PER_BYTE
        total += len(batch.residues) if len(batch.residues) < residues else guess
    assert first is not None
    table, _ = digest_proteins(first.offsets, first.residues, 0, digestion)
    sampled = max(len(first.residues), 1)
    return Sample(table, max(total / sampled, 1.0), len(table.keys) / sampled)


def peptides_per_task(peptides: int, memory: int) -> int:
    """The size of the runs and of the slices of an index of so many peptides."""
    shared_out = min(max(peptides // _MIN_TASKS, _MIN_PER_TASK), _USUAL_PER_TASK)
    # Every slice reads a little of every run, so their number must not grow with the database.
    return min(max(shared_out, peptides // _MAX_TASKS), _max_per_task(memory))


def _max_per_task(memory: int) -> int:
    return (memory - BASE_MEMORY) // BUILD_BYTES_PER_PEPTIDE


def check_room(sample: Sample, paths: Sequence[Path], folder: Path, memory: int) -> None:
    """Refuse at once an index that could never be finished."""
    size = (
        f"{', '.join(map(str, paths))}: the index would hold about {sample.peptides:,} peptides "
        f"and need {sample.disk_bytes / 1e9:,.1f} GB of disk"
    )
    if sample.peptides > MAX_PEPTIDES:
        raise InputError(f"{size}; the limit is {MAX_PEPTIDES:,} peptides. Narrow the digestion")
    # A slice is never narrower than a Dalton.
    fullest = int(_smoothed(sample.peptides_by_mass).max())
    if fullest > _max_per_task(memory):
        needed = BASE_MEMORY + fullest * BUILD_BYTES_PER_PEPTIDE
        raise InputError(
            f"{size}, and its largest slice {needed / 1e9:,.1f} GB of memory. "
            "Raise --memory-limit, or narrow the digestion"
        )
    written = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
    free = shutil.disk_usage(folder).free + written
    if sample.disk_bytes > free:
        raise InputError(
            f"{size}, but {folder.parent} has {free / 1e9:,.1f} GB free. "
            "Give a --cache-dir with more room, or narrow the digestion"
        )


def candidates_at(peptides_by_mass: Floats, plan: Plan, masses: Floats) -> Floats:
    """About how many targets and decoys a precursor of each mass has, modified forms included."""
    smooth = _smoothed(peptides_by_mass)
    width = 2 * plan.precursor_tol.at(masses)
    # Peptide masses crowd into a part of each Dalton, as do the precursors that they make.
    crowded = np.minimum(width / np.minimum(0.1 + masses / 8000, 1.0), 1.0)
    daltons = np.maximum(width, crowded) * len(plan.isotope_errors)
    sites = sum(
        _terminal_share(rule) if rule.terminus else _residue_share(rule) * masses / 111.0
        for rule in plan.variable
    )
    forms = sum(sites**n / math.factorial(n) for n in range(plan.settings.max_variable_mods + 1))
    peptides = np.interp(masses, np.arange(len(smooth)), smooth, right=0.0)
    return np.asarray(2 * peptides * daltons * forms, np.float64)


def _smoothed(peptides_by_mass: Floats) -> Floats:
    return np.asarray(np.convolve(peptides_by_mass, np.full(51, 1 / 51))[25:], np.float64)


def _residue_share(rule: Rule) -> float:
    return sum(0.02 if letter in "CHMW" else 0.055 for letter in rule.residues)


def _terminal_share(rule: Rule) -> float:
    return (_residue_share(rule) or 1.0) * (0.03 if rule.terminus.startswith("Protein") else 1.0)

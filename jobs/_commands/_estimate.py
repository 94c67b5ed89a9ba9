"""What a database search would take, without running it."""

from collections import Counter
from functools import partial
from pathlib import Path

from peplik.conf._compute import Compute
from peplik.conf._presets import Plan
from peplik.conf._settings import Settings
from peplik.jobs._stages import (
    BYTES_PER_PAIR,
    Paths,
    checked,
    index_use,
    plan_for_files,
    searched_names,
    shortlists_per_partition,
    spectrum_names,
    workers_for,
)
from peplik.kernels._arrays import PROTON, Floats
from peplik.pipeline._peptides import (
    BASE_MEMORY,
    BUILD_BYTES_PER_PEPTIDE,
    candidates_at,
    digestion_of,
    peptides_per_task,
    sample_database,
    variations_of,
)
from peplik.pipeline._spectra import charges_to_try, read_spectra

_SAMPLE_RESIDUES = 300_000
_BYTES_PER_SPECTRUM = 8000  # its cleaned peaks, and its rows in the parts and the tables


def estimate(
    spectra: Paths,
    *,
    fasta: Paths,
    settings: Settings | None = None,
    compute: Compute | None = None,
) -> dict[str, int]:
    """Estimate what a database search would take, without running it.

    Parameters
    ----------
    spectra : path or sequence of paths
        MGF, mzML, mzXML, MS2 or DTA files, plain or gzipped.
    fasta : path or sequence of paths
        Protein databases.
    settings : Settings, optional
        The settings of the search.
    compute : Compute, optional
        Where the spectra are read, and the memory limit that the search would have.

    Returns
    -------
    dict of str to int
        The number of `spectra`, and the expected `peptides`, `pairs`, `memory_bytes` and
        `disk_bytes`. Peptides are unmodified targets, scaled up from the first proteins as if none
        recurred. Pairs are those that the shortlist scores. Memory is one worker's.

    Raises
    ------
    InputError
        For bad input or settings.

    Examples
    --------
    >>> from pathlib import Path
    >>> from peplik.jobs import Settings, estimate, simulate
    >>> _ = Path("db.fasta").write_text(">ALBU\\nLVNELTEFAKHLVDEPQNLIKLGEYGFQNALIVR")
    >>> hcd = Settings(preset="hcd")
    >>> run = simulate(out="run.mgf", fasta="db.fasta", spectra=20, settings=hcd)
    >>> figures = estimate(run, fasta="db.fasta", settings=hcd)
    >>> figures["spectra"], figures["peptides"]
    (20, 6)
    """
    settings, compute = checked(settings, compute)
    names = {"spectra": spectrum_names(spectra), **searched_names(fasta, None)}
    with workers_for(compute, names, None) as workers:
        plan, _ = plan_for_files(names["spectra"], settings, workers)
        variations_of(plan)
        databases = [Path(name) for name in names["fasta"]]
        sample = sample_database(databases, digestion_of(plan), _SAMPLE_RESIDUES)
        paths = [Path(name).absolute() for name in names["spectra"]]
        counts = workers.map(
            partial(_count, plan, sample.peptides_by_mass), paths, "Reading spectra"
        )
    count, pairs = map(sum, zip(*counts, strict=True))
    memory = compute.memory_bytes
    rows = min(sample.peptides, peptides_per_task(sample.peptides, memory))
    building = rows * BUILD_BYTES_PER_PEPTIDE
    held = (
        min(count * len(settings.charges), shortlists_per_partition(plan, memory)) * plan.shortlist
    )
    fragments = index_use(sample.peptides_by_mass, plan, count, count)
    indexes = sample.disk_bytes + (fragments.disk_bytes if fragments else 0)
    return {
        "spectra": count,
        "peptides": sample.peptides,
        "pairs": pairs,
        "memory_bytes": BASE_MEMORY + max(building, held * BYTES_PER_PAIR),
        "disk_bytes": indexes + count * _BYTES_PER_SPECTRUM,
    }


def _count(plan: Plan, peptides_by_mass: Floats, path: Path) -> tuple[int, int]:
    spectra, pairs = 0, 0.0
    for table, _ in read_spectra(path, Counter()):
        row, charge = charges_to_try(table, plan.settings.charges)
        masses = (table["precursor_mz"].to_numpy()[row] - PROTON) * charge
        spectra += len(table)
        pairs += float(candidates_at(peptides_by_mass, plan, masses).sum())
    return spectra, int(pairs)

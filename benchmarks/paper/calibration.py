"""Whether `pep` is the error rate, on simulated spectra of which half cannot be identified."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.common import measure
from benchmarks.paper.ranking import PRESETS
from peplik.jobs import Compute, Settings, search
from peplik.jobs._commands._simulate import labels_path, simulate_with_database

SPECTRA, PROTEINS, ABSENT = 50_000, 2000, 0.5


def best_targets(preset, options):
    """The `pep` and q-value of each best hit that is a target, and whether it is wrong."""
    settings = Settings(preset=preset, precursor_tol="3Da", report_ranks=1)
    with tempfile.TemporaryDirectory() as name:
        mgf, rng = Path(name, "run.mgf"), np.random.default_rng(options.seed)
        fasta = simulate_with_database(mgf, SPECTRA, PROTEINS, ABSENT, settings, rng)
        compute = Compute(workers=options.cores, cache_dir=name)
        psms = search(
            mgf, fasta=fasta, out=Path(name, "out"), settings=settings, compute=compute
        ).psms
        truth = pq.read_table(labels_path(mgf), columns=["sequence"])["sequence"]
    hits = psms.filter(pc.invert(psms["is_decoy"]))
    sequences = (hits["sequence"], truth.take(hits["spectrum_index"]))
    wrong = pc.not_equal(*(pc.replace_substring(each, "I", "L") for each in sequences))
    return hits["pep"].to_numpy(), hits["q_value"].to_numpy(), wrong.to_numpy()


def calibration(options):
    rows = [[f"{tenth / 10:.1f} to {(tenth + 1) / 10:.1f}"] for tenth in range(10)]
    rows += [[f"q ≤ {level}"] for level in measure.LEVELS]
    header, notes = ["`pep`"], []
    for preset in PRESETS:
        pep, q, wrong = best_targets(preset, options)
        groups = [np.minimum(np.floor(pep * 10), 9) == tenth for tenth in range(10)]
        for row, among in zip(rows, groups + [q <= level for level in measure.LEVELS], strict=True):
            row += _cells(pep[among], wrong[among])
        header += [f"`{preset}`: hits", "Mean `pep`", "Wrong ± chance"]
        by_count = np.array_split(np.argsort(pep, kind="stable"), 10)
        widest = max(abs(pep[each].mean() - wrong[each].mean()) for each in by_count)
        notes.append(f"`{preset}`: in ten equally full groups, the widest gap is {widest:.3f}.")
    measure.print_table("Calibration", header, rows)
    print(*notes, sep="\n", end="\n\n")


def _cells(pep, wrong):
    """Chance is the standard error of the rate if every `pep` were exactly right."""
    if len(pep) == 0:
        return [0, "", ""]
    chance = np.sqrt(np.sum(pep * (1 - pep))) / len(pep)
    return [f"{len(pep):,}", f"{pep.mean():.3f}", f"{wrong.mean():.3f} ± {chance:.3f}"]

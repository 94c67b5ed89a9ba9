"""mokapot and Sage's core, each in an environment of its own in the work folder."""

import hashlib
import json
import sys
import tempfile
from collections import Counter
from pathlib import Path

import comet
import datasets
import measure
import numpy as np

from peplik.pipeline._spectra import read_spectra

_HERE = Path(__file__).resolve().parent
_PACKAGES = {
    "mokapot": ("mokapot==0.10.0", "numpy<2", "pandas<2.2", "scikit-learn<1.6"),
    "sage": ("sagepy==0.4.6", "pandas", "tqdm"),
}
SEEDS = (1, 2, 3)
_ENOUGH_TO_TRAIN = 750  # PSMs at 1%. With fewer, mokapot's folds often find none at that FDR.


def python(peer, work):
    folder = work / "venvs" / peer
    interpreter, stamp, wanted = folder / "bin/python", folder / "installed", _PACKAGES[peer]
    if not stamp.exists() or stamp.read_text() != " ".join(wanted):
        measure.run([sys.executable, "-m", "venv", folder])
        measure.run([interpreter, "-m", "pip", "install", *wanted])
        stamp.write_text(" ".join(wanted))
    return interpreter


def mokapot_counts(results, work, cores):
    """PSMs at 1% and 5% from Comet's PIN: the median of three seeds."""
    digest = hashlib.sha256(b"".join(sorted(results.pin.read_bytes().splitlines()))).hexdigest()
    kept = work / "mokapot" / f"{results.pin.stem}-{digest[:12]}.json"
    if not kept.exists():
        kept.parent.mkdir(parents=True, exist_ok=True)
        _mokapot(results, kept, SEEDS, work, cores)
    by_seed = json.loads(kept.read_text())
    # Where it cannot train, its user still has Comet's own ranking.
    hits = [[measure.Hit(*row) for row in rows] or comet.hits(results) for rows in by_seed]
    return np.median([measure.counts(each) for each in hits], axis=0)


def mokapot_cost(results, work, cores):
    with tempfile.TemporaryDirectory(dir=work) as draft:
        return _mokapot(results, Path(draft, "scores.json"), SEEDS[:1], work, cores)


def _mokapot(results, out, seeds, work, cores):
    fdr = 0.01 if measure.counts(comet.hits(results))[0] >= _ENOUGH_TO_TRAIN else 0.05
    script = [python("mokapot", work), _HERE / "run_mokapot.py"]
    cost, printed = measure.run([*script, results.pin, out, fdr, cores, *seeds])
    for line in printed.splitlines():
        if line.startswith("mokapot could not train"):
            print(line, file=sys.stderr)
    return cost


def sage(run, work, cores):
    """Its cost, its own seconds by stage, and its hits by Poisson score. For `hcd` runs.

    sagepy reads no spectrum file, so it is handed arrays, and pays nothing for parsing.
    """
    script = [python("sage", work), _HERE / "run_sage.py"]
    [(table, peaks)] = read_spectra(datasets.combined_mgf(run, work), Counter(), batch_size=10**7)
    with tempfile.TemporaryDirectory(dir=work) as draft:
        spectra, out = Path(draft, "spectra.npz"), Path(draft, "hits.json")
        charges = [each[0] if len(each) == 1 else 0 for each in table["charges"].to_pylist()]
        precursors = table["precursor_mz"].to_numpy()
        np.savez(spectra, precursors=precursors, charges=charges, **peaks._asdict())
        arguments = [spectra, datasets.plain_fasta(run, work), out, run.tolerance, cores]
        cost, _ = measure.run([*script, *arguments], env={"RAYON_NUM_THREADS": str(cores)})
        found = json.loads(out.read_text())
    return cost, found["seconds"], [measure.Hit(*row) for row in found["hits"]]

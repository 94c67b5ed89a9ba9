"""Sage's core (sagepy), searching a run."""

import json
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.common import datasets, measure
from benchmarks.peers import environments
from peplik.pipeline._spectra import read_spectra

# Sage is meant for tolerances in ppm, and 20 ppm is 0.02 Da at m/z 1000. But the m/z values of
# human_large have two decimals, which is coarser than that for light fragments.
_FRAGMENT_TOL, _FRAGMENT_TOL_OF = ("ppm", 20.0), {"human_large": ("da", 0.02)}


def search(run, work, cores, open_range=None):
    """Its cost, its own seconds by stage, and its hits by Poisson score. For `hcd` runs.

    sagepy reads no spectrum file, so it is handed arrays, and pays nothing for parsing.
    """
    script = environments.command("sage", work)
    [(table, peaks)] = read_spectra(datasets.combined_mgf(run, work), Counter(), batch_size=10**7)
    with tempfile.TemporaryDirectory(dir=work) as draft:
        spectra, out = Path(draft, "spectra.npz"), Path(draft, "hits.json")
        charges = [each[0] if len(each) == 1 else 0 for each in table["charges"].to_pylist()]
        precursors = table["precursor_mz"].to_numpy()
        np.savez(spectra, precursors=precursors, charges=charges, **peaks._asdict())
        settings = {
            "precursor_ppm": run.tolerance,
            "fragment_tol": _FRAGMENT_TOL_OF.get(run.name, _FRAGMENT_TOL),
            "label": datasets.TMT if run.tmt else None,
            "cores": cores,
            "open_range": open_range,
        }
        arguments = [spectra, datasets.plain_fasta(run, work), out, json.dumps(settings)]
        cost, _ = measure.run([*script, *arguments], env={"RAYON_NUM_THREADS": str(cores)})
        found = json.loads(out.read_text())
    return cost, found["seconds"], [measure.Hit(*row) for row in found["hits"]]

"""mokapot, rescoring Comet's PIN."""

import hashlib
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import measure
from benchmarks.peers import comet, environments

SEEDS = (1, 2, 3)
_ENOUGH_TO_TRAIN = 750  # PSMs at 1%. With fewer, mokapot's folds often find none at that FDR.


def counts(results, work, cores):
    """PSMs at 1% and 5% from Comet's PIN: the median of three seeds."""
    digest = hashlib.sha256(b"".join(sorted(results.pin.read_bytes().splitlines()))).hexdigest()
    kept = work / "mokapot" / f"{results.pin.stem}-{digest[:12]}.json"
    if not kept.exists():
        kept.parent.mkdir(parents=True, exist_ok=True)
        _rescore(results, kept, SEEDS, work, cores)
    by_seed = json.loads(kept.read_text())
    # Where it cannot train, its user still has Comet's own ranking.
    hits = [[measure.Hit(*row) for row in rows] or comet.hits(results) for rows in by_seed]
    return np.median([measure.counts(each) for each in hits], axis=0)


def cost(results, work, cores):
    with tempfile.TemporaryDirectory(dir=work) as draft:
        return _rescore(results, Path(draft, "scores.json"), SEEDS[:1], work, cores)


def _rescore(results, out, seeds, work, cores):
    fdr = 0.01 if measure.counts(comet.hits(results))[0] >= _ENOUGH_TO_TRAIN else 0.05
    script = environments.command("mokapot", work)
    spent, printed = measure.run([*script, results.pin, out, fdr, cores, *seeds])
    for line in printed.splitlines():
        if line.startswith("mokapot could not train"):
            print(line, file=sys.stderr)
    return spent

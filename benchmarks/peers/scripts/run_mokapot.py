"""Runs in mokapot's environment: writes (scan, score, is decoy) rows for each seed."""

import json
import sys
from pathlib import Path

import mokapot
import pandas as pd


def scores(pin, fdr, cores, seed):
    model = mokapot.PercolatorModel(train_fdr=fdr, n_jobs=1, rng=seed)  # brew has the cores
    try:
        found, _ = mokapot.brew(mokapot.read_pin(pin), model, fdr, max_workers=cores, rng=seed)
    except RuntimeError as error:
        print(f"mokapot could not train on {Path(pin).name} with seed {seed}: {error}")
        return []
    psms = pd.concat([found.confidence_estimates["psms"], found.decoy_confidence_estimates["psms"]])
    score = psms["mokapot score"]
    # It falls back on its best feature if that does better, and there lower may be better.
    if score.corr(psms["mokapot q-value"], method="spearman") > 0:
        score = -score
    return list(
        zip(psms["ScanNr"].tolist(), score.tolist(), (~psms["Label"]).tolist(), strict=True)
    )


if __name__ == "__main__":
    pin, out, fdr, cores, *seeds = sys.argv[1:]
    by_seed = [scores(pin, float(fdr), int(cores), int(seed)) for seed in seeds]
    Path(out).write_text(json.dumps(by_seed))

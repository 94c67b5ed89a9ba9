"""Stage: training on annotated spectra."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.conf._presets import Plan
from peplik.jobs._runtime import Workers, remember
from peplik.jobs._stages._inputs import Input
from peplik.jobs._stages._training import Problem, fit_parameters
from peplik.kernels._arrays import Floats, end_to_end
from peplik.pipeline._io import load_arrays, save_arrays
from peplik.pipeline._likelihood import (
    MAX_CHARGE_CLASS,
    VALUE_GRID,
    Anchor,
    Examples,
    Model,
    first_guess,
    nearest_charge,
    paper_edges,
)
from peplik.pipeline._prediction import (
    IONS_ONLY,
    Annotated,
    Predictor,
    fit_predictor,
    lists_ions_only,
    theoretical_spectra,
    usable_labels,
)
from peplik.pipeline._spectra import clean_observed, read_spectra

MIN_SPECTRA = 20
TRAINING_TOLERANCE = 1e-3  # nats a spectrum
_SHARD_SIZE = 500
# Just enough to keep every bin's probability above zero.
_ANCHOR_PEAKS = 2.0


def train_on_labels(
    inputs: Sequence[Input],
    model: Model,
    plan: Plan,
    with_predictor: bool,
    folder: Path,
    workers: Workers,
) -> Model:
    names = ", ".join(each.name for each in inputs)
    paths = enumerate(each.path for each in inputs)
    read = workers.map(partial(_read, plan, folder), paths, "Reading spectra")
    skipped = sum((Counter(each["skipped"]) for each in read), Counter[str]())
    shards = [(file, folder / name) for file, each in enumerate(read) for name in each["shards"]]
    if not shards:
        causes = "; ".join(f"{count:,} {reason}" for reason, count in skipped.items())
        raise InputError(
            f"{names}: no usable labels ({causes}). Each spectrum needs its peptide as ProForma "
            "in SEQ=, with all its modifications; or give --fasta to train without labels"
        )
    predictor = model.predictor
    if with_predictor:
        (predictor,) = workers.map(
            partial(_fit_predictor, plan, predictor), [shards], "Fitting the predictor"
        )

    written = workers.map(
        partial(_write_examples, plan, predictor), [path for _, path in shards], "Predicting"
    )
    skipped[IONS_ONLY] += sum(count for count, _ in written)
    for reason, count in (+skipped).items():
        log.info("Skipped %s: %s", reason, f"{count:,}")
    problems, counts = {}, Counter[int]()
    for charge in range(1, MAX_CHARGE_CLASS + 1):
        parts = [by_charge[charge] for _, by_charge in written if charge in by_charge]
        counts[charge] = sum(count for _, count, _ in parts)
        if counts[charge] >= MIN_SPECTRA:
            start = first_guess(plan)
            if not plan.method.rank_bins:
                start = dataclasses.replace(
                    start, edges=paper_edges(np.sum([each for *_, each in parts], axis=0))
                )
            problems[charge] = Problem([path for path, *_ in parts], Anchor(start, _ANCHOR_PEAKS))
    if not problems and with_predictor:
        log.info("Too few whole spectra to fit the likelihood, so it stays as it is.")
        return dataclasses.replace(model, predictor=predictor)
    if not problems:
        found = ", ".join(f"{count} of {charge}+" for charge, count in (+counts).items())
        raise InputError(
            f"{names}: too few usable spectra ({found or 'none'}); training takes {MIN_SPECTRA} "
            "of one charge" + "".join(f". Skipped {n:,} {why}" for why, n in (+skipped).items())
        )
    for charge in counts.keys() - problems.keys():
        log.info(
            "Charge %d+ has too few spectra (%d), so it borrows the parameters of %d+.",
            *(charge, counts[charge], nearest_charge(problems, charge)),
        )
    fits = fit_parameters(problems, plan, workers, TRAINING_TOLERANCE, folder / "rounds")
    for charge, fit in fits.items():
        log.info(
            "Charge %d+: %s spectra, %d rounds, log likelihood from %.1f to %.1f",
            *(charge, f"{counts[charge]:,}", len(fit.history), fit.history[0], fit.history[-1]),
        )
    parameters = {charge: fit.parameters for charge, fit in fits.items()}
    return Model(plan.preset, predictor, parameters, str(plan.fragment_tol))


def _read(plan: Plan, folder: Path, item: tuple[int, Path]) -> Any:
    file, path = item

    def read() -> dict[str, Any]:
        skipped, shards = Counter[str](), list[str]()
        for batch in read_spectra(path, skipped, _SHARD_SIZE):
            annotated = usable_labels(batch, plan, skipped)
            if len(annotated.charges):
                shards.append(f"labelled-{file}-{len(shards)}.arrays")
                save_arrays(folder / shards[-1], annotated)
        return {"shards": shards, "skipped": skipped}

    return remember(folder / f"labelled-{file}.json", read)


def _fit_predictor(plan: Plan, start: Predictor, shards: Sequence[tuple[int, Path]]) -> Predictor:
    parts = [load_arrays(path, Annotated) for _, path in shards]
    return fit_predictor(
        start,
        start.activation,
        start.kind,
        end_to_end([part.peptides for part in parts]),
        np.concatenate([part.charges for part in parts]),
        end_to_end([part.peaks for part in parts]),
        min(plan.fragment_tol, plan.fragment_tol._replace(da=0.5)),
        np.repeat([file for file, _ in shards], [len(part.charges) for part in parts]),
    )


def _write_examples(
    plan: Plan, predictor: Predictor, shard: Path
) -> tuple[int, dict[int, tuple[Path, int, Floats]]]:
    """The spectra left out, and by charge: a file, its spectra, and a histogram of peaks."""
    annotated = load_arrays(shard, Annotated)
    ions_only = lists_ions_only(annotated, predictor)
    charge_class = np.minimum(annotated.charges, MAX_CHARGE_CLASS)
    written = {}
    for charge in np.unique(charge_class[~ions_only]).tolist():
        peptides, charges, peaks = annotated.take(
            np.flatnonzero(~ions_only & (charge_class == charge))
        )
        spectra, count = clean_observed(peaks, plan), len(charges)
        path = shard.with_name(f"{shard.stem}-charge-{charge}.arrays")
        theoretical = theoretical_spectra(peptides, charges, predictor, plan)
        save_arrays(path, Examples(spectra, theoretical, np.arange(count), np.full(count, np.inf)))
        histogram = np.histogram(np.minimum(spectra.value, VALUE_GRID[-1]), VALUE_GRID)[0]
        written[charge] = (path, count, histogram.astype(np.float64))
    return int(ions_only.sum()), written

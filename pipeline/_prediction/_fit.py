"""Fitting a predictor to annotated spectra."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.conf._tolerance import Tolerance
from peplik.kernels._arrays import Ints, Peaks, Peptides
from peplik.pipeline._peptides import format_peptidoforms, format_sequences
from peplik.pipeline._prediction._adapt import adapt_to_examples
from peplik.pipeline._prediction._examples import Examples, apparent_energies
from peplik.pipeline._prediction._mobile_proton import START, fit_rates
from peplik.pipeline._prediction._observed import distance, observe_sources
from peplik.pipeline._prediction._predictor import Predictor
from peplik.pipeline._prediction._table import IonTable, ion_table
from peplik.pipeline._prediction._train_network import fit_network, tune_network

_MAX_SPECTRA = 40_000  # about 1.5 GB while they are matched
_MIN_TO_TUNE = 20  # peptides


def fit_predictor(
    start: Predictor | None,
    activation: str,
    kind: str,
    peptides: Peptides,
    charges: Ints,
    observed: Peaks,
    tolerance: Tolerance,
    sources: Ints,
    seed: int = 0,
    max_spectra: int = _MAX_SPECTRA,
) -> Predictor:
    """Fit from scratch, or from a `start` of the same kind.

    A start of the same activation is fine-tuned only if that predicts held-out peptides better,
    and is otherwise returned as it is. `sources` tells apart laboratories or files, which may
    differ in the m/z range and the types of ion that they report.
    """
    if start is not None and start.kind != kind:
        raise ValueError(f"a {kind} predictor cannot start from a {start.kind} one")
    random = np.random.default_rng(seed)
    if len(charges) == 0:
        return _unchanged(start, activation, "there are no annotated spectra")
    rows = _capped(_codes(format_peptidoforms(peptides)) * 256 + charges, max_spectra, random)
    table = ion_table(peptides.take(rows), charges[rows], activation)
    examples = examples_of(table, observed.take(rows), tolerance, sources[rows])
    usable = np.flatnonzero(examples.spectra.total(examples.spectra.amplitude) > 0)
    if len(usable) == 0:
        return _unchanged(start, activation, "no annotated spectrum has a peak of its peptide")
    if start is None or start.activation != activation:
        return _fit(start, kind, examples.take(usable), random)

    sequences = pc.replace_substring(format_sequences(table.peptides), "I", "L")
    peptide = _codes(sequences.take(usable))
    count = int(peptide.max()) + 1
    if count < _MIN_TO_TUNE:
        return _unchanged(start, activation, f"{count} peptides are too few to fit it to")
    held_out = random.permutation(count)[peptide] < min(count // 4, 500)
    trial = _fit(start, kind, examples.take(usable[~held_out]), random)
    test = examples.take(usable[held_out])
    before, after = (distance(test.spectra.cosines(p.logits(test.table))) for p in (start, trial))
    owner = np.unique(peptide[held_out], return_inverse=True)[1]
    gains = np.bincount(owner, before - after) / np.bincount(owner)
    if gains.mean() <= gains.std(ddof=1) / np.sqrt(len(gains)):
        return _unchanged(start, activation, "fitting it did not help on held-out peptides")
    return _fit(start, kind, examples.take(usable), random)


def examples_of(table: IonTable, observed: Peaks, tolerance: Tolerance, sources: Ints) -> Examples:
    sources = np.unique(sources, return_inverse=True)[1]
    spectra, listed = observe_sources(table, observed, tolerance, sources)
    groups = (_codes(format_peptidoforms(table.peptides)) * 256 + table.charges) * 2
    energies = apparent_energies(table, spectra, sources)
    return Examples(table, spectra, sources, groups + listed[sources], listed, energies)


def _unchanged(start: Predictor | None, activation: str, reason: str) -> Predictor:
    if start is None or start.activation != activation:
        raise InputError(f"cannot fit a predictor: {reason}")
    log.info("Keeping the predictor as it is: %s.", reason)
    return start


def _fit(
    start: Predictor | None, kind: str, examples: Examples, random: np.random.Generator
) -> Predictor:
    tuning = start is not None and start.activation == examples.table.activation
    if kind == "rules" and start is not None:
        return adapt_to_examples(start, examples)
    if kind == "kinetic":
        begin = START.astype(np.float32) if start is None else start.weights
        weights = fit_rates(begin, examples, tuning, random)
    elif start is not None and tuning:
        weights = tune_network(start.weights, examples, random)
    else:
        weights = fit_network(None if start is None else start.weights, examples, random)
    return Predictor(examples.table.activation, kind, weights)


def _codes(texts: pa.Array) -> Ints:
    codes: Ints = texts.dictionary_encode().indices.to_numpy().astype(np.int64)
    return codes


def _capped(groups: Ints, limit: int, random: np.random.Generator) -> Ints:
    """The spectra to fit on: past the limit, one of every group comes before a second of any."""
    shuffled = random.permutation(len(groups))
    order = shuffled[np.argsort(groups[shuffled], kind="stable")]
    repeat = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    if len(order) > limit:
        log.info("Fitting the predictor on %d of the %d spectra.", limit, len(order))
    return np.sort(order[np.argsort(repeat + random.random(len(order)))[:limit]])

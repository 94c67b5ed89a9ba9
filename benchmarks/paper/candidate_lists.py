"""Spectra with ten candidates each, of which the right ones are known, and ways to score them."""

import csv
import dataclasses
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from benchmarks.common import datasets
from benchmarks.models import annotated
from benchmarks.models.rebuild_models import fit_predictors
from benchmarks.paper.baselines import Grid, similarity_index
from benchmarks.peers import comet
from peplik.conf._presets import resolve
from peplik.jobs import Compute, Settings, train
from peplik.kernels._arrays import Bools, Floats, Ints, Peaks, Peptides
from peplik.kernels._likelihood import score_pairs
from peplik.pipeline._likelihood import load_model, save_model
from peplik.pipeline._likelihood._model import shipped_model
from peplik.pipeline._peptides import format_peptidoforms, format_sequences, parse_peptidoforms
from peplik.pipeline._prediction import theoretical_spectra
from peplik.pipeline._spectra import SpectrumBatch, clean_observed, read_spectra, write_mgf

TRAINING_SPECTRA = 50
HELD_OUT_FOLDS = 3
_BATCH = 10_000  # candidates


class Lists(NamedTuple):
    """`peaks` and `charges` are by spectrum; the rest by candidate, in order of spectrum."""

    peaks: Peaks
    charges: Ints
    spectrum: Ints
    peptides: Peptides
    right: Bools

    def take(self, spectra):
        """`spectra` is a mask."""
        rows, kept = np.flatnonzero(spectra[self.spectrum]), np.flatnonzero(spectra)
        spectrum = np.searchsorted(kept, self.spectrum[rows])
        return Lists(
            self.peaks.take(kept),
            self.charges[kept],
            spectrum,
            self.peptides.take(rows),
            self.right[rows],
        )


def plan_of(preset):
    return resolve(Settings(), preset)


def indistinct(sequence):
    """As the paper compares sequences."""
    return sequence.replace("I", "L").replace("Q", "K")


def comet_rows(run, options):
    """Comet's files, and its top 10 by the spectrum's row in the combined file."""
    results = comet.search(run, options.work, options.cores)
    listed = {}
    with results.text.open(newline="") as stream:
        next(stream)
        for row in csv.DictReader(stream, delimiter="\t"):
            body = row["modified_peptide"][2:-2].replace("M[15.9949]", "M[Oxidation]")
            row["peptidoform"] = body.replace("C", "C[Carbamidomethyl]")
            listed.setdefault(int(row["scan"]) - 1, []).append(row)
    return results, {spectrum: _top_ten(rows) for spectrum, rows in sorted(listed.items())}


def _top_ten(rows):
    """Of a spectrum that was searched at several charges, those of the best."""
    best = min((row for row in rows if row["num"] == "1"), key=lambda row: float(row["e-value"]))
    return [row for row in rows if row["charge"] == best["charge"]][:10]


def labelled_lists(options):
    """Each annotated spectrum's label, and Comet's nine best other sequences from yeast."""
    path = options.data / "annotated" / "trap_cid.mgf.gz"
    run = datasets.Run("trap_cid", (path,), options.data / "fasta/yeast.fasta", "trap-cid", "3Da")
    _, listed = comet_rows(run, options)
    spectra = annotated.load(options.data, "trap_cid")
    assert len(spectra.charges) == sum(len(b.table) for b in read_spectra(path, Counter()))
    labels, sequences = (
        f(spectra.peptides).to_pylist() for f in (format_peptidoforms, format_sequences)
    )
    candidates = []
    for row, (label, sequence) in enumerate(zip(labels, sequences, strict=True)):
        others = [
            each["peptidoform"]
            for each in listed.get(row, [])
            if indistinct(each["plain_peptide"]) != indistinct(sequence)
        ]
        candidates += [(row, each, False) for each in others[:9]] + [(row, label, True)]
    spectrum, texts, right = zip(*candidates, strict=True)
    lists = Lists(
        spectra.peaks,
        spectra.charges,
        np.array(spectrum),
        parse_peptidoforms(texts),
        np.array(right),
    )
    return spectra, lists


def training_rows(spectra, rng):
    """A mask of 50 spectra of each charge, none of them of a held-out peptide."""
    chosen, allowed = np.zeros(len(spectra.charges), bool), spectra.folds(HELD_OUT_FOLDS) > 0
    for charge in np.unique(spectra.charges):
        rows = np.flatnonzero(allowed & (spectra.charges == charge))
        chosen[rng.choice(rows, TRAINING_SPECTRA, replace=False)] = True
    return chosen


def trained(spectra, settings):
    """What `peplik train` makes of annotated spectra."""
    table = pa.table(
        {"precursor_mz": spectra.precursor_mz, "label": format_peptidoforms(spectra.peptides)}
    )
    with tempfile.TemporaryDirectory() as name:
        mgf, model = Path(name, "training.mgf"), Path(name, "model.npz")
        write_mgf(mgf, SpectrumBatch(table, spectra.peaks))
        return load_model(train(mgf, out=model, settings=settings, compute=Compute(workers=1)))


def held_out_model(preset, options):
    """A model file whose predictor is fitted as the shipped one, less the peptides of fold 0."""
    path = options.work / "paper" / f"held-out-{preset}.npz"
    if not path.exists():
        sets = {
            name: annotated.load(options.data, *files) for name, files in annotated.FILES.items()
        }
        sets = {
            name: each.take(np.flatnonzero(each.folds(HELD_OUT_FOLDS)))
            for name, each in sets.items()
        }
        predictor = fit_predictors(sets, shipped_model(preset).predictor.kind)["trap"]
        path.parent.mkdir(parents=True, exist_ok=True)
        save_model(dataclasses.replace(shipped_model(preset), predictor=predictor), path)
    return path


def kernel_inputs(lists, model):
    """Batches of candidates, each with the arguments of `score_pairs`."""
    plan = plan_of(model.preset)
    cleaned = clean_observed(lists.peaks, plan)
    for charge in np.unique(lists.charges).tolist():
        parameters = model.for_charge(charge)
        evidence = parameters.evidence(cleaned, plan)
        alike = np.flatnonzero(lists.charges[lists.spectrum] == charge)
        for rows in np.split(alike, np.arange(_BATCH, len(alike), _BATCH)):
            theoretical = theoretical_spectra(
                lists.peptides.take(rows), np.full(len(rows), charge), model.predictor, plan
            )
            pairs = (lists.spectrum[rows], np.arange(len(rows)))
            yield rows, (evidence, theoretical, pairs, parameters.scoring(plan.method))


def posteriors(lists, model) -> Floats:
    """The softmax of the likelihood over each spectrum's candidates."""
    llr, totals = np.empty(len(lists.right)), np.full(len(lists.charges), -np.inf)
    for rows, arguments in kernel_inputs(lists, model):
        llr[rows] = score_pairs(*arguments).llr
    np.logaddexp.at(totals, lists.spectrum, llr)
    return np.exp(llr - totals[lists.spectrum])


def similarities(lists):
    """The similarity index with the kinetic predictor: after the paper's cleaning, and without."""
    model, plan = shipped_model("paper"), plan_of("paper")
    cleaned = clean_observed(lists.peaks, plan)
    observed = Peaks(cleaned.offsets, cleaned.mz, cleaned.value)
    after, without = np.empty((2, len(lists.right)))
    for rows, (_, theoretical, (spectrum, _), _) in kernel_inputs(lists, model):
        after[rows] = similarity_index(observed, spectrum, Peaks(*theoretical[:3]), Grid())
        raw = model.predictor.predict(
            lists.peptides.take(rows), lists.charges[spectrum], max_peaks=plan.method.max_predicted
        )
        without[rows] = similarity_index(lists.peaks, spectrum, Peaks(*raw[:3]), Grid())
    return after, without

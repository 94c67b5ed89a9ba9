"""How well, and how fast, spectra are predicted.

python -m benchmarks prediction DATA --work WORK --measure MEASURE

runs       the shipped predictors on the confident hits of --runs, before and after adaptation
held-out   refits without a fifth of the sequences, and without two whole sources
sequence   the beam-type network of `held-out` against an LSTM, which needs PyTorch
speed      the shipped predictors on one core

--against MODEL.npz adds another predictor file to `runs`, such as an earlier release's.
"""

import itertools
import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from benchmarks.common import datasets, measure, ours
from benchmarks.models import annotated
from benchmarks.models.rebuild_models import KINDS, fit_predictors
from peplik.conf._presets import PRESETS, resolve
from peplik.jobs import Settings
from peplik.kernels._arrays import end_to_end, owners
from peplik.kernels._ions import LESS_LABILE, PHOSPHATE, B, Y
from peplik.pipeline._peptides import as_leucine, format_sequences, parse_peptidoforms
from peplik.pipeline._prediction import (
    Predictor,
    adapt,
    adaptation_statistics,
    ion_table,
    shipped_predictor,
)
from peplik.pipeline._prediction._adapt import _statistics
from peplik.pipeline._prediction._fit import examples_of
from peplik.pipeline._prediction._observed import observe
from peplik.pipeline._scoring import FOLDS, fold_of
from peplik.pipeline._spectra import clean_observed, read_spectra

LEFT_OUT = ("PeptideShaker-QExactive", "DeepPhospho-DDA")
MAX_HITS = 2000  # about as many as a refit has
LADDER = [B, Y, B + LESS_LABILE, Y + LESS_LABILE]


def correlations(logits, table, spectra):
    """Pearson's r of square-root intensities over the singly charged b and y ions.

    A phosphopeptide's losses of H3PO4 from them count too. An ion that could have been reported,
    and was not, counts as 0. So does an undefined r.
    """
    owner, counted = owners(spectra.offsets), spectra.visible[:, LADDER]
    counted[:, 2:] &= (table.losses == PHOSPHATE)[owner, None]
    owner = np.broadcast_to(owner[:, None], counted.shape)[counted]

    def total(values):
        return np.bincount(owner, values, len(table.charges))

    x, y = (each[:, LADDER][counted] for each in (spectra.amplitudes(logits), spectra.amplitude))
    x, y = (each - total(each)[owner] / np.bincount(owner)[owner] for each in (x, y))
    return total(x * y) / np.sqrt(total(x * x) * total(y * y) + 1e-30)


def _median(values):
    return f"{np.nanmedian(values):.3f}" if np.isfinite(values).any() else ""


def _sequences(peptides):
    return as_leucine(format_sequences(peptides))


def _examples(spectra, activation):
    table = ion_table(spectra.peptides, spectra.charges, activation)
    sources = np.unique(spectra.sources, return_inverse=True)[1]
    return examples_of(table, spectra.peaks, annotated.TOLERANCES[activation], sources)


def _confident_hits(run, plan, options):
    found = ours.search(run, options.work, options.cores, "--peptides-per-spectrum", 1)
    psms = found.tables["psms"].filter(
        (pc.field("rank") == 1) & ~pc.field("is_decoy") & (pc.field("q_value") <= 0.01)
    )
    psms = psms.take(np.arange(0, len(psms), len(psms) // MAX_HITS + 1)).sort_by("file")
    parts = []
    for file in pc.unique(psms["file"]).to_pylist():
        ((table, peaks),) = read_spectra(Path(file), Counter(), sys.maxsize)
        wanted = psms.filter(pc.field("file") == file)["spectrum_index"].to_numpy()
        parts.append(peaks.take(np.searchsorted(table["spectrum_index"].to_numpy(), wanted)))
    return annotated.Annotated(
        parse_peptidoforms(psms["peptidoform"].combine_chunks()),
        psms["charge"].to_numpy().astype(np.int64),
        psms["precursor_mz"].to_numpy(),
        clean_observed(end_to_end(parts), plan).peaks,
        np.full(len(psms), run.name),
    )


def _on_hits(predictor, hits, tolerance):
    table = ion_table(hits.peptides, hits.charges, predictor.activation)
    return correlations(predictor.logits(table), table, observe(table, hits.peaks, tolerance))


def _cross_fitted(predictor, hits, tolerance):
    fold, values = fold_of(hits.precursor_mz), np.empty(len(hits.charges))
    parts = [hits.take(np.flatnonzero(fold == each)) for each in range(FOLDS)]
    sums = [
        adaptation_statistics(predictor, p.peptides, p.charges, p.peaks, tolerance) for p in parts
    ]
    for each, part in enumerate(parts):
        values[fold == each] = _on_hits(adapt(predictor, sum(sums) - sums[each]), part, tolerance)
    return values


def runs(sets, options):
    others = {path.name: Predictor.from_arrays(np.load(path)) for path in options.against}
    rows = []
    for name in options.runs:
        run = datasets.load(name, options.data, options.work)
        plan, activation = resolve(Settings(), run.preset), PRESETS[run.preset].activation
        hits = _confident_hits(run, plan, options)
        known = _sequences(sets[activation].peptides)
        new = ~np.asarray(pc.is_in(_sequences(hits.peptides), known))
        for label, predictor in {"shipped": shipped_predictor(activation), **others}.items():
            if predictor.activation == activation:
                values = (f(predictor, hits, plan.fragment_tol) for f in (_on_hits, _cross_fitted))
                rows.append([name, label, f"{new.sum():,}", *(_median(v[new]) for v in values)])
    header = ["Run", "Predictor", "Hits of unseen sequences", "As it is", "Adapted"]
    measure.print_table("Median r", header, rows)


def _split(spectra):
    tested = spectra.folds(5) == 0
    trained = ~tested & ~np.isin(spectra.sources, LEFT_OUT)
    return spectra.take(np.flatnonzero(trained)), spectra.take(np.flatnonzero(tested))


def _held_out_predictor(sets, activation, work):
    paths = {name: work / "prediction" / f"held-out-{name}.npz" for name in sets}
    if not paths[activation].exists():
        paths[activation].parent.mkdir(parents=True, exist_ok=True)
        training = {name: _split(spectra)[0] for name, spectra in sets.items()}
        for name, predictor in fit_predictors(training, "learned").items():
            np.savez(paths[name], **predictor.to_arrays())
    return Predictor.from_arrays(np.load(paths[activation]))


def _as_it_is(model, examples):
    return correlations(model.logits(examples.table), examples.table, examples.spectra)


def _adapted(predictor, examples):
    """To each source, as a search does, on the other half of its precursors."""
    values, half = (
        np.empty(len(examples.groups)),
        np.unique(examples.groups, return_inverse=True)[1] % 2,
    )
    for source, own in itertools.product(np.unique(examples.sources), (0, 1)):
        tested, others = (
            np.flatnonzero((examples.sources == source) & (half == each)) for each in (own, 1 - own)
        )
        hits = examples.take(others[:: len(others) // MAX_HITS + 1])
        fitted = adapt(predictor, _statistics(predictor, [(hits.table, hits.spectra)]))
        values[tested] = _as_it_is(fitted, examples.take(tested))
    return values


def _repeated(examples):
    """With another spectrum of the same precursor and source as the prediction, or else NaN."""
    order = np.lexsort((examples.sources, examples.groups))
    same = (np.diff(examples.groups[order]) == 0) & (np.diff(examples.sources[order]) == 0)
    one, other = examples.take(order[1:][same]), examples.take(order[:-1][same])
    values = np.full(len(order), np.nan)
    logits = np.log(other.spectra.amplitude + 1e-9)
    values[order[1:][same]] = correlations(logits, one.table, one.spectra)
    return values


def _by_source(test, activation, measures):
    """`measures` give each example's r."""
    examples = _examples(test, activation)
    table, values = examples.table, [each(examples) for each in measures]
    kinds = np.where(table.losses == PHOSPHATE, ", phosphopeptides", "")
    kinds = np.char.add(
        np.char.add(test.sources, kinds),
        np.where(np.isin(test.sources, LEFT_OUT), " (left out)", ""),
    )
    return [
        [
            activation,
            kind,
            f"{np.sum(kinds == kind):,}",
            *(_median(v[kinds == kind]) for v in values),
        ]
        for kind in np.unique(kinds)
    ]


def held_out(sets, options):
    rows = []
    for activation, spectra in sets.items():
        network = _held_out_predictor(sets, activation, options.work)
        kinetic = shipped_predictor(activation, "kinetic")
        measures = [*(partial(_as_it_is, each) for each in (network, kinetic))]
        measures += [partial(_adapted, network), _repeated]
        rows += _by_source(_split(spectra)[1], activation, measures)
    header = ["Activation", "Source", "Spectra", *KINDS, "learned, adapted", "A repeated spectrum"]
    measure.print_table("Median r", header, rows)


def sequence(sets, options):
    from benchmarks.models.sequence_model import fit_sequence_model

    train, test = _split(sets["beam"])
    examples = _examples(train, "beam")
    examples = examples.take(np.flatnonzero(examples.spectra.total(examples.spectra.amplitude)))
    lstm = fit_sequence_model(examples, 6000, np.random.default_rng(0))
    network = _held_out_predictor(sets, "beam", options.work)
    models = [partial(_as_it_is, each) for each in (network, lstm)]
    header = ["Activation", "Source", "Spectra", "learned", "LSTM"]
    measure.print_table("Median r", header, _by_source(test, "beam", models))


def speed(sets, options):
    print("| Activation | Predictor | Predictions a second | Adapted, with a floor |")
    print("| --- " * 4 + "|")
    for (name, whole), kind in itertools.product(sets.items(), KINDS):
        spectra = whole.take(np.arange(5000))
        shipped, hits = shipped_predictor(name, kind), spectra.take(np.arange(500))
        statistics = adaptation_statistics(
            shipped, hits.peptides, hits.charges, hits.peaks, annotated.TOLERANCES[name]
        )
        rates = []
        for predictor, floor in ((shipped, 0.0), (adapt(shipped, statistics), 0.1)):
            seconds = []
            for _ in range(6):
                start = time.process_time()
                predictor.predict(spectra.peptides, spectra.charges, floor=floor)
                seconds.append(time.process_time() - start)
            rates.append(f"{len(spectra.charges) / np.median(seconds[1:]):,.0f}")
        print("|", " | ".join([name, kind, *rates]), "|", flush=True)


MEASURES = {"runs": runs, "held-out": held_out, "sequence": sequence, "speed": speed}


def main():
    parser = datasets.parser(__doc__)
    parser.add_argument("--measure", choices=MEASURES, required=True)
    parser.add_argument("--against", type=Path, nargs="+", default=[])
    options = parser.parse_args()
    sets = {name: annotated.load(options.data, *files) for name, files in annotated.FILES.items()}
    MEASURES[options.measure](sets, options)

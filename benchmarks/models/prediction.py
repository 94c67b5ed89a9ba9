"""How well, and how fast, spectra are predicted.

python -m benchmarks prediction accuracy DATA    refits without a fifth of the peptides
python -m benchmarks prediction speed DATA       times the shipped predictors on one core
"""

import itertools
import time
from pathlib import Path

import numpy as np

from benchmarks.common.arguments import parser_for
from benchmarks.models import annotated
from benchmarks.models.rebuild_models import KINDS, fit_predictors
from peplik.conf._chemistry import RESIDUE_MASSES
from peplik.conf._tolerance import Tolerance
from peplik.kernels._arrays import PROTON, Floats
from peplik.pipeline._peptides import format_peptidoforms, peptide_masses
from peplik.pipeline._prediction import Predictor, adapt, adaptation_statistics, shipped_predictor

MIN_PEPTIDOFORMS = 10  # peptidoforms behind a median


def correlations(
    predictor: Predictor, spectra: annotated.Annotated, tolerance: Tolerance
) -> Floats:
    """Pearson's r of square-root intensities over every singly charged b and y ion.

    An ion that is not observed, or not predicted, counts as 0. So does an undefined r.
    """
    peptides = spectra.peptides
    predicted = predictor.predict(peptides, spectra.charges, max_peaks=10_000)
    residues, totals = np.take(RESIDUE_MASSES, peptides.residues), peptide_masses(peptides)
    values = np.zeros(len(totals))
    for row, (start, end) in enumerate(itertools.pairwise(peptides.offsets)):
        b = peptides.n_term[row] + np.cumsum(residues[start:end] + peptides.deltas[start:end])[:-1]
        ions = np.concatenate([b, totals[row] - b]) + PROTON
        x = _heights(predicted, row, ions, 1e-4)
        y = _heights(spectra.peaks, row, ions, tolerance.da)
        if x.std() > 0 and y.std() > 0:
            values[row] = np.corrcoef(x, y)[0, 1]
    return values


def _heights(peaks, row: int, ions: Floats, width: float) -> Floats:
    span = slice(*peaks.offsets[row : row + 2])
    near = np.abs(peaks.mz[span] - ions[:, None]) <= width
    return np.sqrt((near * peaks.intensity[span]).max(axis=1, initial=0))


def _medians(values: Floats, forms: np.ndarray) -> str:
    """Over spectra, then over peptidoforms, with the number of those."""
    each = [np.median(values[forms == form]) for form in np.unique(forms)]
    if len(each) < MIN_PEPTIDOFORMS:
        return ""
    return f"{np.median(values):.3f} / {np.median(each):.3f} ({len(each)})"


def accuracy(sets: dict[str, annotated.Annotated]) -> None:
    folds = {name: spectra.folds(5) for name, spectra in sets.items()}
    training = {name: sets[name].take(np.flatnonzero(folds[name] > 0)) for name in sets}
    print("Median r over spectra / over peptidoforms (number of peptidoforms)\n")
    print("| Activation | Predictor | Source | 1+ | 2+ | 3+ | 4+ |\n" + "| --- " * 7 + "|")
    for kind in KINDS:
        for name, predictor in fit_predictors(training, kind).items():
            test = sets[name].take(np.flatnonzero(folds[name] == 0))
            values = correlations(predictor, test, annotated.TOLERANCES[name])
            forms = np.array(format_peptidoforms(test.peptides).to_pylist())
            for source in ("all", *np.unique(test.sources)):
                chosen = (test.sources == source) | (source == "all")
                rows = (chosen & (test.charges == charge) for charge in (1, 2, 3, 4))
                cells = (_medians(values[each], forms[each]) for each in rows)
                print("|", " | ".join([name, kind, source, *cells]), "|", flush=True)


def speed(sets: dict[str, annotated.Annotated]) -> None:
    print("| Activation | Predictor | Predictions a second | Adapted, with a floor |")
    print("| --- " * 4 + "|")
    for (name, spectra), kind in itertools.product(sets.items(), KINDS):
        shipped, hits = shipped_predictor(name, kind), spectra.take(np.arange(500))
        statistics = adaptation_statistics(
            shipped, hits.peptides, hits.charges, hits.peaks, annotated.TOLERANCES[name]
        )
        rates = []
        for predictor, floor in ((shipped, 0.0), (adapt(shipped, statistics), 0.1)):
            seconds = []
            for _ in range(6):
                start = time.perf_counter()
                predictor.predict(spectra.peptides, spectra.charges, floor=floor)
                seconds.append(time.perf_counter() - start)
            rates.append(f"{len(spectra.charges) / np.median(seconds[1:]):,.0f}")
        print("|", " | ".join([name, kind, *rates]), "|", flush=True)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("measure", choices=("accuracy", "speed"))
    parser.add_argument("data", type=Path, help="the public data folder")
    arguments = parser.parse_args()
    sets = {name: annotated.load(arguments.data, *files) for name, files in annotated.FILES.items()}
    (accuracy if arguments.measure == "accuracy" else speed)(sets)

"""Pairs a second of the exact score on one core, for 80 theoretical and 150 observed peaks.

    python -m benchmarks score_kernel

The parameters are the shipped ones for charge 2+. A true candidate has emitted 40 of the observed
peaks, mostly from its stronger ones; a wrong one matches by chance alone. All pairs differ, so
the processor cannot learn their branches. Each time is the least processor time of several turns.
"""

import time

import numpy as np

from benchmarks.common import measure
from benchmarks.common.arguments import parser_for
from peplik.conf._presets import resolve
from peplik.conf._settings import Settings
from peplik.kernels._arrays import offsets_of
from peplik.kernels._likelihood import Theoretical, score_pairs
from peplik.pipeline._likelihood._model import shipped_model
from peplik.pipeline._spectra import Cleaned

THEORETICAL, OBSERVED, EMITTED = 80, 150, 40
SPECTRA = 4000
SHORTLIST = 30
LIGHTEST, HEAVIEST = 150.0, 1500.0


def spaced_peaks(rng, count, gap):
    """Ascending m/z for each spectrum, no closer than `gap`, as cleaning leaves them."""
    free = rng.uniform(LIGHTEST, HEAVIEST - count * gap, (SPECTRA, count))
    return np.sort(free) + gap * np.arange(count)


def spectra(plan, rng):
    """Observed spectrum i comes from theoretical spectrum i."""
    reach = plan.fragment_tol.at(1000.0)
    predicted = spaced_peaks(rng, THEORETICAL, reach)
    y = rng.uniform(0.35, 1.3, predicted.shape)
    strongest = np.argsort(-y + rng.normal(0, 0.3, y.shape))[:, :EMITTED]
    ions = np.take_along_axis(predicted, strongest, 1) + rng.normal(0, reach / 5, strongest.shape)
    mz = np.hstack([ions, spaced_peaks(rng, OBSERVED - EMITTED, reach)])
    strength = rng.normal(1.5 * (np.arange(OBSERVED) < EMITTED), 1.0, mz.shape)
    value = (strength.argsort().argsort() + 0.5) / OBSERVED
    value = np.take_along_axis(value, mz.argsort(), 1).ravel()
    observed = Cleaned(
        offsets_of(np.full(SPECTRA, OBSERVED)),
        np.sort(mz).ravel(),
        value.astype(np.float32),
        value,
        np.full(mz.size, 1 / (HEAVIEST - LIGHTEST)),
        np.zeros(mz.size, np.uint8),
    )
    levels = np.zeros(y.size, np.uint8)
    offsets = offsets_of(np.full(SPECTRA, THEORETICAL))
    return observed, Theoretical(offsets, predicted.ravel(), y.ravel(), levels)


def cell(evidence, theoretical, pairs, scoring, turns):
    matched = score_pairs(evidence, theoretical, pairs, scoring).matched.mean()
    seconds = []
    for _ in range(turns):
        start = time.process_time()
        score_pairs(evidence, theoretical, pairs, scoring)
        seconds.append(time.process_time() - start)
    return f"{round(SPECTRA / min(seconds), -3):,.0f} ({matched:.1f})"


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--turns", type=int, default=15)
    turns = parser.parse_args().turns
    each, rows = np.arange(SPECTRA), []
    for preset in ("trap-cid", "hcd"):
        plan, parameters = resolve(Settings(), preset), shipped_model(preset).for_charge(2)
        observed, theoretical = spectra(plan, np.random.default_rng(0))
        evidence = parameters.evidence(observed, plan)
        for label, summed in (("maximised", False), ("summed", True)):
            scoring = parameters.scoring(plan.method)._replace(summed=summed)
            rates = [
                cell(evidence, theoretical, pairs, scoring, turns)
                for pairs in (
                    (each // SHORTLIST * SHORTLIST, each),
                    (each, each),
                    (each, np.roll(each, 1)),
                )
            ]
            rows.append([f"{preset}, {plan.fragment_tol}", label, *rates])
    header = [
        "Tolerance",
        "Matchings",
        f"{SHORTLIST} a spectrum, one true",
        "One, true",
        "One, wrong",
    ]
    measure.print_table("Pairs/s on one core (mean matched peaks)", header, rows)

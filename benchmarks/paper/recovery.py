"""Table 1: parameters and emission labels, recovered from simulated spectra."""

import dataclasses

import numpy as np

from benchmarks.common import measure
from benchmarks.models import annotated
from benchmarks.paper.candidate_lists import TRAINING_SPECTRA, plan_of, trained, training_rows
from peplik.jobs import Settings
from peplik.jobs._stages import TRAINING_TOLERANCE
from peplik.jobs._stages._labelled import _ANCHOR_PEAKS
from peplik.jobs._stages._training import Fit
from peplik.kernels._arrays import owners
from peplik.pipeline._likelihood import BINS, Anchor, Examples, collect, first_guess, match_peaks
from peplik.pipeline._prediction import theoretical_spectra
from peplik.pipeline._simulation import draw_spectra

REPEATS = 100
# By charge: the paper's true μ, β and σ, and then what it estimated, in the table's order.
TRUTH = {1: (-1.24, 2.97, 0.39), 2: (-5.06, 4.74, 0.16)}
PUBLISHED = {
    1: ("-1.052 (0.119)", "2.929 (0.188)", "0.382 (0.008)", "0.046 (0.004)", "0.049 (0.004)"),
    2: ("-5.037 (0.145)", "4.785 (0.150)", "0.157 (0.003)", "0.014 (0.002)", "0.028 (0.003)"),
}


def fit(examples, plan, edges):
    """As `peplik train` fits one charge, from the same first guess."""
    anchor = Anchor(first_guess(plan, edges), _ANCHOR_PEAKS)
    state = Fit(anchor.parameters, [], anchor.parameters)
    while state.trial is not None:
        state.advance(collect(examples, state.trial, plan), anchor, plan, TRAINING_TOLERANCE)
    return state.parameters


def wrong_labels(drawn, theoretical, parameters, plan):
    """The shares of theoretical and of observed peaks that are wrongly called emitted, or not."""
    evidence, scoring = parameters.evidence(drawn.spectra, plan), parameters.scoring(plan.method)
    _, matches, _ = match_peaks(evidence, theoretical, np.arange(len(drawn.mu)), scoring)
    is_ion, emits = drawn.emitter >= 0, np.zeros(len(theoretical.mz), bool)
    emits[(theoretical.offsets[owners(drawn.spectra.offsets)] + drawn.emitter)[is_ion]] = True
    return [
        np.mean((np.bincount(peaks, matches.probability, len(truth)) > 0.5) != truth)
        for peaks, truth in ((matches.theoretical, emits), (matches.observed, is_ion))
    ]


def table1(options):
    rng, plan = np.random.default_rng(options.seed), plan_of("paper")
    summed = dataclasses.replace(plan, method=dataclasses.replace(plan.method, summed=True))
    spectra = annotated.load(options.data, "trap_cid")
    training = spectra.take(np.flatnonzero(training_rows(spectra, rng)))
    model = trained(training, Settings(preset="paper"))
    estimators = {"Maximised score": plan, "EM": summed}
    rows = []
    for charge, (mu, beta, sigma) in TRUTH.items():
        chosen = training.take(np.flatnonzero(training.charges == charge))
        theoretical = theoretical_spectra(chosen.peptides, chosen.charges, model.predictor, plan)
        truth = dataclasses.replace(
            model.for_charge(charge), mu=mu, beta=beta, sigma=np.full(BINS, sigma)
        )
        estimates, floor = {name: [] for name in estimators}, []
        for _ in range(REPEATS):
            drawn = draw_spectra(theoretical, truth, plan, rng)
            known = np.full(TRAINING_SPECTRA, np.inf)
            examples = Examples(drawn.spectra, theoretical, np.arange(len(known)), known)
            for name, method in estimators.items():
                fitted = fit(examples, method, truth.edges)
                wrong = wrong_labels(drawn, theoretical, fitted, method)
                estimates[name].append([fitted.mu, fitted.beta, fitted.sigma[0], *wrong])
            floor.append(wrong_labels(drawn, theoretical, truth, summed))
        peaks = f"{charge}+, n = {len(theoretical.mz) / TRAINING_SPECTRA:.0f}"
        rows += [
            [peaks, "Truth", *(f"{each:.3f}" for each in TRUTH[charge]), "", ""],
            ["", "Published", *PUBLISHED[charge]],
            *(["", name, *_summary(found)] for name, found in estimates.items()),
            ["", "True parameters", "", "", "", *_summary(floor)],
        ]
    header = [
        "Charge",
        "Estimate",
        "μ",
        "β",
        "σ",
        "Wrong labels, theoretical",
        "Wrong labels, observed",
    ]
    measure.print_table("Table 1", header, rows)


def _summary(repeats):
    return [f"{each.mean():.3f} ({each.std(ddof=1):.3f})" for each in np.array(repeats).T]

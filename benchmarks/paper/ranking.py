"""Tables 2 and 3, in which each score re-ranks ten candidates, and the ascent on such pairs."""

import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

import peplik.jobs
from benchmarks.common import datasets, measure
from benchmarks.paper import candidate_lists
from benchmarks.paper.ascent import ascend
from benchmarks.paper.baselines import Grid, delta_cn, gap, xcorr
from benchmarks.paper.candidate_lists import Lists, posteriors, trained
from benchmarks.peers import comet
from peplik.jobs import Compute, Settings
from peplik.kernels._arrays import Bools, Floats, offsets_of
from peplik.kernels._likelihood import score_pairs
from peplik.pipeline._likelihood._model import shipped_model
from peplik.pipeline._peptides import parse_peptidoforms
from peplik.pipeline._spectra import read_spectra

PRESETS = ("paper", "trap-cid")
CONFIDENT = 0.99
UNDETERMINED = (0.1, 0.2, 0.3, 0.4, 0.5)
ALBUMIN = "P02769|ALBU_BOVIN"


class Calls(NamedTuple):
    """A score's best candidate for each spectrum."""

    right: Bools
    confidence: Floats


def best_rows(lists, scores):
    """A tie goes to the wrong candidate."""
    order = np.lexsort((lists.right, -scores, lists.spectrum))
    return order[offsets_of(np.bincount(lists.spectrum))[:-1]]


def calls(lists, scores, confidence):
    best = best_rows(lists, scores)
    return Calls(lists.right[best], confidence[best])


def likelihood_calls(lists, model):
    posterior = posteriors(lists, model)
    return calls(lists, posterior, posterior)


def baseline_calls(lists):
    xcorrs = xcorr(
        lists.peaks, lists.spectrum, lists.peptides, lists.charges[lists.spectrum], Grid()
    )
    cleaned, raw = candidate_lists.similarities(lists)
    return {
        "XCorr": calls(lists, xcorrs, delta_cn(xcorrs, lists.spectrum)),
        "Similarity index": calls(lists, cleaned, gap(cleaned, lists.spectrum)),
        "Similarity index, raw spectra": calls(lists, raw, gap(raw, lists.spectrum)),
    }


def rates(right, charges, among, shown):
    groups = [among & (charges == charge) for charge in shown] + [among]
    return [f"{right[each].mean():.1%} ({each.sum():,})" if each.any() else "" for each in groups]


def table2(options):
    spectra, lists = candidate_lists.labelled_lists(options)
    training = candidate_lists.training_rows(spectra, np.random.default_rng(options.seed))
    examples, unseen = (
        spectra.take(np.flatnonzero(training)),
        spectra.folds(candidate_lists.HELD_OUT_FOLDS) == 0,
    )
    rows, shown = [], (1, 2, 3)

    def add(name, found, charges, subsets):
        for place, (subset, among) in enumerate(subsets.items()):
            rows.append([name * (place == 0), subset, *rates(found.right, charges, among, shown)])

    for preset in PRESETS:
        found = likelihood_calls(lists, trained(examples, Settings(preset=preset)))
        sure = ~training & (found.confidence >= CONFIDENT)
        subsets = {"train": training, "test": ~training, f"test, posterior ≥ {CONFIDENT}": sure}
        add(f"Likelihood, `{preset}`", found, lists.charges, subsets)
    # The network has weights enough to remember the peptides that it was fitted on.
    add("", found, lists.charges, {"test, a third of the peptides": unseen})
    model = trained(
        examples, Settings(model=str(candidate_lists.held_out_model(PRESETS[-1], options)))
    )
    found = likelihood_calls(lists.take(unseen), model)
    add(
        "",
        found,
        lists.charges[unseen],
        {"those, by a network that never saw them": unseen[unseen]},
    )
    for name, found in baseline_calls(lists).items():
        add(name, found, lists.charges, {"test": ~training})
    measure.print_table("Table 2", ["Score", "Spectra", *(f"{z}+" for z in shown), "All"], rows)


def from_mixture(proteins):
    return any(
        not (each.startswith(comet.DECOY) or each.endswith(datasets.SORANGIUM)) for each in proteins
    )


def comet_lists(run, is_right, options):
    """The spectra that list a right peptide, their rows in the MGF, and Comet's rows.

    `is_right` judges a peptide by its proteins.
    """
    _, listed = candidate_lists.comet_rows(run, options)
    listed = {
        spectrum: rows
        for spectrum, rows in listed.items()
        if any(is_right(row["protein"].split(",")) for row in rows)
    }
    ((_, peaks),) = read_spectra(datasets.combined_mgf(run, options.work), Counter())
    rows = [row for each in listed.values() for row in each]
    lists = Lists(
        peaks.take(np.array(list(listed))),
        np.array([int(each[0]["charge"]) for each in listed.values()]),
        np.repeat(np.arange(len(listed)), [len(each) for each in listed.values()]),
        parse_peptidoforms([row["peptidoform"] for row in rows]),
        np.array([bool(is_right(row["protein"].split(","))) for row in rows]),
    )
    return lists, list(listed), rows


def rescored_calls(run, preset, spectra, options):
    with tempfile.TemporaryDirectory() as name:
        psms = peplik.jobs.rescore(
            datasets.combined_mgf(run, options.work),
            psms=comet.search(run, options.work, options.cores).pepxml,
            out=Path(name, "out"),
            settings=Settings(preset=preset, precursor_tol=run.precursor_tol),
            compute=Compute(workers=options.cores),
        ).psms
    best = {hit["spectrum_index"]: hit for hit in psms.to_pylist() if hit["rank"] == 1}
    hits = [best[spectrum] for spectrum in spectra]
    right = [not hit["is_decoy"] and from_mixture(hit["proteins"]) for hit in hits]
    return Calls(np.array(right), np.array([hit["posterior"] for hit in hits]))


def table3(options):
    run = datasets.load("bsa", options.data, options.work)
    lists, spectra, comet_rows = comet_lists(run, from_mixture, options)
    likelihoods = {f"Likelihood, `{p}`": likelihood_calls(lists, shipped_model(p)) for p in PRESETS}
    likelihoods |= {
        f"`rescore --preset {p}`": rescored_calls(run, p, spectra, options) for p in PRESETS
    }
    theirs = np.array([float(row["xcorr"]) for row in comet_rows])
    others = {"Comet's XCorr": calls(lists, theirs, delta_cn(theirs, lists.spectrum))}
    albumin = (
        np.bincount(lists.spectrum, [ALBUMIN in row["protein"].split(",") for row in comet_rows])
        > 0
    )
    rows, curves, every, shown = [], [], np.ones(len(spectra), bool), (2, 3)
    for name, (right, confidence) in (likelihoods | others | baseline_calls(lists)).items():
        sure = (confidence >= CONFIDENT) & (name in likelihoods)
        subsets = [
            rates(right, lists.charges, each, ())[0] for each in (sure, albumin, albumin & sure)
        ]
        rows.append([name, *rates(right, lists.charges, every, shown), *subsets])
        wrong = ~right[np.argsort(-confidence, kind="stable")]
        curves.append(
            [
                name,
                *(
                    f"{wrong[: round((1 - share) * len(wrong))].mean():.1%}"
                    for share in UNDETERMINED
                ),
            ]
        )
    header = [
        "Score",
        *(f"{z}+" for z in shown),
        "All",
        f"Posterior ≥ {CONFIDENT}",
        "Albumin listed",
        "Both",
    ]
    measure.print_table("Table 3", header, rows)
    header = ["Wrong calls", *(f"{share:.0%} undetermined" for share in UNDETERMINED)]
    measure.print_table("False discoveries against the undetermined rate", header, curves)
    # Chance lists a peptide without its decoy as often as the decoy without the peptide.
    by_chance = sum(
        from_mixture(
            name.removeprefix(comet.DECOY) for row in listed for name in row["protein"].split(",")
        )
        for listed in candidate_lists.comet_rows(run, options)[1].values()
    ) - len(spectra)
    print(f"Other spectra that list a decoy of the mixture: {by_chance}")
    ours = xcorr(lists.peaks, lists.spectrum, lists.peptides, lists.charges[lists.spectrum], Grid())
    agreement = np.corrcoef(ours, theirs)[0, 1]
    print(f"XCorr against Comet's, over {len(ours):,} candidates: r = {agreement:.4f}\n")


def ascent(options):
    _, lists = candidate_lists.labelled_lists(options)
    climbers = {
        "Exact": lambda arguments: score_pairs(*arguments).llr,
        "Ascent": lambda arguments: ascend(*arguments, options.seed)[0],
    }
    found, seconds = {name: np.empty(len(lists.right)) for name in climbers}, Counter()
    for rows, arguments in candidate_lists.kernel_inputs(lists, shipped_model("paper")):
        for name, climb in climbers.items():
            if name not in seconds:
                climb(arguments)  # compiles
            start = time.process_time()
            found[name][rows] = climb(arguments)
            seconds[name] += time.process_time() - start
    shortfall = found["Exact"] - found["Ascent"]
    assert shortfall.min() > -1e-6, "the ascent has beaten the exact maximum"
    rows = []
    for name, among in {"The label": lists.right, "Its competitors": ~lists.right}.items():
        short = shortfall[among & (shortfall > 1e-6)]
        sizes = (f"{each:.2f}" for each in np.quantile(short if len(short) else [0], [0.5, 1]))
        rows.append([name, f"{among.sum():,}", f"{len(short) / among.sum():.2%}", *sizes])
    header = ["Candidates", "Pairs", "Stops short", "By nats, median", "By nats, most"]
    measure.print_table("Coordinate ascent", header, rows)
    changed = np.count_nonzero(np.subtract(*(best_rows(lists, each) for each in found.values())))
    print(f"The best candidate changes for {changed} of {len(lists.charges):,} spectra.")
    times = ", ".join(
        f"{name} {1e6 * each / len(shortfall):.1f} µs" for name, each in seconds.items()
    )
    print(f"CPU time a pair: {times}; ratio {seconds['Ascent'] / seconds['Exact']:.1f}\n")

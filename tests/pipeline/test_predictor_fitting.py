import numpy as np
import pytest

from peplik.conf._errors import InputError
from peplik.conf._tolerance import Tolerance
from peplik.kernels._arrays import Peaks, offsets_of, owners
from peplik.kernels._ions import A, B, Y
from peplik.pipeline._peptides import parse_peptidoforms
from peplik.pipeline._prediction import (
    adapt,
    adaptation_statistics,
    fit_predictor,
    ion_labels,
    ion_table,
    shipped_predictor,
)
from peplik.pipeline._prediction._examples import Examples
from peplik.pipeline._prediction._learned import network_inputs
from peplik.pipeline._prediction._observed import observe, observe_sources
from peplik.pipeline._prediction._train_network import (
    SOURCE_PARAMETERS,
    loss_and_gradient,
    source_design,
)

TOLERANCE = Tolerance(da=0.02)
WORDS = [*"ADEFGHLNPQSTVY", "M[Oxidation]"]


def hits(count, seed, truth=None, odd=True, noise=0.3, jitter=0.004):
    """Spectra of an instrument that, if `odd`, has strong b ions and favours low m/z."""
    random = np.random.default_rng(seed)
    forms = [
        "".join(random.choice(WORDS, random.integers(7, 14))) + random.choice(["K", "R"])
        for _ in range(count)
    ]
    peptides, charges = parse_peptidoforms(forms), random.integers(2, 4, count)
    fragments = (truth or shipped_predictor("beam")).predict(peptides, charges, max_peaks=300)
    intensity = fragments.intensity * random.lognormal(0, noise, len(fragments.mz))
    if odd:
        is_b = np.array([label[0] == "b" for label in ion_labels(fragments).to_pylist()])
        intensity *= np.where(is_b, 8, 1) * np.exp(-fragments.mz / 500)
    mz = fragments.mz + jitter * random.uniform(0.5, 1)
    return peptides, charges, Peaks(fragments.offsets, mz, intensity.astype(np.float32))


def agreement(predictor, peptides, charges, peaks):
    table = ion_table(peptides, charges, predictor.activation)
    return observe(table, peaks, TOLERANCE).cosines(predictor.logits(table)).mean()


def adapted_to(predictor, *spectra):
    return adapt(predictor, adaptation_statistics(predictor, *spectra, TOLERANCE))


def fitted(start, kind, spectra, **options):
    sources = np.zeros(len(spectra[1]), np.int64)
    return fit_predictor(start, "beam", kind, *spectra, TOLERANCE, sources, **options)


@pytest.mark.parametrize("kind", ["learned", "kinetic"])
def test_adaptation_carries_over_to_other_peptides(kind):
    shipped = shipped_predictor("beam", kind)
    train, test = hits(300, 1, shipped), hits(100, 2, shipped)
    once = adapted_to(shipped, *train)
    assert agreement(shipped, *test) < 0.92 < 0.975 < agreement(once, *test)
    assert agreement(adapted_to(once, *train), *test) > 0.975


def test_adaptation_is_shrunk_toward_the_predictor():
    shipped, usual = shipped_predictor("beam"), hits(100, 2, odd=False)
    few, many = (agreement(adapted_to(shipped, *hits(n, 1)), *usual) for n in (2, 300))
    assert agreement(shipped, *usual) > few > many + 0.03
    assert agreement(adapted_to(shipped, *hits(50, 3, odd=False)), *usual) > 0.985


def test_adaptation_does_not_memorise():
    shipped = shipped_predictor("beam")
    train = hits(200, 1, odd=False, noise=1.5)
    # Knowing these spectra by heart would gain 0.2.
    assert agreement(adapted_to(shipped, *train), *train) < agreement(shipped, *train) + 0.015


def test_statistics_add_over_partitions():
    shipped = shipped_predictor("beam")
    peptides, charges, peaks = hits(60, 1)

    def statistics(start, stop):
        rows = np.arange(start, stop)
        taken = peptides.take(rows), charges[rows], peaks.take(rows)
        return adaptation_statistics(shipped, *taken, TOLERANCE)

    parts = statistics(0, 0) + statistics(0, 17) + statistics(17, 60)
    assert parts == pytest.approx(statistics(0, 60), abs=1e-9)


def test_spectra_without_peaks_change_nothing():
    shipped = shipped_predictor("beam")
    peptides, charges, _ = hits(30, 1)
    empty = Peaks(np.zeros(31, np.int64), np.empty(0), np.empty(0, np.float32))
    same = adapted_to(shipped, peptides, charges, empty).predict(peptides, charges)
    assert same.intensity.tolist() == shipped.predict(peptides, charges).intensity.tolist()
    assert fitted(shipped, "learned", (peptides, charges, empty)) is shipped
    with pytest.raises(InputError, match="no annotated spectrum has a peak"):
        fitted(None, "learned", (peptides, charges, empty))


def two_sources(count):
    """Source 0 is measured. Source 1 lists computed b and y ions above m/z 300 only."""
    peptides, charges, peaks = hits(count, 1, jitter=0)
    fragments = shipped_predictor("beam").predict(peptides, charges, max_peaks=300)
    sources = np.arange(count) % 2
    owner = owners(peaks.offsets)
    plain = np.array([s[0] in "by" and s[1:].isdigit() for s in ion_labels(fragments).to_pylist()])
    kept = (sources[owner] == 0) | (plain & (peaks.mz > 300))
    mz = peaks.mz + 0.004 * (sources[owner] == 0)
    offsets = offsets_of(np.bincount(owner[kept], minlength=count))
    table = ion_table(peptides, charges, "beam")
    peaks = Peaks(offsets, mz[kept], peaks.intensity[kept])
    return table, sources, *observe_sources(table, peaks, TOLERANCE, sources)


def test_what_a_source_reports_is_worked_out():
    table, sources, spectra, listed = two_sources(100)
    assert listed.tolist() == [False, True]
    second = sources[owners(spectra.offsets)] == 1
    assert np.flatnonzero(spectra.visible[second].any(0)).tolist() == [B, Y]
    assert table.mz[second][spectra.visible[second]].min() > 298
    assert spectra.visible[~second, A].any()


def test_the_gradient_is_that_of_the_loss():
    table, sources, spectra, listed = two_sources(12)
    batch = Examples(table, spectra, sources, np.arange(12), listed, np.zeros(12, np.float32))
    fixed = batch, source_design(batch), network_inputs(table)
    weights = shipped_predictor("beam").weights
    start = np.pad(weights, (0, 2 * SOURCE_PARAMETERS), constant_values=0.05)
    start += np.random.default_rng(0).normal(0, 0.002, len(start))
    _, gradient = loss_and_gradient(start, *fixed)
    for part in [*np.array_split(np.arange(len(weights)), 12), slice(len(weights), None)]:
        step = np.zeros_like(start)
        step[part] = 0.004 * gradient[part] / np.linalg.norm(gradient[part])
        losses = [loss_and_gradient(start + sign * step, *fixed)[0] for sign in (1, -1)]
        assert (losses[0] - losses[1]) / 2 == pytest.approx(gradient @ step, rel=0.05, abs=1e-6)


def test_fitting_from_scratch_learns_and_repeats():
    train, test = hits(300, 1), hits(100, 2)
    first, second = (fitted(None, "learned", train, seed=3) for _ in range(2))
    assert agreement(first, *test) > max(0.9, agreement(shipped_predictor("beam"), *test))
    assert first.weights.tobytes() == second.weights.tobytes()


@pytest.mark.parametrize("kind", ["learned", "kinetic"])
def test_fine_tuning_helps_on_a_small_set(kind):
    shipped = shipped_predictor("beam", kind)
    before = shipped.weights.copy()
    tuned, test = fitted(shipped, kind, hits(40, 1, shipped)), hits(100, 2, shipped)
    assert agreement(tuned, *test) > agreement(shipped, *test) + 0.03
    assert (shipped.weights == before).all()


@pytest.mark.parametrize("count", [0, 5, 80])
def test_fine_tuning_that_cannot_help_keeps_the_start(count, caplog):
    shipped = shipped_predictor("beam")
    peptides, charges, peaks = hits(80, 1, odd=False)
    rows = np.arange(count)
    with caplog.at_level("INFO", "peplik"):
        kept = fitted(shipped, "learned", (peptides.take(rows), charges[rows], peaks.take(rows)))
    assert kept is shipped and "Keeping the predictor" in caplog.text

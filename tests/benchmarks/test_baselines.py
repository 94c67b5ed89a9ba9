import numpy as np
import pytest
from pyteomics import mass

from benchmarks.paper.baselines import Grid, delta_cn, gap, similarity_index, xcorr
from peplik.kernels._arrays import Peaks, offsets_of
from peplik.pipeline._peptides import parse_peptidoforms

BINS = 3000


def random_peaks(rng, sizes):
    mz = np.concatenate([np.sort(rng.uniform(60, 1400, size)) for size in sizes])
    return Peaks(offsets_of(np.array(sizes)), mz, rng.lognormal(5, 2, len(mz)).astype(np.float32))


def bin_of(mz):
    return int(mz / 1.0005 + 0.6)


def dense(peaks, row, combine):
    vector = np.zeros(BINS)
    for peak in range(*peaks.offsets[row : row + 2]):
        place = bin_of(peaks.mz[peak])
        vector[place] = combine([vector[place], peaks.intensity[peak]])
    return vector


def plain_xcorr(observed, sequence, charge):
    roots, levelled, ladder = np.sqrt(observed), np.zeros(BINS), np.zeros(BINS)
    width = np.flatnonzero(roots).max(initial=0) // 10 + 1
    for place in np.flatnonzero(roots > 0.05 * roots.max()):
        start = place - place % width
        levelled[place] = 50 * roots[place] / roots[start : start + width].max()
    for cut in range(1, len(sequence)):
        for z in range(1, min(max(charge - 1, 1), 3) + 1):
            ladder[bin_of(mass.fast_mass(sequence[:cut], "b", z))] = 1
            ladder[bin_of(mass.fast_mass(sequence[cut:], "y", z))] = 1
    lagged = [ladder @ np.roll(levelled, lag) for lag in range(-75, 76)]
    return 0.005 * (lagged[75] - sum(lagged) / 151)


def test_xcorr_equals_a_dense_cross_correlation():
    rng = np.random.default_rng(0)
    peaks = random_peaks(rng, [400, 0, 30, 900])
    letters = list("ACDEFGHKLMNPQRSTVWY")
    sequences = ["".join(rng.choice(letters, rng.integers(2, 16))) for _ in range(40)]
    spectrum, charges = rng.integers(4, size=40), rng.integers(1, 6, 40)
    expected = [
        plain_xcorr(dense(peaks, row, max), sequence, charge)
        for row, sequence, charge in zip(spectrum, sequences, charges, strict=True)
    ]
    found = xcorr(peaks, spectrum, parse_peptidoforms(sequences), charges, Grid())
    assert found == pytest.approx(expected, abs=1e-9)
    assert np.ptp(found) > 0.3


def test_xcorr_follows_modifications_on_residues_and_termini():
    peaks = random_peaks(np.random.default_rng(1), [900])
    same = ["VPEPTVDEV", "[+42.04695]-GPEPTG[+42.04695]DEG-[+42.04695]", "GPEPTGDEG"]
    found = xcorr(peaks, np.zeros(3, int), parse_peptidoforms(same), np.full(3, 3), Grid())
    assert found[0] == pytest.approx(found[1])
    assert found[0] != pytest.approx(found[2])


def test_similarity_index_equals_its_definition():
    rng = np.random.default_rng(2)
    observed, theoretical = random_peaks(rng, [500, 80]), random_peaks(rng, [300, 700, 90])
    spectrum = np.array([1, 0, 0])
    vectors = [
        (dense(observed, o, sum), dense(theoretical, t, sum)) for t, o in enumerate(spectrum)
    ]
    expected = [np.sqrt(o * t).sum() / np.sqrt(o.sum() * t.sum()) for o, t in vectors]
    assert similarity_index(observed, spectrum, theoretical, Grid()) == pytest.approx(expected)
    assert similarity_index(observed, np.arange(2), observed, Grid()) == pytest.approx([1, 1])


def test_gaps_with_a_tie_a_lone_candidate_and_no_positive_score():
    spectrum = np.array([0, 3, 0, 0, 3, 4, 5, 5])
    scores = np.array([3.0, 2.0, 4.0, 1.0, 2.0, 1.5, -0.1, -0.3])
    assert gap(scores, spectrum) == pytest.approx([-1, 0, 1, -3, 0, 1.5, 0.2, -0.2])
    assert delta_cn(scores, spectrum) == pytest.approx([-0.25, 0, 0.25, -0.75, 0, 1, 0, 0])

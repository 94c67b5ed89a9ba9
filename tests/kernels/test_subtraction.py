import numpy as np
import pytest

from peplik.kernels._arrays import ISOTOPE_STEP, Peaks, offsets_of
from peplik.kernels._likelihood import Theoretical
from peplik.kernels._subtraction import drop_hidden, mark_emitted, shared_ends
from peplik.pipeline._peptides import parse_peptidoforms


def test_an_ion_takes_its_isotopes_but_not_a_taller_neighbour():
    step = ISOTOPE_STEP / 2
    mz = np.array([400, 400 + step, 400 + 2 * step, 500 + 2 * step, 600, 600 + 2 * step])
    peaks = Peaks(np.array([0, 6]), mz, np.array([9, 5, 2, 9, 1, 50], np.float32))
    ions = np.array([0, 3]), np.array([400.01, 500, 600]), np.array([2, 1, 1], np.uint8)
    emitted = np.zeros(6, np.bool_)
    mark_emitted(peaks, ions, np.full(3, 0.02), emitted)
    assert emitted.tolist() == [True, True, True, False, True, False]


@pytest.mark.parametrize("seed", range(5))
def test_hidden_ions_are_those_within_reach_of_a_removed_peak(seed):
    rng = np.random.default_rng(seed)
    ions, removed = ([np.sort(rng.uniform(0, 99, n)) for n in rng.integers(0, 30, 6)] for _ in "ab")
    ion_offsets, offsets = (offsets_of(np.array([*map(len, each)])) for each in (ions, removed))
    mz, gone = np.concatenate(ions), np.concatenate(removed)
    pairs = rng.integers(0, 6, 20), rng.integers(0, 6, 20)
    out = Theoretical(np.zeros(21, np.int64), np.empty(600), np.empty(600), np.empty(600, np.uint8))
    theoretical = Theoretical(ion_offsets, mz, 2 * mz, np.zeros(len(mz), np.uint8))
    drop_hidden(theoretical, pairs, (offsets, gone, np.full(len(gone), 0.7)), out)
    for pair, (spectrum, candidate) in enumerate(zip(*pairs, strict=True)):
        expected = [x for x in ions[candidate] if (np.abs(removed[spectrum] - x) > 0.7).all()]
        kept = slice(out.offsets[pair], out.offsets[pair + 1])
        assert out.mz[kept].tolist() == (out.y[kept] / 2).tolist() == expected


def test_shared_ends_are_the_common_prefix_and_suffix():
    rng = np.random.default_rng(0)
    texts = ["".join(rng.choice(list("AIL"), n)) for n in rng.integers(1, 7, 30)]
    peptides, pairs = (
        parse_peptidoforms(texts),
        (rng.integers(0, 30, 300), rng.integers(0, 30, 300)),
    )
    shared = np.empty(300, np.int64)
    shared_ends(peptides, peptides, pairs, shared)
    for found, *pair in zip(shared, *pairs, strict=True):
        one, other = (texts[row].replace("I", "L") for row in pair)
        shorter = min(len(one), len(other))
        head = max(n for n in range(shorter + 1) if one[:n] == other[:n])
        tail = max(n for n in range(shorter + 1) if one[::-1][:n] == other[::-1][:n])
        assert found == min(head + tail, shorter)

import dataclasses
import itertools
import pickle
import re

import numpy as np
import pytest
from pyteomics import mass

from peplik.conf._errors import InputError
from peplik.kernels._adaptation import LEVELS, MZ_BINS, Correction
from peplik.kernels._features import CARRIED, FEATURES
from peplik.kernels._ions import SLOT_COUNT
from peplik.pipeline._peptides import parse_peptidoforms
from peplik.pipeline._prediction import Predictor, ion_labels, ion_table, shipped_predictor
from peplik.pipeline._prediction._learned import layers_of, network_inputs

EVERY = list(itertools.product(("trap", "beam"), ("learned", "kinetic")))
LOSSES = {"": 0, "2H2O": 2 * mass.calculate_mass(formula="H2O")} | {
    formula: mass.calculate_mass(formula=formula)
    for formula in ("H2O", "NH3", "CO", "H3PO4", "CH4OS")
}


@pytest.fixture(params=EVERY, ids="-".join)
def predictor(request):
    return shipped_predictor(*request.param)


def spectrum(predictor, form, charge, **options):
    """Label -> intensity."""
    fragments = predictor.predict(parse_peptidoforms([form]), np.array([charge]), **options)
    return dict(zip(ion_labels(fragments).to_pylist(), fragments.intensity, strict=True))


def odd_peptides(count=150):
    random = np.random.default_rng(0)
    words = [*"ACDEFGHIJKLMNOPQRSTUVWY", "M[Oxidation]", "S[Phospho]", "K[+9000]", "W[-150]"]
    lengths = [1, 1, 2, 2, 3, 200, 200, *random.integers(1, 45, count)]
    forms = [
        random.choice(["", "", "[Acetyl]-", "[+229.1629]-"]) + "".join(random.choice(words, length))
        for length in lengths
    ]
    forms += ["G", "R" * 200, "G" * 200, "D" * 30, "R" * 200, "P" * 9]
    charges = np.append(random.integers(1, 9, len(lengths)), [8, 1, 8, 8, 8, 1])
    return parse_peptidoforms(forms), charges


def test_any_peptide_gives_a_well_formed_spectrum(predictor):
    peptides, charges = odd_peptides()
    offsets, mz, intensity, charge, _ = predictor.predict(peptides, charges, max_peaks=60)
    for precursor, (start, end) in zip(charges, itertools.pairwise(offsets), strict=True):
        assert 0 < end - start <= 60
        assert mz[start] > 0 and (np.diff(mz[start:end]) > 0).all()
        assert intensity[start:end].min() > 0 and intensity[start:end].max() == 1
        assert charge[start:end].min() >= 1 and charge[start:end].max() <= precursor


def test_no_peptides(predictor):
    peptides, charges = odd_peptides()
    fragments = predictor.predict(peptides.take(np.arange(0)), charges[:0])
    assert fragments.offsets.tolist() == [0] and len(ion_labels(fragments)) == 0


def test_a_spectrum_does_not_depend_on_its_batch(predictor):
    peptides, charges = odd_peptides(600)
    together = predictor.predict(peptides, charges, floor=0.1)
    for row in (0, 5, 77, 511, 512, 600):
        alone = predictor.predict(peptides.take(np.array([row])), charges[[row]], floor=0.1)
        start, end = together.offsets[row : row + 2]
        for one, many in zip(alone[1:], together[1:], strict=True):
            assert one.tobytes() == many[start:end].tobytes()


@pytest.mark.parametrize(
    ("form", "deltas", "loss"),
    [
        ("[Acetyl]-EFM[Oxidation]NSPYQHLAK", {0: 42.010565, 2: 15.994915}, "CH4OS"),
        ("VHFT[Phospho]NEPM[Oxidation]YGLR", {3: 79.966331, 7: 15.994915}, "H3PO4"),
    ],
)
def test_each_label_names_its_mass(predictor, form, deltas, loss):
    sequence = re.sub(r"\[.*?\]-?", "", form)
    fragments = predictor.predict(parse_peptidoforms([form]), np.array([4]), max_peaks=1000)
    labels = ion_labels(fragments).to_pylist()
    assert any(loss in label for label in labels)
    for label, mz, charge in zip(labels, fragments.mz, fragments.charge, strict=True):
        series, place, lost, power = re.fullmatch(r"(.)([^-^]*)-?(\w*)\^?(\d?)", label).groups()
        assert charge == int(power or 1)
        if series == "I":
            start = sequence.index(place)
            span = start, start + 1
        elif series == "m":
            span = int(place.split(":")[0]) - 1, int(place.split(":")[1])
        elif series == "p":
            span = 0, len(sequence)
        else:
            span = (len(sequence) - int(place), len(sequence)) if series == "y" else (0, int(place))
        kind = {"I": "a", "m": "b", "p": "y"}.get(series, series)
        expected = mass.fast_mass(sequence[slice(*span)], kind, int(charge))
        acetyl = form.startswith("[") and series == "I"  # belongs to no residue
        added = sum(d for i, d in deltas.items() if span[0] <= i < span[1] and (i or not acetyl))
        assert mz == pytest.approx(expected + (added - LOSSES[lost]) / charge, abs=1e-4), label


def test_the_strongest_peaks_are_kept(predictor):
    form = "ADEFGHNPSTVWYR"
    peptides, charges = parse_peptidoforms([form]), np.array([2])
    table = ion_table(peptides, charges, predictor.activation)
    intensities = np.where(table.mz > 0, np.exp(2 * predictor.logits(table)), 0).ravel()
    best = np.argsort(-intensities)[:12]
    best = best[np.argsort(table.mz.ravel()[best])]
    fragments = predictor.predict(peptides, charges, max_peaks=12)
    assert fragments.mz.tolist() == table.mz.ravel()[best].tolist()
    assert fragments.intensity == pytest.approx(intensities[best] / intensities.max(), rel=0.03)


def test_the_floor_is_a_share_of_the_total(predictor):
    form, ladder = "ADEFGHNPSTVWYR", re.compile(r"(?!b1$)[by]\d+")
    plain, mixed = (spectrum(predictor, form, 2, max_peaks=999, floor=f) for f in (0, 0.2))
    rungs = [label for label in mixed if ladder.fullmatch(label)]
    assert len(rungs) >= 21
    for label in rungs:
        expected = 0.8 * plain.get(label, 0) / sum(plain.values()) + 0.2 / len(rungs)
        assert mixed[label] / sum(mixed.values()) == pytest.approx(expected, rel=0.02)
    flat = spectrum(predictor, form, 2, floor=1, max_peaks=5)
    assert list(flat.values()) == pytest.approx([1] * 5)


def test_known_chemistry(predictor):
    def share(form, charge, *labels):
        peaks = spectrum(predictor, form, charge, max_peaks=999)
        return sum(peaks.get(label, 0) for label in labels) / sum(peaks.values())

    # Cleavage is easy before proline and hard after it.
    assert share("AEGLVPSAELK", 2, "y6") > 3 * share("AEGLVPSAELK", 2, "y5")
    # With the proton held by arginine, aspartate directs the cleavage.
    assert share("AVLGDLSAGVR", 1, "y6") > 2 * share("AVLGALSAGVR", 1, "y6")
    # The charge follows the basic residue.
    assert share("RAVLGELSAGV", 2, "b7", "b8", "b9") > share("AAVLGELSAGR", 2, "b7", "b8", "b9")
    assert share("AVLGES[Phospho]LAGVK", 2, "y7-H3PO4", "y8-H3PO4", "p-H3PO4^2") > 0.02
    # A label on the N-terminus lets b1 form.
    assert share("[TMT6plex]-AVLGELSAGVR", 2, "b1") > 3 * share("FVLGELSAGVR", 2, "b1")


def test_the_network_kernel_equals_matrix_products():
    predictor = shipped_predictor("beam", "learned")
    peptides, charges = odd_peptides()
    table = ion_table(peptides, charges, "beam")
    offsets, peptide_index, peptide_value, index, value = network_inputs(table)
    for each in (index, peptide_index):
        assert each.min() >= 0 and each.max() < FEATURES
    first, second, output = (layer.astype(float) for layer in layers_of(predictor.weights))
    terms = first[index] * value[..., None]
    carried = [part.cumsum(0) for part in np.split(terms[:, :CARRIED].sum(1), offsets[1:-1])]
    shared = (first[peptide_index] * peptide_value[..., None]).sum(1).repeat(np.diff(offsets), 0)
    hidden = np.maximum(terms[:, CARRIED:].sum(1) + np.vstack(carried) + shared + first[-1], 0)
    expected = np.maximum(hidden @ second[:-1] + second[-1], 0) @ output[:-1] + output[-1]
    y_ions = slice(10, 18)  # which no rule for modifications touches
    assert predictor.logits(table)[:, y_ions] == pytest.approx(expected[:, y_ions], abs=1e-3)


def test_storage_keeps_every_bit(predictor, tmp_path):
    random = np.random.default_rng(1)
    effects, by_mz = (random.random(shape, np.float32) for shape in ((LEVELS, SLOT_COUNT), MZ_BINS))
    adapted = dataclasses.replace(predictor, correction=Correction(effects, by_mz, 0.75))
    np.savez(tmp_path / "stored.npz", **adapted.to_arrays())
    batch = odd_peptides()
    expected = adapted.predict(*batch).intensity.tobytes()
    assert expected != predictor.predict(*batch).intensity.tobytes()
    for copy in (
        Predictor.from_arrays(np.load(tmp_path / "stored.npz")),
        pickle.loads(pickle.dumps(adapted)),
    ):
        assert copy.predict(*batch).intensity.tobytes() == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": np.array(3)}, "newer"),
        ({"kind": np.array("oracle")}, "unknown kind"),
        ({"weights": np.zeros(3)}, "'weights'"),
        ({"effects": np.full((LEVELS, SLOT_COUNT), np.nan)}, "'effects'"),
        ({"effects": np.zeros((LEVELS, SLOT_COUNT))}, "'by_mz'"),
    ],
)
def test_unsound_arrays_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        Predictor.from_arrays(shipped_predictor("trap").to_arrays() | change)


def test_a_network_of_release_1_0_predicts_as_it_did():
    random = np.random.default_rng(0)
    stored = {
        "version": 1,
        "activation": "beam",
        "kind": "learned",
        "weights": random.normal(0, 0.12, 25_888),
        "effects": random.normal(0, 0.1, (72, 32)),
        "by_mz": random.normal(0, 0.1, 42),
        "contrast": 0.9,
    }
    forms = [
        "[TMT6plex]-AS[Phospho]KRRRRHY[Phospho]M[Oxidation]T[Phospho]PDEK[Acetyl]",
        "[Acetyl]-C[Carbamidomethyl]N[Deamidated]FILVWGQK",
        "GR",
    ]
    table = ion_table(parse_peptidoforms(forms), np.array([3, 2, 1]), "beam")
    sums = (Predictor.from_arrays(stored).logits(table) * (table.mz > 0)).sum(axis=1)
    as_released = """4.414 0.944 2.609 4.148 5.117 4.291 4.113 2.644 4.323 2.721 4.221 3.743 2.012
        2.555 1.584 0.485 0.582 -0.242 0.035 -3.591 0.208 -1.149 2.641 0.786 -0.562 0.691 1.79"""
    assert sums == pytest.approx(np.array(as_released.split(), float), abs=1e-3)

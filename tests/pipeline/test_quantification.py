import itertools

import numpy as np
import pyarrow as pa
import pytest

from peplik.conf._errors import InputError
from peplik.conf._modifications import parse_modifications
from peplik.kernels._amounts import max_lfq, unmix
from peplik.kernels._arrays import Peaks, offsets_of
from peplik.pipeline._quantification import KITS, normalisation, read_impurities, silac_labelling
from peplik.pipeline._quantification._kits import kit_in, reporter_intensities
from peplik.pipeline._quantification._precursors import matrix, measured
from peplik.pipeline._quantification._silac import with_channels
from peplik.pipeline._quantification._trend import fit_trend


def reporter_peaks(mz, heights, spectra=60):
    return Peaks(
        offsets_of(np.full(spectra, len(mz))),
        np.tile(mz, spectra),
        np.tile(np.float32(heights), spectra),
    )


def test_reporter_masses_are_the_published_ones():
    mz = dict(zip(*KITS["tmt18"][:2], strict=True)) | dict(zip(*KITS["itraq8"][:2], strict=True))
    published = {"127N": 127.124761, "127C": 127.131081, "134C": 134.154565, "135N": 135.1516}
    assert {name: mz[name] for name in published} == pytest.approx(published, abs=1e-5)
    assert mz["121"] == pytest.approx(121.1215, abs=1e-3)


@pytest.mark.parametrize("name", KITS)
def test_a_kit_is_told_despite_impurities_and_a_calibration_error(name):
    mz = np.array(KITS[name].mz)
    impure = mz[-1] + 1.00335
    peaks = reporter_peaks(np.append(mz, impure) + 0.0022, [*np.arange(len(mz)) + 20, 1.5])
    assert kit_in(peaks) == name
    assert reporter_intensities(peaks, KITS[name])[0].tolist() == [*np.arange(len(mz)) + 20]


def test_six_channels_rounded_to_two_decimals_are_the_six_plex():
    mz = [126.13, 127.13, 128.13, 129.14, 130.14, 131.14]
    assert kit_in(reporter_peaks(mz, [20] * 6)) == "tmt6"


def test_immonium_and_small_ions_are_no_kit():
    assert (
        kit_in(reporter_peaks([115.0866, 120.0808, 127.0866, 129.1022, 130.0863], [1] * 5)) is None
    )


def impurities(tmp_path, text, kit="itraq4"):
    (tmp_path / "lot.csv").write_text(text)
    return read_impurities(tmp_path / "lot.csv", KITS[kit])


SHEET = "Tag,-2,-1,+1,+2\n114,0,1,5.9,0.2\n115,0,2,5.6,0.1\n116,0,3,4.5,0.1\n117,0.1,4,3.5,0.1\n"
MIXING = [[92.9, 5.9, 0.2, 0], [2, 92.3, 5.6, 0.1], [0, 3, 92.4, 4.5], [0, 0.1, 4, 92.3]]


@pytest.mark.parametrize(
    "text",
    [
        SHEET,
        "Lot 7, of March, 2024\n\n"
        + SHEET.replace(",", ";").replace(".", ",").replace("\n11", "\niTRAQ-11"),
        SHEET.replace(",", "\t").replace("5.9", "5.9% (115)").replace("\t0\t", "\tN/A\t"),
        SHEET.partition("\n")[2].replace(",", "/").replace("/0", ":0", 1),
        SHEET.replace("Tag,", "Tag,Mass,")
        .replace("\n11", "\n11 ")
        .replace(" 4,", "4,114.1,")
        .replace(" 5,", "5,115.1,")
        .replace(" 6,", "6,116.1,")
        .replace(" 7,", "7,117.1,"),
        ",114,115,116,117\n"
        + "".join(f"{114 + n},{','.join(map(str, row))}\n" for n, row in enumerate(MIXING)),
    ],
    ids=range(6),
)
def test_impurities_in_any_layout(tmp_path, text):
    np.testing.assert_allclose(100 * impurities(tmp_path, text), MIXING, atol=1e-9)


def test_impurities_go_to_the_channel_of_their_atom(tmp_path):
    kit = KITS["tmt11"]
    text = "Tag,-13C,-15N,Monoisotopic,+15N,+13C\n" + "".join(
        f"TMT11-{name},1,2,100,3,4\n" for name in kit.channels
    )
    row = dict(zip(kit.channels, 110 * impurities(tmp_path, text, "tmt11")[4], strict=True))
    expected = dict.fromkeys(kit.channels, 0) | {"127C": 1, "128C": 100, "129N": 3, "129C": 4}
    assert row == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SHEET.replace("116", "118"), "has no row for 116"),
        (SHEET.replace("5.6", "five"), "line 3: 'five' is not a percentage"),
        (SHEET.replace("5.6", "56"), "line 3: reagent 115 is less than half pure"),
        (SHEET.replace("116", "115"), "line 4: channel 115 has a second row"),
        (SHEET.replace("5.6,", ""), "line 3: .*3 values"),
        (SHEET.replace("5.6", "5,6"), "line 3: .*5 values"),
        (SHEET.replace("-2", "2-"), "line 2: the column '2-' is not understood"),
    ],
    ids=range(7),
)
def test_bad_impurities(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"lot.csv.*{cause}"):
        impurities(tmp_path, text)


def test_damaged_impurities_are_sound_or_refused(tmp_path):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(300):
        at, piece = (
            rng.integers(len(SHEET)),
            rng.choice([*',;\t\n"(-+1.e', "", "nan", "13C", "114"]),
        )
        try:
            mixing = impurities(tmp_path, SHEET[:at] + piece + SHEET[at + rng.integers(3) :])
        except InputError:
            refused += 1
        else:
            assert mixing.min() >= 0 and mixing.diagonal().min() > 0.5
    assert 30 < refused < 270


def test_unmixing_meets_the_conditions_of_non_negative_least_squares():
    rng, mixing = np.random.default_rng(0), np.array(MIXING) / 100
    observed = rng.exponential(1, (200, 4)) ** 3
    amounts = np.zeros((200, 4))
    unmix(mixing, observed.copy(), amounts)
    slope = (observed - amounts @ mixing) @ mixing.T
    assert amounts.min() == 0 and slope.max() < 1e-7 and np.abs(slope * amounts).max() < 1e-5


def plain_max_lfq(logs):
    rows, ratios = [], []
    for one, other in itertools.combinations(range(logs.shape[1]), 2):
        differences = logs[:, one] - logs[:, other]
        if weight := np.sqrt(np.isfinite(differences).sum()):
            rows.append(weight * (np.eye(logs.shape[1])[one] - np.eye(logs.shape[1])[other]))
            ratios.append(weight * np.nanmedian(differences))
    profile = np.exp(np.linalg.lstsq(np.array(rows), ratios)[0])
    return profile * np.nansum(np.exp(logs)) / profile.sum()


def rolled_up(logs):
    out, order = np.full((1, logs.shape[1]), np.nan), np.argsort(np.isnan(logs).sum(axis=0))
    max_lfq(np.array([0, len(logs)]), logs, order[None], out)
    return out[0]


@pytest.mark.parametrize("seed", range(5))
def test_max_lfq_against_a_plain_one(seed):
    rng = np.random.default_rng(seed)
    logs = np.where(rng.random((15, 6)) < 0.35, np.nan, rng.normal(10, 2, (15, 6)))
    np.testing.assert_allclose(rolled_up(logs), plain_max_lfq(logs), rtol=1e-7)


def test_max_lfq_with_many_or_unconnected_samples():
    rng = np.random.default_rng(0)
    true = rng.normal(0, 1, 80)
    logs = np.where(rng.random((8, 80)) < 0.3, np.nan, true + rng.normal(10, 2, (8, 1)))
    assert np.ptp(np.log(rolled_up(logs)) - true) < 1e-6
    apart = np.log([[2, 4, np.nan, np.nan], [np.nan, np.nan, 7, np.nan]])
    np.testing.assert_allclose(rolled_up(apart), [2, 4, 7, np.nan])


def test_normalisation_is_not_moved_by_a_changed_third():
    rng, count = np.random.default_rng(0), 900
    change = np.where(np.arange(count) % 3 == 0, 4, 1)
    values = np.column_stack([np.ones(count), 2 * change]) * rng.lognormal(0, 0.2, (count, 2))
    names = [f"P{n}" for n in range(count)]
    table = pa.table(
        {"peptidoform": names, "charge": [2] * count, "sequence": names, "group": range(count)}
    )
    loadings = normalisation([measured(table, values, np.zeros(count, bool))], count, 2)
    assert np.exp(np.diff(loadings)) == pytest.approx(2, rel=0.05)


def test_a_trend_follows_a_curve_through_outliers():
    rng, x = np.random.default_rng(0), np.linspace(0, 3600, 1000)
    curve = 1.1 * x + 40 * np.sin(x / 400)
    y = np.where(rng.random(1000) < 0.1, rng.uniform(0, 3600, 1000), rng.normal(curve, 3))
    trend = fit_trend(x, y, follows_x=True)
    assert np.median(np.abs(trend.at(x) - curve)) < 1 and 3 < trend.sd < 4


def test_silac_channels_of_three_labels_and_of_stacked_ones():
    texts = ["Label:2H(4)@K", "Label:13C(6)15N(2)@K", "6.020129@R", "10.008269@R", "Acetyl@K"]
    labelling = silac_labelling(parse_modifications(texts), ())
    forms = ["AK[Label:13C(6)15N(2)][Acetyl]AR[+10.008269]", "AK[Acetyl]AR", "AAA"]
    psms = pa.table({"peptidoform": forms, "charge": [2] * 3, "mz": [509.011234, 500.0, 400.0]})
    psms = with_channels(psms, labelling)
    assert labelling.channels == ["light", "medium", "heavy"]
    assert psms["peptidoform"].to_pylist() == [forms[1], *forms[1:]]
    expected = [[500, 505.022618, 509.011234]] * 2 + [[np.nan] * 3]
    np.testing.assert_allclose(matrix(psms, "channel_mz"), expected, atol=1e-5)

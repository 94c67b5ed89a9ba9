import random
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
import result_files as files
from pyteomics import mass
from result_files import HITS, LIBRARY_WRITERS, PEPTIDOFORMS

from peplik.conf._errors import InputError
from peplik.conf._presets import resolve
from peplik.conf._settings import Settings
from peplik.pipeline._candidates import read_library, with_decoys
from peplik.pipeline._likelihood._model import shipped_model
from peplik.pipeline._peptides import parse_peptidoforms

HCD = resolve(Settings(), "hcd")


@pytest.fixture
def read(tmp_path):
    def read(content, skipped=None, batch_size=10_000):
        path = tmp_path / "a library.LIB"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return list(read_library(path, Counter() if skipped is None else skipped, batch_size))

    return read


def spectra(*libraries):
    return [
        (row, *(values[start:stop].tolist() for values in each.peaks[1:]))
        for each in libraries
        for row, start, stop in zip(
            each.table.to_pylist(), each.peaks.offsets[:-1], each.peaks.offsets[1:], strict=True
        )
    ]


def entry(name, peaks=(150.0, 1900.0), comment="Protein=P"):
    lines = "".join(f"{mz} {place}\n" for place, mz in enumerate(peaks, 1))
    return f"Name: {name}\nComment: {comment}\nNum peaks: {len(peaks)}\n{lines}\n"


@pytest.mark.parametrize("writer", LIBRARY_WRITERS)
def test_every_format_gives_the_same_spectra(read, writer):
    skipped = Counter()
    found = spectra(*read(writer(), skipped))
    for (row, *peaks), hit, peptidoform in zip(found, HITS, PEPTIDOFORMS, strict=True):
        assert (row["peptidoform"], row["charge"]) == (peptidoform, hit.charge)
        assert row["peptide_mass"] == pytest.approx(hit.mass, abs=1e-5)
        assert row["is_decoy"] == hit.is_decoy
        assert row["proteins"][0][-2:] == hit.proteins[0][-2:]
        assert peaks == [[147.1, 204.1, 350.7], [100, 50, 25]]
    assert not skipped
    assert spectra(*read(writer(), batch_size=3)) == found
    for save in files.SAVED_AS.values():
        assert spectra(*read(save(writer()))) == found


def test_entries_that_span_blocks(read):
    found = spectra(*read(files.msp() * 2500))
    assert found == found[:4] * 2500


@pytest.mark.parametrize(
    ("name", "comment", "expected"),
    [
        ("AMCK/2_2(0,A,Acetyl)(1,M,Oxidation)_30eV", "", "[Acetyl]-AM[Oxidation]CK"),
        ("KAK/2", "Mods=2/0,K,TMT6plex/0,K,TMT6plex", "[TMT6plex]-K[TMT6plex]AK"),
        ("AAK/2", "Mods=2/-1,A,Acetyl/2,K,Label:13C(6)15N(2)", "[Acetyl]-AAK[Label:13C(6)15N(2)]"),
        ("ACK/1", "Mods=0 Parent=378.18", "AC[Carbamidomethyl]K"),
        ("ACK/1", "Mods=0 Parent=321.16", "ACK"),
        ("AM(O)K/2", "", "AM[Oxidation]K"),
        ("AAK", "Charge=2+", "AAK"),
    ],
)
def test_msp_dialects(read, name, comment, expected):
    assert read(entry(name, comment=comment))[0].table["peptidoform"].to_pylist() == [expected]


def test_peak_dialects(read):
    text = "NAME: AAK/2\nNUM PEAKS: 6\n300 1; 100 2;\n200,5\t3\ty2(2+)\n400 4 y3+++\n500 0\n6e2:5\n"
    assert spectra(*read(text))[0][1:] == (
        [100, 200.5, 300, 400, 600],
        [2, 3, 1, 4, 5],
    )


def test_each_skip_is_counted_by_reason(read):
    bad = [entry("Cluster 7"), entry("AXK/2"), entry("AAK/0"), entry("AAK/2", ())]
    bad += [entry("AAK/2", comment="Parent=900"), entry("AAK/2", comment="Mods=1/1,A,Unheard")]
    skipped = Counter()
    assert len(spectra(*read("".join(bad) + entry("AGK/2"), skipped, batch_size=2))) == 1
    assert sorted(skipped.values()) == [1, 1, 1, 1, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("BEGIN IONS\n", "not a library"),
        ("SQLite format 3\0", "SQLite"),
        (entry("Caffeine"), "name no peptide"),
        (entry("AAK/-2"), "negative ions"),
        (entry("AAK/2")[:-10], "line 1: .* declares 2 peaks and lists 1"),
        (entry("AAK/2") + "Name: AG", "line 7: .* cut short"),
        (entry("AAK/2").replace("150.0 1", "150.0 x"), "line 4: expected an m/z"),
        (files.mzspeclib().replace("version=1.0", "version=2.0"), "newer"),
    ],
    ids=lambda value: value[:12],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=f"a library.LIB.*{message}"):
        read(content)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("writer", LIBRARY_WRITERS)
def test_damaged_files_are_read_or_refused(read, writer):
    chance = random.Random(5)
    count = 0
    for _ in range(80):
        try:
            (library,) = read(files.damaged(writer(), chance))
        except InputError:
            continue
        for _, mz, intensity in spectra(searchable(library)):
            assert mz == sorted(mz)
            assert min(mz + intensity) > 0
            count += 1
    assert count


def searchable(library, targets=(), plan=HCD):
    predictor = shipped_model(plan.preset).predictor
    return with_decoys(library, pa.array(targets, pa.string()), predictor, plan)


def heights(spectrum, *wanted):
    _, mz, intensity = spectrum
    return [sum(y for x, y in zip(mz, intensity, strict=True) if abs(x - w) < 1e-4) for w in wanted]


def b_ions(sequence, *lengths):
    return [mass.fast_mass(sequence[:length], ion_type="b", charge=1) for length in lengths]


def test_measured_intensity_goes_to_the_same_ions_of_target_and_decoy(read):
    sequences = "LVNWFTEGASDK", "LDSAGETFWNVK"
    peaks = [mz + 0.005 for mz in b_ions(sequences[0], 3, 4)]
    measured = spectra(searchable(*read(entry("LVNWFTEGASDK/2", peaks))))
    unexplained = spectra(searchable(*read(entry("LVNWFTEGASDK/2", [1234.5]))))
    assert measured[1][0] == measured[0][0] | {
        "peptidoform": sequences[1],
        "proteins": ["DECOY_P"],
        "is_decoy": True,
    }
    for sequence, after, before in zip(sequences, measured, unexplained, strict=True):
        ions = [*b_ions(sequence, 3, 4), mass.fast_mass(sequence[-8:], ion_type="y", charge=1)]
        new, old = (np.array(heights(each, *ions)) for each in (after, before))
        gains = (new / new[2] - old / old[2])[:2]
        assert gains[0] > 1
        assert gains[1] / gains[0] == pytest.approx(2, rel=0.05)


def test_with_no_peak_explained_each_is_its_own_prediction(read):
    made = searchable(*read(entry("LVPWFTEGASDK/2", [1234.5])))
    expected = shipped_model("hcd").predictor.predict(
        parse_peptidoforms(made.table["peptidoform"].combine_chunks()),
        np.array([2, 2]),
        max_peaks=HCD.method.max_predicted,
        floor=HCD.method.ladder_share,
    )
    assert made.peaks.mz == pytest.approx(expected.mz)
    assert made.peaks.intensity == pytest.approx(expected.intensity, rel=0.05)
    assert made.peak_charges.tolist() == expected.charge.tolist()


def test_decoys_are_no_targets_and_keep_their_modifications(read):
    names = ["[Acetyl]-AM[Oxidation]DEFK/2", "AGIDEFK/2", "AGSTSGK/2", "AAAAK/2", "K/1"]
    text = "".join(map(entry, names)) + entry("AFFDEK/2", comment="Remark=DECOY Protein=P")
    table = searchable(*read(text), ["AFEDLGK"]).table
    assert len(table) == 5 + 3
    *others, modified = table.filter(table["is_decoy"])["peptidoform"].to_pylist()
    assert modified == "[Acetyl]-AFEDM[Oxidation]K"
    for decoy, taken in zip(others, ["AGSTSGK", "AFEDIGK"], strict=True):
        assert decoy != taken
        assert sorted(decoy) == sorted(taken)


def test_a_batch_of_the_librarys_own_decoys_gives_nothing(read):
    assert not spectra(searchable(*read(entry("AFFDEK/2", comment="Remark=DECOY Protein=P"))))


def test_public_library_spectra_do_not_depend_on_batches(public_data):
    def made(size):
        batches = list(
            read_library(public_data / "libraries/nist-bsa_consensus.msp", Counter(), size)
        )
        targets = [text for each in batches for text in each.table["peptidoform"].to_pylist()]
        plan = resolve(Settings(), "trap-cid")
        return sorted(map(repr, spectra(*(searchable(each, targets, plan) for each in batches))))

    whole = made(1000)
    assert len(whole) == 2 * 725
    assert whole == made(97)


@pytest.mark.parametrize(
    ("name", "count"),
    [("IARPA3*", 20), ("fetal*", 21), ("human_serum*", 9), ("testlib.sptxt", 2), ("nist*", 725)],
)
def test_public_libraries(public_data, name, count):
    (path,) = (public_data / "libraries").glob(name)
    skipped = Counter()
    assert sum(len(each.table) for each in read_library(path, skipped)) == count
    assert not skipped

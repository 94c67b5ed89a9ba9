import gzip
import math
import random
from collections import Counter

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
import result_files as files
from pyteomics import mass
from result_files import HITS, PEPTIDOFORMS, PROTON, WRITERS

from peplik.conf._errors import InputError
from peplik.pipeline._candidates import FixedMod, merge_candidates, pair_results, read_results


@pytest.fixture
def read(tmp_path):
    def read(content, skipped=None, **options):
        path = tmp_path / "some results.DAT"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_results(path, Counter() if skipped is None else skipped, **options)

    return read


def bare_pin(peptides, masses):
    rows = [
        (1, scan, total, text, "P")
        for scan, (text, total) in enumerate(zip(peptides, masses, strict=True))
    ]
    return files.table("Label,ScanNr,CalcMass,Peptide,Proteins", rows)


def random_sequences(count):
    chance = random.Random(1)
    return [
        "".join(chance.choices("ACDEFGHKLMNPQRSTVWY", k=chance.randint(6, 20)))
        + chance.choice("KR")
        for _ in range(count)
    ]


@pytest.mark.parametrize("writer", WRITERS)
def test_every_format_gives_the_same_candidates(read, writer):
    skipped = Counter()
    paired = pair_results(read(writer(), skipped), {"run.mzML": files.spectra()}, "x", skipped)
    found = paired.candidates.to_pydict()
    assert found["peptidoform"] == PEPTIDOFORMS
    assert found["proteins"] == [list(hit.proteins) for hit in HITS]
    assert found["is_decoy"] == [False, False, True, False]
    assert found["charge"] == [2, 3, 2, 2]
    assert found["spectrum_index"] == [1, 4, 7, 10]
    assert found["engine_rank"] == [1] * 4
    assert (paired.match_rate, skipped) == (1, {})


@pytest.mark.parametrize("writer", [files.pepxml, files.mzidentml, files.tandem, files.fragpipe])
def test_the_e_value_is_the_main_score(read, writer):
    found = read(writer()).to_pydict()
    assert found["engine_score"] == [hit.expect for hit in HITS]
    assert found["engine_evidence"] == pytest.approx([-math.log(hit.expect) for hit in HITS])


@pytest.mark.parametrize("writer", WRITERS)
def test_the_way_a_file_was_saved_changes_nothing(read, writer):
    expected = read(writer())
    for save in [*files.SAVED_AS.values(), lambda text: gzip.compress(text.encode())]:
        assert read(save(writer())) == expected


def test_tables_from_spreadsheets_and_joined_files(read):
    text = files.sage()
    expected = read(text)
    lines = [line.split("\t") for line in text.splitlines()]
    assert read("\n".join(",".join(f'"{each}"' for each in line) for line in lines)) == expected
    assert read("My search\n" + text.replace(lines[0][0], "PEPTIDE")) == expected
    assert read(text.replace(str(HITS[0].mass), str(HITS[0].mass).replace(".", ","))) == expected
    assert len(read(text + text)) == 8


def test_sage_parquet(read, tmp_path):
    table = pyarrow.csv.read_csv(
        pa.BufferReader(files.sage().encode()),
        parse_options=pyarrow.csv.ParseOptions(delimiter="\t"),
    )
    stored = tmp_path / "stored"
    pq.write_table(table, stored)
    with pytest.raises(InputError, match="no 'is_decoy' column"):
        read(stored.read_bytes())
    pq.write_table(table.append_column("is_decoy", [[hit.is_decoy for hit in HITS]]), stored)
    assert read(stored.read_bytes()) == read(files.sage())
    with pytest.raises(InputError, match="cut short"):
        read(stored.read_bytes()[:-30])


@pytest.mark.parametrize(
    ("oxidation", "n_term"),
    [
        ("[147]", "n[43]"),
        ("[16]", "[42]"),
        ("[UNIMOD:35]", "[UNIMOD:1]-"),
        ("+15.995", "+42.011"),
        ("(ox)", "(ac)"),
        ("*", "n#"),
        ("[Some name]", "[Another]-"),
    ],
)
def test_notations(read, oxidation, n_term):
    assert read(files.pin(HITS, oxidation, n_term))["peptidoform"].to_pylist() == PEPTIDOFORMS


def test_old_maxquant_phosphorylation(read):
    total = mass.fast_mass("ASSTYK") + 4 * 79.966331
    text = files.maxquant([]) + f"run\t1\t_ApSpSpTpYK_\tP\t2\t{total}\t9\t\t1\n"
    expected = "AS[Phospho]S[Phospho]T[Phospho]Y[Phospho]K"
    assert read(text)["peptidoform"].to_pylist() == [expected]


@pytest.mark.parametrize("offset", [0, PROTON])
@pytest.mark.parametrize(
    "fixed",
    [
        {},
        {"C": 45.987721},
        {"^": 229.162932, "K": 229.162932, "C": 57.021464},
        {"K": 8.014199, "R": 10.008269, "C": 442.225},
    ],
)
def test_unstated_fixed_modifications_come_from_the_masses(read, fixed, offset):
    sequences = random_sequences(200)
    masses = [mass.fast_mass(s) + sum(fixed.get(site, 0) for site in f"^{s}") for s in sequences]
    found = read(bare_pin(sequences, [f"{total + offset:.4f}" for total in masses]))
    assert found["peptide_mass"].to_pylist() == pytest.approx(masses, abs=1e-3)
    marks = [sum(site in fixed for site in f"^{sequence}") for sequence in sequences]
    assert [text.count("[") for text in found["peptidoform"].to_pylist()] == marks


def test_without_masses_the_hint_is_trusted(read):
    text = bare_pin(["ACM[147]K"], [""])
    assert read(text)["peptidoform"].to_pylist() == ["AC[Carbamidomethyl]M[Oxidation]K"]
    hinted = read(text, fixed=[FixedMod("K", 229.162932)])
    assert hinted["peptidoform"].to_pylist() == ["ACM[Oxidation]K[TMT6plex]"]


def test_unusable_candidates_are_counted_and_a_majority_is_refused(read):
    sequences = random_sequences(100)
    masses = [mass.fast_mass(sequence) for sequence in sequences]
    skipped = Counter()
    assert len(read(bare_pin([*sequences, "AXK", "AAK"], [*masses, 300, 300]), skipped)) == 100
    assert sorted(skipped.values()) == [1, 1]
    with pytest.raises(InputError, match=r"line 2, .* weighs .* the file reports"):
        read(bare_pin(sequences, masses[::-1]))


def test_a_peptide_of_a_target_and_a_decoy_protein_is_a_target(read):
    found = read(files.pin([HITS[0]._replace(proteins=("DECOY_P9", "P1"))])).to_pydict()
    assert (found["is_decoy"], found["proteins"]) == ([False], [["P1"]])


def test_missing_ranks_follow_the_score_and_ties_share_one(read):
    hits = [HITS[0]._replace(expect=expect) for expect in (3, 1, 3, 5)]
    assert read(files.fragpipe([*hits, HITS[1]]))["engine_rank"].to_pylist() == [2, 1, 2, 4, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (">P1\nPEPTIDE\n", "not a format of results"),
        ("<mzML></mzML>", "holds spectra"),
        (files.pin([]), "lists no peptides"),
        (files.pin()[:-40], "line 5: .* cut short"),
        (files.maxquant()[:-4], "line 5: .* cut short"),
        (files.sqt()[:-5], "cut short"),
        (files.pepxml()[:-40], "cut short"),
        (files.maxquant().replace("Mass", "Other"), "no 'mass' column"),
        (files.sage().replace("calcmass", "other"), "not Peptide and Proteins last"),
        (files.sage().replace("\t30\n", "\thigh\n"), "line 2: the score value is not a number"),
        (files.pin().replace("\t-1\t", "\t0\t"), "line 4: the label"),
        (files.tandem().replace('z="3"', 'z="-3"'), "positive ions"),
        (files.mzidentml().replace('id="p12"', 'id="q"'), "'p12' refers to nothing"),
        ('<!DOCTYPE bioml [<!ENTITY a "b">]><bioml>&a;</bioml>', "entities"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"some results.DAT.*{message}"):
        read(content)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("writer", WRITERS)
def test_damaged_files_are_read_or_refused(read, writer):
    chance = random.Random(5)
    outcomes = Counter()
    for _ in range(60):
        try:
            results = read(files.damaged(writer(), chance))
            paired = pair_results(results, {"run": files.spectra()}, "x", Counter())
        except InputError:
            outcomes["refused"] += 1
            continue
        outcomes["read"] += 1
        assert set(merge_candidates([paired.candidates])["spectrum_index"].to_pylist()) <= {
            1,
            4,
            7,
            10,
        }
    assert len(outcomes) == 2


@pytest.mark.parametrize(
    ("name", "candidates", "decoys"),
    [
        ("bovine_comet_msgf_myrimatch/201208-378803-cm.pep.xml", 843, 448),
        ("bovine_comet_msgf_myrimatch/201208-378803-msgf.mzid", 124, 44),
        ("crux_demo/make-pin_txt.pin", 1442, 722),
        ("crux_demo/results1.tide-search.mzid", 781, 374),
        ("crux_demo/results1.tide-search.pep.xml", 781, 374),
        ("crux_demo/seq_test.sqt", 8324, 0),
        ("labkey_lcq/CAexample_mini.xtan.xml", 50, 0),
        ("labkey_lcq/raftflow10.pep.xml", 134, 0),
        ("maxquant/msms.txt", 16, 0),
        ("openms/sage.pin", 9, 1),
        ("psm_utils/fragpipe.psm.tsv", 5, 0),
        ("psm_utils/results.sage.parquet", 1, 0),
        ("psm_utils/test_msgf.mzid", 2, 0),
        ("pyteomics_18mix/test.pep.xml", 6, 0),
        ("sequest_sqt/test-spec-03.sqt", 225, 0),
    ],
)
def test_public_files(public_data, name, candidates, decoys):
    found = read_results(public_data / "formats/results" / name, Counter())
    assert (len(found), sum(found["is_decoy"].to_pylist())) == (candidates, decoys)

import gzip
import math
import random
import re
from collections import Counter

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
import result_files as files
from pyteomics import mass
from result_files import HITS, PEPTIDOFORMS, PROTON, WRITERS
from result_steps import pair_results, read_results

from peplik.conf._errors import InputError
from peplik.pipeline._candidates import FixedMod, cut_results
from peplik.pipeline._candidates._results import _cutting, _mzidentml
from peplik.pipeline._candidates._results._merging import merge_candidates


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
    hinted = read(text, fixed=[[FixedMod("K", 229.162932)]])
    assert hinted["peptidoform"].to_pylist() == ["ACM[Oxidation]K[TMT6plex]"]


def test_unusable_candidates_are_counted_and_a_majority_is_refused(read):
    sequences = random_sequences(100)
    masses = [mass.fast_mass(sequence) for sequence in sequences]
    skipped = Counter()
    assert len(read(bare_pin([*sequences, "AXK", "AAK"], [*masses, 300, 300]), skipped)) == 100
    assert sorted(skipped.values()) == [1, 1]
    with pytest.raises(InputError, match=r"line 2, .* weighs .* the file reports"):
        read(bare_pin(sequences, masses[::-1]))


@pytest.mark.parametrize("writer", [files.sqt, files.pepxml, files.fragpipe])
def test_a_peptide_of_a_target_and_a_decoy_protein_is_a_target(read, writer):
    hits = [HITS[0]._replace(proteins=("DECOY_P9", "P1")), HITS[1]]
    found = read(writer(hits)).to_pydict()
    assert (found["is_decoy"], found["proteins"]) == ([False] * 2, [["P1"]] * 2)


LABELLING = [files.pin, files.sage, files.maxquant, files.mzidentml]


@pytest.mark.parametrize("writer", LABELLING)
def test_the_label_decides_and_disagreements_are_counted(read, writer):
    tally = Counter()
    found = read(writer().replace("DECOY_P3", "P3").replace("P4", "rev_P4"), decoys=tally)
    assert found["is_decoy"].to_pylist() == [False, False, True, False]
    assert found["proteins"].to_pylist()[2:] == [["DECOY_P3"], ["rev_P4"]]
    assert tally["decoys of target proteins"] == tally["targets of decoy proteins"] == 1


@pytest.mark.parametrize("writer", LABELLING)
def test_accessions_decide_where_nothing_is_labelled_a_decoy(read, writer):
    found = read(writer([HITS[0], HITS[3]]).replace("P4", "rev_P4"))
    assert found["is_decoy"].to_pylist() == [False, True]


@pytest.mark.parametrize("writer", [files.pin, files.sage, files.maxquant])
def test_a_decoy_without_a_protein_stands_for_one(read, writer):
    found = read(writer().replace("DECOY_P3", ""))
    assert found["proteins"].to_pylist() == [["P1", "P2"], ["P1"], ["DECOY_SADFGHLLK"], ["P4"]]


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("tail", [";isoform2", ",2"])
def test_separators_inside_accessions(read, writer, tail):
    hits = [*HITS, HITS[2]._replace(scan=19, proteins=("DECOY_P5", "DECOY_P6"))]
    hits = [hit._replace(proteins=tuple(each + tail for each in hit.proteins)) for hit in hits]
    found = read(writer(hits))
    assert found["proteins"].to_pylist() == [list(hit.proteins) for hit in hits]
    assert found["is_decoy"].to_pylist() == [hit.is_decoy for hit in hits]


def test_a_pin_file_may_join_its_proteins(read):
    hits = [*HITS, HITS[2]._replace(proteins=("DECOY_P5", "DECOY_P6"))]
    text = files.pin([hit._replace(proteins=(";".join(hit.proteins),)) for hit in hits])
    found = read(text.replace("lnExpect", "ln(hyperscore)"))
    assert found["proteins"].to_pylist() == [list(hit.proteins) for hit in hits]


def maxquant_table(rows, label=lambda sequence: 0, state=0):
    """`rows` give a modified sequence, and the mass of its written modifications."""
    lines = []
    for scan, (text, delta) in enumerate(rows):
        sequence = re.sub(r"\(.*?\)+|_", "", text)
        total = mass.fast_mass(sequence) + delta
        mz = (total + label(sequence)) / 2 + PROTON
        lines.append(("run", scan, text, "P", 2, mz, total, 9, state))
    header = "Raw file,Scan number,Modified sequence,Proteins,Charge,m/z,Mass,Score,Labeling state"
    return files.table(header, lines)


@pytest.mark.parametrize(
    ("masses", "state", "expected"),
    [
        ({"^": 229.162932, "K": 229.162932}, 0, "[TMT6plex]-AEK[TMT6plex]DLR"),
        ({"^": 304.207146, "K": 304.207146}, 0, "[TMTpro]-AEK[TMTpro]DLR"),
        ({"K": 8.014199, "R": 10.008269}, 1, "AEK[Label:13C(6)15N(2)]DLR[Label:13C(6)15N(4)]"),
        ({"^": 32.056407, "K": 32.056407}, 1, "[Dimethyl:2H(4)]-AEK[Dimethyl:2H(4)]DLR"),
    ],
)
def test_a_label_that_only_maxquants_mz_holds(read, masses, state, expected):
    def label(sequence):
        return sum(masses.get(site, 0) for site in f"^{sequence}")

    found = read(maxquant_table([("_AEKDLR_", 0), ("_GGASDEK_", 0)], label, state))
    assert found["peptidoform"][0].as_py() == expected


def test_two_letter_codes_are_settled_by_site_and_mass(read):
    cases = {
        ("_(gl)QAGDLK_", -17.026549): "Q[Gln->pyro-Glu]AGDLK",
        ("_(gl)EAGDLK_", -18.010565): "E[Glu->pyro-Glu]AGDLK",
        ("_AGK(gl)DLK_", 114.042927): "AGK[GG]DLK",
        ("_AN(de)GS(de)LK_", 0.984016 - 18.010565): "AN[Deamidated]GS[Dehydrated]LK",
        ("_AM(di)GK(di)LK_", 31.989829 + 28.0313): "AM[Dioxidation]GK[Dimethyl]LK",
        ("_AGK(ca)DLK_", 43.005814): "AGK[Carbamyl]DLK",
        ("_AGK(ca)DLR_", 57.021464): "AGK[Carbamidomethyl]DLR",
        ("_AGDLF(Amidated (Protein C-term))_", -0.984016): "AGDLF-[Amidated]",
        ("_AGDLW_(am)", -0.984016): "AGDLW-[Amidated]",
    }
    assert read(maxquant_table(cases))["peptidoform"].to_pylist() == list(cases.values())


def test_a_fixed_modification_of_a_proteins_end_goes_where_the_mass_says(read):
    masses = [mass.fast_mass("AGDLK"), mass.fast_mass("AGDLF") - 0.984016]
    found = read(bare_pin(["AGDLK", "AGDLF"], masses), fixed=[[], [FixedMod("$", -0.984016)]])
    assert found["peptidoform"].to_pylist() == ["AGDLK", "AGDLF-[Amidated]"]


@pytest.fixture
def many():
    return [hit._replace(scan=hit.scan + 10 * turn) for turn in range(40) for hit in HITS]


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("save", [str.encode, lambda text: gzip.compress(text.encode("utf-16"))])
def test_a_file_in_pieces_gives_the_same_rows(read, monkeypatch, tmp_path, many, writer, save):
    expected = read(writer(many))
    monkeypatch.setattr(_cutting, "PIECE_BYTES", 1500)
    monkeypatch.setattr(_mzidentml, "_MAX_HELD", 7)
    assert read(save(writer(many))) == expected
    pieces = cut_results(tmp_path / "some results.DAT", tmp_path / "piece")
    assert len(pieces) > 3 or writer is files.mzidentml


def test_pieces_of_pepxml_keep_their_own_run_and_search(read, monkeypatch, many):
    first = files.pepxml(many).removesuffix("</msms_pipeline_analysis>\n")
    second = files.pepxml(many).partition("\n")[2].replace("Comet", "Tide").replace("data", "b")
    text = first + f"<!-- {'<spectrum_query a>' * 999} -->" + second
    expected = read(text)
    monkeypatch.setattr(_cutting, "PIECE_BYTES", 1500)
    assert read(text) == expected
    assert Counter(expected["engine"].to_pylist()) == {"Comet": 160, "Tide": 160}


@pytest.mark.parametrize("writer", [files.pin, files.sqt, files.pepxml, files.tandem])
def test_an_error_in_a_piece_names_its_line_in_the_whole(read, monkeypatch, many, writer):
    many[150] = many[150]._replace(charge=777)
    text = writer(many).replace("\t0\t0\tK", "\t0\tx\tK")
    with pytest.raises(InputError, match=r"DAT, line \d{3}") as whole:
        read(text)
    monkeypatch.setattr(_cutting, "PIECE_BYTES", 1500)
    with pytest.raises(InputError) as cut:
        read(text)
    assert str(cut.value) == str(whole.value)


def test_missing_ranks_follow_the_score_and_ties_share_one(read):
    hits = [HITS[0]._replace(expect=expect) for expect in (3, 1, 3, 5)]
    listed = read(files.fragpipe([*hits, HITS[1]]))
    paired = pair_results(listed, {"run": files.spectra()}, "x", Counter())
    assert paired.candidates["engine_rank"].to_pylist() == [2, 1, 2, 4, 1]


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


def coded_and_labelled():
    hits = [hit._replace(proteins=(f"{hit.proteins[0]};2",)) for hit in HITS]
    rows = files.maxquant(hits, "(ox)", "(ac)").replace("\tid", "\tm/z").splitlines()
    return "\n".join(
        [rows[0], *(f"{row[:-1]}{h.mz}" for row, h in zip(rows[1:], hits, strict=True))]
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("writer", [*WRITERS, coded_and_labelled])
def test_damaged_files_are_read_or_refused(read, monkeypatch, writer):
    chance = random.Random(5)
    outcomes = Counter()
    for turn in range(60):
        monkeypatch.setattr(_cutting, "PIECE_BYTES", 100 if turn % 2 else 1 << 20)
        try:
            results = read(files.damaged(writer(), chance))
            paired = pair_results(results, {"run": files.spectra()}, "x", Counter())
        except InputError:
            outcomes["refused"] += 1
            continue
        outcomes["read"] += 1
        merged = merge_candidates([paired.candidates.drop_columns("file")])
        assert set(merged["spectrum_index"].to_pylist()) <= {1, 4, 7, 10}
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

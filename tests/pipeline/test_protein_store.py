"""What it takes a whole database to know: unmarked decoys, repeated names, contaminants."""

import random
import re
from collections import Counter

import pyarrow as pa
import pytest

from benchmarks.common.datasets import read_fasta
from peplik.jobs import Compute
from peplik.jobs._runtime import connect
from peplik.jobs._stages import digest_inputs
from peplik.jobs._stages._proteins import open_proteins
from peplik.pipeline._peptides import CONTAMINANTS, is_contaminant_accession
from peplik.pipeline._peptides._headers import gene_and_description

LETTERS = "AACDEEFGGHIKKLLLMNPQRRSSTVVWY"


def random_proteins(count, seed=0):
    rng = random.Random(seed)
    return ["M" + "".join(rng.choices(LETTERS, k=rng.randint(60, 400))) for _ in range(count)]


def store_of(folder, *files, contaminants=False):
    """Each file is a list of (header, sequence)."""
    paths = [folder / f"{number}.fasta" for number in range(len(files))]
    for path, entries in zip(paths, files, strict=True):
        path.write_text("".join(f">{header}\n{text}\n" for header, text in entries))
    with connect(Compute(workers=1), []) as workers:
        inputs = digest_inputs({"fasta": list(map(str, paths))}, workers)
        return open_proteins(inputs, contaminants, Compute(cache_dir=folder), folder, workers)


def searched(store):
    entries = store.entries(store.names()["accession"].combine_chunks())
    return {entry["accession"]: entry for entry in entries.to_pylist()}


def by_peptide(rule, change):
    return lambda text: "".join(map(change, filter(None, re.split(rule, text))))


def with_k_and_r_in_place(text):
    others = iter(re.sub("[KR]", "", text)[::-1])
    return "".join(letter if letter in "KR" else next(others) for letter in text)


REVERSALS = {
    "whole": lambda text: text[::-1],
    "first M kept": lambda text: text[0] + text[:0:-1],
    "K and R swapped forward": lambda text: re.sub("(.)([KR])", r"\2\1", text[::-1]),
    "K and R in place": with_k_and_r_in_place,
    "by tryptic peptide": by_peptide("(?<=[KR])(?!P)", lambda p: p[-2::-1] + p[-1]),
    "by peptide, both ends kept": by_peptide(
        "(?<=[KR])", lambda p: p[0] + p[-2:0:-1] + p[-1] if len(p) > 1 else p
    ),
    "by Asp-N peptide": by_peptide("(?=D)", lambda p: p[0] + p[:0:-1]),
}


@pytest.mark.parametrize("kind", REVERSALS)
def test_a_reversed_entry_is_a_decoy_whatever_its_name(tmp_path, kind):
    targets = [(f"P{n}", f"{text}*") for n, text in enumerate(random_proteins(100))]
    decoys = [(f"Q{n}", REVERSALS[kind](text[:-1])) for n, (_, text) in enumerate(targets)]
    store = store_of(tmp_path, targets, decoys)
    assert list(searched(store)) == [name for name, _ in targets]
    assert store.skipped == {"decoy protein in the FASTA": 100}
    assert "100 proteins, such as Q0, are other proteins reversed" in store.notes[0]
    first, offsets, residues = store.sequences(0, 10**9)
    assert (first, len(offsets), len(residues)) == (0, 201, sum(len(text) for _, text in targets))


def test_the_decoy_of_a_pair_is_told_by_its_name_or_its_start(tmp_path):
    a, b, c = (text + "K" for text in random_proteins(3))
    entries = [("Z", a[::-1]), ("A", a), ("foo_B", "M" + b[:0:-1]), ("B", b)]
    entries += [("C", c), ("Y", c[::-1]), ("C-copy", c)]
    assert list(searched(store_of(tmp_path, entries))) == ["A", "B", "C", "C-copy"]


def test_shuffles_variants_palindromes_and_short_peptides_stay_targets(tmp_path):
    rng, texts = random.Random(1), ["ACDEFGHGFEDCA", "ACDEFGHGFEDCA", "ACDEK", "KEDCA"]
    in_peptides = by_peptide("(?<=[KR])", lambda p: "".join(rng.sample(p[:-1], len(p) - 1)) + p[-1])
    for text in random_proteins(100):
        swapped = text[:20] + text[21] + text[20] + text[22:]
        texts += [text, swapped, "".join(rng.sample(text, len(text))), in_peptides(text)]
    store = store_of(tmp_path, [(f"P{n}", text) for n, text in enumerate(texts)])
    assert len(searched(store)) == len(texts)
    assert not store.notes


def test_repeated_accessions_are_told_apart_and_copies_merged(tmp_path):
    a, b, c, d = random_proteins(4)
    store = store_of(tmp_path, [("P one", a), ("P two", b), ("P#2", c)], [("P", a), ("P", d)])
    assert {name: entry["sequence"] for name, entry in searched(store).items()} == {
        "P": a,
        "P#3": b,
        "P#2": c,
        "P#4": d,
    }
    assert searched(store)["P#3"]["description"] == "two"
    assert store.skipped == {"repeat of a protein in the FASTA": 1}
    assert "2 proteins repeat the accession" in store.notes[0]


def test_ranges_of_the_store_hold_each_protein_once(tmp_path, monkeypatch):
    monkeypatch.setattr("peplik.jobs._stages._proteins._BATCH_RESIDUES", 1000)
    texts = random_proteins(50)
    store = store_of(tmp_path, [(f"P{n}", text) for n, text in enumerate(texts)])
    for size in (97, 1000, 2500):
        found = []
        for start in range(0, sum(map(len, texts)), size):
            first, offsets, residues = store.sequences(start, start + size)
            assert first == len(found)
            text = bytes(residues + 65).decode()
            found += [text[offsets[n] : offsets[n + 1]] for n in range(len(offsets) - 1)]
        assert found == texts


def test_contaminants_are_added_unless_the_database_has_them(tmp_path):
    built_in = {header.split()[0]: text for header, text in read_fasta(CONTAMINANTS)}
    trypsin = "contam_sp|P00761|TRYP_PIG"
    a, b, c = random_proteins(3)
    own = [("mine", built_in[trypsin]), ("sp|P02769|ALBU_BOVIN", a), ("P027691", b), ("CON__X", c)]
    found = searched(store_of(tmp_path, own, contaminants=True))
    assert built_in.keys() - found.keys() == {trypsin, "contam_sp|P02769|ALBU_BOVIN"}
    assert [name for name, entry in found.items() if not entry["is_contaminant"]] == ["P027691"]
    assert found["contam_sp|P04264|K2C1_HUMAN"]["gene"] == "KRT1"
    assert max(Counter(built_in.values()).values()) == 1
    without = searched(store_of(tmp_path, own))
    assert [name for name, entry in without.items() if entry["is_contaminant"]] == ["CON__X"]


def test_contaminant_marks():
    marked = ["CON__P02769", "Cont_P02769", "sp|Cont_P02769|ALBU_BOVIN", "DECOY_contam_sp|P1"]
    names = pa.array([*marked, "contig_1", "CONA_CANEN", "sp|P1|CNTN1_HUMAN"])
    assert names.filter(is_contaminant_accession(names)).to_pylist() == marked


@pytest.mark.parametrize(
    ("header", "gene", "description"),
    [
        ("sp|P02769|ALBU_BOVIN Albumin OS=Bos taurus OX=9913 GN=ALB PE=1 SV=4", "ALB", "Albumin"),
        ("sp|P02769|ALBU_BOVIN Albumin GN=ALB", "ALB", "Albumin"),
        ("NP_414542.1 leader peptide [Escherichia coli]", None, "leader peptide"),
        ("lcl|NC_1_prot_2 [gene=thrA] [protein=aspartokinase]", "thrA", "aspartokinase"),
        ("ENSP1 pep gene:ENSG1 gene_symbol:TP53 description:p53 [Source:HGNC]", "TP53", "p53"),
        ("ENSP1|ENST1|ENSG1|-|-|OR4F5-201|OR4F5|326", "OR4F5", None),
        ('YAL001C TFC3 SGDID:S1, Chr I, Verified ORF, "Subunit of it"', "TFC3", "Subunit of it"),
        ("SO_0001 flavodoxin protein,\tMioC", None, "flavodoxin protein, MioC"),
    ],
)
def test_header_schemes(header, gene, description):
    assert gene_and_description(*header.partition(" ")[::2]) == (gene, description)

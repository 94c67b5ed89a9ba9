import numpy as np
import pytest
from pyteomics import mass

from peplik.conf._errors import InputError
from peplik.pipeline._peptides import (
    format_peptidoforms,
    format_sequences,
    parse_peptidoforms,
    parse_readable,
    peptide_masses,
)
from peplik.pipeline._scoring._permuted import permuted, sequence_hashes


def test_random_peptidoforms_keep_their_text_and_weigh_what_pyteomics_says():
    rng = np.random.default_rng(0)
    texts, sequences, masses = [], [], []
    for _ in range(300):
        letters = rng.choice(list("ACDEFGHIKLMNPQRSTVWYOU"), rng.integers(1, 30))
        deltas = (rng.integers(-50, 300, len(letters) + 2) + 0.375) * (
            rng.random(len(letters) + 2) < 0.2
        )
        first, *tags, last = (f"[{delta:+g}]" if delta else "" for delta in deltas)
        body = "".join(letter + tag for letter, tag in zip(letters, tags, strict=True))
        texts.append("-".join(filter(None, [first, body, last])))
        sequences.append("".join(letters))
        masses.append(mass.fast_mass(sequences[-1]) + deltas.sum())
    peptides = parse_peptidoforms(texts)
    assert format_peptidoforms(peptides).to_pylist() == texts
    assert format_sequences(peptides).to_pylist() == sequences
    np.testing.assert_allclose(peptide_masses(peptides), masses, atol=1e-3)


def test_names_accessions_and_masses_are_one_modification():
    texts = [
        "AM[Oxidation]K",
        "aM[U:oxidation]k",
        "AM[UNIMOD:35]K",
        "AM[+15.994915]K",
        "AM[INFO:x|Oxidation]K",
    ]
    assert set(format_peptidoforms(parse_peptidoforms(texts)).to_pylist()) == {texts[0]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("PEPXIDE", "character 4: unknown residue 'X'"),
        ("PE[Rust]P", "character 3: unknown modification 'Rust'"),
        ("PE[Oxidation", "unexpected '\\['"),
        ("[Acetyl]PEP", "not of the form"),
        ("", "not of the form"),
        ("A" * 201, "limit"),
    ],
)
def test_a_bad_peptidoform_is_pointed_at(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_peptidoforms(["PEPTIDE", text])
    assert parse_readable(["AK", text, "CK"])[1].tolist() == [True, False, True]


def test_permuted_peptides_reverse_each_half_and_carry_modifications_along():
    permutations = permuted(parse_peptidoforms(["[Acetyl]-AM[Oxidation]DEFGHIK"]))
    assert format_peptidoforms(permutations).to_pylist() == [
        "[Acetyl]-EDM[Oxidation]AFGHIK",
        "[Acetyl]-AM[Oxidation]GFEDHIK",
        "[Acetyl]-AM[Oxidation]DEIHGFK",
    ]


def test_sequence_hashes_ignore_only_modifications_and_isoleucine():
    hashes = sequence_hashes(parse_peptidoforms(["AMIK", "AM[Oxidation]LK", "MAIK", "AMIKA"]))
    assert hashes[0] == hashes[1]
    assert len(set(hashes)) == 3

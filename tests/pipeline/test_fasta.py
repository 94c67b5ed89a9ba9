import gzip
import itertools
import random
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

from peplik.conf._errors import InputError
from peplik.kernels._proteins import scan_fasta
from peplik.pipeline._io import _text
from peplik.pipeline._peptides import fasta_spans, is_decoy_accession, read_fasta

LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ*"


def entries(path, skipped=None, **options):
    return [
        (name, "".join(LETTERS[code] for code in batch.residues[start:stop]))
        for batch in read_fasta(path, Counter() if skipped is None else skipped, **options)
        for name, (start, stop) in zip(
            batch.accessions.to_pylist(), itertools.pairwise(batch.offsets), strict=True
        )
    ]


def save(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "proteins.fasta"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "latin-1"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_awkward_entries(tmp_path, encoding, end):
    text = (
        "; remark\n\n>sp|P1|A_HUMAN 5'->3' é\nmkv*\n\nBJOUXZ \n> P2\tname\n1 PEP TI-DE\n"
        ">rev_P2\nEDIT\n>empty\n>P2\nAAK"
    )
    skipped = Counter()
    assert entries(save(tmp_path, text.replace("\n", end), encoding), skipped) == [
        ("sp|P1|A_HUMAN", "MKV*BJOUXZ"),
        ("P2", "PEPTIDE"),
        ("P2", "AAK"),
    ]
    assert skipped == {"decoy protein in the FASTA": 1, "protein without a sequence": 1}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("BEGIN IONS\n", "line 1: not FASTA"),
        (">a\nPEP\nTI(ox)DE\n", r"line 3: '\(' is not a residue"),
        (">a\nPEP>b\nTIDE\n", "line 2: .*must start its own line"),
        (">DECOY_a\nPEP\n", "all 1 proteins are marked as decoys"),
        (">a\nPEP\n>sp|P0", "cut short"),
        (">a\n", "no sequences"),
        (">a\n" + "ACGT" * 60, "nucleotide"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        entries(save(tmp_path, text))


def test_decoy_marks():
    decoys = (
        "rev_sp|P1|A DECOY_P1 decoy-P1 XXX_P1 Reverse_P1 REV__P1 ##P1 P1_REVERSED REV_P02769 "
        "sp|P1|A_MAIZE_rev #DECOY#P1 sp|REV_P1|A_HUMAN random_P1 Shuffled_P1 rev_REV_HV1H2 "
        "sp|P1_REVERSED|A_HUMAN sp|P1|REV_ALBU_BOVIN sp|P1|XXX_A gi|1|ref|DECOY1| CON__REV__P1 "
        "P1_rev_HUMAN tr|P1|A_HUMAN|random P1.shuffled.2 rev_chr1_gl01_random_2 P1decoy"
    )
    targets = (
        "REV_HV1H2 sp|P04618|REV_HV1H2 REV1_YEAST REV3L_HUMAN REV1-201 RND_ECOLI RND3_HUMAN "
        "HIV-1_Rev reverse_transcriptase CON__P02769 YAL001C PREV_1 sp|P09155|RND_ECOLI "
        "chr1_gl000191_random_7 contig_5_rev_2 orf7_reverse_strand rnd-1_family-2 gi|1|ref|NP_1|"
    )
    for names, expected in ((decoys, True), (targets, False)):
        marks = is_decoy_accession(pa.array(names.split())).to_pylist()
        assert dict(zip(names.split(), marks, strict=True)) == dict.fromkeys(
            names.split(), expected
        )


def test_spans_chunks_and_batches_change_nothing(tmp_path, monkeypatch):
    rng = random.Random(2)
    monkeypatch.setattr(_text, "_HEAD_BYTES", 16)
    for _ in range(30):
        proteins = [
            (f"P{i}", "".join(rng.choices(LETTERS, k=rng.randint(1, 90)))) for i in range(20)
        ]
        text = "".join(f">{name} a>b\n{seq[:50]}\n{seq[50:]}\n" for name, seq in proteins)
        path = save(tmp_path, text.replace("\n", rng.choice(["\n", "\r\n"])), "utf-8-sig")
        monkeypatch.setattr(_text, "_CHUNK_BYTES", rng.randint(30, 300))
        assert entries(path, batch_residues=rng.randint(1, 300)) == proteins
        spans = fasta_spans(path, rng.randint(10, 400))
        assert len(spans) > 1
        assert [entry for span in spans for entry in entries(path, span=span)] == proteins
        sizes = [len(batch.residues) for batch in read_fasta(path, Counter(), 200)]
        assert all(200 <= size < 290 for size in sizes[:-1])
    path.write_bytes(gzip.compress(text.encode()))
    (span,) = fasta_spans(path, 10)
    assert entries(path, span=span) == proteins


def test_a_span_reports_the_line_in_the_whole_file(tmp_path):
    path = save(tmp_path, ">a\nPEPTIDE\n" * 10 + ">b\nPE?\n")
    with pytest.raises(InputError, match="line 22"):
        entries(path, span=(80, 200))


def test_damaged_files_are_read_or_refused(tmp_path):
    rng = random.Random(3)
    outcomes = Counter()
    for _ in range(500):
        damaged = bytearray(b">a b\nPEPTIDE\nKK\n>c\nMMM*\n")
        for _ in range(3):
            damaged[rng.randrange(len(damaged))] = rng.choice(b">\n\r ;A\xc2\xa0\xff\x0b")
        (path := tmp_path / "damaged").write_bytes(damaged)
        try:
            assert all(sequence for _, sequence in entries(path))
            outcomes["read"] += 1
        except InputError:
            outcomes["refused"] += 1
    assert min(outcomes["read"], outcomes["refused"]) > 50


class Wide(np.ndarray):
    """Bytes for a kernel run as plain Python, which checks bounds as compiled code does not."""

    def __getitem__(self, index):
        return int(super().__getitem__(index))


def test_the_scanner_stays_in_its_arrays():
    rng = random.Random(2)
    for _ in range(3000):
        text = "".join(
            [*rng.choices("1.; \t\n\n>>#Aa*\u00a0µ", k=rng.randrange(12)), "\n"]
        ).encode()
        array = np.frombuffer(text, np.uint8).copy()
        outputs = (
            *np.empty((3, len(text)), np.uint8),
            np.empty((text.count(b"\n") + 1, 3), np.int64),
        )
        assert scan_fasta(array, *outputs) == scan_fasta.py_func(array.view(Wide), *outputs)


def test_public_databases_match_pyteomics(public_data):
    fasta = pytest.importorskip("pyteomics.fasta")
    path = public_data / "fasta" / "ecoli.fasta"
    with fasta.read(str(path)) as reference:
        assert entries(path) == [(header.split()[0], sequence) for header, sequence in reference]

"""Several FASTA files, contaminants and enzymes, as a user meets them."""

import pyarrow.parquet as pq
from commands import peplik, record
from synthetic import make_run

from peplik.jobs import Settings, simulate
from peplik.pipeline._peptides import CONTAMINANTS


def best_hits(out):
    return [hit for hit in pq.read_table(out / "psms.parquet").to_pylist() if hit["rank"] == 1]


def test_a_peptide_belongs_to_the_first_file_that_holds_it(tmp_path):
    run = make_run(tmp_path, spectra=150, proteins=20, absent=0, preset="hcd", enzyme="LysC,GluC")
    entries = run.fasta.read_text().split(">")[1:]
    known, novel = tmp_path / "known.fasta", tmp_path / "novel.fasta"
    known.write_text("".join(f">{entry}" for entry in entries[:10]))
    # It repeats known proteins under other names, and one accession for another protein.
    renamed = [f"novel_{entry}" for entry in entries[5:-1]]
    renamed.append("\n".join([entries[0].split()[0], entries[-1].split()[1]]))
    novel.write_text("".join(f">{entry}" for entry in renamed))
    flags = ["--preset", "hcd", "--enzyme", "Lys-C+Glu-C", "--group-fdr", "--no-refit"]
    peplik("search", run.spectra, "--fasta", known, novel, *flags, "--out", tmp_path / "out")
    right = [hit for hit in best_hits(tmp_path / "out") if run.is_right(hit)]
    assert len(right) > 120
    for hit in right:
        is_known = hit["sequence"] in known.read_text()
        assert hit["database"] == str(known if is_known else novel)
        assert {name.startswith("novel_") or "#" in name for name in hit["proteins"]} == {
            not is_known
        }
    assert any("told apart" in note for note in record(tmp_path / "out")["notes"])
    assert record(tmp_path / "out")["settings"]["enzyme"] == "lys-c,glu-c"


def test_contaminants_are_found_and_flagged_as_are_their_decoys(tmp_path):
    run = make_run(tmp_path, spectra=60, absent=0, preset="hcd")
    dirt = simulate(
        out=tmp_path / "dirt.mgf", fasta=CONTAMINANTS, spectra=60, settings=Settings(preset="hcd")
    )
    flags = ["--fasta", run.fasta, "--preset", "hcd", "--contaminants", "--no-refit"]
    peplik("search", run.spectra, dirt, *flags, "--out", tmp_path / "out")
    hits = pq.read_table(tmp_path / "out/psms.parquet").to_pylist()
    for hit in hits:
        assert hit["is_contaminant"] == any("contam_sp|" in name for name in hit["proteins"])
        assert hit["database"] is None
    assert any(hit["is_decoy"] and hit["is_contaminant"] for hit in hits)
    found = [hit for hit in best_hits(tmp_path / "out") if hit["file"] == str(dirt)]
    assert sum(hit["is_contaminant"] and not hit["is_decoy"] for hit in found) > 50

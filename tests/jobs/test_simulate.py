import numpy as np
import pyarrow.parquet as pq
import pytest
from pyteomics import mass, mgf

from peplik.jobs import Compute, InputError, Settings, simulate, train
from peplik.jobs._cli import main
from peplik.pipeline._likelihood import load_model
from peplik.pipeline._likelihood._model import shipped_model


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def labels_of(name):
    return pq.read_table(f"{name}.labels.parquet").to_pylist()


@pytest.mark.parametrize(("preset", "reach"), [("paper", 2.0), ("trap-cid", 0.7), ("hcd", 0.02)])
def test_labels_describe_the_peaks_as_written(tmp_path, monkeypatch, preset, reach):
    monkeypatch.setattr("peplik.jobs._commands._simulate._BATCH", 16)
    words = "--spectra 40 --fixed-mod none --variable-mod none --out new/run.mgf"
    assert main(["simulate", "--preset", preset, *words.split()]) == 0
    assert {path.name for path in (tmp_path / "new").iterdir()} == {"run.mgf", "run.labels.parquet"}
    assert pq.read_schema("new/run.labels.parquet").metadata[b"peplik.format_version"] == b"1"
    with mgf.read("new/run.mgf") as reader:
        pairs = list(zip(reader, labels_of("new/run"), strict=True))
    assert [label["spectrum_index"] for _, label in pairs] == list(range(40))
    for spectrum, label in pairs:
        header, emitter = spectrum["params"], np.array(label["emitter"])
        assert (header["seq"], header["charge"]) == (label["peptidoform"], [label["charge"]])
        expected = mass.fast_mass(label["sequence"], charge=label["charge"])
        assert header["pepmass"][0] == pytest.approx(expected, rel=15e-6)
        ions = emitter[emitter >= 0]
        errors = spectrum["m/z array"][emitter >= 0] - np.take(label["theoretical_mz"], ions)
        assert len(set(ions)) == len(ions)
        assert np.all(np.abs(errors) <= reach + 1e-3)


def test_the_seed_decides_the_spectra():
    one, same, other = (simulate(out="a.mgf", spectra=5, seed=s).read_bytes() for s in (1, 1, 2))
    assert one == same != other


def test_peptides_come_from_the_digest_or_the_list(tmp_path):
    (tmp_path / "db.fasta").write_text(">one\nAAGGLLDEKSSTTVVYYR\n")
    simulate(out="a.mgf", fasta="db.fasta", spectra=50, settings=Settings(charges=(2,)))
    assert {(row["peptidoform"], row["charge"]) for row in labels_of("a")} == {
        (each, 2) for each in ("AAGGLLDEK", "SSTTVVYYR", "AAGGLLDEKSSTTVVYYR")
    }
    (tmp_path / "list.txt").write_text("PEM[Oxidation]TIDEK/3\nG/1\n")
    assert main(["simulate", "--from", "list.txt", "--spectra", "3", "--out", "a.mgf"]) == 0
    assert [(row["peptidoform"], row["charge"]) for row in labels_of("a")] == [
        ("PEM[Oxidation]TIDEK", 3),
        ("G", 1),
        ("PEM[Oxidation]TIDEK", 3),
    ]


def test_training_on_the_file_recovers_the_model():
    settings = Settings(preset="hcd", charges=(2,))
    spectra = simulate(out="a.mgf", spectra=400, settings=settings)
    model = train(spectra, out="model.npz", settings=settings, compute=Compute(workers=1))
    fitted, truth = (each.for_charge(2) for each in (load_model(model), shipped_model("hcd")))
    assert fitted.beta == pytest.approx(truth.beta, rel=0.08)
    assert fitted.mu == pytest.approx(truth.mu, abs=0.4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"out": "a.mzML"}, "End the name in .mgf"),
        ({"out": "db.fasta/a.mgf"}, "cannot be written"),
        ({"spectra": 0}, "--spectra"),
        ({"seed": -1}, "--seed"),
        ({"fasta": "db.fasta"}, "db.fasta: no peptides of 7 to 40"),
        ({"fasta": "db.fasta", "from_file": "db.fasta"}, "not both"),
        ({"fasta": "absent.fasta"}, "absent.fasta"),
        ({"from_file": "absent.txt"}, "absent.txt"),
        ({"from_file": "db.fasta"}, "db.fasta, line 1"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, arguments, message):
    (tmp_path / "db.fasta").write_text(">one\nLEKER\n")
    with pytest.raises(InputError, match=message):
        simulate(**{"out": "a.mgf", **arguments})
    assert [path.name for path in tmp_path.iterdir()] == ["db.fasta"]

"""Searching for several peptides in each spectrum."""

import itertools
from collections import Counter

import numpy as np
import pytest
from commands import peplik, tables
from synthetic import make_run

from peplik.jobs import Result
from peplik.kernels._arrays import Peaks, end_to_end
from peplik.pipeline._spectra import SpectrumBatch, read_spectra, write_mgf


@pytest.fixture(scope="module")
def chimeras(tmp_path_factory):
    """Each spectrum has its neighbour in m/z added at a third of its height, and knows it."""
    folder = tmp_path_factory.mktemp("chimeras")
    run = make_run(folder, spectra=700, proteins=40, absent=0, preset="hcd")
    table, peaks = next(read_spectra(run.spectra, Counter()))
    mz = table["precursor_mz"].to_numpy()
    order = np.argsort(mz)
    pairs = [
        (first, second)
        for first, second in itertools.pairwise(order)
        if mz[second] - mz[first] < 1 and run.sequences[first][:4] != run.sequences[second][:4]
    ][:200]
    sums = []
    for pair in pairs:
        both = peaks.take(np.array(pair))
        both.intensity[both.offsets[1] :] /= 3
        order = np.argsort(both.mz)
        sums.append(Peaks(both.offsets[::2], both.mz[order], both.intensity[order]))
    path = folder / "chimeras.mgf"
    write_mgf(path, SpectrumBatch(table.take([first for first, _ in pairs]), end_to_end(sums)))
    truth = [{run.sequences[row].replace("I", "L") for row in pair} for pair in pairs]
    return run._replace(spectra=path), truth


def search(run, out, *flags):
    source = flags if "--library" in flags else ("--fasta", run.fasta, *flags)
    peplik("search", run.spectra, *source, "--preset", "hcd", "--out", out)
    return Result(out)


def accepted(result):
    best = [hit for hit in result.psms.to_pylist() if hit["rank"] == 1]
    return [hit for hit in best if not hit["is_decoy"] and hit["q_value"] <= 0.01]


def is_right(hit, truth):
    return hit["sequence"].replace("I", "L") in truth[hit["spectrum_index"]]


def test_the_second_peptide_is_found_and_a_third_is_not_made_up(chimeras, tmp_path):
    run, truth = chimeras
    result = search(run, tmp_path / "three", "--peptides-per-spectrum", 3)
    further = [hit for hit in accepted(result) if hit["component"] > 1]
    assert sum(is_right(hit, truth) for hit in further) >= 0.85 * len(truth)
    assert sum(not is_right(hit, truth) for hit in further) <= 0.04 * len(truth)
    assert {hit["sequence"] for hit in further} <= set(result.peptides["sequence"].to_pylist())
    assert any("state no isolation window" in note for note in result.run["notes"])

    rows = result.psms.to_pylist()
    keys = [(hit["spectrum_index"], hit["component"], hit["rank"]) for hit in rows]
    assert keys == sorted(set(keys))
    best = [(hit["spectrum_index"], hit["sequence"]) for hit in rows if hit["rank"] == 1]
    assert len(best) == len(set(best))

    alone = search(run, tmp_path / "one").psms.to_pylist()
    assert {hit["component"] for hit in alone} == {1}
    assert [(hit["peptidoform"], hit["score"]) for hit in alone] == [
        (hit["peptidoform"], hit["score"]) for hit in rows if hit["component"] == 1
    ]

    search(run, tmp_path / "split", "--peptides-per-spectrum", 3, "--partition-size", 40)
    assert tables(tmp_path / "split") == tables(tmp_path / "three")


def test_a_library_gives_further_peptides_too(chimeras, tmp_path):
    run, truth = chimeras
    known = {f"{each}/{charge}" for each, charge in zip(run.peptidoforms, run.charges, strict=True)}
    library = tmp_path / "library.msp"
    peplik("predict", *sorted(known), "--preset", "hcd", "--out", library)
    result = search(run, tmp_path / "out", "--library", library, "--peptides-per-spectrum", 2)
    further = [hit for hit in accepted(result) if hit["component"] == 2]
    assert sum(is_right(hit, truth) for hit in further) >= 0.8 * len(truth)


def test_a_paralogue_of_the_first_peptide_is_no_second_one(tmp_path):
    """Swapping two residues keeps the mass, and all but two of the fragments."""
    run = make_run(tmp_path, spectra=150, proteins=20, absent=0, preset="hcd")
    paralogues = [f"{each[:3]}{each[4]}{each[3]}{each[5:]}" for each in sorted(set(run.sequences))]
    with run.fasta.open("a") as fasta:
        fasta.writelines(f">paralogue{n}\n{each}\n" for n, each in enumerate(paralogues))
    result = search(run, tmp_path / "out", "--peptides-per-spectrum", 2)
    assert len(accepted(result)) >= 140
    assert not [
        hit
        for hit in result.psms.to_pylist()
        if hit["component"] == 2
        and not hit["is_decoy"]
        and sorted(hit["sequence"]) == sorted(run.sequences[hit["spectrum_index"]])
    ]

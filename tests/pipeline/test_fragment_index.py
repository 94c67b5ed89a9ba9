"""The fragment index against the scan, and against a plain count of shared ions."""

import dataclasses

import numpy as np
import pytest
from synthetic import make_run

from peplik.conf._presets import resolve
from peplik.conf._remarks import Remarks
from peplik.jobs import Compute, Settings
from peplik.jobs._runtime import connect
from peplik.jobs._stages import _fragment_index as stage
from peplik.jobs._stages import digest_inputs, read_run_spectra
from peplik.jobs._stages._database import open_database
from peplik.kernels._arrays import PROTON, WATER
from peplik.kernels._fragment_index import IndexPart
from peplik.kernels._shortlist import Shortlists
from peplik.pipeline._candidates import IndexedDatabase, indexed_ions, part_path
from peplik.pipeline._io import load_arrays
from peplik.pipeline._peptides import format_peptidoforms, peptide_masses
from peplik.pipeline._peptides._proforma import _MASSES
from peplik.pipeline._spectra import load_block

MODS = {"variable_mod": ("Oxidation@M", "Acetyl@N-term"), "min_length": 5}


@pytest.fixture(scope="module", params=["hcd", "trap-cid"])
def run(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("index")
    return make_run(folder, spectra=80, proteins=150, absent=0, preset=request.param), request.param


def opened(run, folder, spectra=10**8, **settings):
    """The scanned database, what a run of so many spectra makes of it, a block, and the plan."""
    (run, preset), compute = run, Compute(workers=1, cache_dir=str(folder))
    plan = resolve(Settings(**{"peptides_per_spectrum": 2, **MODS, **settings}), preset)
    with connect(compute, []) as workers:
        fasta, mgf = digest_inputs({"fasta": [run.fasta], "spectra": [run.spectra]}, workers)
        (chunk,) = read_run_spectra([mgf], (2,), folder, workers, Remarks()).chunks
        scan = open_database([fasta], plan, compute, folder, workers)
        index = stage.with_fragment_index(scan, [chunk._replace(size=spectra)], workers)
    return scan.source, index.source, load_block(chunk.stem, 0, np.arange(chunk.size), plan), plan


def widened(plan, tolerance, shortlist):
    changes = {"precursor_tol": tolerance, "isotope_errors": (0,), "shortlist": shortlist}
    return resolve(dataclasses.replace(plan.settings, **changes), plan.preset)


def listed(candidates):
    texts = format_peptidoforms(candidates.peptides).take(candidates.peptide).to_pylist()
    return list(zip(candidates.spectrum, candidates.place, candidates.is_decoy, texts, strict=True))


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(stage, "_FORMS_PER_PART", 30_000)
    monkeypatch.setattr(stage, "_SECONDS_PER_QUERY", 0.0)
    monkeypatch.setattr(stage, "_SECONDS_PER_SLICE", 1e-5)


def test_the_postings_are_the_ions_of_every_target_and_decoy(run, tmp_path):
    scan, index, _, plan = opened(run, tmp_path)
    ions, part = (
        indexed_ions(plan),
        load_arrays(part_path(index.fragments, *index.bounds[0]), IndexPart),
    )
    count = 2 * len(part.rows)
    assert len(part.slices) == 2 and (np.diff(part.masses) >= 0).all()
    forms, zeros = np.repeat(part.forms, 2) + np.arange(count) % 2, np.zeros(count, np.int64)
    lists = Shortlists(zeros[:, None], np.repeat(part.rows, 2)[:, None], forms[:, None])
    found = scan.candidates_of(zeros, zeros, lists, plan)
    cells = np.repeat(np.arange(ions.bins), np.diff(part.offsets[0]))
    for form in np.random.default_rng(0).choice(count, 200):
        peptide = found.peptides.take(found.peptide[[form]])
        residues = _MASSES[peptide.residues] + peptide.deltas
        b = peptide.n_term + np.cumsum(residues[:-1]) + PROTON
        y = np.cumsum(residues[:0:-1]) + WATER + PROTON
        series = zip((b, y), ions.firsts, ions.counts, strict=True)
        mz = np.sort(np.concatenate([each[first - 1 :][:n] for each, first, n in series]))
        centres = (cells[part.postings == form] + 0.5) * ions.bin_width
        assert centres == pytest.approx(mz, abs=0.501 * ions.bin_width)
        assert peptide_masses(peptide)[0] == pytest.approx(part.masses[form // 2] / 1e6, abs=1e-4)


def test_a_window_with_few_forms_gives_the_scans_shortlist(run, tmp_path):
    scan, index, block, plan = opened(run, tmp_path)
    wide = widened(plan, "4Da", 300)
    assert listed(index.candidates(block, wide)) == listed(scan.candidates(block, wide))


def test_a_wide_window_keeps_the_right_peptide_and_favours_no_target(run, tmp_path):
    _, index, block, plan = opened(run, tmp_path)
    found = index.candidates(block, widened(plan, "200Da", 20))
    truth = [run[0].peptidoforms[each] for each in block.table["spectrum_index"].to_pylist()]
    right = {
        row
        for row, _, _, text in listed(found)
        if text.replace("I", "L") == truth[row].replace("I", "L")
    }
    assert len(right) >= 0.9 * len(truth)
    assert 0.43 < found.is_decoy[found.place >= 8].mean() < 0.57


def test_neither_slicing_nor_other_spectra_change_a_shortlist(run, tmp_path, monkeypatch):
    _, index, block, plan = opened(run, tmp_path)
    monkeypatch.setattr(stage, "_FORMS_PER_PART", 200_000)
    (tmp_path / "other").mkdir()
    other, wide = opened(run, tmp_path / "other")[1], widened(plan, "300Da", 10)
    assert len(other.bounds) < len(index.bounds)
    whole = listed(index.candidates(block, wide))
    assert listed(other.candidates(block, wide)) == whole
    first = load_block(block.stem, 0, np.arange(7), plan)
    assert listed(index.candidates(first, wide)) == [each for each in whole if each[0] < 7]


def test_it_is_built_only_where_it_pays_and_again_if_damaged(run, tmp_path):
    assert not isinstance(opened(run, tmp_path, spectra=5)[1], IndexedDatabase)
    assert not isinstance(opened(run, tmp_path, peptides_per_spectrum=1)[1], IndexedDatabase)
    index = opened(run, tmp_path)[1]
    path = part_path(index.fragments, *index.bounds[1])
    whole = path.read_bytes()
    path.write_bytes(whole[:-4000] + bytes(4000))
    assert not isinstance(opened(run, tmp_path, spectra=5)[1], IndexedDatabase)
    opened(run, tmp_path)
    assert path.read_bytes() == whole

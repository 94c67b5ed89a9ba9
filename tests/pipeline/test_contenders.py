"""Which candidates reach the likelihood, and the prior that helps to choose them."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from peplik.conf._presets import resolve
from peplik.jobs import Settings
from peplik.kernels._arrays import ISOTOPE_STEP, PROTON, Peaks
from peplik.pipeline._candidates import Candidates, PredictingSource
from peplik.pipeline._likelihood._model import shipped_model
from peplik.pipeline._peptides import parse_peptidoforms, peptide_masses
from peplik.pipeline._scoring import score_contenders, starting_model
from peplik.pipeline._spectra import Block, clean_observed

DEAMIDATION = 0.984016


def scored(sequences, preliminary, *, missed=0, gap=0.0, width=np.inf, preset="hcd", **settings):
    """One spectrum, whose precursor is `gap` heavier than the first of `sequences`."""
    plan, peptides = resolve(Settings(**settings), preset), parse_peptidoforms(sequences)
    rows, mz = np.arange(len(sequences)), np.linspace(200, 900, 30)
    zeros = np.zeros_like(rows)
    candidates = Candidates(**dict.fromkeys(Candidates._fields[:-2], zeros))._replace(
        charge=zeros + 1,
        peptide=rows,
        entry=rows,
        preliminary=zeros + np.array(preliminary, float),
        missed=zeros + missed,
        peptides=peptides,
    )
    precursor = peptide_masses(peptides)[0] + gap + PROTON
    table = pa.table({"precursor_mz": [precursor], "retention_time": [1.0], "spectrum_index": [0]})
    spectra = clean_observed(Peaks(np.array([0, 30]), mz, mz.astype(np.float32)), plan)
    fit = starting_model(shipped_model(preset), 1, plan)
    fit = fit._replace(prior=fit.prior._replace(width=width))
    block = Block(table, spectra, Path("nowhere-0-0"), 0)
    return score_contenders(block, candidates, PredictingSource(), [fit], plan)


def kept(preliminary, **options):
    return scored(["LVNELTEFAK"] * 30, preliminary, **options)[0].entry.tolist()


def test_those_far_behind_are_spared_but_for_a_background():
    assert kept(-0.5 * np.arange(30)) == list(range(15))
    assert kept(-5.0 * np.arange(30)) == list(range(8))


def test_the_prior_counts_as_much_as_the_preliminary_score():
    missed = np.where(np.arange(30) == 12, 2, 0)
    assert kept(-0.5 * np.arange(30), missed=missed) == [*range(12), 13, 14]


@pytest.mark.parametrize("options", [{"report_ranks": 30}, {"shortlist": 120}, {"preset": "paper"}])
def test_all_are_scored_when_asked(options):
    assert len(kept(-5.0 * np.arange(30), **options)) == 30


def test_all_are_scored_without_a_preliminary_score():
    assert len(kept(np.nan, missed=np.arange(30) % 3)) == 30


def test_an_isotope_error_that_falls_short_counts_as_a_deamidation_where_there_is_an_amide():
    isomers = ["LVNGLTEFAK", "LVNLGTEFAK", "LVGGGLTEFAK"]

    def priors(gap):
        _, scores = scored(isomers, 0.0, gap=gap, width=0.05, precursor_tol="30ppm")
        assert scores.traits.isotope.tolist() == [1, 1, 1]
        assert scores.traits.error == pytest.approx([gap - ISOTOPE_STEP] * 3, abs=1e-4)
        return scores.log_prior

    at_ng, at_n, without = priors(DEAMIDATION)
    assert at_ng > at_n > without + 2
    assert np.ptp(priors(ISOTOPE_STEP)) < 0.01

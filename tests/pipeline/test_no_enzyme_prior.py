"""Without an enzyme, the prior learns a run's lengths and the residues at its peptides' ends."""

import numpy as np
import pytest

from peplik.conf._presets import resolve
from peplik.jobs import Settings
from peplik.pipeline._candidates import Candidates
from peplik.pipeline._peptides import parse_peptidoforms, peptide_masses
from peplik.pipeline._scoring import PrecursorEvidence, fit_prior, traits_of

PLAN = resolve(Settings(specificity="none"), "hcd")


def traits(sequences):
    peptides, zeros = parse_peptidoforms(sequences), np.zeros(len(sequences), np.int64)
    candidates = Candidates(**dict.fromkeys(Candidates._fields, zeros))._replace(
        charge=zeros + 1, peptide=np.arange(len(zeros)), peptides=peptides
    )
    unknown = PrecursorEvidence._make(zeros + np.nan for _ in PrecursorEvidence._fields)
    precursors = unknown._replace(mz=peptide_masses(peptides) + 1.00728, drift=zeros + 1.0)
    return traits_of(candidates, precursors, PLAN)


def test_a_motif_is_learned_and_the_middle_does_not_matter():
    rng = np.random.default_rng(0)

    def letters(count):
        return "".join(rng.choice(list("ADEFGHLMNPQSTVY"), count))

    right = traits([f"{letters(1)}L{letters(6)}V" for _ in range(300)])
    wrong = traits([letters(rng.integers(8, 15)) for _ in range(1000)])
    prior = fit_prior(right, np.zeros(300, np.int64), wrong, 1, PLAN)._replace(width=np.inf)
    probes = traits(["ALAAAAAAV", "ALDEFGHMV", "AAAAAAAAV", "ALAAAAAAD", "ALAAAAAV"])
    motif, other_middle, *misfits = prior.log_odds(probes, 0, PLAN)
    assert other_middle == pytest.approx(motif)
    assert max(misfits) < motif - 3

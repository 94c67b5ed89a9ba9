"""Fit the temperature of site localisation on the annotated spectra.

    python -m benchmarks site_temperature DATA

Each case is a whole spectrum whose label has a modified C or M. So that there are enough, a residue
that weighs as much as a lighter one with a modification (S as oxidised A, N as alkylated G) counts
too. The modification is tried on every residue, with the shipped model. The temperature maximises
the mean log posterior of the labelled site, allowing for 1% of wrong labels. Spectra that score
under 30 nats at every site are left out, as a search would not accept them.
"""

from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.common import measure
from benchmarks.common.arguments import absolute, parser_for
from benchmarks.models import annotated
from peplik.conf._chemistry import ALPHABET, RESIDUE_MASSES
from peplik.jobs import Settings
from peplik.kernels._arrays import offsets_of, owners
from peplik.pipeline._candidates import Candidates, PredictingSource
from peplik.pipeline._likelihood import plan_and_model
from peplik.pipeline._scoring import starting_model
from peplik.pipeline._scoring._localisation import TEMPERATURE, posteriors
from peplik.pipeline._scoring._scores import likelihoods
from peplik.pipeline._spectra import Block, clean_observed

_LIGHTER = dict(zip("CMSYAENQ", "CMAFGDGA", strict=True))
_MAX_SPECTRA, _MIN_LLR, _WRONG_LABELS = 1500, 30.0, 0.01


def cases(peptides):
    """The flat position of each residue that stands for a modified one, and the lighter letter."""
    lighter = np.array([ALPHABET.find(_LIGHTER.get(letter, "?")) for letter in ALPHABET])
    letter = lighter[peptides.residues]
    is_real = letter == peptides.residues
    position = np.flatnonzero((letter >= 0) & (is_real == (peptides.deltas != 0)))
    return position, letter[position], is_real[position]


def site_scores(spectra, preset):
    """The llr of each case at each site, their counts, the true ones, and which cases are real."""
    plan, model = plan_and_model(Settings(preset=preset), preset)
    position, letter, is_real = cases(spectra.peptides)
    spectrum, masses = owners(spectra.peptides.offsets)[position], np.array(RESIDUE_MASSES)
    shift = masses[spectra.peptides.residues[position]] - masses[letter]
    shift += spectra.peptides.deltas[position]
    bare = spectra.peptides.take(spectrum)
    true = bare.offsets[:-1] + position - spectra.peptides.offsets[spectrum]
    bare.residues[true], bare.deltas[true] = letter, 0.0
    case = owners(bare.offsets)
    placed = bare.take(case)
    placed.deltas[placed.offsets[:-1] + np.arange(len(case)) - bare.offsets[case]] += shift[case]
    unused = dict.fromkeys(Candidates._fields, np.zeros(len(case), np.int64))
    candidates = Candidates(**unused)._replace(
        spectrum=spectrum[case],
        charge=spectra.charges[spectrum[case]],
        peptide=np.arange(len(case)),
        peptides=placed,
    )
    table = pa.table({"precursor_mz": spectra.precursor_mz})
    block = Block(table, clean_observed(spectra.peaks, plan), Path(), 0)
    folds = [starting_model(model, 1, plan)]
    llr = likelihoods(block, candidates, PredictingSource(), folds, plan).llr
    return llr, np.diff(bare.offsets), true, is_real


def main():
    parser = parser_for(__doc__)
    parser.add_argument("data", type=absolute, help="the public data folder")
    data, rows = parser.parse_args().data, []
    for preset, name in (("hcd", "hcd"), ("trap-cid", "trap_cid")):
        spectra = annotated.load(data, name)
        count = len(spectra.charges)
        spectra = spectra.take(np.arange(0, count, count // _MAX_SPECTRA + 1))
        llr, counts, true, is_real = site_scores(spectra, preset)
        starts, shipped = offsets_of(counts)[:-1], TEMPERATURE
        is_sound = np.maximum.reduceat(llr, starts) >= _MIN_LLR
        grid = np.geomspace(0.5, 20, 75)
        of_truth = np.array([posteriors(llr, counts, each)[true] for each in grid])
        fit = np.log((1 - _WRONG_LABELS) * of_truth + _WRONG_LABELS / counts)
        shares = posteriors(llr, counts, shipped)
        top = np.maximum.reduceat(shares, starts)
        for kind, used in (("All", is_sound), ("Modified C and M", is_sound & is_real)):
            sure = used & (top >= 0.95)
            best = grid[fit[:, used].mean(axis=1).argmax()]
            wrong = f"{np.mean(shares[true][sure] < 0.5):.1%}"
            rows.append([preset, kind, used.sum(), f"{best:.1f}", shipped, sure.sum(), wrong])
    header = ["Preset", "Cases", "Count", "Fitted", "Shipped", "At 0.95 or more", "Of those, wrong"]
    measure.print_table("The temperature of site localisation", header, rows)

"""Labelled spectra, as read for training."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from peplik.conf._presets import Plan
from peplik.kernels._arrays import ISOTOPE_STEP, PROTON, Bools, Ints, Peaks, Peptides, owners
from peplik.pipeline._peptides import parse_readable, peptide_masses
from peplik.pipeline._prediction._predictor import Predictor
from peplik.pipeline._spectra import SpectrumBatch, without_precursors

NO_LABEL = "spectra with no label"
UNREADABLE = "spectra whose label is not readable ProForma"
MISFIT = "spectra whose label does not fit the precursor mass"
IONS_ONLY = "spectra that list matched ions only, and so say nothing of noise"
_MAX_CHARGE = 8
_EXACT_DA = 0.0011
_EXACT_SHARE = 0.8


class Annotated(NamedTuple):
    """Spectra whose peptides are known: a peptide, a charge and a list of raw peaks for each."""

    peptides: Peptides
    charges: Ints
    peaks: Peaks

    def take(self, rows: Ints) -> "Annotated":
        return Annotated(self.peptides.take(rows), self.charges[rows], self.peaks.take(rows))


def usable_labels(batch: SpectrumBatch, plan: Plan, skipped: Counter[str]) -> Annotated:
    """The spectra whose label parses and fits the precursor, at the charge that it implies."""
    labels = pc.replace_substring_regex(batch.table["label"].combine_chunks(), r"/\+?\d+$", "")
    peptides, readable = parse_readable(labels)
    skipped[NO_LABEL] += labels.null_count
    skipped[UNREADABLE] += len(labels) - labels.null_count - len(peptides.n_term)
    table = batch.table.filter(readable)
    mass, mz = peptide_masses(peptides), table["precursor_mz"].to_numpy() - PROTON
    charges = np.clip(np.rint(mass / mz), 1, _MAX_CHARGE).astype(np.int64)
    stated = table["charges"].combine_chunks()
    owner = pc.list_parent_indices(stated).to_numpy()
    agrees = np.bincount(owner, stated.flatten().to_numpy() == charges[owner], len(mass)) > 0
    gaps = (mz * charges - mass)[:, None] - np.array(plan.isotope_errors) * ISOTOPE_STEP
    fits = np.abs(gaps).min(axis=1) <= plan.precursor_tol.at(mass)
    fits &= agrees | (pc.list_value_length(stated).to_numpy() == 0)
    skipped[MISFIT] += int(np.count_nonzero(~fits))
    peaks = without_precursors(batch.peaks.take(np.flatnonzero(readable)), table, plan)
    whole = Annotated(peptides, charges, peaks)
    return whole.take(np.flatnonzero(fits))


def lists_ions_only(annotated: Annotated, predictor: Predictor) -> Bools:
    """Spectra whose peaks sit at computed m/z values, as no instrument's do."""
    ions = predictor.predict(annotated.peptides, annotated.charges, max_peaks=600)
    spectrum = owners(annotated.peaks.offsets)
    known = np.append(owners(ions.offsets) * 1e5 + ions.mz, np.inf)
    seen = spectrum * 1e5 + annotated.peaks.mz
    exact = known[np.searchsorted(known, seen - _EXACT_DA)] <= seen + _EXACT_DA
    count = np.diff(annotated.peaks.offsets)
    return np.asarray(np.bincount(spectrum, exact, len(count)) > _EXACT_SHARE * count)

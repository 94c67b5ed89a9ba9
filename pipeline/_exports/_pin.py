"""Percolator's tab-delimited input, which mokapot also reads."""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

import pyarrow.compute as pc

from peplik.conf._chemistry import C_TERM, N_TERM
from peplik.kernels._arrays import PROTON
from peplik.pipeline._exports._escape import inert
from peplik.pipeline._exports._hits import (
    Hit,
    by_component,
    by_site,
    evidence_of,
    flanked,
    observed_mass,
    spectra,
)
from peplik.pipeline._exports._runs import Run, runs_of
from peplik.pipeline._tables import PSM_SCHEMA, read_rows

# q_value and pep were computed from the labels, so they must never be features.
_STORED = (
    "score",
    "llr",
    "log_prior",
    "background",
    "posterior",
    "matched_peaks",
    "precursor_error_ppm",
    "isotope_error",
    "missed_cleavages",
)
_DERIVED = ("score_gap", "abs_precursor_error_ppm", "abs_fragment_error_ppm", "length")
# Features only where some hit has another value than this, which also stands for null.
_USUAL = {"component": 1, "mass_shift": 0.0, "localisation_probability": 1.0}
_CHARGES = range(1, 6)


def pin(folder: Path, fdr: float | None) -> Iterator[str]:
    runs, unusual = runs_of(folder), _unusual_columns(folder)
    by_scan = _scans_tell_spectra_apart(runs.values())
    features = [*_STORED, *_DERIVED, *(f"Charge{charge}" for charge in _CHARGES), *unusual]
    header = ["SpecId", "Label", "ScanNr", "ExpMass", "CalcMass", *features, "Peptide", "Proteins"]
    yield "\t".join(header) + "\n"
    for count, hits in enumerate(spectra(folder, fdr), 1):
        run, places = runs[hits[0]["file"]], itertools.count(1)
        number = run.number_of(hits[0])
        for ranked in by_component(hits):
            for hit in ranked:
                # Rows with one ScanNr and ExpMass compete, which a spectrum's peptides must not.
                is_first = hit["component"] == 1
                mass = observed_mass(hit) if is_first else ranked[0]["peptide_mass"]
                values = (_USUAL[name] if hit[name] is None else hit[name] for name in unusual)
                evidence = evidence_of(hit)
                cells = [
                    f"{run.name}_{number}_{hit['charge']}_{next(places)}",
                    "-1" if hit["is_decoy"] else "1",
                    str(number if by_scan else count),
                    *(f"{each + PROTON:.6f}" for each in (mass, hit["peptide_mass"])),
                    *(f"{feature:.7g}" for feature in (*_features(hit, ranked), *values)),
                    flanked(_peptide(hit), evidence[0]),
                    *(inert(each.protein) for each in evidence),
                ]
                yield "\t".join(cells) + "\n"


def _scans_tell_spectra_apart(runs: Iterable[Run]) -> bool:
    """Hits with one ScanNr compete, so scans will do only if no two files' scans overlap."""
    spans = sorted(run.scans or (0, 0) for run in runs)
    return all(last < first for (_, last), (first, _) in itertools.pairwise([(0, 0), *spans]))


def _unusual_columns(folder: Path) -> list[str]:
    found = set()
    for rows in read_rows(folder, PSM_SCHEMA, list(_USUAL)):
        found |= {n for n, usual in _USUAL.items() if pc.any(pc.not_equal(rows[n], usual)).as_py()}
    return [name for name in _USUAL if name in found]


def _features(hit: Hit, hits: list[Hit]) -> list[float]:
    competitors = [other["score"] or 0 for other in hits[:2] if other is not hit]
    return [
        *(hit[name] or 0 for name in _STORED),
        (hit["score"] or 0) - competitors[0] if competitors else 0,
        abs(hit["precursor_error_ppm"] or 0),
        abs(hit["fragment_error_ppm"] or 0),
        len(hit["sequence"]),
        *(int(min(hit["charge"], _CHARGES[-1]) == charge) for charge in _CHARGES),
    ]


def _peptide(hit: Hit) -> str:
    """As Comet writes it: `n[42.0106]PEM[15.9949]K`."""
    tokens = ["", *hit["sequence"], ""]
    for position, site, mass, _ in by_site(hit["modifications"]):
        tokens[position] = {N_TERM: "n", C_TERM: "c"}.get(site, site) + f"[{mass:.4f}]"
    return "".join(tokens)

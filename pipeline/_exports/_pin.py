"""Percolator's tab-delimited input, which mokapot also reads."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from peplik.conf._chemistry import C_TERM, N_TERM
from peplik.kernels._arrays import PROTON
from peplik.pipeline._exports._escape import inert
from peplik.pipeline._exports._hits import Hit, observed_mass, proteins_of, short_name, spectra
from peplik.pipeline._tables import read_batches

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
_CHARGES = range(1, 6)


def pin(folder: Path) -> Iterator[str]:
    by_scan = _scans_tell_spectra_apart(folder)
    charges = [f"Charge{charge}" for charge in _CHARGES]
    header = ["SpecId", "Label", "ScanNr", "ExpMass", "CalcMass", *_STORED, *_DERIVED, *charges]
    yield "\t".join([*header, "Peptide", "Proteins"]) + "\n"
    for count, hits in enumerate(spectra(folder), 1):
        number = hits[0]["scan"] if by_scan else count
        prefix = f"{short_name(hits[0]['file'])}_{number}"
        for hit in hits:
            numbers = [observed_mass(hit) + PROTON, hit["peptide_mass"] + PROTON]
            cells = [
                f"{prefix}_{hit['charge']}_{hit['rank']}",
                "-1" if hit["is_decoy"] else "1",
                str(number),
                *(f"{mass:.6f}" for mass in numbers),
                *(f"{feature:.7g}" for feature in _features(hit, hits)),
                _peptide(hit),
                *map(inert, proteins_of(hit)),
            ]
            yield "\t".join(cells) + "\n"


def _scans_tell_spectra_apart(folder: Path) -> bool:
    """Hits with one ScanNr compete, so scans will do only if they rise through the whole table."""
    last = -1
    for batch in read_batches(folder, "psms", ["scan", "rank"]):
        scans = batch["scan"].fill_null(-1).to_numpy()[batch["rank"].to_numpy() == 1]
        if (np.diff(scans, prepend=last) <= 0).any():
            return False
        last = scans.max(initial=last)
    return True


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
    """As Comet writes it, `-.n[42.0106]PEM[15.9949]K.-`, but the flanks are not stored."""
    tokens = ["", *hit["sequence"], ""]
    for position, site, mass in hit["modifications"]:
        tokens[position] = {N_TERM: "n", C_TERM: "c"}.get(site, site) + f"[{mass:.4f}]"
    return f"-.{''.join(tokens)}.-"

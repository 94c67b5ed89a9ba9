"""`mass_shifts.parquet`: the peaks of the accepted hits' mass shifts, and what each may be."""

import itertools
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peplik.conf._chemistry import ALPHABET, C_TERM, N_TERM, RESIDUE_MASSES, explain_shift
from peplik.kernels._arrays import ISOTOPE_STEP, Floats, Ints
from peplik.pipeline._scoring import shift_peaks, shift_site

SHIFT_SCHEMA = pa.schema(
    [
        ("mass_shift", pa.float64()),
        ("psms", pa.int64()),
        ("residues", pa.list_(pa.string())),
        ("explanation", pa.string()),
    ],
    metadata={"peplik.format": "mass_shifts", "peplik.format_version": "1"},
)
SHIFT_COLUMNS = [
    *("is_decoy", "q_value", "mass_shift", "precursor_error_ppm"),
    *("peptidoform", "sequence", "residues_before", "residues_after"),
]
_TERMINI = {N_TERM: "N-term", C_TERM: "C-term"}
_LOST = ""
_OTHER_PRECURSOR = "another precursor"
_STEP_DA, _STEP_PPM = 0.0005, 0.1
_END_TOLERANCE = 0.02
_TYPICAL_MASS = 1600.0
_MIN_REACH, _USUAL_REACH = 0.003, 0.01
_MIN_SITE_SHARE, _MAX_SITES = 0.1, 5
_MAX_PARENTS, _MAX_ISOTOPE, _ISOLATED = 10, 4, 6.0


class ShiftTally(NamedTuple):
    """Accepted PSMs, counted in bins so that their number does not matter."""

    shifted: Counter[tuple[int, str, str]]  # by shift, site, and the end residues of that mass
    errors: Counter[int]  # of the unshifted ones' precursors


class _Peak(NamedTuple):
    mass: float
    psms: int
    residues: str  # letters, N_TERM and C_TERM; none if the shift is mostly lost
    tolerance: float


def tally_shifts(hits: pa.Table, fixed: Floats) -> ShiftTally:
    """`fixed` is the fixed modification of each residue."""
    weights = dict(zip(ALPHABET, (RESIDUE_MASSES + fixed[: len(ALPHABET)]).tolist(), strict=True))
    is_shifted = pc.field("mass_shift") != 0
    errors = hits.filter(~is_shifted)["precursor_error_ppm"].drop_null().to_numpy()
    tally = ShiftTally(Counter(), Counter(np.rint(errors / _STEP_PPM).astype(int).tolist()))
    for hit in hits.filter(is_shifted).to_pylist():
        site = shift_site(hit["peptidoform"], hit["mass_shift"])
        place = [N_TERM, *hit["sequence"], C_TERM, _LOST][site]
        tally.shifted[round(hit["mass_shift"] / _STEP_DA), place, _ends(hit, site, weights)] += 1
    return tally


def _ends(hit: dict[str, Any], site: int, weights: dict[str, float]) -> str:
    """The residues that the peptide would lack or have in addition, at the end near its shift."""
    shift, sequence = hit["mass_shift"], hit["sequence"]
    for inward, distance, flanks in (
        (sequence, site, hit["residues_before"]),
        (sequence[::-1], len(sequence) + 1 - site, hit["residues_after"]),
    ):
        for flank in flanks or ():
            if abs(weights.get(flank, np.inf) - shift) <= _END_TOLERANCE and 0 <= distance <= 3:
                return f"extra {flank}"
        for count, mass in enumerate(itertools.accumulate(map(weights.__getitem__, inward)), 1):
            if abs(mass + shift) <= _END_TOLERANCE and 0 <= distance <= count + 2:
                return f"missing {inward[:count] if inward is sequence else sequence[-count:]}"
            if mass > -shift:
                break
    return ""


def shift_table(tally: ShiftTally) -> pa.Table:
    """Most PSMs first."""
    entries, reach = sorted(tally.shifted.items()), _reach(tally.errors)
    shifts = np.array([key[0] for key, _ in entries]) * _STEP_DA
    centres, peak = shift_peaks(shifts, np.array([count for _, count in entries], float), reach)
    sites, ends = ([Counter[str]() for _ in centres] for _ in range(2))
    for own, ((_, site, end), count) in zip(peak.tolist(), entries, strict=True):
        sites[own][site] += count
        ends[own][end] += count
    rows, parents = [], list[tuple[_Peak, str]]()
    for own in sorted(range(len(centres)), key=lambda each: -sites[each].total()):
        psms, ranked = sites[own].total(), sites[own].most_common(_MAX_SITES)
        common = [site for site, n in ranked if n >= min(_MIN_SITE_SHARE * psms, ranked[0][1])]
        residues = "" if 2 * sites[own][_LOST] > psms else "".join(common)
        found = _Peak(float(centres[own]), psms, residues, reach * (0.7 + psms**-0.5))
        end, votes = ends[own].most_common(1)[0]
        explanation = end if end and 2 * votes > psms else _explanation(found, parents)
        is_simple = explanation and " + " not in explanation and explanation != _OTHER_PRECURSOR
        if explanation and is_simple and psms > 2 and len(parents) < _MAX_PARENTS:
            parents.append((found, explanation))
        named = [_TERMINI.get(site, site) for site in residues]
        rows.append((round(found.mass, 4), psms, named, explanation))
    listed = [dict(zip(SHIFT_SCHEMA.names, row, strict=True)) for row in rows]
    return pa.Table.from_pylist(listed, SHIFT_SCHEMA)


def _reach(errors: Counter[int]) -> float:
    """Three median precursor errors, in Da."""
    if not errors:
        return _USUAL_REACH
    steps, counts = np.array(sorted(errors.items())).T
    spread = _median(np.abs(steps - _median(steps, counts)), counts)
    return max(_MIN_REACH, 3e-6 * spread * _STEP_PPM * _TYPICAL_MASS)


def _median(values: Ints, counts: Ints) -> int:
    order = np.argsort(values, kind="stable")
    return int(values[order[np.searchsorted(np.cumsum(counts[order]), counts.sum() / 2)]])


def _explanation(peak: _Peak, parents: list[tuple[_Peak, str]]) -> str | None:
    """The simplest that fits. `parents` are the largest peaks, of which it may be a sum."""

    def fits(mass: float) -> bool:
        return abs(peak.mass - mass) <= peak.tolerance

    names = explain_shift(peak.mass, peak.residues, peak.tolerance)
    places = {*peak.residues} or {*ALPHABET, *_TERMINI}
    if len(peak.residues) != 1:  # A ring that one terminal residue closes fits no spread of sites.
        names.sort(key=lambda known: all(len(site) > 1 for site in known.sites))
    steps = [step for step in range(-_MAX_ISOTOPE, _MAX_ISOTOPE + 1) if step]
    isotopes = [(step * ISOTOPE_STEP, f"isotope error {step:+}") for step in steps]
    larger = [(each.mass, name) for each, name in parents]
    pairs = [
        *itertools.product(larger, isotopes[_MAX_ISOTOPE - 1 : _MAX_ISOTOPE + 2]),  # -1 to +2
        *itertools.combinations_with_replacement(larger, 2),
    ]
    options = itertools.chain(
        (name for mass, name in isotopes if fits(mass)),
        (known.name for known in names if places & {*known.common_sites}),
        [_OTHER_PRECURSOR] * (not peak.residues and abs(peak.mass) < _ISOLATED),
        (f"{first} + {second}" for (a, first), (b, second) in pairs if fits(a + b)),
        (known.name for known in names),
    )
    return next(options, None)

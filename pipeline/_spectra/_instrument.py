"""What kind of instrument made some spectra, judged from what they state and from their peaks."""

import itertools
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from peplik.conf._chemistry import ALPHABET, RESIDUE_MASSES
from peplik.kernels._arrays import PROTON, Floats, Floats32
from peplik.pipeline._spectra._batches import SpectrumBatch

_STEPS = np.sort([RESIDUE_MASSES[ALPHABET.index(letter)] for letter in "GASPVTLNDEFY"])
_TOP_PEAKS = 30
_MIN_STEPS = 10
_MIN_PRECURSORS = 30
_FOURIER_SCATTER_PPM = 4.0  # a 20 ppm window then holds more than three standard deviations
_ACCURATE_SPREAD = 0.08  # exact masses give about 0.05, and masses spread evenly 0.25
_MASS_SPACING = 1.000495  # peptide masses cluster around whole multiples of this


class Instrument(NamedTuple):
    """A verdict on spectra that were all acquired in one way."""

    preset: str
    resolves_fragments: bool
    accurate_precursors: bool  # False where that is in doubt
    reason: str  # for the preset, in a few words


class _Scan(NamedTuple):
    precursor_mz: float
    mz: Floats
    intensity: Floats32


def infer_instrument(sample: SpectrumBatch) -> Instrument:
    """The first spectrum's metadata stands for all of `sample`."""
    table, (offsets, mz, intensity) = sample
    spans = zip(table["precursor_mz"].to_pylist(), itertools.pairwise(offsets), strict=True)
    scans = [_Scan(precursor, mz[a:b], intensity[a:b]) for precursor, (a, b) in spans]
    activation, analyser, best = (
        table[name][0].as_py() for name in ("activation", "analyser", "precursor_analyser")
    )
    resolved = analyser != "trap" if analyser else _fragments_are_resolved(scans)
    if resolved is None and best == "fourier":
        resolved = True
    if activation in ("etd", "ethcd"):
        preset, reason = activation, f"its scans name {activation.upper()}"
    elif activation and analyser != "tof":
        preset = "hcd" if activation == "hcd" else "trap-cid"
        reason = f"its scans name {activation.upper()}"
    else:
        preset, reason = _collision_preset(scans, analyser, best, resolved)
    accurate = _precursors_are_accurate(sample, best or analyser.replace("trap", ""), resolved)
    return Instrument(preset, bool(resolved), accurate, reason)


def _collision_preset(
    scans: list[_Scan], analyser: str, best: str, resolved: bool | None
) -> tuple[str, str]:
    if analyser == "trap":
        return "trap-cid", "its analyser is an ion trap"
    if analyser == "tof":
        return "qtof", "its analyser is a time-of-flight"
    if resolved is None:
        return "trap-cid", "it has too few peaks to judge, and this preset is the most tolerant"
    if not resolved:
        return "trap-cid", "its fragment masses are of low resolution"
    if "fourier" in (analyser, best):
        return "hcd", "the instrument has a Fourier-transform analyser"
    if _has_low_mass_cut_off(scans):
        return "trap-cid", "its spectra have an ion trap's low-mass cut-off"
    scatter = _small_ion_scatter(scans)
    if scatter is None:
        return "qtof", "its fragment masses are of high resolution, but of unknown accuracy"
    preset = "hcd" if scatter < _FOURIER_SCATTER_PPM else "qtof"
    return preset, f"its small fragments recur within {scatter:.1f} ppm"


def _precursors_are_accurate(sample: SpectrumBatch, analyser: str, resolved: bool | None) -> bool:
    charged = sample.table.filter(pc.equal(pc.list_value_length(sample.table["charges"]), 1))
    mz = charged["precursor_mz"].to_numpy()
    # Even an Orbitrap run may carry only isolation targets: no charge, or two decimals.
    if 2 * len(mz) < len(sample.table) or np.mean(np.abs(mz - mz.round(2)) < 1e-4) > 0.5:
        return False
    if analyser in ("fourier", "tof"):
        return True
    if analyser == "trap" or len(mz) < _MIN_PRECURSORS:
        return False
    masses = (mz - PROTON) * pc.list_flatten(charged["charges"]).to_numpy()
    return bool(resolved) or _mass_defect_spread(masses) < _ACCURATE_SPREAD


def _fragments_are_resolved(scans: list[_Scan]) -> bool | None:
    """Whether gaps between peaks fall sharply on residue masses. None if there are too few."""
    errors = np.concatenate([_step_errors(scan) for scan in scans])
    coarse, fine = np.count_nonzero(errors < 0.2), np.count_nonzero(errors < 0.02)
    # An ion trap's errors put little more than a tenth of the wide window in the narrow one.
    return bool(fine > 0.3 * coarse) if coarse >= _MIN_STEPS else None


def _small_ion_scatter(scans: list[_Scan]) -> float | None:
    """The median deviation, in ppm, of the commonest small ions: immonium, y1 and reporters."""
    small = []
    for scan in scans:
        below = np.searchsorted(scan.mz, 300)
        small.append(scan.mz[np.argsort(scan.intensity[:below], kind="stable")[-10:]])
    mz = np.concatenate(small)
    nominal = np.round(mz).astype(np.int64)
    counts = np.bincount(nominal)
    commonest = np.argsort(counts, kind="stable")[-9:]
    ions = [mz[nominal == mass] for mass in commonest if counts[mass] >= 3]
    scatters = [np.median(np.abs(ion / np.median(ion) - 1)) for ion in ions]
    return 1e6 * float(np.median(scatters)) if scatters else None


def _step_errors(scan: _Scan) -> Floats:
    """How far each gap between strong peaks is from the nearest residue mass."""
    mz = scan.mz[np.argsort(scan.intensity, kind="stable")[-_TOP_PEAKS:]]
    gaps = (mz[:, None] - mz).ravel()
    gaps = gaps[(gaps > _STEPS[0] - 1) & (gaps < _STEPS[-1] + 1)]
    return np.asarray(np.abs(gaps[:, None] - _STEPS).min(axis=1))


def _has_low_mass_cut_off(scans: list[_Scan]) -> bool:
    """A trap loses fragments under about a quarter of the precursor's m/z; a beam keeps them."""
    lowest = [scan.mz[0] / mz for scan in scans if (mz := scan.precursor_mz) > 750]
    return len(lowest) >= 10 and bool(np.mean(np.array(lowest) < 0.24) < 0.05)


def _mass_defect_spread(masses: Floats) -> float:
    """The median distance from the peptide clusters, in Da at a mass of 1,500."""
    distance = np.abs(masses - _MASS_SPACING * np.round(masses / _MASS_SPACING))
    return float(np.median(distance * np.sqrt(1500 / masses)))

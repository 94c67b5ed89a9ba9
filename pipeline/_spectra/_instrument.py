"""What kind of instrument made a run, judged from its first spectra."""

import itertools
import re
from collections import Counter
from pathlib import Path

import numpy as np

from peplik.conf._chemistry import ALPHABET, RESIDUE_MASSES
from peplik.kernels._arrays import PROTON, Floats
from peplik.pipeline._spectra._batches import usable_scans
from peplik.pipeline._spectra._scan import Scan

_SAMPLE = 500
_FOURIER = re.compile(r"orbitrap|cyclotron|exactive|exploris|astral|ltq ft|ftms|ft-?icr", re.I)
_TIME_OF_FLIGHT = re.compile(r"time.of.flight|tof|synapt|maxis|qstar", re.I)
_TRAP = re.compile(r"ion ?trap|\bl[ct]q\b", re.I)

_STEPS = np.sort([RESIDUE_MASSES[ALPHABET.index(letter)] for letter in "GASPVTLNDEFY"])
_TOP_PEAKS = 30
_MIN_STEPS = 10
_MIN_PRECURSORS = 30
_FOURIER_SCATTER_PPM = 4.0  # a 20 ppm window then holds more than three standard deviations
_ACCURATE_SPREAD = 0.08  # exact masses give about 0.05, and masses spread evenly 0.25
_MASS_SPACING = 1.000495  # peptide masses cluster around whole multiples of this


def infer_preset(path: Path) -> tuple[str, str]:
    """The preset that suits a run, and the reason in a few words."""
    scans = _first_scans(path)
    analysers = Counter(scan.scan_filter.partition(" ")[0] for scan in scans)
    analyser = analysers.most_common(1)[0][0]
    if analyser == "ITMS":
        return "trap-cid", "its scan filters name an ion trap"
    if analyser in ("FTMS", "ASTMS"):
        return "hcd", "its scan filters name a high-resolution analyser"
    # Hybrids often list one analyser and use the other, so for them the peaks decide.
    fourier = _FOURIER.search(scans[0].instrument)
    if not fourier and _TIME_OF_FLIGHT.search(scans[0].instrument):
        return "qtof", "the instrument is a time-of-flight"
    if not fourier and _TRAP.search(scans[0].instrument):
        return "trap-cid", "the instrument is an ion trap"

    resolved = _fragments_are_resolved(scans)
    if resolved is None and not fourier:
        return "trap-cid", "it has too few peaks to judge, and this preset is the most tolerant"
    if resolved is False:
        return "trap-cid", "its fragment masses are of low resolution"
    if fourier:
        return "hcd", "the instrument has a Fourier-transform analyser"
    if _has_low_mass_cut_off(scans):
        return "trap-cid", "its spectra have an ion trap's low-mass cut-off"
    scatter = _small_ion_scatter(scans)
    if scatter is None:
        return "qtof", "its fragment masses are of high resolution, but of unknown accuracy"
    preset = "hcd" if scatter < _FOURIER_SCATTER_PPM else "qtof"
    return preset, f"its small fragments recur within {scatter:.1f} ppm"


def precursor_is_accurate(path: Path) -> bool:
    """Whether precursors were measured at high resolution. False where that is in doubt."""
    scans = _first_scans(path)
    charged = [scan for scan in scans if len(scan.charges) == 1]
    mz = np.array([scan.precursor_mz for scan in charged], np.float64)
    # Even an Orbitrap run may carry only isolation targets: no charge, or two decimals.
    if 2 * len(charged) < len(scans) or np.mean(np.abs(mz - mz.round(2)) < 1e-4) > 0.5:
        return False
    stated = f"{scans[0].instrument} {scans[0].scan_filter}"
    if _FOURIER.search(stated) or _TIME_OF_FLIGHT.search(stated):
        return True
    if _TRAP.search(stated) or len(charged) < _MIN_PRECURSORS:
        return False
    if _fragments_are_resolved(scans):
        return True
    masses = (mz - PROTON) * [scan.charges[0] for scan in charged]
    return _mass_defect_spread(masses) < _ACCURATE_SPREAD


def _first_scans(path: Path) -> list[Scan]:
    return [each.scan for each in itertools.islice(usable_scans(path, Counter()), _SAMPLE)]


def _fragments_are_resolved(scans: list[Scan]) -> bool | None:
    """Whether gaps between peaks fall sharply on residue masses. None if there are too few."""
    errors = np.concatenate([_step_errors(scan) for scan in scans])
    coarse, fine = np.count_nonzero(errors < 0.2), np.count_nonzero(errors < 0.02)
    # An ion trap's errors put little more than a tenth of the wide window in the narrow one.
    return bool(fine > 0.3 * coarse) if coarse >= _MIN_STEPS else None


def _small_ion_scatter(scans: list[Scan]) -> float | None:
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


def _step_errors(scan: Scan) -> Floats:
    """How far each gap between strong peaks is from the nearest residue mass."""
    mz = scan.mz[np.argsort(scan.intensity, kind="stable")[-_TOP_PEAKS:]]
    gaps = (mz[:, None] - mz).ravel()
    gaps = gaps[(gaps > _STEPS[0] - 1) & (gaps < _STEPS[-1] + 1)]
    return np.asarray(np.abs(gaps[:, None] - _STEPS).min(axis=1))


def _has_low_mass_cut_off(scans: list[Scan]) -> bool:
    """A trap loses fragments under about a quarter of the precursor's m/z; a beam keeps them."""
    lowest = [scan.mz[0] / mz for scan in scans if (mz := scan.precursor_mz or 0) > 750]
    return len(lowest) >= 10 and bool(np.mean(np.array(lowest) < 0.24) < 0.05)


def _mass_defect_spread(masses: Floats) -> float:
    """The median distance from the peptide clusters, in Da at a mass of 1,500."""
    distance = np.abs(masses - _MASS_SPACING * np.round(masses / _MASS_SPACING))
    return float(np.median(distance * np.sqrt(1500 / masses)))

"""LC-MS runs with known amounts, as mzML. Nothing here uses peplik's code or its constants."""

import base64
import dataclasses
from pathlib import Path

import numpy as np
from pyteomics import mass

_RESIDUES = list("AAADDEEEFGGGHLLLNPPQQSSSTTVVVWY")
_PROTON, _CARBON_13 = 1.00727647, 1.00335484
_HEAVY = {"K": 8.014199, "R": 10.008269}
# The abundances of each element's isotopes, by added neutrons
_ISOTOPES = {
    "C": (0.9893, 0.0107),
    "H": (0.999885, 0.000115),
    "N": (0.99636, 0.00364),
    "O": (0.99757, 0.00038, 0.00205),
}
_PEAKS = 6
_CYCLE, _DETECTION, _RESOLUTION = 1.5, 2e3, 60_000
RATIOS = (1, 1, 1, 1, 1, 1, 1, 1 / 2, 1 / 5, 1 / 10)
LOADING = 0.7  # of the second sample, as a whole


@dataclasses.dataclass
class Ions:
    """Precursors, with an entry in each array."""

    sequence: np.ndarray
    charge: np.ndarray
    mz: np.ndarray
    envelope: np.ndarray  # (n, _PEAKS), summing to 1
    seconds: np.ndarray
    width: np.ndarray
    area: np.ndarray


@dataclasses.dataclass
class Experiment:
    fasta: Path
    files: list[Path]
    ratio: dict  # by protein: the second sample over the first, apart from LOADING
    protein: dict  # by sequence
    area: dict  # by (sequence, sample); 0 where the peptide is absent


def simulate(folder, *, proteins=200, gradient=900, background=20_000, silac=False, seed=1):
    """Two samples, as two files or as the light and heavy channels of one.

    Each protein has six peptides, and 30% of the proteins are 2, 5 or 10 times lower in the second
    sample. As two files, 15% of the peptides are absent from each, the second file's times drift
    by up to 25 s along a curve and scatter by 1.5 s, and its masses drift from 2 to 7 ppm.
    `background` peptides that are never fragmented interfere, a tenth of the peptides have a
    further ion on one isotope, heights scatter by 10% and by counting noise, peaks under the
    detection limit are lost, and peaks closer than the resolution merge.
    """
    rng = np.random.default_rng(seed)
    ions = _ions(rng, 6 * proteins, gradient, typical_area=8e6)
    owner = np.arange(len(ions.mz)) // 6
    ratio = np.resize(RATIOS, proteins)
    fasta = folder / "proteins.fasta"
    fasta.write_text(
        "".join(f">P{n}\n{''.join(ions.sequence[owner == n])}\n" for n in range(proteins))
    )
    others = _joined(_background(rng, background, gradient), _on_isotopes(rng, ions))
    second = dataclasses.replace(ions, area=ions.area * ratio[owner] * LOADING)
    if silac:
        second.mz = ions.mz + np.array([_HEAVY[each[-1]] for each in ions.sequence]) / ions.charge
        samples, files = [ions, second], [folder / "pairs.mzML"]
        heavy = np.arange(2 * len(owner)) >= len(owner)
        _write_run(rng, files[0], _joined(ions, second), others, gradient, (2, 2), heavy)
    else:
        samples, files = [ions, second], [folder / "first.mzML", folder / "second.mzML"]
        absent_from = rng.choice(3, len(owner), p=[0.15, 0.15, 0.7])
        for number, (sample, path) in enumerate(zip(samples, files, strict=True)):
            sample.area = np.where(absent_from == number, 0, sample.area)
            both = [_drifted(rng, each, gradient) if number else each for each in (sample, others)]
            _write_run(rng, path, *both, gradient, (2, 7) if number else (-3, -3))
    return Experiment(
        fasta,
        files,
        {f"P{n}": each for n, each in enumerate(ratio)},
        {sequence: f"P{n}" for sequence, n in zip(ions.sequence, owner, strict=True)},
        {
            (sequence, number): area
            for number, sample in enumerate(samples)
            for sequence, area in zip(sample.sequence, sample.area, strict=True)
        },
    )


def _ions(rng, count, gradient, typical_area):
    sequences = np.array(
        [
            "A" + "".join(rng.choice(_RESIDUES, rng.integers(7, 20))) + rng.choice(["K", "R"])
            for _ in range(count)
        ]
    )
    masses = np.array([mass.fast_mass(each) for each in sequences])
    charge = np.where(masses + rng.normal(0, 300, count) > 1800, 3, 2)
    return Ions(
        sequences,
        charge,
        masses / charge + _PROTON,
        np.array([_envelope(each) for each in sequences]),
        *_elution(rng, count, gradient, typical_area),
    )


def _elution(rng, count, gradient, typical_area):
    seconds = rng.uniform(20, gradient - 45, count)
    return seconds, rng.uniform(2.5, 5, count), typical_area * rng.lognormal(0, 1.3, count)


def _envelope(sequence):
    spectrum = np.ones(32 // 2 + 1, complex)
    for element, count in mass.Composition(sequence=str(sequence)).items():
        spectrum *= np.fft.rfft(_ISOTOPES[element], 32) ** count
    heights = np.fft.irfft(spectrum)[:_PEAKS].clip(0)
    return heights / heights.sum()


def _background(rng, count, gradient):
    """Peptide-like ions: a few hundred peptides, each with some residues exchanged."""
    kinds = _ions(rng, 300, gradient, 1)
    kind = rng.integers(0, 300, count)
    residues = np.array([mass.std_aa_mass[letter] for letter in _RESIDUES])
    exchanged = (rng.choice(residues, (count, 5)) - rng.choice(residues, (count, 5))).sum(axis=1)
    charge = kinds.charge[kind]
    mz = kinds.mz[kind] + exchanged / charge
    return Ions(
        kinds.sequence[kind], charge, mz, kinds.envelope[kind], *_elution(rng, count, gradient, 1e6)
    )


def _on_isotopes(rng, ions):
    hit = np.flatnonzero(rng.random(len(ions.mz)) < 0.1)
    ones = np.ones(len(hit), int)
    mz = ions.mz[hit] + rng.integers(0, 3, len(hit)) * _CARBON_13 / ions.charge[hit]
    seconds = ions.seconds[hit] + rng.normal(0, 8, len(hit))
    area = ions.area[hit] * rng.uniform(0.1, 1, len(hit))
    return Ions(ions.sequence[hit], ones, mz, ions.envelope[hit], seconds, ions.width[hit], area)


def _joined(one, other):
    return Ions(*map(np.concatenate, zip(vars(one).values(), vars(other).values(), strict=True)))


def _drifted(rng, ions, gradient):
    along = ions.seconds / gradient
    drift = 15 * along + 10 * np.sin(5 * along) + rng.normal(0, 1.5, len(along))
    return dataclasses.replace(ions, seconds=ions.seconds + drift, width=1.15 * ions.width)


def _write_run(rng, path, ions, others, gradient, ppm, heavy=None):
    # The more there is of a peptide, the likelier it is fragmented.
    fragmented = rng.random(len(ions.mz)) < 0.75 * ions.area / (ions.area + 2e6)
    when = np.where(fragmented, ions.seconds + ions.width * rng.normal(0, 0.8, len(ions.mz)), -1)
    everything, scans = _joined(ions, others), []
    for seconds in np.arange(0, gradient, _CYCLE):
        error = 1 + 1e-6 * np.interp(seconds, (0, gradient), ppm)
        mz, heights = _survey(rng, everything, seconds)
        scans.append(mzml_scan(len(scans) + 1, 1, seconds, mz * error, heights))
        for ion in np.flatnonzero((when >= seconds) & (when < seconds + _CYCLE)):
            peaks = fragments(rng, ions.sequence[ion], heavy is not None and heavy[ion])
            precursor = ions.mz[ion] * error, ions.charge[ion]
            scans.append(mzml_scan(len(scans) + 1, 2, when[ion], *peaks, precursor))
    write_mzml(path, scans)


def _survey(rng, ions, seconds):
    late = (seconds - ions.seconds) / ions.width
    near = np.flatnonzero((late > -4) & (late < 6))
    # Peaks tail: they fall half as slowly again as they rise.
    shape = np.exp(-0.5 * np.where(late[near] > 0, late[near] / 1.5, late[near]) ** 2)
    height = ions.area[near] * shape / (1.25 * np.sqrt(2 * np.pi) * ions.width[near])
    heights = np.append(height[:, None] * ions.envelope[near], rng.lognormal(8, 0.4, 300))
    isotopes = ions.mz[near, None] + np.arange(_PEAKS) * _CARBON_13 / ions.charge[near, None]
    mz = np.append(isotopes, rng.uniform(300, 1500, 300))
    heights *= rng.lognormal(0, np.sqrt(0.01 + 200 / np.maximum(heights, 500)))
    mz, heights = mz[heights > _DETECTION], heights[heights > _DETECTION]
    mz *= 1 + 1e-6 * rng.normal(0, np.sqrt(0.5 + 2e4 / heights))
    order = np.argsort(mz)
    mz, heights = mz[order], heights[order]
    peak = np.cumsum(np.diff(mz, prepend=0) > mz / _RESOLUTION) - 1
    return np.bincount(peak, mz * heights) / np.bincount(peak, heights), np.bincount(peak, heights)


def fragments(rng, sequence, is_heavy=False):
    """The b and y ions, amid a little noise."""
    residues = np.array([mass.std_aa_mass[letter] for letter in sequence])
    residues[-1] += _HEAVY[sequence[-1]] * is_heavy
    b, y = np.cumsum(residues)[1:-1], np.cumsum(residues[::-1])[:-1] + 18.010565
    mz = np.concatenate([b + _PROTON, y + _PROTON, rng.uniform(150, 1500, 20)])
    heights = np.repeat([300, 1000, 100], [len(b), len(y), 20]) * rng.lognormal(0, 0.5, len(mz))
    return mz * (1 + rng.normal(0, 2e-6, len(mz))), heights


def mzml_scan(number, level, seconds, mz, heights, precursor=None, parent=None):
    order = np.argsort(mz)
    arrays = "".join(
        f"<binaryDataArray>{_term(kind)}{_term(1000523)}{_term(1000576)}<binary>"
        f"{base64.b64encode(np.asarray(values, '<f8')[order].tobytes()).decode()}"
        "</binary></binaryDataArray>"
        for kind, values in ((1000514, mz), (1000515, heights))
    )
    selected = ""
    if precursor:
        reference = f' spectrumRef="scan={parent}"' if parent else ""
        ion = _term(1000744, precursor[0]) + _term(1000041, precursor[1])
        selected = f"<precursor{reference}><selectedIon>{ion}</selectedIon></precursor>"
    return (
        f'<spectrum id="scan={number}" defaultArrayLength="{len(mz)}">{_term(1000511, level)}'
        f"{_term(1000127)}<scan>{_term(1000016, seconds)}</scan>{selected}{arrays}</spectrum>\n"
    )


def write_mzml(path, scans):
    path.write_text(f"<mzML><run><spectrumList>\n{''.join(scans)}</spectrumList></run></mzML>\n")


def _term(number, value=""):
    return f'<cvParam accession="MS:{number}" value="{value}"/>'

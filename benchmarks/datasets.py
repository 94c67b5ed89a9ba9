"""The six public runs, with the database and the settings that every engine searches them with."""

import argparse
import dataclasses
import gzip
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa

from peplik.kernels._arrays import Peaks, offsets_of
from peplik.pipeline._io import atomic
from peplik.pipeline._spectra import SpectrumBatch, read_spectra, write_mgf

TMT = 229.162932
# name: database, preset, precursor tolerance
_SETTINGS = {
    "bsa": (None, "trap-cid", "20ppm"),
    "ecoli_trap": ("ecoli.fasta", "trap-cid", "1.5Da"),
    "yeast_trap": ("yeast.fasta", "trap-cid", "3Da"),
    "yeast_qtof": ("yeast.fasta", "qtof", "50ppm"),
    "human_hcd": ("human.fasta.gz", "hcd", "20ppm"),
    "human_tmt": ("human.fasta.gz", "hcd", "20ppm"),
}
NAMES = tuple(_SETTINGS)
GROUPS = {"Ion trap": NAMES[:3], "High resolution": NAMES[3:], "All six": NAMES}
SORANGIUM = "_SORC5"  # marks the proteins of the BSA database that cannot be in the sample
# In Da. Steps of a peptide's mean mass per nucleon keep a precursor among plausible masses.
_SHIFTS = 1.000495 * np.array([0, -11, -9, -7, -5, 5, 7, 9, 11])
_BSA_DATABASE = "TOPPAS/data/BSA_Identification/18Protein_SoCe_Tr_detergents_trace.fasta"


@dataclasses.dataclass(frozen=True)
class Run:
    """Trypsin, 2 missed cleavages, length 7-40, Carbamidomethyl@C and up to 3 Oxidation@M."""

    name: str
    files: tuple[Path, ...]
    fasta: Path
    preset: str
    precursor_tol: str  # one in ppm also allows the first isotope peak
    tmt: bool = False

    @property
    def in_ppm(self):
        return self.precursor_tol.endswith("ppm")

    @property
    def tolerance(self):
        return float(self.precursor_tol.removesuffix("ppm").removesuffix("Da"))

    def flags(self):
        """The settings, as peplik's command line takes them."""
        flags = ["--preset", self.preset, "--precursor-tol", self.precursor_tol]
        if self.tmt:
            flags += ["--fixed-mod", "Carbamidomethyl@C", "--fixed-mod", f"{TMT}@K,N-term"]
        return flags


def parser(doc, *, runs=True):
    """The arguments that the scripts share."""
    parser = argparse.ArgumentParser(
        description=doc, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=_absolute, help="the public data folder")
    parser.add_argument(
        "--work", type=_absolute, required=True, help="keeps downloads and the peers' outputs"
    )
    parser.add_argument("--cores", type=int, default=2, help="for every engine [default: 2]")
    if runs:
        parser.add_argument("--runs", nargs="+", choices=NAMES, default=NAMES)
    return parser


def _absolute(text):
    return Path(text).resolve()


def load(name, data, work):
    database, preset, precursor_tol = _SETTINGS[name]
    if name == "bsa":
        examples = _openms_examples(work)
        files, fasta = examples.glob("BSA/BSA[123].mzML"), examples / _BSA_DATABASE
    else:
        files, fasta = (data / "runs" / name).iterdir(), data / "fasta" / database
    return Run(name, tuple(sorted(files)), fasta, preset, precursor_tol, name == "human_tmt")


def _openms_examples(work):
    folder = work / "openms-doc"
    if not folder.exists():
        work.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=work) as draft:
            subprocess.run(
                ["apt-get", "-qq", "download", "openms-doc"], cwd=draft, check=True, stdout=2
            )
            subprocess.run(["dpkg", "-x", *Path(draft).glob("*.deb"), "x"], cwd=draft, check=True)
            Path(draft, "x").rename(folder)
    return folder / "usr/share/doc/openms/examples"


def combined_mgf(run, work):
    """All of a run's spectra in one MGF, titled FILE.INDEX, with scans numbered from 1."""
    path = work / "combined" / f"{run.name}.mgf"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_mgf(path, combine_files(run.files))
    return path


def large_run(data, work):
    """`human_hcd`, and eight copies of it with shifted precursor masses: 11,133 spectra.

    Exact copies would share their candidates, and flatter an engine that reuses work. A shifted
    one can still match a second peptide in its spectrum, or a paralogue, so this run is for timing.
    """
    run, path = load("human_hcd", data, work), work / "combined" / "human_hcd_x9.mgf"
    if not path.exists():
        table, peaks = combine_files(run.files)
        rows = np.tile(np.arange(len(table)), len(_SHIFTS))
        charges = np.array([(each or [2])[0] for each in table["charges"].to_pylist()])
        mz = table["precursor_mz"].to_numpy() + _SHIFTS[:, None] / charges
        titles = table["spectrum_id"].to_pylist()
        columns = {
            "spectrum_id": [f"{title}{shift:+.0f}Da" for shift in _SHIFTS for title in titles],
            "scan": np.arange(1, len(rows) + 1),
            "precursor_mz": mz.ravel(),
            "charges": table["charges"].take(rows),
        }
        path.parent.mkdir(parents=True, exist_ok=True)
        write_mgf(path, SpectrumBatch(pa.table(columns), peaks.take(rows)))
    return dataclasses.replace(run, name=path.stem, files=(path,))


def combine_files(files):
    read = [(file, batch) for file in files for batch in read_spectra(file, Counter())]
    titles = [
        f"{file.name}.{index}"
        for file, batch in read
        for index in batch.table["spectrum_index"].to_pylist()
    ]
    table = pa.concat_tables(batch.table for _, batch in read)
    table = table.select(["precursor_mz", "charges", "retention_time"])
    table = table.append_column("spectrum_id", pa.array(titles))
    table = table.append_column("scan", pa.array(range(1, len(titles) + 1)))
    peaks = [batch.peaks for _, batch in read]
    return SpectrumBatch(
        table,
        Peaks(
            offsets_of(np.concatenate([np.diff(each.offsets) for each in peaks])),
            np.concatenate([each.mz for each in peaks]),
            np.concatenate([each.intensity for each in peaks]),
        ),
    )


def read_fasta(path):
    """(header, sequence) pairs, without the stop marks that the peers cannot read."""
    raw = path.read_bytes()
    text = (gzip.decompress(raw) if path.suffix == ".gz" else raw).decode("latin-1")
    entries = (entry.partition("\n") for entry in ("\n" + text).split("\n>")[1:])
    return [(head.strip(), "".join(body.split()).replace("*", "")) for head, _, body in entries]


def write_fasta(path, proteins):
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic(path) as draft:
        draft.write_text("".join(f">{head}\n{sequence}\n" for head, sequence in proteins), "utf-8")


def plain_fasta(run, work):
    """The run's database as the peers read it: unpacked, and without stop marks."""
    path = work / "fasta" / run.fasta.name.removesuffix(".gz")
    if not path.exists():
        write_fasta(path, read_fasta(run.fasta))
    return path

"""The public runs, with the database and the settings that every engine searches them with."""

import dataclasses
import gzip
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.common.arguments import absolute, parser_for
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
    "human_large": ("human.fasta.gz", "hcd", "20ppm"),
    "shewanella_qe": ("shewanella.fasta.gz", "hcd", "20ppm"),
    "human_replicates": ("human.fasta.gz", "hcd", "20ppm"),
    "ups2_qtof": ("human.fasta.gz", "qtof", "50ppm"),
}
_TMT_LABELLED = ("human_tmt", "human_large")
NAMES = tuple(_SETTINGS)
DEFAULT_RUNS = NAMES[:6]  # those of the tables in docs/benchmarks.md
GROUPS = {
    "Ion trap": DEFAULT_RUNS[:3],
    "High resolution": DEFAULT_RUNS[3:],
    "All six": DEFAULT_RUNS,
    "All ten": NAMES,
}
SORANGIUM = "_SORC5"  # marks the proteins of the BSA database that cannot be in the sample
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
    parser = parser_for(doc)
    parser.add_argument("data", type=absolute, help="the public data folder")
    parser.add_argument(
        "--work", type=absolute, required=True, help="keeps downloads and the peers' outputs"
    )
    parser.add_argument("--cores", type=int, default=2, help="for every engine [default: 2]")
    if runs:
        parser.add_argument(
            "--runs",
            nargs="+",
            choices=NAMES,
            default=DEFAULT_RUNS,
            metavar="RUN",
            help=f"any of {', '.join(NAMES)} [default: the first six]",
        )
    return parser


def load(name, data, work):
    database, preset, precursor_tol = _SETTINGS[name]
    if name == "bsa":
        examples = _openms_examples(work)
        files, fasta = examples.glob("BSA/BSA[123].mzML"), examples / _BSA_DATABASE
    else:
        folder, fasta = data / "runs" / name, data / "fasta" / database
        for path in (folder, fasta):
            if not path.exists():
                raise SystemExit(f"{path} is missing: benchmarks/README.md says where it is from")
        files = folder.iterdir()
    return Run(name, tuple(sorted(files)), fasta, preset, precursor_tol, name in _TMT_LABELLED)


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

"""The public annotated spectra, with repaired labels, for benchmarks and for fitting models.

    python -m benchmarks annotated DATA OUT

writes repaired MGF copies of DATA/annotated into OUT.
"""

import hashlib
import re
import sys
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.common.arguments import parser_for
from peplik.conf._tolerance import Tolerance
from peplik.kernels._arrays import PROTON, Floats, Ints, Peaks, Peptides, offsets_of, owners
from peplik.pipeline._peptides import format_sequences, parse_peptidoforms, peptide_masses
from peplik.pipeline._spectra import SpectrumBatch, read_spectra, write_mgf

FILES = {
    "trap": ("trap_cid", "trap_cid_consensus", "trap_cid_matched_ions"),
    "beam": ("hcd", "hcd_matched_ions", "hcd_phospho_matched_ions"),
}
TOLERANCES = {"trap": Tolerance(da=0.4), "beam": Tolerance(da=0.02)}
# In the published copies, every M of this name was rewritten as an oxidised methionine.
DAMAGED, REPAIRED = "[CarbaM[Oxidation]idoM[Oxidation]ethyl]", "[Carbamidomethyl]"
# The ion-trap labels come from searches at ±3 Da.
PRECURSOR_DA = {"trap_cid": 3.0, "trap_cid_consensus": 3.0}


class Annotated(NamedTuple):
    peptides: Peptides
    charges: Ints
    precursor_mz: Floats
    peaks: Peaks
    sources: np.ndarray  # names, such as PRIDE-LTQ

    def take(self, rows: Ints) -> "Annotated":
        return Annotated(
            self.peptides.take(rows),
            self.charges[rows],
            self.precursor_mz[rows],
            self.peaks.take(rows),
            self.sources[rows],
        )

    def folds(self, count: int) -> Ints:
        """A fold for each spectrum, by its bare sequence with I = L: the same in every file."""
        sequences = pc.replace_substring(format_sequences(self.peptides), "I", "L").to_pylist()
        return np.array([hashlib.sha256(s.encode()).digest()[0] % count for s in sequences])


def read_repaired(data: Path, name: str) -> SpectrumBatch:
    """One file, less any spectrum whose label does not fit its precursor mass."""
    skipped: Counter[str] = Counter()
    ((table, peaks),) = read_spectra(data / "annotated" / f"{name}.mgf.gz", skipped, sys.maxsize)
    labels = pc.replace_substring(table["label"], DAMAGED, REPAIRED).combine_chunks()
    table = table.set_column(table.column_names.index("label"), "label", labels)
    measured = (table["precursor_mz"].to_numpy() - PROTON) * _charges(table)
    errors = measured - peptide_masses(parse_peptidoforms(labels))
    fitting = np.flatnonzero(np.abs(errors) <= PRECURSOR_DA.get(name, 0.05))
    skipped["label that does not fit the precursor"] = len(table) - len(fitting)
    if +skipped:
        print(f"{name}: skipped {dict(+skipped)}", file=sys.stderr)
    return SpectrumBatch(table.take(fitting), peaks.take(fitting))


def load(data: Path, *names: str) -> Annotated:
    """The named files as one set. `load(data, *FILES["trap"])` is all of an activation."""
    tables, peaks = zip(*(read_repaired(data, name) for name in names), strict=True)
    table = pa.concat_tables(tables).combine_chunks()
    titles = table["spectrum_id"].to_pylist()
    return Annotated(
        parse_peptidoforms(table["label"].combine_chunks()),
        _charges(table),
        table["precursor_mz"].to_numpy(),
        Peaks(
            offsets_of(np.concatenate([np.diff(each.offsets) for each in peaks])),
            np.concatenate([each.mz for each in peaks]),
            np.concatenate([each.intensity for each in peaks]),
        ),
        np.array([re.sub(r"-\d+-", "-", re.split("[: ]", title)[0]) for title in titles]),
    )


def load_retention(data: Path) -> tuple[Peptides, Floats, np.ndarray]:
    """Peptides, their times, and the names of their sources."""
    table = pq.read_table(data / "annotated" / "retention.parquet")
    peptides = parse_peptidoforms(table["peptidoform"].combine_chunks().cast(pa.string()))
    times = table["time"].to_numpy().astype(np.float64)
    return peptides, times, np.array(table["source"].to_pylist())


def strongest(peaks: Peaks, count: int) -> Peaks:
    """The `count` strongest peaks of each spectrum."""
    owner = owners(peaks.offsets)
    order = np.lexsort((-peaks.intensity, owner))
    kept = np.sort(order[np.arange(len(order)) - peaks.offsets[owner] < count])
    lengths = np.minimum(np.diff(peaks.offsets), count)
    return Peaks(offsets_of(lengths), peaks.mz[kept], peaks.intensity[kept])


def write_repaired(data: Path, out: Path) -> dict[str, Path]:
    """Write each file as `out/NAME.mgf`, and return their paths by name."""
    out.mkdir(parents=True, exist_ok=True)
    paths = {name: out / f"{name}.mgf" for names in FILES.values() for name in names}
    for name, path in paths.items():
        write_mgf(path, read_repaired(data, name))
    return paths


def _charges(table: pa.Table) -> Ints:
    return pc.list_element(table["charges"], 0).to_numpy().astype(np.int64)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("data", type=Path, help="the public data folder")
    parser.add_argument("out", type=Path)
    arguments = parser.parse_args()
    print(*write_repaired(arguments.data, arguments.out).values(), sep="\n")

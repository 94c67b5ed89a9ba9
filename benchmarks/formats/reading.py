"""Spectra read per second on one core, beside pyteomics on the same files.

    python -m benchmarks reading run.mgf run.mzML ...

Rates count usable MS2 spectra, though both readers also pass over the MS1 scans. Each time is the
least processor time of several turns. For mzML, pyteomics needs `pip install psims`.
"""

import functools
import gzip
import time
from collections import Counter
from importlib import resources
from pathlib import Path

from pyteomics import mgf, ms2, mzml, mzxml

from benchmarks.common.arguments import parser_for
from peplik.pipeline._spectra import read_spectra


@functools.cache
def vocabulary():
    """The copy that psims ships, so that nothing is fetched."""
    from psims import controlled_vocabulary

    with gzip.open(resources.files(controlled_vocabulary) / "vendor" / "psi-ms.obo.gz") as stream:
        return controlled_vocabulary.ControlledVocabulary.from_obo(stream)


# Without its index, which is pyteomics' fastest way through a whole file
PEERS = {
    ".mgf": lambda path: mgf.MGF(path, read_charges=False),
    ".ms2": lambda path: ms2.MS2(path, read_charges=False, read_resolutions=False),
    ".mzml": lambda path: mzml.MzML(path, use_index=False, cv=vocabulary()),
    ".mzxml": lambda path: mzxml.MzXML(path, use_index=False),
}


def with_peplik(path):
    return sum(len(batch.table) for batch in read_spectra(path, Counter()))


def with_pyteomics(path):
    with PEERS[path.suffix.lower()](str(path)) as reader:
        return sum(1 for _ in reader)


def seconds(read, path):
    start = time.process_time()
    read(path)
    return time.process_time() - start


def main():
    parser = parser_for(__doc__)
    parser.add_argument("files", nargs="+", type=Path, help=f"any of {', '.join(PEERS)}")
    parser.add_argument("--turns", type=int, default=5)
    options = parser.parse_args()
    print("| File | Spectra | peplik, spectra/s | pyteomics, spectra/s | Ratio |")
    print("| --- | --- | --- | --- | --- |")
    for path in options.files:
        count = with_peplik(path)  # also loads the kernels
        turns = [
            (seconds(with_peplik, path), seconds(with_pyteomics, path))
            for _ in range(options.turns)
        ]
        ours, theirs = map(min, zip(*turns, strict=True))
        rates = f"{count / ours:,.0f} | {count / theirs:,.0f} | {theirs / ours:.1f}"
        print(f"| {path.name} | {count:,} | {rates} |")

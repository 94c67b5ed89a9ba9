"""How time and memory grow with the spectra and the database, and an estimate for many cores.

    python -m benchmarks scaling DATA --work WORK [--parts spectra database semi estimate]

The spectra are simulated from the human database with the hcd preset. `WORK` takes 7 GB at the
peak, and keeps the inputs and each search's figures, so a second call repeats no search: delete
`WORK/scaling/figures` to measure again. Memory is the resident size, mapped index pages included.
"""

import functools
import gzip
import json
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from benchmarks.common import measure, ours
from benchmarks.common.arguments import parser_for
from benchmarks.scaling import scheduler_overhead
from benchmarks.scaling.estimate import Measured, print_tables
from peplik.pipeline._confidence import protein_evidence, protein_groups
from peplik.pipeline._io import atomic

FILE_SPECTRA = 20_000
_SMALL_FILES = 80


class Bench:
    def __init__(self, work, human, cores):
        self.work, self.human, self.cores = work, human, cores
        (work / "figures").mkdir(parents=True, exist_ok=True)

    def spectra(self, files):
        paths = [self.work / f"run-{seed}.mgf" for seed in range(files)]
        for seed, path in enumerate(paths):
            if not path.exists():
                drawn = ["--fasta", self.human, "--spectra", FILE_SPECTRA, "--seed", seed]
                measure.run([ours.COMMAND, "simulate", *drawn, "--preset", "hcd", "--out", path])
        return paths

    def small_files(self):
        spectra = self.spectra(1)[0].read_text().split("END IONS\n")[:-1]
        paths = [self.work / f"small-{number}.mgf" for number in range(_SMALL_FILES)]
        for number, path in enumerate(paths):
            path.write_text("END IONS\n".join([*spectra[number::_SMALL_FILES], ""]))
        return paths

    @functools.cached_property
    def tenfold(self):
        """The human proteins and nine shuffles of each, which share hardly a peptide."""
        path, rng = self.work / "tenfold.fasta", np.random.default_rng(0)
        if not path.exists():
            entries = (b"\n" + gzip.decompress(self.human.read_bytes())).split(b"\n>")[1:]
            with atomic(path) as draft, draft.open("wb") as file:
                for copy in range(10):
                    for number, entry in enumerate(entries):
                        letters = np.frombuffer(b"".join(entry.splitlines()[1:]), np.uint8)
                        letters = rng.permutation(letters) if copy else letters
                        file.write(b">P%d_%d\n%s\n" % (number, copy, letters.tobytes()))
        return path

    def search(self, name, spectra, fasta, *flags, workers=1, cached=False):
        """The search's run.json, with its cost. The index is built afresh unless `cached`."""
        figures = self.work / "figures" / f"{name}.json"
        if not figures.exists():
            with tempfile.TemporaryDirectory(dir=self.work) as scratch:
                out, cache = Path(scratch, "out"), Path(self.work if cached else scratch, "cache")
                command = [ours.COMMAND, "search", "--fasta", fasta, "--preset", "hcd", *flags]
                command += ["--workers", workers, "--cache-dir", cache, "--out", out]
                if cached:
                    measure.run([*command, self.small_files()[0]])
                    shutil.rmtree(out)
                cost, _ = measure.run([*command, *spectra])
                record = json.loads((out / "run.json").read_text())
                manifests = [json.loads(each.read_text()) for each in cache.rglob("index.json")]
                record["peptides"] = sum(rows for *_, rows in manifests[0]["slices"])
                record["grouping"] = _grouping_seconds(out)
                record["footer"] = _footer_seconds(out)
                record["psm_rows"] = pq.read_metadata(out / "psms.parquet").num_rows
                _, printed = measure.run([*command, *spectra[:1], "--dry-run"])
                record["dry_run"] = dict(line.split("  ", 1) for line in printed.splitlines())
            figures.write_text(json.dumps(record | cost._asdict()))
        return json.loads(figures.read_text())

    def tryptic(self, files):
        spectra = self.spectra(files)
        return self.search(f"files-{files}", spectra, self.human, workers=self.cores, cached=True)

    def within(self, name, limit):
        fasta = self.tenfold if name == "Tenfold" else self.human
        return self.search(f"{name}-{limit}", self.spectra(1), fasta, "--memory-limit", limit)

    def semi_tryptic(self):
        return self.search("semi", self.spectra(1), self.human, "--specificity", "semi")


def _grouping_seconds(out):
    """run.json has this one task together with others. Its input is bounded by the database."""
    evidence = protein_evidence(pq.read_table(out / "peptides.parquet"))
    start = time.process_time()
    protein_groups([evidence], compete=True)
    return time.process_time() - start


def _footer_seconds(out, groups=500):
    """To open psms.parquet, for each of its row groups."""
    with pq.ParquetFile(out / "psms.parquet") as psms:
        pq.write_table(psms.read_row_group(0)[:groups], out / "groups.parquet", row_group_size=1)
    start = time.process_time()
    pq.read_metadata(out / "groups.parquet")
    return (time.process_time() - start) / groups


def _psms(record):
    return f"{record['summary']['accepted']['1%']['psms']:,}"


def spectra(bench):
    small, large = bench.tryptic(1), bench.tryptic(10)
    rows = [
        [
            f"{r['spectra']:,}",
            f"{r['wall']:.1f}",
            f"{r['cpu']:.1f}",
            f"{r['memory'] / 1e9:.2f}",
            _psms(r),
        ]
        for r in (small, large)
    ]
    ratios = [f"{large[key] / small[key]:.1f}" for key in ("wall", "cpu", "memory")]
    measure.print_table(
        f"Ten times the spectra, on {bench.cores} workers with a cached index",
        ["Spectra", "Wall (s)", "CPU (s)", "Memory (GB)", "PSMs at 1%"],
        [*rows, ["Ratio", *ratios, ""]],
    )


def _print_memory(title, searches):
    header = ["Database", "Peptides", "Dry run's peptides", "Limit", "Memory (GB)"]
    header += ["Dry run's memory", "Wall (s)", "PSMs at 1%"]
    rows = [
        [
            name,
            f"{record['peptides']:,}",
            record["dry_run"]["Peptides"].strip(),
            limit,
            f"{record['memory'] / 1e9:.2f}",
            record["dry_run"]["Memory for each worker"].strip(),
            f"{record['wall']:.1f}",
            _psms(record),
        ]
        for name, limit, record in searches
    ]
    measure.print_table(f"{title}: {FILE_SPECTRA:,} spectra, one worker, no index", header, rows)


def database(bench):
    cases = [("Human", "2GB"), ("Tenfold", "2GB"), ("Tenfold", "600MB")]
    searches = [(*case, bench.within(*case)) for case in cases]
    _print_memory("Ten times the database", searches)


def semi(bench):
    _print_memory("Semi-tryptic", [("Human", "2GB", bench.semi_tryptic())])


def estimate(bench):
    def variant(name, spectra, *flags):
        return bench.search(name, spectra, bench.human, *flags, workers=bench.cores, cached=True)

    overhead = bench.work / "figures" / "overhead.json"
    if not overhead.exists():
        overhead.write_text(json.dumps(scheduler_overhead.overhead()))
    print_tables(
        Measured(
            plain=bench.tryptic(1),
            ten_files=bench.tryptic(10),
            small_files=variant("small-files", bench.small_files()),
            small_partitions=variant("small-partitions", bench.spectra(1), "--partition-size", 10),
            overhead=json.loads(overhead.read_text()),
        ),
        {
            "semi-tryptic": bench.semi_tryptic(),
            "tryptic": bench.search("one-worker", bench.spectra(1), bench.human, cached=True),
        },
    )


def main():
    parts = {part.__name__: part for part in (spectra, database, semi, estimate)}
    parser = parser_for(__doc__)
    parser.add_argument("data", type=Path, help="the public data folder")
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--cores", type=int, default=2)
    options = parser.parse_args()
    measure.keep_to(options.cores)
    human = options.data / "fasta" / "human.fasta.gz"
    bench = Bench(options.work.absolute() / "scaling", human, options.cores)
    for name in options.parts:
        parts[name](bench)

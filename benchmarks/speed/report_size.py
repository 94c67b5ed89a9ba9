"""Measure the report of a million PSMs: writing it, its size, and using it in Chromium.

    python -m benchmarks report_size --spectra 1000000

The tables are synthetic, with five ranks a spectrum. The model and the mirror plots come from a
small simulated search, repeated up to the most that a page holds. The yardsticks are one plain
read of psms.parquet, and the page of that small search in the same browser.
"""

import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import feather

from benchmarks.common.arguments import parser_for
from benchmarks.speed.confidence import GROUP, PEPTIDES, part
from peplik.jobs import Compute, Settings, search
from peplik.jobs._runtime import connect
from peplik.jobs._stages._confidence import assess_confidence
from peplik.jobs._stages._reporting import _read_tables
from peplik.pipeline._report import ReportView, hits_to_draw, load_spectra, save_spectra

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from browser import CHROMIUM, chromium
from synthetic import make_run

# A child inherits its parent's ru_maxrss, so it reads its own peak from the kernel.
REPORT = """import sys, peplik.jobs
peplik.jobs.report(sys.argv[1])
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])"""


def large_result(folder, spectra, small):
    rng = np.random.default_rng(0)
    letters = rng.choice(np.frombuffer(b"ACDEFGHIKLMNPQRSTVWY", np.uint8), (PEPTIDES, 12))
    sequences = pa.array(letters.view("S12").ravel().tolist(), pa.string())
    folder.mkdir()
    paths = {first: folder / f"{first}.arrow" for first in range(0, spectra, GROUP)}
    for first, path in paths.items():
        table = part(first, min(GROUP, spectra - first), sequences, rng)
        charges = pa.array(rng.integers(2, 4, len(table), np.int32))
        table = table.set_column(table.schema.get_field_index("charge"), "charge", charges)
        feather.write_feather(table, path)
    with connect(Compute(), []) as workers:
        summary = assess_confidence([[path] for path in paths.values()], folder, folder, workers)
        record = {**small.run, "spectra": spectra, "summary": summary.as_json()}
        view = ReportView.of(record)
        drawn = hits_to_draw(_read_tables(folder, view, workers).hits, view)
    peaks = load_spectra(small.folder)
    peaks = peaks.take(np.arange(len(drawn)) % len(peaks))
    for name in drawn.column_names:
        peaks = peaks.set_column(peaks.schema.get_field_index(name), name, drawn[name])
    save_spectra([peaks], folder)
    shutil.copy(small.folder / "model.npz", folder)
    (folder / "run.json").write_text(json.dumps(record))
    return folder


def write_report(folder):
    """CPU seconds, start-up included, and peak megabytes."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    peak = int(subprocess.check_output([sys.executable, "-c", REPORT, folder])) / 1e3
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, peak


def browser_seconds(page, path):
    steps = {
        "open": lambda: page.open(path),
        "search": lambda: page.enter("#hits input[type=search]", "a"),
        "sort": lambda: page.click("#hits th button", "Peptidoform"),
    }
    seconds = {name: [] for name in steps}
    for name, step in 5 * list(steps.items()):
        start = time.perf_counter()
        step()
        page.run("document.body.offsetHeight")
        seconds[name].append(time.perf_counter() - start)
    assert not page.errors, page.errors
    return {name: np.median(each) for name, each in seconds.items()}


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--spectra", type=int, default=1_000_000)
    spectra = parser.parse_args().spectra
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run = make_run(folder, spectra=1000, preset="hcd")
        settings = Settings(preset="hcd")
        small = search(run.spectra, fasta=run.fasta, out=folder / "small", settings=settings)
        large = large_result(folder / "large", spectra, small)

        start = time.process_time()
        with pq.ParquetFile(large / "psms.parquet") as file:
            for group in range(file.num_row_groups):
                file.read_row_group(group, use_threads=False)
        read = time.process_time() - start
        (base, base_peak), (cpu, peak) = write_report(small.folder), write_report(large)
        sizes = [(each / "report.html").stat().st_size / 1e6 for each in (large, small.folder)]
        print(f"{spectra:,} spectra, and in brackets 1,000")
        print(f"report.html  {sizes[0]:.1f} MB ({sizes[1]:.1f})")
        print(f"Peak memory  {peak:.0f} MB ({base_peak:.0f})")
        print(f"CPU          {cpu:.2f} s ({base:.2f}), {cpu / read:.1f} times a plain read")
        if CHROMIUM is None:
            print("chromium is not installed, so the page was not opened")
            return
        with chromium(folder / "profile") as page:
            quick = browser_seconds(page, small.folder / "report.html")
            for step, seconds in browser_seconds(page, large / "report.html").items():
                ratio = seconds / quick[step]
                print(f"{step:13}{seconds:.3f} s ({quick[step]:.3f}), {ratio:.1f} times")

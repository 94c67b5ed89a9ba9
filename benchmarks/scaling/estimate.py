"""An estimate, for `scaling.py`, of a large job's efficiency on many cores. No such job is run.

Each stage's task time is that of a search on one worker, scaled by what the stage grows with. A
stage then takes its share of that for each core, plus one whole task for the stragglers, or as
long as the scheduler needs for its tasks if that is longer. The driver's own time is added whole.
The file system is taken to keep up, and every worker to be there from the start.
"""

import math
import pickle
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import measure
from peplik.conf._presets import resolve
from peplik.jobs import Compute, Settings
from peplik.jobs._runtime._workers import _MAX_TASKS
from peplik.jobs._stages import shortlists_per_partition
from peplik.jobs._stages._confidence import _HITS_PER_RANGE, _MAX_SHARES
from peplik.jobs._stages._first_pass import _MIN_PER_CHUNK, _MIN_PER_FILE, _SAMPLE
from peplik.jobs._stages._partitions import cut_partitions
from peplik.jobs._stages._scoring import MAX_FINAL_SCORING_TASKS
from peplik.pipeline._report._tally import _MAX_SHARES as _MAX_REPORT_SHARES
from peplik.pipeline._spectra import COST_STEP, Chunk

FILES, FILE_SPECTRA, PEPTIDES = 2000, 100_000, 2_000_000
SPECTRA = FILES * FILE_SPECTRA
CORES = (100, 1000)
_CHUNK = 5000


class Measured(NamedTuple):
    """A search, three that differ from it in one thing, and what an empty task costs."""

    plain: dict
    ten_files: dict
    small_files: dict
    small_partitions: dict
    overhead: dict


class Stage(NamedTuple):
    work: float  # seconds on one core
    tasks: int
    rounds: int = 1  # that follow one another, and share the tasks

    def seconds(self, cores, overhead):
        tasks = math.ceil(min(self.tasks / self.rounds, _MAX_TASKS))
        each = self.work / self.rounds / tasks + overhead["worker_ms"] / 1000
        working = each * (1 if tasks <= cores else tasks / cores + 1)
        scheduling, sending = (
            tasks * overhead[key] / 1000 for key in ("scheduler_ms", "driver_ms")
        )
        return self.rounds * (sending + max(working, scheduling))


def _outside_stages(record):
    return 2 * record["seconds"]["total"] - sum(record["seconds"].values())


def _cut_at_full_size():
    """The job's partitions, and the seconds that the driver takes to cut and to send them."""
    masses = np.linspace(700, 4000, _CHUNK // COST_STEP)
    chunks = [
        (Chunk(Path(f"spectra-{n}"), 0, _CHUNK, 1.0, masses), 1) for n in range(SPECTRA // _CHUNK)
    ]
    size = shortlists_per_partition(resolve(Settings(), "hcd"), Compute().memory_bytes)
    start = time.process_time()
    partitions = cut_partitions(chunks, lambda mass: mass * 1e-6, size, max(CORES))
    for _ in ("scoring", "final scoring"):
        pickle.dumps(partitions)
    return len(partitions), time.process_time() - start


def _driver_seconds(measured, partitions, cutting):
    plain = measured.plain

    def for_each(record, stage):
        more = record["tasks"][stage] - plain["tasks"][stage]
        return max(0, _outside_stages(record) - _outside_stages(plain)) / more

    return {
        "Start-up and fixed work": plain["wall"]
        - plain["seconds"]["total"]
        + _outside_stages(plain),
        f"For {FILES:,} files": FILES * for_each(measured.small_files, "Reading spectra"),
        f"For {partitions:,} partitions": cutting
        + partitions * for_each(measured.small_partitions, "Scoring"),
    }


def _stages(record, measured, partitions):
    by_spectra, ranges = SPECTRA / record["spectra"], SPECTRA // _HITS_PER_RANGE
    sampled = FILES * _MIN_PER_FILE
    growth = {  # the factor, and the tasks
        "Checking inputs": (by_spectra, FILES),
        "Reading spectra": (by_spectra, FILES),
        "First pass": (sampled / _SAMPLE, sampled // _MIN_PER_CHUNK),
        "Scoring": (by_spectra, partitions),
        "Final scoring": (by_spectra, MAX_FINAL_SCORING_TASKS),
        "Sorting hits": (by_spectra, _MAX_SHARES),
        "Finding peptides": (by_spectra, ranges),
        "Rating PSMs and proteins": (by_spectra, _MAX_SHARES),
        "Writing psms.parquet": (by_spectra, _MAX_SHARES),
    }
    by_peptides = PEPTIDES / record["summary"]["accepted"]["1%"]["peptides"]
    growth["Rating peptides"] = growth["Writing peptides.parquet"] = (by_peptides, ranges)
    for label in ("Gathering hits", "Adapting"):
        growth[label] = (sampled / _SAMPLE, record["tasks"][label] * sampled // _SAMPLE)
    # Time lost to other programs would pass for work that spreads well.
    running = min(1, record["cpu"] / record["wall"])
    stages = {}
    for label, work in record["task_seconds"].items():
        factor, tasks = growth.get(label, (1, record["tasks"][label]))
        stages[label] = Stage(work * running * factor, tasks)
    # Rounds wait for each other, so these are charged as if no two tasks ran together.
    stages["Training"] = stages["Training"]._replace(rounds=stages["Training"].tasks)
    plain, larger = measured.plain, measured.ten_files
    stages["Grouping proteins"] = Stage(larger["grouping"] * PEPTIDES, 1)
    # These come after run.json is written, so they show in the time that it does not cover.
    rest = [(each["wall"] - each["seconds"]["total"]) * each["cores"] for each in (plain, larger)]
    for_each = max(0, rest[1] - rest[0]) / (larger["spectra"] - plain["spectra"])
    stages["Reporting and deleting parts"] = Stage(for_each * SPECTRA, _MAX_REPORT_SHARES)
    return stages


def print_tables(measured, searches):
    partitions, cutting = _cut_at_full_size()
    driver = _driver_seconds(measured, partitions, cutting)
    rows = [[f"Driver: {name}", f"{seconds:.1f} s"] for name, seconds in driver.items()]
    rows += [[f"Each task: {key[:-3]}", f"{ms:.2f} ms"] for key, ms in measured.overhead.items()]
    measure.print_table("The estimate's serial costs, from measurements", ["What", "Time"], rows)

    serial = sum(driver.values())
    for name, record in searches.items():
        stages = _stages(record, measured, partitions)
        times = {
            label: [stage.work, *(stage.seconds(cores, measured.overhead) for cores in CORES)]
            for label, stage in stages.items()
        } | {"Driver": [serial] * (1 + len(CORES))}
        total = np.sum(list(times.values()), axis=0)
        rows = [[label, *(f"{s:,.0f}" for s in each)] for label, each in times.items()]
        rows.append(["Total", *(f"{s:,.0f}" for s in total)])
        efficiency = total[0] / total / [1, *CORES]
        rows.append(["Estimated efficiency", *(f"{share:.0%}" for share in efficiency)])
        measure.print_table(
            f"Estimate, not a measurement: {name}, {FILES:,} files of {FILE_SPECTRA:,} spectra "
            f"with {PEPTIDES:,} distinct peptides",
            ["Stage", "1 core (s)", *(f"{cores:,} cores (s)" for cores in CORES)],
            rows,
        )

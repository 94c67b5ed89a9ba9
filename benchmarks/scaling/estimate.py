"""An estimate, for `scaling.py`, of a large job's efficiency on many cores. No such job is run.

Each stage's task time is that of a search on one worker, scaled by what the stage grows with. A
stage then takes its share of that for each core, plus one whole item for the stragglers, or as
long as the scheduler or the driver needs for its tasks if that is longer. Sending its first tasks,
one round trip, and the driver's own time are added whole. The file system is taken to keep up, and
every worker to be there from the start, with its kernels loaded and the index cached.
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
from peplik.jobs._runtime._cluster import _TASKS_SENT_AT_ONCE
from peplik.jobs._runtime._workers import share_tasks
from peplik.jobs._stages import _confidence, _diagnosis, _first_pass, shortlists_per_partition
from peplik.jobs._stages._partitions import cut_partitions
from peplik.jobs._stages._scoring import MAX_FINAL_SCORING_TASKS
from peplik.pipeline._spectra import COST_STEP, Chunk

FILES, FILE_SPECTRA, PEPTIDES = 1000, 100_000, 2_000_000
SPECTRA = FILES * FILE_SPECTRA
CORES = (100, 1000)
_CHUNK = 5000
_TRAINING_ITEMS = 8  # in a round, at the least: four folds and two charges
_ROUND_TRIP = 0.01  # seconds, from the driver to a worker and back


class Measured(NamedTuple):
    """A search, three that differ from it in one thing, and what an empty task costs."""

    plain: dict
    ten_files: dict
    small_files: dict
    small_partitions: dict
    overhead: dict


class Stage(NamedTuple):
    work: float  # seconds on one core
    items: int
    rounds: int = 1  # that follow one another, and share the items
    longest: float = 0.0  # seconds of an item that is unlike the others

    def seconds(self, cores, overhead):
        items = math.ceil(self.items / self.rounds)
        tasks = len(share_tasks(items, cores))
        driver, scheduler, worker = (
            overhead[f"{n}_ms"] / 1000 for n in ("driver", "scheduler", "worker")
        )
        scheduler /= 1 - overhead["scheduler_idle_share"]
        each = self.work / self.rounds / items
        working = each + worker + (items > cores) * (each * items + worker * tasks) / cores
        start = min(tasks, _TASKS_SENT_AT_ONCE) * max(driver, scheduler) + _ROUND_TRIP
        later = max(0, tasks - _TASKS_SENT_AT_ONCE) * max(driver, scheduler)
        return self.rounds * (start + max(working, later, self.longest))


def _outside_stages(record):
    return 2 * record["seconds"]["total"] - sum(record["seconds"].values())


def _cut_at_full_size():
    """The job's partitions, and the seconds that the driver takes to cut and to send them."""
    masses = np.linspace(700, 4000, _CHUNK // COST_STEP)
    chunks = [
        (Chunk(Path(f"spectra-{n}"), 0, n, "", _CHUNK, 1.0, masses), 1)
        for n in range(SPECTRA // _CHUNK)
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

    fixed = plain["wall"] - plain["seconds"]["total"] + _outside_stages(plain)
    return {
        "Start-up and fixed work": fixed,
        f"For {FILES:,} files": FILES * for_each(measured.small_files, "Checking inputs"),
        f"For {partitions:,} partitions": cutting
        + partitions * for_each(measured.small_partitions, "Scoring"),
    }


def _stages(record, measured, partitions):
    """Stages that are not named here do not grow with the job."""
    plain, larger = measured.plain, measured.ten_files
    by_spectra, ranges = SPECTRA / record["spectra"], SPECTRA // _confidence._HITS_PER_RANGE
    shares, sampled = _confidence._MAX_SHARES, FILES * _first_pass._MIN_PER_FILE
    by_sample = sampled / _first_pass._SAMPLE
    by_peptides = PEPTIDES / record["summary"]["accepted"]["1%"]["peptides"]
    growth = {  # the factor, and the items
        "Checking inputs": (by_spectra, FILES),
        "Cutting large files": (by_spectra, FILES),
        "Reading spectra": (by_spectra, SPECTRA // _CHUNK),
        "Joining pieces": (by_spectra, FILES),
        "Inferring the preset": (FILES, FILES),
        "Checking the settings": (
            _diagnosis._MAX_SAMPLE / _diagnosis._SAMPLE,
            _diagnosis._MAX_TASKS,
        ),
        "First pass": (by_sample, sampled // _first_pass._MIN_PER_CHUNK),
        "Scoring": (by_spectra, partitions),
        "Final scoring": (by_spectra, MAX_FINAL_SCORING_TASKS),
        "Sorting hits": (by_spectra, shares),
        "Finding peptides": (by_spectra, ranges),
        "Rating peptides": (by_peptides, ranges),
        "Writing peptides.parquet": (by_peptides, ranges),
        "Rating PSMs and proteins": (by_spectra, shares),
        "Writing psms.parquet": (by_spectra, shares),
        "Writing accepted tables": (by_spectra, 3 * shares),
    }
    for label in ("Gathering hits", "Adapting"):
        growth[label] = (by_sample, int(record["tasks"][label] * by_sample))
    # Time lost to other programs would pass for work that spreads well.
    running = min(1, record["cpu"] / record["wall"])
    stages = {}
    for label, work in record["task_seconds"].items():
        factor, items = growth.get(label, (1, record["tasks"][label]))
        stages[label] = Stage(work * running * factor, items)

    def change(label, **fields):
        stages[label] = stages[label]._replace(**fields)

    change("Training", rounds=math.ceil(stages["Training"].items / _TRAINING_ITEMS))
    change("Checking the settings", rounds=3)
    change("Rating PSMs and proteins", longest=larger["grouping"])
    change("Writing accepted tables", rounds=3)
    # These come after run.json is written, so they show in the time that it does not cover.
    rest = [(each["wall"] - each["seconds"]["total"]) * each["cores"] for each in (plain, larger)]
    for_each = max(0, rest[1] - rest[0]) / (larger["spectra"] - plain["spectra"])
    stages["Reporting and deleting parts"] = Stage(for_each * SPECTRA, 3 * shares, 3)
    # The driver and then the workers open psms.parquet, for the accepted tables and the report.
    row_groups = record["psm_rows"] * by_spectra / _confidence._MIN_ROWS_PER_GROUP
    stages["Reading the footer"] = Stage(4 * larger["footer"] * row_groups, 4, 4)
    return stages


def print_tables(measured, searches):
    partitions, cutting = _cut_at_full_size()
    driver = _driver_seconds(measured, partitions, cutting)
    rows = [[f"Driver: {name}", f"{seconds:.1f} s"] for name, seconds in driver.items()]
    rows += [
        [f"Each task: {key[:-3]}", f"{ms:.2f} ms"]
        for key, ms in measured.overhead.items()
        if key.endswith("_ms")
    ]
    measure.print_table("The estimate's serial costs, from measurements", ["What", "Time"], rows)

    serial = sum(driver.values())
    for name, record in searches.items():
        stages = _stages(record, measured, partitions)
        times = {
            label: [stage.work, *(stage.seconds(cores, measured.overhead) for cores in CORES)]
            for label, stage in stages.items()
        } | {"Driver": [serial] * (1 + len(CORES))}
        total = np.sum(list(times.values()), axis=0)
        rows = [[label, *(f"{s:,.1f}" for s in each)] for label, each in times.items()]
        rows.append(["Total", *(f"{s:,.0f}" for s in total)])
        efficiency = total[0] / total / [1, *CORES]
        rows.append(["Estimated efficiency", *(f"{share:.0%}" for share in efficiency)])
        measure.print_table(
            f"Estimate, not a measurement: {name}, {FILES:,} files of {FILE_SPECTRA:,} spectra "
            f"with {PEPTIDES:,} distinct peptides",
            ["Stage", "1 core (s)", *(f"{cores:,} cores (s)" for cores in CORES)],
            rows,
        )

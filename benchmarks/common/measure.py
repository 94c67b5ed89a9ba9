"""Running a command for its cost, the FDR rule that every engine is held to, and tables."""

import os
import statistics
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import psutil

from peplik.pipeline._confidence import q_values

LEVELS = (0.01, 0.05)
_POLL_SECONDS, _POLLS_PER_CENSUS = 0.02, 25


class Cost(NamedTuple):
    wall: float  # seconds
    cpu: float  # seconds
    memory: float  # bytes resident at the peak, over all processes


class Hit(NamedTuple):
    spectrum: object
    score: float  # higher is better
    is_decoy: bool
    sequence: str = ""
    proteins: tuple[str, ...] = ()


def run(command, *, cwd=None, env=None, status=0):
    """The cost of a command, and what it printed. Any other exit status ends the benchmark."""
    command = [str(word) for word in command]
    ended = threading.Event()
    with tempfile.TemporaryFile("w+", errors="replace") as log, ThreadPoolExecutor(1) as watcher:
        start = time.perf_counter()
        process = subprocess.Popen(
            command, cwd=cwd, env={**os.environ, **(env or {})}, stdout=log, stderr=log
        )
        peak = watcher.submit(_peak_memory, psutil.Process(process.pid), ended)
        try:
            _, ending, usage = os.wait4(process.pid, 0)
            wall = time.perf_counter() - start
        finally:
            ended.set()
        process.returncode = os.waitstatus_to_exitcode(ending)
        log.seek(0)
        printed = log.read()
    if process.returncode != status:
        raise SystemExit(f"{' '.join(command)}\nexited with {process.returncode}:\n{printed}")
    return Cost(wall, usage.ru_utime + usage.ru_stime, peak.result()), printed


def _peak_memory(parent, ended):
    peak, polls, children = 0, 0, []
    while not ended.wait(_POLL_SECONDS):
        try:
            if polls % _POLLS_PER_CENSUS == 0:  # listing processes is slow enough to disturb
                children = parent.children(recursive=True)
            polls += 1
            peak = max(peak, sum(each.memory_info().rss for each in (parent, *children)))
        except psutil.Error:  # one of them has ended
            polls = 0
    return peak


def keep_to(cores):
    """Confine this process, and all that it starts, to the same few cores."""
    allowed = sorted(os.sched_getaffinity(0))
    if cores > len(allowed):
        raise SystemExit(f"--cores: only {len(allowed)} are available")
    os.sched_setaffinity(0, allowed[:cores])


def typical(costs):
    """The median times of several turns, and their largest memory."""
    walls, cpus, memories = zip(*costs, strict=True)
    return Cost(statistics.median(walls), statistics.median(cpus), max(memories))


def best_per_spectrum(hits):
    """A tie between a target and a decoy goes to the decoy."""
    ranked = sorted(hits, key=lambda hit: (hit.score, hit.is_decoy))
    return list({hit.spectrum: hit for hit in ranked}.values())


def accepted(hits, level):
    """The targets that pass, of each spectrum's best hit, with FDR = (decoys + 1) / targets."""
    best = best_per_spectrum(hits)
    q = q_values(
        np.array([hit.score for hit in best], np.float64),
        np.array([hit.is_decoy for hit in best], np.bool_),
    )
    return [hit for hit, each in zip(best, q, strict=True) if each <= level and not hit.is_decoy]


def counts(hits):
    return np.array([len(accepted(hits, level)) for level in LEVELS])


def with_totals(counts_by_run, groups):
    """Add a row for each of `groups` whose runs are all there."""
    totals = {
        label: sum(np.array(counts_by_run[name]) for name in names)
        for label, names in groups.items()
        if set(names) <= set(counts_by_run)
    }
    return {**counts_by_run, **totals}


def gain(ours, theirs):
    """How many more PSMs at 1% and 5%, for a table's cell."""
    pairs = zip(ours, theirs, strict=True)
    return " / ".join(f"{our / their - 1:+.0%}" if their else "n/a" for our, their in pairs)


def both(pair):
    """Counts at 1% and 5%, for a table's cell."""
    return " / ".join(f"{round(count):,}" for count in pair)


def gigabytes(cost):
    return f"{cost.memory / 1e9:.2f}"


def print_table(title, header, rows):
    print(f"### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)

"""Run bags on this machine, from threads of this process. That opens no port."""

import functools
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

import dask.bag
import dask.local
import dask.system

from peplik.jobs._runtime._processes import Processes
from peplik.jobs._runtime._progress import Progress
from peplik.jobs._runtime._workers import Timed, run_group


def allowed_cores() -> int:
    """The cores that affinity, control groups and a batch system's allocation leave us."""
    # Not every batch system confines a job to the cores that it gave it.
    names = ("SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")
    granted = [int(text) for name in names if (text := os.environ.get(name, "")).isdecimal()]
    return max(1, min([int(dask.system.cpu_count()), *granted]))


class Threads:
    """Dask's local scheduler over threads, which do the work or hand it to forked processes."""

    def __init__(self, cores: int, forks: bool = False) -> None:
        self.cores = cores
        self._processes = Processes(cores) if forks and cores > 1 else None
        self._executor = ThreadPoolExecutor(cores, thread_name_prefix="peplik")

    def run(
        self, task: Callable[[Any], Any], groups: list[list[Any]], progress: Progress
    ) -> list[Timed]:
        run = (
            self._processes.runner(task) if self._processes else functools.partial(run_group, task)
        )
        waiting = iter(enumerate(groups))
        turn = threading.Lock()
        submitted: list[Future[Any]] = []

        def submit(*call: Any) -> Future[Any]:
            submitted.append(self._executor.submit(*call))
            return submitted[-1]

        # Dask starts independent tasks in an order of its own, so each takes the next group.
        def run_next() -> list[tuple[int, Timed]]:
            with turn:
                position, group = next(waiting)
            return [(position, run(group))]

        def count(key: object, result: list[tuple[int, Timed]], *_: object) -> None:
            if key in graph:  # Dask adds a task that gathers the results.
                progress.advance(len(result[0][1]))

        graph: dict[Any, Any] = {("peplik", index): (run_next,) for index in range(len(groups))}
        bag = dask.bag.Bag(graph, "peplik", len(groups))
        scheduler = functools.partial(dask.local.get_async, submit, self.cores)
        try:
            done = bag.compute(
                scheduler=scheduler,
                optimize_graph=False,
                chunksize=1,
                callbacks=[(None, None, None, count, None)],
            )
        except Exception:
            # Tasks that are still running must not write after the caller has cleaned up.
            wait([future for future in submitted if not future.cancel()])
            raise
        return [timed for _, timed in sorted(done, key=lambda placed: placed[0])]

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
        if self._processes:
            self._processes.close()

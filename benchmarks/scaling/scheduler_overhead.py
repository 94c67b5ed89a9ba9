"""What one task costs the scheduler and the driver: the serial part of a stage on a cluster.

    python -m benchmarks scheduler_overhead [--workers 1 100 1000]

It maps tasks that do nothing over a loopback `dask scheduler`, and prints CPU milliseconds for each
task. Each worker has one thread and its own connections, as those of a queued job have. They share
one process, since only the scheduler's and the driver's costs matter. What
the scheduler spends while idle, on heartbeats, is given apart as a share of its one core.
"""

import asyncio
import contextlib
import multiprocessing
import runpy
import tempfile
import time
from pathlib import Path

import distributed
import psutil

from benchmarks.common import measure
from benchmarks.common.arguments import parser_for
from peplik.jobs import Compute
from peplik.jobs._runtime import _workers, connect

_CLUSTERS = runpy.run_path(str(Path(__file__).parents[2] / "tests" / "clusters.py"))
_IDLE_SECONDS, _LIFE_SECONDS = 5, 900


def _serve(address, count, folder):
    async def serve():
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
        for _ in range(count):
            worker = await distributed.Worker(
                address, nthreads=1, local_directory=folder, silence_logs=50, **options
            )
            for name in ("monitor", "profile", "profile-cycle"):  # they would fill this process
                if name in worker.periodic_callbacks:
                    worker.periodic_callbacks[name].stop()
        await asyncio.sleep(_LIFE_SECONDS)

    asyncio.run(serve())


@contextlib.contextmanager
def _many_workers(address, count, folder):
    process = multiprocessing.get_context("spawn").Process(
        target=_serve, args=(address, count, folder)
    )
    process.start()
    try:
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=300)
        yield process
    finally:
        process.kill()
        process.join()


def overhead(workers=1000, items=6000):
    with (
        tempfile.TemporaryDirectory() as folder,
        _CLUSTERS["LoopbackCluster"](Path(folder)) as cluster,
        _many_workers(cluster.address, workers, folder) as host,
        connect(Compute(scheduler=cluster.address), [Path(folder)]) as pool,
    ):
        pids = {"driver": None, "scheduler": cluster.scheduler.pid, "worker": host.pid}

        def cost(work):
            """Wall seconds, and each process's CPU seconds."""

            def used():
                return {
                    name: sum(psutil.Process(pid).cpu_times()[:2]) for name, pid in pids.items()
                }

            start, before = time.perf_counter(), used()
            work()
            return time.perf_counter() - start, {n: cpu - before[n] for n, cpu in used().items()}

        def empty_tasks():
            pool.map(abs, range(items), "Empty tasks")
            time.sleep(1)  # Forgetting the tasks is part of their cost.

        idle_wall, idle = cost(lambda: time.sleep(_IDLE_SECONDS))
        wall, busy = cost(empty_tasks)
        tasks = len(_workers.share_tasks(items, pool.cores))
    return {
        **{f"{n}_ms": 1000 * (busy[n] - idle[n] * wall / idle_wall) / tasks for n in pids},
        "scheduler_idle_share": idle["scheduler"] / idle_wall,
    }


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 100, 1000])
    rows = []
    for workers in parser.parse_args().workers:
        *each_task, idle = overhead(workers).values()
        rows.append([workers, *(f"{ms:.2f}" for ms in each_task), f"{idle:.0%}"])
    header = ["Workers", "Driver (ms)", "Scheduler (ms)", "Worker (ms)", "Scheduler, idle"]
    measure.print_table("CPU time for each task", header, rows)

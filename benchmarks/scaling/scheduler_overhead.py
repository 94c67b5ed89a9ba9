"""What one task costs the scheduler and the driver: the serial part of a stage on a cluster.

    python -m benchmarks scheduler_overhead

It maps tasks that do nothing over a loopback `dask scheduler` with one worker, and prints the
CPU milliseconds for each task as JSON.
"""

import json
import runpy
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.common.arguments import parser_for
from peplik.jobs import Compute
from peplik.jobs._runtime import connect

_CLUSTERS = runpy.run_path(str(Path(__file__).parents[2] / "tests" / "clusters.py"))


def overhead(tasks: int = 2000) -> dict[str, float]:
    with (
        tempfile.TemporaryDirectory() as folder,
        _CLUSTERS["LoopbackCluster"](Path(folder)) as cluster,
    ):
        processes = {
            "driver": psutil.Process(),
            "scheduler": psutil.Process(cluster.scheduler.pid),
            "worker": psutil.Process(cluster.add_worker().pid),
        }

        def used() -> dict[str, float]:
            return {name: sum(process.cpu_times()[:2]) for name, process in processes.items()}

        with connect(Compute(scheduler=cluster.address), []) as workers:
            before = used()
            workers.map(abs, range(tasks), "Empty tasks")
            time.sleep(1)  # Forgetting the tasks is part of their cost.
            after = used()
    return {f"{name}_ms": round(1000 * (after[name] - before[name]) / tasks, 3) for name in after}


def main() -> None:
    parser_for(__doc__).parse_args()
    print(json.dumps(overhead()))

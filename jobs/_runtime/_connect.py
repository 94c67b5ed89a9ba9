"""From the compute options to workers: local threads, or a cluster."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from peplik.conf._compute import Compute
from peplik.conf._process import may_fork
from peplik.jobs._runtime._threads import Threads, allowed_cores
from peplik.jobs._runtime._workers import Workers


@contextlib.contextmanager
def connect(compute: Compute, shared: Sequence[Path]) -> Iterator[Workers]:
    """The workers that `compute` describes. Each must see the `shared` files and folders."""
    if compute.is_local:
        backend = Threads(compute.workers or allowed_cores(), forks=may_fork())
        with contextlib.closing(backend):
            yield Workers(backend)
    else:
        from peplik.jobs._runtime._cluster import open_cluster

        with open_cluster(compute, shared) as cluster:
            yield Workers(cluster)

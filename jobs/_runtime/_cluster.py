"""Run bags on a Dask cluster, with a deadline on every wait."""

import concurrent.futures
import contextlib
import functools
import importlib.metadata
import logging
import operator
import os
import pickle
import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import dask.bag
import distributed
from distributed.protocol.pickle import dumps
from distributed.utils import silence_logging_cmgr

from peplik.conf._compute import Compute
from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.jobs._runtime._jobqueue import QueuedJobs, queued_jobs
from peplik.jobs._runtime._progress import Progress
from peplik.jobs._runtime._relay import Relay
from peplik.jobs._runtime._scheduler import connect_client, scheduler_address, tls_security
from peplik.jobs._runtime._worker_side import Expectation, Witness, build, run_checked, verify
from peplik.jobs._runtime._workers import Timed

_POLL_SECONDS = 0.5
_TASKS_SENT_AT_ONCE = 1000  # so that work starts while the rest are on their way
_MAX_REPEATED_BYTES = 1 << 20


class _Partitions(dask.bag.Bag):
    """Some consecutive partitions of a bag. Under one name, Dask queues them all as one stage."""

    def __dask_keys__(self) -> list[Any]:
        return list(self.dask)


@contextlib.contextmanager
def open_cluster(compute: Compute, shared: Sequence[Path]) -> Iterator["Cluster"]:
    """A cluster with at least one worker, each of which has passed its checks."""
    with contextlib.ExitStack() as stack:
        # Dask logs tracebacks for events that are either survived or reported here.
        stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
        jobs = None
        deadline = time.monotonic() + compute.wait_seconds
        if compute.jobqueue is None:
            security = tls_security(compute)
            address = scheduler_address(compute, deadline)
        else:
            jobs = stack.enter_context(queued_jobs(compute))
            security, address = jobs.security, jobs.address
        client = stack.enter_context(connect_client(address, security, compute, deadline))
        witnesses = tuple(_witness(Path(path).absolute(), stack) for path in dict.fromkeys(shared))
        cluster = Cluster(client, Expectation(build(), witnesses), compute.wait_seconds, jobs)
        cluster.admit_workers()
        yield cluster


def _witness(path: Path, stack: contextlib.ExitStack) -> Witness:
    """A node can have a folder of its own under the same name, such as /tmp, so leave a mark."""
    if path.is_file():
        return Witness(path, path, path.stat().st_size)
    folder = next(folder for folder in (path, *path.parents) if folder.exists())
    mark = folder / f".draft-mark-{os.urandom(6).hex()}"
    try:
        mark.touch()
    except OSError:
        return Witness(folder, folder, None)
    stack.callback(mark.unlink, missing_ok=True)
    return Witness(folder, mark, 0)


class Cluster:
    """The backend of `Workers` over a scheduler whose workers may come and go."""

    def __init__(
        self, client: Any, expectation: Expectation, wait_seconds: int, jobs: QueuedJobs | None
    ) -> None:
        self._client = client
        self._address = client.scheduler.address
        self._expectation = expectation
        self._wait_seconds = wait_seconds
        self._jobs = jobs
        self._present = 0
        self._relay = Relay()
        self._last_staffed = self._last_count = time.monotonic()

    @property
    def cores(self) -> int:
        return max(1, self._present, self._jobs.cores if self._jobs else 0)

    def admit_workers(self) -> None:
        """Wait for the first worker, then check all that are there."""
        if not self._count_cores():
            log.info("Waiting up to %d s for workers at %s", self._wait_seconds, self._address)
        while not self._count_cores():
            if time.monotonic() - self._last_staffed > self._wait_seconds:
                raise InputError(
                    f"no worker joined the scheduler at {self._address} within "
                    f"{self._wait_seconds} s (--wait-timeout). "
                    + (self._jobs.advice if self._jobs else "Start some with `dask worker`.")
                )
            if self._jobs:
                self._jobs.replace_lost()
            time.sleep(_POLL_SECONDS / 2)
        # Only the standard library is asked first, since a worker may have no peplik to run.
        ours = importlib.metadata.version("peplik")
        for worker, theirs in self._on_workers(importlib.metadata.version, "peplik").items():
            if isinstance(theirs, ImportError | str) and theirs != ours:
                found = f"peplik {theirs}" if isinstance(theirs, str) else "no peplik"
                raise InputError(f"the worker at {worker} has {found}, but this is peplik {ours}")
        # A worker that left meanwhile gives another kind of error, which is no reason to stop.
        for outcome in self._on_workers(verify, self._expectation).values():
            if isinstance(outcome, InputError):
                raise outcome
        log.info("Connected to %s; cores so far: %d", self._address, self._present)

    def run(
        self, task: Callable[[Any], Any], groups: list[list[Any]], progress: Progress
    ) -> list[Timed]:
        with self._described(task, len(groups)) as stage:
            return self._wait_for(self._submit(stage, groups), groups, progress)

    @contextlib.contextmanager
    def _described(self, task: Callable[[Any], Any], count: int) -> Iterator[bytes | Path]:
        """What all the tasks of a stage share: its bytes, or a file if they are too many to repeat.

        As a node of the graph, it would draw every task to the one worker that holds it.
        """
        stage = pickle.dumps((self._expectation, dumps(task)))
        folders = [each.path for each in self._expectation.witnesses if each.proof != each.path]
        if not folders or len(stage) * count < _MAX_REPEATED_BYTES:
            yield stage
            return
        path = folders[0] / f".draft-task-{os.urandom(8).hex()}"
        try:
            path.write_bytes(stage)
            yield path
        finally:
            path.unlink(missing_ok=True)

    def _wait_for(
        self, futures: list[Any], groups: list[list[Any]], progress: Progress
    ) -> list[Timed]:
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._collect, args=(futures, finished), daemon=True).start()
        done: dict[int, Timed] = {}
        self._last_staffed = time.monotonic()
        try:
            while len(done) < len(groups):
                try:
                    outcome = finished.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    progress.advance(0)
                else:
                    if isinstance(outcome, BaseException):
                        raise self._explained(outcome)
                    position, (done[position], lines) = outcome
                    for line in lines:
                        self._relay.say(*line)
                    progress.advance(len(groups[position]))
                if time.monotonic() - self._last_count > 2 * _POLL_SECONDS:
                    self._watch()
        finally:
            # The scheduler drops the tasks that nobody wants any more.
            for future in futures:
                future.release()
        return [done[position] for position in range(len(groups))]

    def _submit(self, stage: bytes | Path, groups: list[list[Any]]) -> list[Any]:
        """The graph holds only bytes and the standard library: the scheduler needs no peplik."""
        name, futures = f"peplik-{os.urandom(16).hex()}", []
        runner = pickle.dumps(functools.partial(run_checked, self._expectation.build, stage))
        try:
            for first in range(0, len(groups), _TASKS_SENT_AT_ONCE):
                graph: dict[Any, Any] = {
                    (name, position): (operator.call, (pickle.loads, runner), dumps(group))
                    for position, group in enumerate(
                        groups[first : first + _TASKS_SENT_AT_ONCE], first
                    )
                }
                bag = _Partitions(graph, name, len(graph))
                sent = self._client.persist(bag, optimize_graph=False, fifo_timeout=0)
                futures += distributed.futures_of(sent)
            return futures
        except Exception:
            if self._client.status != "running":
                raise self._scheduler_lost() from None
            raise

    def _collect(self, futures: list[Any], finished: queue.SimpleQueue[Any]) -> None:
        """Fetch values as they appear. This can block for ever, so the caller keeps the watch."""
        try:
            for batch in distributed.as_completed(futures, loop=self._client.loop).batches():
                for future, value in zip(batch, self._client.gather(batch), strict=True):
                    finished.put((future.key[1], value))
        except BaseException as error:
            finished.put(error)

    def _watch(self) -> None:
        before = self._present
        if self._count_cores() != before:
            log.info("Cores in the cluster: %d", self._present)
        if not self._present and time.monotonic() - self._last_staffed > self._wait_seconds:
            raise ConnectionError(
                f"every worker has left {self._address}, or is paused for lack of memory, and "
                f"none came within {self._wait_seconds} s (--wait-timeout)"
            )
        if self._jobs:
            self._jobs.replace_lost()

    def _count_cores(self) -> int:
        if self._client.status != "running":
            raise self._scheduler_lost()
        self._present = sum(self._ask(lambda: self._client.scheduler.ncores_running()).values())
        self._last_count = time.monotonic()
        if self._present:
            self._last_staffed = self._last_count
        return self._present

    def _on_workers(self, function: Callable[[Any], Any], argument: Any) -> dict[str, Any]:
        """Each worker's answer or exception. One that is too busy is checked by its first task."""
        try:
            answers = self._client.run(
                function, argument, on_error="return", callback_timeout=self._wait_seconds + 5
            )
        except TimeoutError:
            return {}
        return dict(answers)

    def _ask(self, request: Callable[[], Any]) -> Any:
        try:
            return self._client.sync(request, callback_timeout=max(self._wait_seconds, 5))
        except (OSError, AttributeError):  # a client that is reconnecting has no `scheduler`
            raise self._scheduler_lost() from None

    def _scheduler_lost(self) -> ConnectionError:
        return ConnectionError(f"lost the scheduler at {self._address}")

    def _explained(self, error: BaseException) -> BaseException:
        if isinstance(error, distributed.KilledWorker):
            return ConnectionError(
                f"{error.allowed_failures + 1} workers in turn died while running the same task. "
                f"If they ran out of memory, give them more or lower --memory-limit"
            )
        if isinstance(error, concurrent.futures.CancelledError) or self._client.status != "running":
            return self._scheduler_lost()
        if isinstance(error, ModuleNotFoundError) and str(error.name).startswith("peplik"):
            return InputError(f"a worker that joined {self._address} lacks peplik {build()}")
        return error

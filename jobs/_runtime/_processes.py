"""Forked processes that do the local threads' work: between kernels, threads wait for the GIL."""

import contextlib
import functools
import logging
import multiprocessing
import os
import pickle
import queue
import signal
import threading
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

import cloudpickle

from peplik.conf._log import log
from peplik.jobs._runtime._relay import Relay
from peplik.jobs._runtime._workers import Timed, run_group

# The driver answers these for all, also when they come to the whole group.
_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}


class Processes:
    """One for each thread. They are forked at once, before the job has a thread."""

    def __init__(self, count: int) -> None:
        # The last one used has the kernels loaded that the next task is likeliest to need.
        self._idle: queue.LifoQueue[tuple[BaseProcess, Connection]] = queue.LifoQueue()
        self._all: list[BaseProcess] = []
        self._relay = Relay()
        unblocked = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
        try:
            for _ in range(count):
                ours, theirs = multiprocessing.Pipe()
                process = multiprocessing.get_context("fork").Process(
                    target=_serve, args=(theirs,), daemon=True
                )
                process.start()
                theirs.close()
                self._all.append(process)
                self._idle.put((process, ours))
        except OSError:
            self.close()
            raise
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, unblocked)

    def runner(self, task: Callable[[Any], Any]) -> Callable[[list[Any]], Timed]:
        return functools.partial(self._run, cloudpickle.dumps(task))

    def _run(self, task: bytes, group: list[Any]) -> Timed:
        request = cloudpickle.dumps((task, group))
        process, pipe = worker = self._idle.get()
        try:
            pipe.send_bytes(request)
            while isinstance(answer := pipe.recv(), tuple):
                self._relay.say(*answer)
        except (EOFError, OSError):
            raise ConnectionError(
                f"a worker (process {process.pid}) died. "
                "If it ran out of memory, lower --memory-limit or --workers"
            ) from None
        finally:
            self._idle.put(worker)
        if isinstance(answer, BaseException):
            raise answer
        return list(answer)

    def close(self) -> None:
        for process in self._all:
            process.kill()
        for process in self._all:
            process.join()


class _ToDriver(logging.Handler):
    def __init__(self, pipe: Connection) -> None:
        super().__init__()
        self._pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        self._pipe.send((record.levelno, record.getMessage()))


def _serve(pipe: Connection) -> None:
    """Answer each request with its log lines, and then with its values or its exception."""
    threading.Thread(target=_end_with_the_driver, daemon=True).start()
    log.handlers = [_ToDriver(pipe)]
    with contextlib.suppress(EOFError, OSError):
        while True:
            task, group = pipe.recv()
            try:
                answer = cloudpickle.dumps(run_group(pickle.loads(task), group))
            except Exception as error:
                error.add_note(f"In a worker:\n{traceback.format_exc()}")
                answer = cloudpickle.dumps(error)
            pipe.send_bytes(answer)


def _end_with_the_driver() -> None:
    """Even in the middle of a task, since a killed driver no longer holds the folder's lock."""
    if driver := multiprocessing.parent_process():
        driver.join()
    os._exit(1)

"""Several jobs at once on one set of workers, so that none idles while a job is between stages."""

import contextvars
import logging
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import TypeVar

from peplik.conf._log import log
from peplik.jobs._runtime._workers import Workers

_Value = TypeVar("_Value")
# Each job has a thread of the driver, and they all share its one interpreter.
_MAX_JOBS = 32
_job_name = contextvars.ContextVar("job_name", default="")


def side_by_side(
    job: Callable[[str, Workers], _Value], names: Sequence[str], workers: Workers
) -> list[_Value]:
    """`job` for each name, in order, with accounts of its own and its name on its log lines.

    The first exception, or an interruption, stops them all.
    """
    width = min(len(names), _MAX_JOBS, workers.cores + 1 if workers.cores > 1 else 1)
    if width < 2:
        return [job(name, workers.afresh()) for name in names]

    def run(name: str) -> _Value:
        _job_name.set(name)
        return job(name, workers.afresh())

    def with_name(record: logging.LogRecord) -> bool:
        if name := _job_name.get():
            record.msg, record.args = f"[{name}] {record.getMessage()}", None
        return True

    drivers = ThreadPoolExecutor(width, thread_name_prefix="peplik-job")
    log.addFilter(with_name)
    try:
        futures = [drivers.submit(run, name) for name in names]
        for future in as_completed(futures):
            future.result()
    except BaseException:
        workers.stop()
        raise
    finally:
        drivers.shutdown(cancel_futures=True)
        log.removeFilter(with_name)
    return [future.result() for future in futures]

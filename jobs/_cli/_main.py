"""The `peplik` command: its log, its signals and its exit status."""

import contextlib
import errno
import gc
import logging
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

import peplik.jobs
from peplik.conf._errors import InputError
from peplik.conf._log import ERASE_LINE, log
from peplik.conf._process import claim_process
from peplik.jobs._cli._arguments import parse

_RESUME = "The same command resumes from the parts that were finished."
_CLEAN_UP_SECONDS = 25  # Slurm follows SIGTERM with SIGKILL after 30.
_BLAS_THREADS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0 for success, 2 for bad input or settings, and 1 otherwise."""
    # Dask supplies the parallelism, and a threaded BLAS sums in an order that varies.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    if argv is None:
        claim_process()
    with _logging_to_stderr(), _stopping_on_signals(), _lazy_collector(), _without_scipy():
        try:
            return _run(*parse(sys.argv[1:] if argv is None else argv))
        except InputError as error:
            log.error("%s", error)
            return 2
        except KeyboardInterrupt as stop:
            log.error("stopped by %s. %s", str(stop) or "an interrupt", _RESUME)
            _exit_now()
        except MemoryError:
            log.error("out of memory. Lower --memory-limit or --workers. %s", _RESUME)
        except ConnectionError as error:
            log.error("%s. %s", error, _RESUME)
        except OSError as error:
            log.error("%s", _explain(error))
        except Exception:
            log.exception("an unexpected failure. Please report it, with this traceback.")
        return 1


def _run(name: str, arguments: dict[str, Any]) -> int:
    if arguments.pop("dry_run", False):
        _dry_run(arguments)
        return 0
    result = getattr(peplik.jobs, name)(**arguments)
    return 2 if name == "batch" and result.failed else 0


def _dry_run(arguments: dict[str, Any]) -> None:
    if "library" in arguments or "fasta" not in arguments:
        raise InputError("--dry-run sizes a database search: it needs --fasta, and no --library")
    expected = peplik.jobs.estimate(
        **{key: arguments[key] for key in ("spectra", "fasta", "settings", "compute")}
    )
    print(f"Spectra                 {expected['spectra']:,}")
    print(f"Peptides                {expected['peptides']:,}")
    print(f"Spectrum-peptide pairs  {expected['pairs']:,}")
    print(f"Memory for each worker  {_size(expected['memory_bytes'])}")
    print(f"Disk                    {_size(expected['disk_bytes'])}")


def _size(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"


def _explain(error: OSError) -> str:
    # Arrow and NumPy do not always set errno; the second pattern is NumPy's short write.
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or re.search(
        r"No space left|quota exceeded|\d+ requested and \d+ written", str(error)
    ):
        place = os.path.dirname(error.filename) if isinstance(error.filename, str) else ""  # noqa: PTH120
        return (
            f"the disk is full, or over its quota, at {place or 'the output or the cache folder'}. "
            f"Free some space. {_RESUME}"
        )
    return f"{error.filename}: {error.strerror}" if error.filename else str(error)


class _LogLines(logging.Formatter):
    """Bare lines on a terminal; in a log file each carries its time."""

    def format(self, record: logging.LogRecord) -> str:
        start = ERASE_LINE if sys.stderr.isatty() else time.strftime("%Y-%m-%d %H:%M:%S ")
        if record.levelno >= logging.WARNING:
            start += f"{record.levelname.lower()}: "
        return start + super().format(record)


@contextlib.contextmanager
def _logging_to_stderr() -> Iterator[None]:
    handler = logging.StreamHandler()
    handler.setFormatter(_LogLines())
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextlib.contextmanager
def _stopping_on_signals() -> Iterator[None]:
    """Unwind on the first signal, which releases locks and cluster jobs; leave on a later one."""
    first = None

    def stop(number: int, _frame: object) -> None:
        nonlocal first
        if first is None:
            first = time.monotonic()
            deadline = threading.Timer(_CLEAN_UP_SECONDS, _exit_now)
            deadline.daemon = True
            deadline.start()
            raise KeyboardInterrupt(signal.Signals(number).name)
        # One request can arrive twice: to the process, and to its group.
        if time.monotonic() - first > 1:
            _exit_now()

    previous = {
        number: signal.signal(number, stop)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        if signal.getsignal(number) != signal.SIG_IGN  # as under nohup
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def _lazy_collector() -> Iterator[None]:
    """Importing Numba makes many objects that never die; do not keep walking them."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(*thresholds)


@contextlib.contextmanager
def _without_scipy() -> Iterator[None]:
    """Numba imports SciPy, where it is installed, to look for a BLAS that no kernel calls."""
    name = "scipy.linalg.cython_blas"
    modules: dict[str, Any] = sys.modules
    modules.setdefault(name, None)
    try:
        yield
    finally:
        if modules[name] is None:
            del modules[name]


def _exit_now() -> NoReturn:
    """A normal exit would wait for worker threads, and a running kernel cannot be interrupted."""
    os._exit(1)

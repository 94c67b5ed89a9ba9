"""Progress of long stages: a bar on a terminal, plain log lines elsewhere."""

import logging
import shutil
import sys
import threading
import time
from concurrent.futures import CancelledError

from peplik.conf._log import ERASE_LINE, log

_BAR_AFTER_SECONDS = 1.0
_REDRAW_SECONDS = 0.2
_FIRST_LINE_SECONDS = 5.0
_MAX_SILENCE_SECONDS = 300.0
_BAR_WIDTH = 24


class Progress:
    """Counts the finished items of one stage. A stage that ends quickly shows nothing.

    Once `stopped` is set, counting raises CancelledError, which is how a stage hears of it.
    """

    def __init__(self, label: str, total: int, stopped: threading.Event | None = None) -> None:
        self._stopped = stopped or threading.Event()
        self._label = label
        self._total = total
        self._done = 0
        self._start = time.monotonic()
        # Jobs that run side by side would draw over each other.
        alone = threading.current_thread() is threading.main_thread()
        self._on_terminal = alone and sys.stderr.isatty() and log.isEnabledFor(logging.INFO)
        self._due = _BAR_AFTER_SECONDS if self._on_terminal else _FIRST_LINE_SECONDS
        self._shown = False
        self._first: tuple[float, int] | None = None  # the seconds and items of the first to end

    def __enter__(self) -> "Progress":
        self._check()
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown and self._on_terminal:
            self._draw("")
        if self._shown and self._done == self._total:
            log.info("%s: done in %s", self._label, duration(time.monotonic() - self._start))

    def advance(self, items: int) -> None:
        self._check()
        self._done += items
        elapsed = time.monotonic() - self._start
        if items and self._first is None:
            self._first = elapsed, items
        if elapsed < self._due or self._done == self._total:
            return
        self._shown = True
        status = f"{self._done:,} of {self._total:,} parts, {duration(elapsed)}"
        # The first item also waits for kernels to compile and for workers to start.
        if self._first and self._done > self._first[1]:
            each = (elapsed - self._first[0]) / (self._done - self._first[1])
            left = each * (self._total - self._done)
            status += f", about {duration(left)} left"
        if self._on_terminal:
            bar = "#" * (_BAR_WIDTH * self._done // self._total)
            self._draw(f"{self._label} [{bar:.<{_BAR_WIDTH}}] {status}")
            self._due = elapsed + _REDRAW_SECONDS
        else:
            log.info("%s: %s", self._label, status)
            # Lines thin out, so that a night's log stays readable.
            self._due = elapsed + min(elapsed, _MAX_SILENCE_SECONDS)

    def _check(self) -> None:
        if self._stopped.is_set():
            raise CancelledError

    def _draw(self, line: str) -> None:
        sys.stderr.write(ERASE_LINE + line[: shutil.get_terminal_size().columns - 1])
        sys.stderr.flush()


def duration(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours} h {minutes} min"
    return f"{minutes} min {seconds} s" if minutes else f"{seconds} s"

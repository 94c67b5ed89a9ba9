"""What the `peplik` command does to its own process, and a library must not do to its caller's."""

import os
import sys
import threading

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # options of glibc's mallopt
_claimed = threading.Event()


def claim_process() -> None:
    """Have each task reuse the memory that the last one freed: new pages cost a fault each."""
    _claimed.set()
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(_TRIM_THRESHOLD, 128 << 20)
            mallopt(_MMAP_THRESHOLD, 32 << 20)


def may_fork() -> bool:
    """A lock that another thread holds would stay held in the copy, and macOS's libraries crash."""
    return _claimed.is_set() and sys.platform == "linux" and threading.active_count() == 1

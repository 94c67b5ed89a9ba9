"""Locks on files. The kernel holds them, so they end with their process however that ends."""

import contextlib
import errno
import fcntl
from collections.abc import Iterator
from pathlib import Path

from peplik.conf._log import log


def take_lock(descriptor: int, wait: bool = False) -> bool:
    """Lock an open file, or return False if its file system has no locks.

    Unless `wait`, raise BlockingIOError if another holds the lock. Any other error means that
    there are none, whatever its number: ENOSYS on Lustre, ENOLCK on NFS, 524 on Cray DVS.
    """
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError as error:
        if error.errno == errno.EWOULDBLOCK:
            raise
        return False
    return True


@contextlib.contextmanager
def taking_turns(folder: Path, work: str) -> Iterator[None]:
    """Hold `folder/lock`, after whoever holds it now. `work` is such as "building this index"."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("ab") as lock:
        try:
            locked = take_lock(lock.fileno())
        except BlockingIOError:
            log.info("Waiting for another job that is %s in %s", work, folder)
            locked = take_lock(lock.fileno(), wait=True)
        if not locked:
            log.warning("%s has no locks: only one job at a time may be %s there.", folder, work)
        yield

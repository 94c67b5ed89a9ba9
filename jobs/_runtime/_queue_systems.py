"""Where batch systems differ: wall times, listing jobs, and the address that nodes can reach."""

import contextlib
import ipaddress
import re
import socket
import subprocess
from pathlib import Path

import psutil

from peplik.conf._log import log

_LISTINGS = {
    "slurm": ("squeue", "--all", "--noheader", "--format=%i"),
    "pbs": ("qstat",),
    "sge": ("qstat",),
    "lsf": ("bjobs", "-w"),
}
_NEVER_RUNS = {"C", "F", "Eqw"}  # states in which `qstat` still lists a job
_LISTING_SECONDS = 20
_VIRTUAL = ("docker", "virbr", "veth", "br-", "cni")


def wall_seconds(system: str, walltime: str) -> int | None:
    """None if there is no limit, or it is in a form that only the system knows."""
    found = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d*){0,2})", walltime.strip())
    if not found:
        return None
    numbers = [int(each or 0) for each in found[2].split(":")]
    units = (3600, 60, 1)[-len(numbers) :]
    if found[1] or (system == "lsf" and len(numbers) == 2):
        units = (3600, 60, 1)
    elif system in ("slurm", "lsf") and len(numbers) == 1:
        units = (60,)
    seconds = sum(number * unit for number, unit in zip(numbers, units, strict=False))
    return 86_400 * int(found[1] or 0) + seconds or None


def listed_jobs(system: str) -> set[str] | None:
    """The IDs of the jobs that wait or run, or None if the system does not say."""
    try:
        done = subprocess.run(
            _LISTINGS[system], capture_output=True, errors="replace", timeout=_LISTING_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    if done.returncode and "No unfinished job" not in done.stdout + done.stderr:
        return None
    rows = (line.split() for line in done.stdout.splitlines())
    found = (re.match(r"\d+", row[0]) for row in rows if row and _NEVER_RUNS.isdisjoint(row))
    return {each[0] for each in found if each}


def reachable_host() -> str:
    """This machine's name, unless it stands for loopback here, as it does on Debian."""
    name = socket.gethostname()
    with contextlib.suppress(OSError):
        if not ipaddress.ip_address(socket.gethostbyname(name)).is_loopback:
            return name
    states = psutil.net_if_stats()
    addresses = [
        (interface, entry.address)
        for interface, entries in psutil.net_if_addrs().items()
        for entry in entries
        if entry.family == socket.AF_INET
        and not entry.address.startswith(("127.", "169.254."))
        and interface in states
        and states[interface].isup
    ]
    if not addresses:
        log.warning("This machine has only a loopback address: no other node can join it.")
        return "127.0.0.1"
    default = _default_interface()
    interface, address = min(addresses, key=lambda e: (e[0] != default, e[0].startswith(_VIRTUAL)))
    log.info(
        "Other nodes cannot use the address of '%s', so workers will connect to %s on %s. "
        "[jobqueue] interface or host chooses another.",
        *(name, address, interface),
    )
    return str(address)


def _default_interface() -> str:
    with contextlib.suppress(OSError):
        for row in map(str.split, Path("/proc/net/route").read_text().splitlines()):
            if row[1:2] == ["00000000"]:
                return row[0]
    return ""

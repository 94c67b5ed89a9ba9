"""Ask Slurm, PBS, SGE or LSF for workers through dask-jobqueue, over TLS."""

import contextlib
import inspect
import logging
import re
import shlex
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import dask.config
import distributed

from peplik.conf._compute import Compute
from peplik.conf._config import Option, suggestion
from peplik.conf._errors import InputError
from peplik.conf._log import log
from peplik.jobs._runtime._queue_systems import listed_jobs, reachable_host, wall_seconds

_SYSTEMS = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
_OWN_KEYS = (
    Option("system", str, False, "", {"choices": tuple(_SYSTEMS)}),
    Option("jobs", int, False, 1, {"minimum": 1}),
    Option("cores", int, False, 1, {"minimum": 1}),
    Option("host", str, False, None, {}),
)
_LIST_KEYS = ("job_extra_directives", "job_script_prologue", "worker_extra_args")
# These keep the cluster encrypted, or are filled in for each job.
_RESERVED_KEYS = {"self", "scheduler", "name", "protocol", "security", "base_class_kwargs"}
_OWN_WALL_TIME = re.compile(r"^-[tW]|--time\b|walltime|h_rt")
_RESUBMIT_SECONDS = 30
_RESTART_SECONDS = 15  # for a worker that died to be started again within its job
_LISTING_SECONDS = (3, 60)  # between questions to the queue: at first, and at most
_MAX_STILLBORN = 3  # rounds of jobs that end, one after another, without a worker joining


class Renewal(NamedTuple):
    """In seconds from a worker's start: when its successor is submitted, and when it retires."""

    successor: float
    lifetime: float
    stagger: float  # of the lifetime, either way, so that workers do not all leave at once

    @classmethod
    def within(cls, wall: int) -> "Renewal":
        margin = min(300.0, wall / 6)
        return cls(wall - 2.5 * margin, wall - margin, margin / 3)


class QueuedJobs:
    """A scheduler in this process, and the batch jobs whose workers join it."""

    def __init__(self, cluster: Any, jobs: int, arguments: dict[str, Any]) -> None:
        self._cluster = cluster
        self._jobs = jobs
        self._system: str = cluster.job_cls.config_name
        self._renewal = _renewal(self._system, arguments)
        self._logs = arguments["log_directory"]
        self._turn = threading.Lock()
        self._joined: dict[str, tuple[float, float]] = {}  # by job: first and last seen
        self._replaced: set[str] = set()  # still Dask's, so that it cancels them in the end
        self._stillborn = 0
        self._is_listed = False
        self._listing_seconds: float = _LISTING_SECONDS[0]
        self._next_attempt = self._next_listing = 0.0
        self.address: str = cluster.scheduler_address
        self.security = cluster.security
        self.cores = jobs * arguments["cores"]
        self.advice = (
            f"The jobs may still be queued; if they ran, see their logs in {self._logs}, and check "
            "that the nodes can reach that address ([jobqueue] interface)."
        )

    def submit(self) -> None:
        """Submit the jobs that are missing, and raise RuntimeError if the queue refuses one."""

        async def scale() -> None:
            cluster = self._cluster
            for name in list(cluster.worker_spec):
                if not getattr(cluster.workers.get(name), "job_id", None):
                    del cluster.worker_spec[name]
            self._replaced &= cluster.worker_spec.keys()
            cluster.scale(jobs=self._jobs + len(self._replaced))
            await cluster

        self._cluster.sync(scale)

    def replace_lost(self) -> None:
        """Submit a job for each that has ended, before or after it joined, or is about to."""
        with self._turn:
            now = time.monotonic()
            ids = {name: job.job_id for name, job in self._cluster.workers.copy().items()}
            ids = {name: ids[name] for name in ids.keys() - self._replaced if ids[name]}
            self._replaced |= self._ending(ids, now) | self._ended_unseen(ids, now)
            missing = self._jobs - len(ids.keys() - self._replaced)
            if self._stillborn >= _MAX_STILLBORN * self._jobs:
                if self._is_listed and not self._joined and missing == self._jobs:
                    raise InputError(
                        f"[jobqueue]: {self._stillborn} jobs ended before their workers reached "
                        f"{self.address}. See their logs in {self._logs}"
                    )
            elif missing > 0 and now > self._next_attempt:
                log.info("Worker jobs that ended or soon will, and are being replaced: %d", missing)
                try:
                    self.submit()
                except (OSError, RuntimeError, ValueError) as error:
                    self._next_attempt = now + _RESUBMIT_SECONDS
                    log.warning("the queue refused a replacement job: %s", _last_words(error))

    def _ending(self, ids: dict[str, str], now: float) -> set[str]:
        """Jobs whose workers have left, or are near their wall time."""
        present = {str(worker.name) for worker in self._cluster.scheduler.workers.copy().values()}
        # The processes of one job are numbered after its name.
        for name in ids.keys() & (present | {name.rpartition("-")[0] for name in present}):
            if name not in self._joined:
                self._stillborn = 0
            self._joined[name] = self._joined.get(name, (now, now))[0], now
        due = self._renewal.successor if self._renewal else float("inf")
        times = {name: self._joined[name] for name in ids.keys() & self._joined.keys()}
        return {
            name
            for name, (first, last) in times.items()
            if now - first > due or now - last > _RESTART_SECONDS
        }

    def _ended_unseen(self, ids: dict[str, str], now: float) -> set[str]:
        """Dask hears nothing of a job that ends before its worker joins, so the queue is asked."""
        awaited = ids.keys() - self._joined.keys()
        if not awaited or now < self._next_listing:
            return set()
        self._next_listing = now + self._listing_seconds
        self._listing_seconds = min(1.3 * self._listing_seconds, _LISTING_SECONDS[1])
        if (listed := listed_jobs(self._system)) is None:
            return set()
        self._is_listed |= not listed.isdisjoint(ids.values())
        ended = {name for name in awaited if ids[name] not in listed}
        self._stillborn += len(ended)
        return ended


@contextlib.contextmanager
def queued_jobs(compute: Compute) -> Iterator[QueuedJobs]:
    """Submit the jobs of the [jobqueue] table, and cancel them when the block ends."""
    cluster_class, jobs, arguments = cluster_arguments(compute)
    submit_command = shlex.split(cluster_class.job_cls.submit_command)[0]
    if shutil.which(submit_command) is None:
        raise InputError(f"[jobqueue]: {submit_command} is not on the PATH of this machine")
    with contextlib.ExitStack() as stack:
        compute.cache_path.mkdir(parents=True, exist_ok=True)
        # The workers read this run's key from here; only its owner can.
        keys = stack.enter_context(tempfile.TemporaryDirectory("", "tls-", compute.cache_path))
        if compute.dashboard is None:
            stack.enter_context(dask.config.set({"distributed.scheduler.http.routes": []}))
        try:
            cluster = cluster_class(security=_new_credentials(Path(keys)), **arguments)
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(f"[jobqueue]: {error}") from None
        stack.callback(_close, cluster)
        queued = QueuedJobs(cluster, jobs, arguments)
        try:
            queued.submit()
        except (OSError, RuntimeError, ValueError) as error:
            message = f"[jobqueue]: {submit_command} refused the job: {_last_words(error)}"
            raise InputError(message) from None
        log.info("Submitted worker jobs: %d, with %d cores in all", jobs, queued.cores)
        if compute.dashboard is not None:
            log.info("Dashboard: http://127.0.0.1:%d/status", cluster.scheduler.http_server.port)
        yield queued


def cluster_arguments(compute: Compute) -> tuple[Any, int, dict[str, Any]]:
    """The dask-jobqueue class, the number of jobs, and the class's arguments."""
    table = {key.replace("-", "_"): value for key, value in (compute.jobqueue or {}).items()}
    if "system" not in table:
        raise InputError(f"[jobqueue] needs a system: one of {', '.join(_SYSTEMS)}")
    own = {option.name: table.pop(option.name, option.default) for option in _OWN_KEYS}
    for option in _OWN_KEYS:
        option.check(own[option.name], f"[jobqueue] {option.key}")
    cluster_class = _cluster_class(own["system"])
    _check_keys(table, cluster_class)

    scheduler = {
        "dashboard": compute.dashboard is not None,
        "dashboard_address": f"127.0.0.1:{compute.dashboard or 0}",
        # Pre-emption, unlike a crash, is not the fault of the task that was running.
        "allowed_failures": 10,
    }
    if own["host"] or "interface" not in table:
        scheduler["host"] = own["host"] or reachable_host()
    # Dask counts the pages of the memory-mapped index as used, and would pause for ever.
    worker_flags = ["--memory-limit 0", "--no-dashboard", "--dashboard-address 127.0.0.1:0"]
    if renewal := _renewal(own["system"], table):
        worker_flags += [
            f"--lifetime {renewal.lifetime:.0f}s",
            f"--lifetime-stagger {renewal.stagger:.0f}s",
        ]
    arguments = {
        "processes": own["cores"],  # Threads would wait for the GIL between kernels.
        "memory": f"{own['cores'] * compute.memory_bytes}B",
        "job_name": "peplik-worker",
        "log_directory": str(compute.cache_path / "logs"),
        **table,
        "cores": own["cores"],
        "scheduler_options": scheduler,
        "worker_extra_args": [*worker_flags, *table.get("worker_extra_args", ())],
        "silence_logs": logging.CRITICAL,
    }
    return cluster_class, own["jobs"], arguments


def _renewal(system: str, table: dict[str, Any]) -> Renewal | None:
    """None where the wall time is not known."""
    if "walltime" not in table and (
        table.get("job_directives_skip")
        or any(map(_OWN_WALL_TIME.search, table.get("job_extra_directives", ())))
    ):
        return None
    walltime = table.get("walltime") or dask.config.get(f"jobqueue.{system}.walltime")
    wall = wall_seconds(system, str(walltime))
    return Renewal.within(wall) if wall else None


def _new_credentials(folder: Path) -> Any:
    """A self-signed certificate that the scheduler, the workers and the driver all hold."""
    made: Any = distributed.Security.temporary()
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    certificate.write_text(made.tls_client_cert, encoding="ascii")
    key.touch(mode=0o600)
    key.write_text(made.tls_client_key, encoding="ascii")
    files = {"tls_ca_file": str(certificate)}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_cert": str(certificate), f"tls_{role}_key": str(key)}
    return distributed.Security(require_encryption=True, **files)


def _cluster_class(system: str) -> Any:
    try:
        import cryptography  # noqa: F401
        import dask_jobqueue
    except ImportError as error:
        raise InputError(
            f"[jobqueue] needs {error.name}: install peplik with its cluster extra, "
            "as in pip install '.[cluster]'"
        ) from None
    cluster_class = getattr(dask_jobqueue, _SYSTEMS[system])
    if system != "lsf":
        return cluster_class
    job_class = type("LSFJob", (cluster_class.job_cls,), {"_submit_job": _submit_to_lsf})
    return type("LSFCluster", (cluster_class,), {"job_cls": job_class})


async def _submit_to_lsf(job: Any, script: str) -> Any:
    """dask-jobqueue's own throws away what `bsub` says of a refusal."""
    command = f"{job.submit_command} {'<' * bool(job.use_stdin)} {shlex.quote(script)}"
    return await job._call([command], shell=True)


def _check_keys(table: dict[str, Any], cluster_class: Any) -> None:
    from dask_jobqueue.core import Job

    known = {name for job in (Job, cluster_class.job_cls) for name in _parameters(job)}
    for key, value in table.items():
        shown = key.replace("_", "-")
        if key not in known:
            names = [name.replace("_", "-") for name in known | {o.name for o in _OWN_KEYS}]
            raise InputError(f"[jobqueue]: unknown key '{shown}'{suggestion(shown, names)}")
        if key in _LIST_KEYS:
            Option(key, str, True, (), {}).check(value, f"[jobqueue] {shown}")
        elif key in ("walltime", "memory"):
            Option(key, str, False, "", {}).check(value, f"[jobqueue] {shown}")


def _parameters(job_class: Any) -> set[str]:
    return set(inspect.signature(job_class.__init__).parameters) - _RESERVED_KEYS


def _last_words(error: Exception) -> str:
    """What the submit command said, without dask-jobqueue's transcript around it."""
    printed, _, complaint = str(error).rpartition("stdout:")[2].rpartition("stderr:")
    return " ".join(complaint.split() or printed.split())


def _close(cluster: Any) -> None:
    # Dask asserts, once all else is closed, that no job is left which the queue had refused.
    with contextlib.suppress(AssertionError, OSError):
        cluster.close(timeout=20)

"""Ask Slurm, PBS, SGE or LSF for workers through dask-jobqueue, over TLS."""

import contextlib
import inspect
import logging
import shlex
import shutil
import socket
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.config
import distributed

from peplik.conf._compute import Compute
from peplik.conf._config import Option, suggestion
from peplik.conf._errors import InputError
from peplik.conf._log import log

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
_RESUBMIT_SECONDS = 30


class QueuedJobs:
    """A scheduler in this process, and the batch jobs whose workers join it."""

    def __init__(self, cluster: Any, jobs: int, cores: int, logs: str) -> None:
        self._cluster = cluster
        self._jobs = jobs
        self._next_attempt = 0.0
        self.address: str = cluster.scheduler_address
        self.security = cluster.security
        self.cores = jobs * cores
        self.advice = (
            f"The jobs may still be queued; if they ran, see their logs in {logs}, and check that "
            "the nodes can reach that address ([jobqueue] interface)."
        )

    def submit(self) -> None:
        """Submit the jobs that are missing, and raise RuntimeError if the queue refuses one."""

        async def scale() -> None:
            self._cluster.scale(jobs=self._jobs)
            await self._cluster

        self._cluster.sync(scale)

    def replace_lost(self) -> None:
        """Submit a new job for each that was pre-empted or ran out of time."""
        lost = self._jobs - sum(bool(job.job_id) for job in list(self._cluster.workers.values()))
        if lost > 0 and time.monotonic() > self._next_attempt:
            self._next_attempt = time.monotonic() + _RESUBMIT_SECONDS
            log.info("Worker jobs that ended, and are being replaced: %d", lost)
            try:
                self.submit()
            except (OSError, RuntimeError) as error:
                log.warning("the queue refused a replacement job: %s", _last_words(error))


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
        queued = QueuedJobs(cluster, jobs, arguments["cores"], arguments["log_directory"])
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
        scheduler["host"] = own["host"] or socket.gethostname()
    # Dask counts the pages of the memory-mapped index as used, and would pause for ever.
    worker_flags = ["--memory-limit 0", "--no-dashboard", "--dashboard-address 127.0.0.1:0"]
    arguments = {
        "processes": 1,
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
    return getattr(dask_jobqueue, _SYSTEMS[system])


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
    return " ".join(str(error).rpartition("stderr:")[2].split())


def _close(cluster: Any) -> None:
    # Dask asserts, once all else is closed, that no job is left which the queue had refused.
    with contextlib.suppress(AssertionError, OSError):
        cluster.close(timeout=20)

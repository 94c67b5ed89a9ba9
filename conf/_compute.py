"""Where the work runs. On one type of CPU, nothing here changes a result."""

# ruff: noqa: RUF009

import dataclasses
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from peplik.conf._errors import InputError
from peplik.conf._settings import option


@dataclasses.dataclass(frozen=True, kw_only=True)
class Compute:
    """The cores, cluster, memory and cache to use. A worker is one core's worth of work.

    It is frozen, and built by keyword. The function that takes it checks it, and raises
    `InputError`. Give at most one of `workers`, `scheduler`, `scheduler_file` and `jobqueue`.

    Parameters
    ----------
    workers : int, optional
        Local cores to use; all that this process is allowed if left out.
    scheduler : str, optional
        The address of a running Dask scheduler.
    scheduler_file : path, optional
        The file that such a scheduler wrote.
    tls_ca_file, tls_cert, tls_key : path, optional
        Credentials for a TLS scheduler. The key may be inside the certificate's file.
    memory_limit : str, default "2GB"
        The memory that each worker may use, with its unit.
    cache_dir : path, optional
        Where peptide indexes are kept; `$PEPLIK_CACHE` or `~/.cache/peplik` if left out.
    partition_size : int, optional
        The most spectra in one partition; automatic if left out.
    wait_timeout : int, optional
        Seconds to wait for a scheduler or for workers; 60 if left out, or 3600 with `jobqueue`.
    dashboard : int, optional
        The loopback port for the dashboard of a `jobqueue` cluster.
    jobqueue : mapping, optional
        Workers to ask Slurm, PBS, SGE or LSF for, as in docs/clusters.md.

    Examples
    --------
    >>> from pathlib import Path
    >>> from peplik.jobs import Compute, estimate, simulate
    >>> _ = Path("db.fasta").write_text(">ALBU\\nLVNELTEFAKHLVDEPQNLIKLGEYGFQNALIVR")
    >>> run = simulate(out="run.mgf", fasta="db.fasta", spectra=20)
    >>> small = Compute(workers=1, memory_limit="1GB")
    >>> estimate(run, fasta="db.fasta", compute=small)["memory_bytes"] < 10**9
    True
    """

    workers: int | None = option(
        None, "local cores to use; all that this process is allowed if left out", minimum=1
    )
    scheduler: str | None = option(None, "address of a running Dask scheduler")
    scheduler_file: str | Path | None = option(None, "the file that a Dask scheduler wrote")
    tls_ca_file: str | Path | None = option(None, "certificate authority of a TLS scheduler")
    tls_cert: str | Path | None = option(None, "certificate to show to a TLS scheduler")
    tls_key: str | Path | None = option(None, "its private key, unless the certificate holds it")
    memory_limit: str = option("2GB", "memory that each worker may use, such as 2GB or 512MiB")
    cache_dir: str | Path | None = option(
        None, "where peptide indexes are kept; $PEPLIK_CACHE or ~/.cache/peplik if left out"
    )
    partition_size: int | None = option(
        None, "most spectra in one partition; automatic if left out", minimum=1
    )
    wait_timeout: int | None = option(
        None,
        "seconds to wait for a scheduler or for workers; 60 if left out, or 3600 for queued jobs",
        minimum=1,
    )
    dashboard: int | None = option(
        None,
        "serve the dashboard of a [jobqueue] cluster on this loopback port",
        minimum=1,
        maximum=65535,
    )
    jobqueue: Mapping[str, Any] | None = option(
        None, "workers to ask Slurm, PBS, SGE or LSF for", flag=False
    )

    @property
    def memory_bytes(self) -> int:
        found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([kmgt])(i?)b?\s*", self.memory_limit.lower())
        if not found or float(found[1]) == 0:
            raise InputError(
                f"--memory-limit: '{self.memory_limit}' is not a positive size with a unit, "
                "such as 2GB or 512MiB"
            )
        return int(float(found[1]) * (1024 if found[3] else 1000) ** (1 + "kmgt".index(found[2])))

    @property
    def cache_path(self) -> Path:
        default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "peplik")
        chosen = self.cache_dir or os.environ.get("PEPLIK_CACHE") or default
        return Path(chosen).expanduser().absolute()

    @property
    def wait_seconds(self) -> int:
        return self.wait_timeout or (60 if self.jobqueue is None else 3600)

    @property
    def is_local(self) -> bool:
        return self.scheduler is None and self.scheduler_file is None and self.jobqueue is None

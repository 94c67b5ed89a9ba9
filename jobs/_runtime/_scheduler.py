"""Find and connect to a Dask scheduler."""

import contextlib
import json
import ssl
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.config
import distributed
from distributed.comm.addressing import parse_address
from distributed.versions import VersionMismatchWarning

from peplik.conf._compute import Compute
from peplik.conf._errors import InputError
from peplik.conf._log import log


def scheduler_address(compute: Compute, deadline: float) -> str:
    """The address as given, or from the scheduler's file once that has been written."""
    if compute.scheduler_file is None:
        return str(compute.scheduler)
    path = Path(compute.scheduler_file)
    if not path.exists():
        log.info("Waiting up to %d s for %s", compute.wait_seconds, path)
    while True:
        try:
            return str(json.loads(path.read_bytes())["address"])
        except FileNotFoundError:
            problem = "did not appear"
        except OSError as error:
            raise InputError(f"--scheduler-file: {path}: {error.strerror}") from None
        except (ValueError, KeyError, TypeError):
            problem = "did not give a scheduler's address"
        if time.monotonic() > deadline:
            raise InputError(
                f"--scheduler-file: {path} {problem} within {compute.wait_seconds} s "
                "(--wait-timeout)"
            )
        time.sleep(0.1)


def tls_security(compute: Compute) -> Any:
    """The credentials from the options, or None for those in Dask's own configuration."""
    if compute.tls_cert is None:
        return None
    files = {
        "tls_ca_file": compute.tls_ca_file,
        "tls_client_cert": compute.tls_cert,
        "tls_client_key": compute.tls_key,
    }
    given = {name: str(path) for name, path in files.items() if path is not None}
    for path in given.values():
        if not Path(path).is_file():
            raise InputError(f"{path}: no such TLS file")
    security = distributed.Security(require_encryption=True, **given)
    try:
        security.get_connection_args("client")
    except OSError as error:
        raise InputError(f"{', '.join(given.values())}: not usable for TLS: {error}") from None
    return security


@contextlib.contextmanager
def connect_client(address: str, security: Any, compute: Compute, deadline: float) -> Iterator[Any]:
    if "://" not in address:
        address = f"{'tls' if security else 'tcp'}://{address}"
    _check_address(address, security)
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            client = distributed.Client(
                address,
                security=security,
                timeout=max(1.0, deadline - time.monotonic()),
                set_as_default=False,
            )
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        cause = error.__cause__ or error
        if isinstance(cause, ssl.SSLError) or "SSL" in str(error) or "TLS" in str(error):
            raise InputError(f"TLS with the scheduler at {address} failed: {cause}") from None
        raise InputError(
            f"no Dask scheduler answered at {address} within {compute.wait_seconds} s "
            "(--wait-timeout). Check that it is running, its address, and whether it uses TLS."
        ) from None
    try:
        yield client
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=3)


def _check_address(address: str, security: Any) -> None:
    scheme, location = parse_address(address)
    host, _, port = location.rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise InputError(f"'{address}' is not a scheduler's address, such as tcp://node1:8786")
    if scheme not in ("tcp", "tls"):
        raise InputError(f"{address}: a scheduler's address starts with tcp:// or tls://")
    if scheme == "tcp" and security is not None:
        raise InputError(f"{address} is not encrypted, but TLS files were given")
    if scheme == "tls" and security is None and not dask.config.get("distributed.comm.tls.ca-file"):
        raise InputError(f"{address} uses TLS: give --tls-ca-file, --tls-cert and --tls-key")

"""Numba's options, set once, and a compiled-code cache that is safe on clusters.

Numba's own cache writes an index and its data as two files, which processes on a shared file
system can interleave; it wants to write beside the source; and it misses edits to callees in
other files. This one keeps each compiled kernel in a single atomically written file, in the
user's cache folder, named by the source of the kernel's module and of all that it imports.
"""

import contextlib
import fcntl
import functools
import hashlib
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, TypeVar, cast

import numba
from numba.core import compiler, serialize
from numba.core.runtime import rtsys
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SIBLING_IMPORT = re.compile(r"^from peplik\.kernels\.(\w+) import", re.MULTILINE)
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
# A helper that is not inlined exists twice in the process that compiles it. Its copies may sum in
# different orders, and then a first run would differ in the last bits from those that load it.
_HELPER_OPTIONS = {**_OPTIONS, "_nrt": False, "forceinline": True}


def kernel(function: _Function) -> _Function:
    """Compile an entry point: serial, without the GIL, and cached on disk."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _KernelCache(function)
    return cast(_Function, dispatcher)


def helper(function: _Function) -> _Function:
    """Compile a function into the kernels that call it.

    It may not allocate or return an array, which spares reference counting on every call.
    Called from Python, it runs as plain Python.
    """
    return cast(_Function, register_jitable(**_HELPER_OPTIONS)(function))


def vector_helper(function: _Function) -> _Function:
    """A `helper` whose sums may be reordered and fused, so that its loops vectorise."""
    fastmath = {"reassoc", "contract", "nsz", "arcp"}
    return cast(_Function, register_jitable(fastmath=fastmath, **_HELPER_OPTIONS)(function))


@functools.cache
def _sources(path: Path) -> frozenset[str]:
    """The text of a module, and of all the kernel modules that it imports."""
    text = path.read_text(encoding="utf-8")
    imported = (Path(__file__).with_name(f"{name}.py") for name in _SIBLING_IMPORT.findall(text))
    return frozenset({text}).union(*map(_sources, imported))


@functools.cache
def _cache_folder() -> Path | None:
    """The first usable folder that is this user's own: cached files are code."""
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    preferred = Path(os.environ.get("PEPLIK_CACHE") or Path(home_cache, "peplik")) / "kernels"
    for folder in (preferred, Path(tempfile.gettempdir(), f"peplik-kernels-{os.getuid()}")):
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if folder.stat().st_uid == os.getuid() and os.access(folder, os.W_OK):
                return folder
    return None


@functools.cache
def _announce_compilation() -> None:
    logging.getLogger("peplik").info("Compiling kernels. This happens once: they are cached.")


class _KernelCache:
    """What a Numba dispatcher asks of its cache. One process compiles while the others wait."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = Path(function.__code__.co_filename)
        self._name = function.__name__
        self._entry: Path | None = None
        self._lock: IO[bytes] | None = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Cached code needs only the runtime, not the registries that compiling loads.
        rtsys.initialize(context)
        self._unlock()
        folder = _cache_folder()
        if folder is None:
            _announce_compilation()
            return None
        identity = (
            sorted(_sources(self._module)),
            str(tuple(signature)),
            context.codegen().magic_tuple(),
            numba.__version__,
            sys.version,
        )
        digest = hashlib.sha256(repr(identity).encode()).hexdigest()[:24]
        self._entry = folder / f"{self._name}-{digest}"
        compiled = _read(self._entry, context)
        if compiled is None:
            _announce_compilation()
            # Without working locks each process compiles for itself, which is only slower.
            with contextlib.suppress(OSError):
                self._lock = self._entry.with_suffix(".lock").open("ab")
                fcntl.flock(self._lock, fcntl.LOCK_EX)
            compiled = _read(self._entry, context)
        if compiled is not None:
            self._unlock()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._entry is not None and not compiled.library.has_dynamic_globals:
            payload = serialize.dumps(compiled._reduce())
            draft = self._entry.with_suffix(f".{os.urandom(6).hex()}")
            try:
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(self._entry)
            except OSError:
                draft.unlink(missing_ok=True)
        self._unlock()

    def flush(self) -> None:
        """Entries are named by content, so none is ever stale."""

    def _unlock(self) -> None:
        if self._lock is not None:
            self._lock.close()
            self._lock = None


def _read(entry: Path, context: Any) -> Any:
    try:
        stored = entry.read_bytes()
    except OSError:
        return None
    checksum, payload = stored[:32], stored[32:]
    if hashlib.sha256(payload).digest() != checksum:
        return None
    return compiler.CompileResult._rebuild(context, *pickle.loads(payload))

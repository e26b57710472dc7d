"""Turning on the cache of compiled programs."""

import functools
import hashlib
import os
import platform
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import jaxlib
from platformdirs import user_cache_path

from jaxdelay._compiling import hooks
from jaxdelay._compiling.folder import CacheFolder
from jaxdelay._errors import InputError

_MOST_BYTES = 10**9
_ONLY_FATAL_MESSAGES = 3
# JAX adds its settings as attributes at run time, where the type checker cannot see them.
settings: Any = jax.config


class ProgramCache(CacheFolder):
    """The store that JAX uses in place of its own."""

    def __init__(self, path: Path, most_bytes: int) -> None:
        super().__init__(path, most_bytes)
        self._thread = threading.local()

    def get(self, key: str) -> bytes | None:
        asked = getattr(self._thread, "asked", None)
        if asked is None:
            return super().get(_for_this_processor(key))
        asked.append(key)
        return None

    def put(self, key: str, value: bytes) -> None:
        if getattr(self._thread, "asked", None) is None:
            super().put(_for_this_processor(key), value)

    @contextmanager
    def bypassed(self) -> Iterator[list[str]]:
        """Make this thread compile afresh, and store nothing. Gives the keys that JAX asks for."""
        self._thread.asked = []
        try:
            yield self._thread.asked
        finally:
            self._thread.asked = None


_active: ProgramCache | None = None


def enable_cache(folder: str | Path | None = None) -> Path:
    """Keep compiled programs on disk, as the command line does, so later processes start quickly.

    It applies to all JAX code in this process. The folder holds at most 1 GB, or
    `JAX_COMPILATION_CACHE_MAX_SIZE` bytes if that is set, and may be deleted at any time.
    Whoever can write to it can run code as you, so do not share it between users.

    Args:
        folder: made if it is missing. The default is `JAX_COMPILATION_CACHE_DIR` if that is set,
            and otherwise the user's cache folder, which on Linux is `~/.cache/jaxdelay`.

    Returns:
        The folder in use.

    Raises:
        InputError: if the folder cannot be made, or is not on a file system.
    """
    global _active
    chosen = folder or settings.jax_compilation_cache_dir or user_cache_path("jaxdelay")
    if "://" in str(chosen):
        raise InputError(f"the cache {chosen} is not on a file system; give a folder")
    path = Path(chosen).expanduser().absolute()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the cache folder {path}: {error.strerror}; give another"
        ) from error
    limit = settings.jax_compilation_cache_max_size
    _active = ProgramCache(path, _MOST_BYTES if limit < 0 else limit)
    jax.config.update("jax_compilation_cache_dir", str(path))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX's own store writes in place and never replaces an entry, so one that a kill cuts short
    # stays broken. It has no public way to take another store.
    if hooks.get_file_cache:
        vars(sys.modules[hooks.get_file_cache.__module__])["get_file_cache"] = _file_cache
    if hooks.reset_cache:
        hooks.reset_cache()
    # These releases print a page of false errors about the CPU for every program that they load.
    noisy = jaxlib.__version__.startswith("0.10.") and hooks.set_min_log_level
    if noisy and settings.jax_logging_level in (None, "NOTSET"):
        hooks.set_min_log_level(_ONLY_FATAL_MESSAGES)
    return path


def active_cache() -> ProgramCache | None:
    """The store, if `enable_cache` was called and JAX has not been told otherwise since."""
    if _active is None or not settings.jax_enable_compilation_cache:
        return None
    return _active if settings.jax_compilation_cache_dir == str(_active._path) else None


def _file_cache(path: str) -> object:
    if _active and Path(path) == _active._path:
        return _active, path
    return hooks.get_file_cache(path)


def _for_this_processor(key: str) -> str:
    """Programs use every instruction of their CPU, and a cluster's nodes may share one folder."""
    return f"{key}-{_processor()}"


@functools.cache
def _processor() -> str:
    try:
        with Path("/proc/cpuinfo").open() as lines:
            features = next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        features = f"{platform.machine()} {platform.processor()}"
    return hashlib.sha256(features.encode()).hexdigest()[:8]

"""Everything that the package takes from JAX's private or experimental parts.

A hook that a later JAX has moved is None, and its user falls back on slower public behaviour.
"""

import importlib
import os
from contextlib import suppress
from typing import Any

import jax


def _optional(module: str, name: str) -> Any:
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError):
        return None


backends_are_initialized = _optional("jax._src.xla_bridge", "backends_are_initialized")
get_file_cache = _optional("jax._src.compilation_cache", "get_file_cache")
reset_cache = _optional("jax.experimental.compilation_cache.compilation_cache", "reset_cache")
serialize = _optional("jax.experimental.serialize_executable", "serialize")
deserialize_and_load = _optional("jax.experimental.serialize_executable", "deserialize_and_load")
set_min_log_level = _optional("jaxlib.utils", "absl_set_min_log_level")
set_xla_metadata = _optional("jax.experimental.xla_metadata", "set_xla_metadata")
# The off switch of `as_one_kernel`, for an XLA that takes the request and then fails on it.
if os.environ.get("JAXDELAY_PLAIN_LOOPS", "0") != "0":
    set_xla_metadata = None


def run_calls_inline() -> None:
    """Fits share the cores through threads of their own, and a hand-over to JAX's only costs."""
    with suppress(AttributeError):
        jax.config.update("jax_cpu_enable_async_dispatch", False)

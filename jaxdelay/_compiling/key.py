"""A name for a compiled program that is known before tracing, and holds between processes."""

import functools
import hashlib
import io
import os
import pickle
import sys
from importlib.metadata import version
from types import FunctionType
from typing import Any

import equinox as eqx
import jax
import jaxlib
import numpy as np

from jaxdelay._compiling.source import source_digest

# The key covers the code of these packages alone. A user's own estimator may change unseen.
_VERSIONED = {"jaxdelay", "jax", "equinox", "optax", "numpy", *sys.stdlib_module_names}
_SETTINGS_WITHOUT_EFFECT = ("cache", "jax_log", "jax_num_cpu_devices")


def effective_settings() -> list[tuple[str, str]]:
    return [
        (name, str(value))
        for name, value in sorted(jax.config.values.items())
        if not any(part in name for part in _SETTINGS_WITHOUT_EFFECT)
    ]


def program_key(function: Any, description: Any) -> str | None:
    """None if the function, or something in its arguments' description, has no lasting name."""
    stream = io.BytesIO()
    pickler = _Namer(stream)
    # Without a memo, equal values give equal bytes whether or not they are one object.
    pickler.fast = True
    try:
        pickler.dump((function, description, effective_settings(), _environment()))
    except (pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError):
        return None
    return f"{function.__name__}-{hashlib.sha256(stream.getvalue()).hexdigest()}"


class _Namer(pickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        is_code = isinstance(item, type | FunctionType) or hasattr(item, "__wrapped__")
        if is_code:
            if item.__module__.partition(".")[0] not in _VERSIONED:
                raise pickle.PicklingError(item)
            # A function that `persistent_jit` decorates has given its name to the wrapper.
            name = getattr(item, "__qualname__", "")
            named = vars(sys.modules[item.__module__]).get(name)
            if getattr(named, "uncompiled", None) is item:
                return str, (f"{item.__module__}.{name}",)
        return NotImplemented


@functools.cache
def _environment() -> tuple[str, ...]:
    return (
        source_digest(),
        sys.version,
        *(package.__version__ for package in (jax, jaxlib, eqx, np)),
        version("optax"),
        " ".join(os.environ.get("XLA_FLAGS", "").split()),
    )

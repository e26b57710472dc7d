"""Compiling with less effort, for programs that take far longer to compile than to run."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax

# Together these save two fifths of the time to compile. Programs take up to twice as long to run.
_LESS_EFFORT: dict[str, Any] = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_use_fusion_emitters": False,
}


@functools.cache
def jit_for_brief_use(function: Callable[..., Any]) -> Callable[..., Any]:
    """`equinox.filter_jit`, quick to compile. It cannot be called inside another compiled call."""
    return eqx.filter_jit(function, compiler_options=_known_options())  # type: ignore[call-overload]


@functools.cache
def _known_options() -> dict[str, Any]:
    """XLA renames and removes its options, and refuses those that it does not know."""
    if jax.default_backend() != "cpu":
        return {}
    nothing = jax.jit(lambda: ()).lower()
    known = {}
    for name, value in _LESS_EFFORT.items():
        try:
            nothing.compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known

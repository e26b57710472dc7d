"""How much effort the CPU's compiler spends: less on brief programs, and more on the fits'."""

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
_FOR_LONG_USE = {
    # XLA stops at 256 bits unless asked. With AVX-512, this takes a sixth off the filter's time.
    "xla_cpu_prefer_vector_width": 512,
    # The highest level unrolls short loops before it can vectorise them.
    "xla_backend_optimization_level": 2,
}


@functools.cache
def jit_for_brief_use(function: Callable[..., Any]) -> Callable[..., Any]:
    """`equinox.filter_jit`, quick to compile. It cannot be called inside another compiled call."""
    options = _known(*_LESS_EFFORT.items())
    return eqx.filter_jit(function, compiler_options=options)  # type: ignore[call-overload]


def options_for_long_use() -> dict[str, Any]:
    return _known(*_FOR_LONG_USE.items())


@functools.cache
def _known(*options: tuple[str, Any]) -> dict[str, Any]:
    """XLA renames and removes its options, and refuses those that it does not know."""
    if jax.default_backend() != "cpu":
        return {}
    nothing = jax.jit(lambda: ()).lower()
    known = {}
    for name, value in options:
        try:
            nothing.compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known

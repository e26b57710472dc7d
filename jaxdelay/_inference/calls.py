"""Fits as generators of compiled calls.

A fit makes its decisions in NumPy, and yields a `Call` whenever it needs heavy arithmetic. `run`
serves one fit. A survey runs many side by side, and batches their calls over the devices.
"""

import functools
from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

T = TypeVar("T")
_CHUNK = 32
_CHUNKS_PER_CALL = 16


class Call(NamedTuple):
    """A pure, module-level function. Whatever is not an array in its arguments is static."""

    function: Callable[..., Any]
    arguments: tuple


Fit = Generator[Call, Any, T]


def run(fit: Fit[T]) -> T:
    answer = None
    while True:
        try:
            call = fit.send(answer)
        except StopIteration as end:
            return end.value
        answer = jax.device_get(_compiled(call.function)(*call.arguments))


def evaluate(function: Callable[..., Array], shared: tuple, trials: PyTree) -> Fit[np.ndarray]:
    """`function(*shared, chunk)` over any number of trials, with a single compiled program."""
    count, most = len(jax.tree.leaves(trials)[0]), _CHUNK * _CHUNKS_PER_CALL
    values = []
    for start in range(0, count, most):
        rows = np.minimum(np.arange(start, start + most), count - 1).reshape(-1, _CHUNK)
        chunks = jax.tree.map(lambda leaf, rows=rows: leaf[rows], trials)
        needed = np.array(-(-min(count - start, most) // _CHUNK))
        values.append((yield Call(_first_chunks, (function, shared, chunks, needed))))
    return np.concatenate(values, axis=None)[:count].astype(float)


def _first_chunks(
    function: Callable[..., Array], shared: tuple, chunks: PyTree, needed: Array
) -> Array:
    def fill(index: Array, values: Array) -> Array:
        chunk = jax.tree.map(lambda leaf: leaf[index], chunks)
        return values.at[index].set(function(*shared, chunk))

    return jax.lax.fori_loop(0, needed, fill, jnp.zeros((_CHUNKS_PER_CALL, _CHUNK)))


@functools.cache
def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    return eqx.filter_jit(function)

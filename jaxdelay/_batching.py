"""Tools for array code: NumPy or JAX alike, long axes in bounded memory, and fast small loops."""

import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxdelay._compiling import hooks

_LONGEST_PLAIN_SUM = 16


class Jittable(eqx.Module):
    """A module that plain `jax.jit` takes as a function, and whose methods it takes too."""

    # Equinox would try to hash the arrays.
    __hash__ = object.__hash__


def namespace(tree: Any) -> Any:
    """`jax.numpy` if any array of the tree is JAX's, and otherwise `numpy`."""
    if type(tree) is np.ndarray:
        return np
    others = (leaf for leaf in jax.tree.leaves(tree) if type(leaf) is not np.ndarray)
    return jnp if any(isinstance(leaf, jax.Array) for leaf in others) else np


def product(left: Any, right: Any) -> Any:
    """A matrix product in NumPy or JAX, which keeps its full precision on a GPU."""
    if namespace(left) is np and namespace(right) is np:
        return left @ right
    return jnp.matmul(left, right, precision="highest")


def median_where(values: Any, counted: Any, otherwise: float = 1.0) -> Any:
    """Along the last axis. Values that tie for the median share its derivative."""
    xp, count = namespace((values, counted)), counted.sum(axis=-1, keepdims=True)
    values = xp.where(counted, values, np.inf)
    ordered = xp.sort(values if xp is np else jax.lax.stop_gradient(values), axis=-1)

    def ranked(rank: Any) -> Any:
        found = xp.take_along_axis(ordered, xp.clip(rank, 0, values.shape[-1] - 1), axis=-1)
        if xp is np:
            return found[..., 0]
        tied = counted & (values == found)
        return found[..., 0] + xp.where(tied, values - found, 0).sum(-1) / tied.sum(-1).clip(1)

    return xp.where(
        count[..., 0] > 0, (ranked((count - 1) // 2) + ranked(count // 2)) / 2, otherwise
    )


def sum_of_rows(table: Array) -> Array:
    """In parts. XLA's CPU backend does not vectorise a longer sum, which is then far slower."""
    starts = range(0, len(table), _LONGEST_PLAIN_SUM)
    parts = (table[start : start + _LONGEST_PLAIN_SUM].sum(axis=0) for start in starts)
    return functools.reduce(jnp.add, parts)


@jax.custom_jvp
def quick_exp(x: Array) -> Array:
    """For x below 700. In float64, XLA's own takes twice as long on a CPU."""
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    x = jnp.maximum(x, -700)
    twos = jnp.floor(x / math.log(2) + 0.5)
    rest = x - twos * math.log(2)
    # Padé's approximant of order 6 is exact to rounding for what is left.
    square = rest * rest
    even = 1 + square * (5 / 44 + square * (1 / 792 + square / 665280))
    odd = rest * (1 / 2 + square * (1 / 66 + square / 15840))
    # The sum holds the exponent of 2 ** twos in its lowest bits.
    power = ((twos + (2.0**52 + 1023)).view(jnp.int64) << 52).view(jnp.float64)
    return power * (even + odd) / (even - odd)


quick_exp.defjvps(lambda change, value, x: change * value)


def with_gradient(value_and_gradient: Callable[..., tuple]) -> Callable[[Callable], Any]:
    """Differentiate a function, in any mode and order, through a faster way to its gradient.

    The function gives a number, or one for each lane, which is then its arguments' last axis.
    """

    def rule(arguments: tuple, changes: tuple) -> tuple[Any, Any]:
        value, gradient = value_and_gradient(*arguments)
        change_of = dict(jax.tree.leaves_with_path(changes))
        terms = (slope * change_of[path] for path, slope in jax.tree.leaves_with_path(gradient))
        return value, sum(term.reshape(-1, *value.shape).sum(axis=0) for term in terms)

    def decorate(function: Callable) -> Any:
        decorated = jax.custom_jvp(function)
        decorated.defjvp(rule)
        return decorated

    return decorate


def map_in_chunks(function: Callable[[Any], Any], items: Any, most: int) -> Any:
    """Apply `function`, which takes and returns a leading axis, to at most `most` items at a time.

    The last chunk is padded, so `function` is traced and compiled once.
    """
    count = jax.tree.leaves(items)[0].shape[0]
    if count <= most:
        return function(items)
    chunks = -(-count // most)
    rows = jnp.minimum(jnp.arange(chunks * most), count - 1).reshape(chunks, most)
    results = jax.lax.map(function, jax.tree.map(lambda array: array[rows], items))
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[:count], results)


def chunked_map(function: Callable[[Any], Any], items: Any, most: int) -> Any:
    """`vmap` over at most `most` items at a time."""
    return map_in_chunks(jax.vmap(function), items, most)


@jax.custom_batching.custom_vmap
def largest_in_batch(count: Int[Array, ""]) -> Int[Array, ""]:
    """One length for a loop under `vmap`. With several, each of its updates would be a scatter."""
    return count


@largest_in_batch.def_vmap
def _largest(_: int, __: list, counts: Array) -> tuple[Array, bool]:
    return largest_in_batch(counts.max(axis=0)), False


def as_one_kernel(loop: Callable[..., tuple]) -> Callable[..., tuple]:
    """Ask XLA's CPU backend to compile a loop of small steps as one function.

    Otherwise it dispatches every operation of every step, which takes four times as long as
    the arithmetic. `loop` may not sort or scatter. Other backends ignore the request.
    """
    if hooks.set_xla_metadata is None:
        return jax.jit(loop)

    @jax.jit
    def tagged(*arguments: Any) -> tuple:
        closure = eqx.filter_closure_convert(lambda: loop(*arguments))
        inputs, rest = eqx.partition(closure, eqx.is_array)

        # XLA aborts the process if such a function ignores an input. So a spare result reads
        # every input, and barriers keep that reading from being optimised away.
        @jax.jit
        def kernel(inputs: Any) -> tuple:
            corners = [x.ravel()[0] for x in jax.tree.leaves(inputs) if x.size]
            return sum(x.astype(float) for x in corners), eqx.combine(inputs, rest)()

        spare, results = kernel(jax.lax.optimization_barrier(inputs))
        spare = hooks.set_xla_metadata(spare, xla_cpu_small_call=True, inlineable=False)
        return tuple(jax.lax.optimization_barrier((spare, results))[1])

    return tagged

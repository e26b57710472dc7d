"""Sums along a light curve: one native loop on a CPU, parallel operations elsewhere."""

from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Shaped

from jaxdelay._batching import as_one_kernel

Sums = tuple[Float[Array, "..."], ...]
_RUNNING: dict[str, tuple[Callable[..., Array], Callable[..., Array]]] = {
    "sum": (jnp.add, jax.lax.cumsum),
    "min": (jnp.minimum, jax.lax.cummin),
    "max": (jnp.maximum, jax.lax.cummax),
}


def running(
    kind: Literal["sum", "min", "max"], items: Shaped[Array, "item ..."], reverse: bool = False
) -> Shaped[Array, "item ..."]:
    """The cumulative sum, minimum or maximum along the first axis."""
    combine, parallel = _RUNNING[kind]

    def loop(items: Array) -> tuple[Array]:
        start = jnp.zeros_like(items[0]) if kind == "sum" else items[-1 if reverse else 0]
        _, results = jax.lax.scan(lambda a, b: (combine(a, b),) * 2, start, items, reverse=reverse)
        return (results,)

    return jax.lax.platform_dependent(
        items,
        cpu=lambda items: as_one_kernel(loop)(items)[0],
        default=lambda items: parallel(items, reverse=reverse),
    )


def map_over_points(function: Callable[[Any], tuple[Array, ...]], points: Any) -> tuple[Array, ...]:
    """`vmap` for a function whose gathers XLA would not vectorise across points."""
    function = jax.jit(function)
    return jax.lax.platform_dependent(
        points,
        cpu=as_one_kernel(lambda points: jax.lax.map(function, points)),
        default=jax.vmap(function),
    )


def sum_over_points(terms: Callable[[Any], Sums], points: Any, count: Int[Array, ""]) -> Sums:
    """The sums of `terms(point)` over the first `count` of `points`, a pytree of arrays.

    Each step of the CPU's loop handles one point at every delay, which vectorises and stays in
    the cache. The loop has no reverse derivative.
    """
    return sum_over_steps(lambda point: (), lambda point, *_: terms(point), points, count, ())


def sum_over_steps(
    look: Callable[[Any], Any],
    terms: Callable[[Any, Any, Any], Sums],
    points: Any,
    count: Int[Array, ""],
    start: Any,
) -> Sums:
    """The sums of `terms(point, look(previous point), look(point))`, the first after `start`."""
    look, terms = jax.jit(look), jax.jit(terms)

    def step(index: Array, state: tuple[Any, Sums]) -> tuple[Any, Sums]:
        point = jax.tree.map(lambda x: jax.lax.dynamic_index_in_dim(x, index, 0, False), points)
        seen = look(point)
        return seen, jax.tree.map(jnp.add, state[1], terms(point, state[0], seen))

    def loop() -> Sums:
        first = jax.tree.map(lambda x: x[0], points)
        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(terms, first, start, start))
        return jax.lax.fori_loop(jnp.int32(0), count, step, (start, zeros))[1]

    def parallel() -> Sums:
        seen = jax.vmap(look)(points)
        before = jax.tree.map(lambda x, first: jnp.roll(x, 1, 0).at[0].set(first), seen, start)
        each = jax.vmap(terms)(points, before, seen)
        return tuple(x.T.sum(axis=-1, where=jnp.arange(len(x)) < count).T for x in each)

    return jax.lax.platform_dependent(cpu=as_one_kernel(loop), default=parallel)

"""Minimising a smooth cost within bounds, in compiled code."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int

_MAX_STEPS = 60
_MAX_LINE_STEPS = 12


class Minimum(NamedTuple):
    point: Float[Array, " variable"]
    cost: Float[Array, ""]
    start_cost: Float[Array, ""]
    converged: Bool[Array, ""]
    evaluations: Int[Array, ""]


def minimise(
    cost: Callable[[Array], Array], start: Array, low: Array, high: Array, scale: Array
) -> Minimum:
    """L-BFGS from `start`, first trying a step of one `scale`. It never ends at a worse cost."""

    def point(position: Array) -> Array:
        free = start + scale * position
        return jnp.where(free < low, low, jnp.where(free > high, high, free))

    def objective(position: Array) -> Array:
        # Outside the bounds the cost would be flat, so this leads back.
        excess = (start + scale * position - point(position)) / scale
        return cost(point(position)) + jnp.sum(excess**2)

    search = optax.scale_by_zoom_linesearch(_MAX_LINE_STEPS, initial_guess_strategy="one")
    solver = optax.lbfgs(memory_size=6, linesearch=search)
    tolerance = jnp.finfo(start.dtype).eps ** 0.4

    def step(state: tuple) -> tuple:
        position, value, gradient, memory, _, steps, evaluations = state
        update, memory = solver.update(
            gradient, memory, position, value=value, grad=gradient, value_fn=objective
        )
        new_value, new_gradient = (optax.tree.get(memory, name) for name in ("value", "grad"))
        better = new_value < value
        return (
            jnp.where(better, position + update, position),
            jnp.where(better, new_value, value),
            new_gradient,
            memory,
            better & (jnp.abs(update).max() > tolerance),
            steps + 1,
            evaluations + optax.tree.get(memory, "num_linesearch_steps"),
        )

    origin = jnp.zeros_like(start)
    start_cost, gradient = jax.value_and_grad(objective)(origin)
    moving = jnp.isfinite(start_cost) & (gradient != 0).any()
    state = origin, start_cost, gradient, solver.init(origin), moving, 0, jnp.array(1)
    position, value, _, _, moving, _, evaluations = jax.lax.while_loop(
        lambda state: state[4] & (state[5] < _MAX_STEPS), step, state
    )
    found = point(position)
    value -= jnp.sum(((start + scale * position - found) / scale) ** 2)
    return Minimum(found, value, start_cost, ~moving & jnp.isfinite(value), evaluations)

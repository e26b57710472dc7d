"""Minimising a smooth cost within bounds, in compiled code."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int

_MAX_EVALUATIONS = 150
# In units of the variables' scales.
_LONGEST_STEP = 4.0


class Minimum(NamedTuple):
    point: Float[Array, " variable"]
    cost: Float[Array, ""]
    start_cost: Float[Array, ""]
    converged: Bool[Array, ""]
    evaluations: Int[Array, ""]


class _State(NamedTuple):
    position: Array
    value: Array
    gradient: Array
    step: Array
    memory: optax.OptState
    start_cost: Array
    evaluations: Array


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

    lbfgs = optax.scale_by_lbfgs(memory_size=6)
    origin = jnp.zeros_like(start)

    # Optax's line searches compile the cost several times over, so a failed step is just shortened.
    def attempt(state: _State) -> _State:
        first = state.evaluations == 0
        position = state.position + state.step
        value, gradient = jax.value_and_grad(objective)(position)
        # L-BFGS needs positive curvature. Without it, start afresh and go straight downhill.
        afresh = first | (jnp.sum((gradient - state.gradient) * state.step) <= 0)
        memory = optax.tree.where(afresh, lbfgs.init(origin), state.memory)
        uphill, memory = lbfgs.update(gradient, memory, position)
        size = jnp.abs(jnp.asarray(uphill)).max()
        length = jnp.where(afresh, 1, jnp.minimum(size, _LONGEST_STEP))
        step = -jnp.asarray(uphill) * length / jnp.where(size > 0, size, 1)
        start_cost = jnp.where(first, value, state.start_cost)
        moved = _State(position, value, gradient, step, memory, start_cost, state.evaluations)
        state = optax.tree.where(
            first | (value < state.value), moved, state._replace(step=state.step / 4)
        )
        return state._replace(evaluations=state.evaluations + 1)

    def moving(state: _State) -> Array:
        tolerance = jnp.finfo(start.dtype).eps ** 0.4
        return (state.evaluations == 0) | (jnp.abs(state.step).max() > tolerance)

    unknown = jnp.array(jnp.inf, start.dtype)
    end = jax.lax.while_loop(
        lambda state: moving(state) & (state.evaluations < _MAX_EVALUATIONS),
        attempt,
        _State(origin, unknown, origin, origin, lbfgs.init(origin), unknown, jnp.array(0)),
    )
    found = point(end.position)
    value = end.value - jnp.sum(((start + scale * end.position - found) / scale) ** 2)
    converged = ~moving(end) & jnp.isfinite(value) & jnp.isfinite(end.gradient).all()
    return Minimum(found, value, end.start_cost, converged, end.evaluations)

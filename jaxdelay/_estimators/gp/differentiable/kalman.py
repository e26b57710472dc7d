"""The Kalman filter, over many lanes at once.

It is written out entry by entry, with the lane axis last, so that it vectorises.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxdelay._batching import as_one_kernel
from jaxdelay._estimators.gp.differentiable.dynamics import Dynamics, Symmetric, Transition, Vector

State = tuple[Vector, Symmetric, Transition]


class Steps(NamedTuple):
    """Points in the order in which they left the source."""

    gap: Float[Array, "..."]
    image: Int[Array, "..."]
    value: Float[Array, "..."]
    variance: Float[Array, "..."]
    real: Bool[Array, "..."]


def step_costs(innovation: Array, variance: Array, real: Array) -> Array:
    """Each step's -2 log likelihood."""
    return jnp.where(real, jnp.log(2 * math.pi * variance) + innovation**2 / variance, 0)


@as_one_kernel
def innovations(dynamics: Dynamics, steps: Steps) -> tuple[Array, Array]:
    """Each point's departure from its prediction by all earlier points, and its variance."""
    size = range(2 + 2 * dynamics.images)

    def advance(state: State, step: Steps) -> tuple[State, tuple[Array, Array]]:
        def signal(entry: Callable[[int], Array]) -> Array:
            return jax.lax.select_n(step.image, *(entry(2 + i) for i in range(dynamics.images)))

        transition = state[2]
        move = partial(dynamics.move, transition)
        mean = move(state[0])
        rows = [move([_entry(state[1], i, j) for j in size]) for i in size]
        columns = [move([row[j] for row in rows]) for j in size]
        covariance = {(i, j): columns[j][i] for i, j in state[1]}
        for place, added in dynamics.noise(*transition[5:]).items():
            covariance[place] += added

        column = [signal(partial(_entry, covariance, j)) for j in size]
        variance = jnp.maximum(signal(column.__getitem__), 0) + step.variance
        innovation = step.value - signal(mean.__getitem__)
        # XLA stores a quotient, whereas it would recompute a product for every entry using it.
        spread = jnp.sqrt(jnp.where(step.real, variance, jnp.inf))
        gain, score = [entry / spread for entry in column], innovation / spread
        mean = [mean[i] + gain[i] * score for i in size]
        covariance = {(i, j): covariance[i, j] - gain[i] * gain[j] for i, j in covariance}
        return (mean, covariance, dynamics.transition(step.gap)), (innovation, variance)

    # Each step prepares the next one's transition, so that XLA computes it only once.
    start = *dynamics.start(), dynamics.transition(steps.gap[0])
    return jax.lax.scan(advance, start, steps._replace(gap=jnp.roll(steps.gap, -1, axis=0)))[1]


def _entry(matrix: Symmetric, i: int, j: int) -> Array:
    return matrix[min(i, j), max(i, j)]

"""The same filter with matrices, for one lane. Derivatives use it.

It runs several times slower than the written-out filter, but its derivatives compile far faster.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdelay._batching import as_one_kernel
from jaxdelay._estimators.gp.differentiable.dynamics import Dynamics, Symmetric
from jaxdelay._estimators.gp.differentiable.kalman import Steps, innovations, step_costs


class System(NamedTuple):
    """The filter's inputs, all as real numbers. `chosen` picks the state that a step observes."""

    start: Float[Array, "state state"]
    move: Float[Array, "step state state"]
    noise: Float[Array, "step state state"]
    chosen: Float[Array, "step state"]
    value: Float[Array, " step"]
    variance: Float[Array, " step"]
    real: Float[Array, " step"]

    @classmethod
    def of(cls, dynamics: Dynamics, steps: Steps) -> "System":
        size = 2 + 2 * dynamics.images
        transition = dynamics.transition(steps.gap)
        identity = jnp.eye(size, dtype=steps.gap.dtype)
        return cls(
            _matrix(dynamics.start()[1], size),
            jax.vmap(lambda step: jnp.stack(dynamics.move(step, list(identity))))(transition),
            _matrix(dynamics.noise(*transition[5:]), size),
            identity[2 + steps.image],
            steps.value,
            steps.variance,
            steps.real.astype(identity.dtype),
        )


def matrix_filter(system: System) -> tuple[Float[Array, " step"], Float[Array, " step"]]:
    """Each innovation, and its variance."""

    def advance(state: tuple[Array, Array], inputs: tuple) -> tuple[tuple, tuple]:
        move, noise, chosen, value, own_variance, real = inputs
        mean = jnp.sum(move * state[0], axis=1)
        covariance = _product(_product(move, state[1]), move.T) + noise
        column = jnp.sum(covariance * chosen, axis=1)
        variance = jnp.maximum(jnp.sum(column * chosen), 0) + own_variance
        innovation = value - jnp.sum(mean * chosen)
        gain = column * (real / variance)
        updated = covariance - gain[:, None] * column
        return (mean + gain * innovation, (updated + updated.T) / 2), (innovation, variance)

    return jax.lax.scan(advance, (jnp.zeros_like(system.start[0]), system.start), system[1:])[1]


@jax.custom_jvp
def lane_costs(dynamics: Dynamics, steps: Steps) -> Float[Array, " lane"]:
    """-2 log likelihood by the written-out filter, with derivatives by the matrix one."""
    innovation, variance = innovations(dynamics, steps)
    return step_costs(innovation, variance, steps.real).sum(axis=0)


@lane_costs.defjvp
def _lane_costs_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    def cost(system: System) -> Array:
        return step_costs(*matrix_filter(system), system.real > 0).sum()

    systems, changes = jax.jvp(jax.vmap(System.of, in_axes=-1), primals, tangents)
    # Taking the whole gradient here lets its backward loop be one kernel too.
    costs, gradients = as_one_kernel(jax.vmap(jax.value_and_grad(cost)))(systems)
    terms = [
        (g * c).reshape(costs.size, -1).sum(axis=1) for g, c in zip(gradients, changes, strict=True)
    ]
    return costs, jnp.sum(jnp.stack(terms), axis=0)


def _product(left: Array, right: Array) -> Array:
    """A matrix product that fuses with its neighbours and keeps full precision on a GPU."""
    return jnp.sum(left[:, :, None] * right, axis=1)


def _matrix(entries: Symmetric, size: int) -> Float[Array, "... state state"]:
    places = {place: index for index, place in enumerate(entries)}
    stacked = jnp.stack([*entries.values(), jnp.zeros_like(entries[0, 0])], axis=-1)
    table = [[places.get((min(i, j), max(i, j)), -1) for j in range(size)] for i in range(size)]
    return stacked[..., jnp.array(table)]

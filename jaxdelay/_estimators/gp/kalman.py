"""The Kalman filter, over many lanes at once.

Written out entry by entry, with the lane axis last, it runs several times faster than with
matrices. Its derivatives would be slow to compile, so they and the smoother use matrices.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxdelay._batching import as_one_kernel
from jaxdelay._estimators.gp.dynamics import Dynamics, Symmetric, Transition, Vector

State = tuple[Vector, Symmetric, Transition]


class Steps(NamedTuple):
    """Points in the order in which they left the source."""

    gap: Float[Array, "..."]
    image: Int[Array, "..."]
    value: Float[Array, "..."]
    variance: Float[Array, "..."]
    real: Bool[Array, "..."]


class MatrixHistory(NamedTuple):
    """One lane's steps. `mean` and `covariance` are predictions, made before each point."""

    innovation: Float[Array, " step"]
    variance: Float[Array, " step"]
    move: Float[Array, "step state state"]
    noise: Float[Array, "step state state"]
    mean: Float[Array, "step state"]
    covariance: Float[Array, "step state state"]
    gain: Float[Array, "step state"]


@jax.custom_jvp
def innovations(dynamics: Dynamics, steps: Steps) -> tuple[Array, Array]:
    """Each point's departure from its prediction by all earlier points, and its variance."""
    return _written_out(dynamics, steps)


@innovations.defjvp
def _innovations_jvp(primals: tuple, tangents: tuple) -> tuple:
    lanes = jax.vmap(lambda *one: matrix_filter(*one)[:2], in_axes=-1, out_axes=-1)
    return jax.jvp(lanes, primals, tangents)


@as_one_kernel
def _written_out(dynamics: Dynamics, steps: Steps) -> tuple[Array, Array]:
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


def matrix_filter(dynamics: Dynamics, steps: Steps) -> MatrixHistory:
    """The same filter for one lane."""
    size = 2 + 2 * dynamics.images
    transition = dynamics.transition(steps.gap)
    identity = jnp.eye(size, dtype=steps.gap.dtype)
    moves = jax.vmap(lambda step: jnp.stack(dynamics.move(step, list(identity))))(transition)
    noises = _matrix(dynamics.noise(*transition[5:]), size)

    def advance(state: tuple[Array, Array], inputs: tuple) -> tuple[tuple, MatrixHistory]:
        step, move, noise, chosen = inputs
        mean = jnp.sum(move * state[0], axis=1)
        covariance = product(product(move, state[1]), move.T) + noise
        column = jnp.sum(covariance * chosen, axis=1)
        variance = jnp.maximum(jnp.sum(column * chosen), 0) + step.variance
        innovation = step.value - jnp.sum(mean * chosen)
        gain = column * jnp.where(step.real, 1 / variance, 0)
        updated = covariance - gain[:, None] * column
        history = MatrixHistory(innovation, variance, move, noise, mean, covariance, gain)
        return (mean + gain * innovation, (updated + updated.T) / 2), history

    mean, covariance = dynamics.start()
    start = jnp.stack(mean), _matrix(covariance, size)
    return jax.lax.scan(advance, start, (steps, moves, noises, identity[2 + steps.image]))[1]


def product(left: Array, right: Array) -> Array:
    """A matrix product that fuses with its neighbours and keeps full precision on a GPU."""
    return jnp.sum(left[:, :, None] * right, axis=1)


def _entry(matrix: Symmetric, i: int, j: int) -> Array:
    return matrix[min(i, j), max(i, j)]


def _matrix(entries: Symmetric, size: int) -> Float[Array, "... state state"]:
    places = {place: index for index, place in enumerate(entries)}
    stacked = jnp.stack([*entries.values(), jnp.zeros_like(entries[0, 0])], axis=-1)
    table = [[places.get((min(i, j), max(i, j)), -1) for j in range(size)] for i in range(size)]
    return stacked[..., jnp.array(table)]

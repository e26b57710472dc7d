"""Every process given all the data: the filter, and then Bryson and Frazier's backward pass.

A *component* is one copy of one process, such as one image's microlensing.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdelay._model.filter import State, Steps, System, components, shows
from jaxdelay._model.kernels import Process


class Smoothed(NamedTuple):
    mean: Float[Any, "step component"]
    covariance: Float[Any, "step component component"]
    draws: Float[Any, "step component draw"]


@jax.default_matmul_precision("highest")
def smooth(
    processes: Sequence[Process], steps: Steps, normal: Float[Array, "step component+1 draw"]
) -> Smoothed:
    """For one lane. The draws are made from the standard `normal` numbers.

    A draw from the prior becomes one from the posterior by adding the smoothed difference between
    the data and a noisy copy of itself.
    """
    (system, steps), every = System.of(processes, steps), components(processes)
    owned = (np.array(system.owners)[:, None] == every).all(axis=2)
    reading = system.through(owned)
    prior = _prior_draws(system, steps, reading, normal[:, :-1]) if normal.size else normal[:, 1:]
    shown = jax.vmap(shows, (None, 0, 0))(every, steps.image, steps.band)
    copies = jnp.sum(shown * prior, axis=1) + jnp.sqrt(steps.variance) * normal[:, -1]
    steps = steps._replace(value=jnp.hstack([steps.value, steps.value - copies]))
    means, covariances = _both_passes(system, steps)
    means = reading.T @ means
    return Smoothed(means[..., 0], reading.T @ covariances @ reading, prior + means[..., 1:])


def _both_passes(system: System, steps: Steps) -> tuple[Array, Array]:
    """The states' means, for each column of values, and their covariance."""
    start = system.start()
    identity = jnp.eye(len(start.mean), dtype=start.mean.dtype)

    def forward(state: State, step: Steps) -> tuple[State, tuple]:
        loading = system.loading(step.image, step.band)
        updated, (score, spread), gain = system.update(state, loading, step)
        scaled = loading / spread
        passed = system.move((identity - gain * scaled.T)[..., None], step)[..., 0]
        kept = state.mean, system.covariance(state)[..., 0], passed, scaled, score
        return system.predict(updated, step), kept

    def backward(later: tuple[Array, Array], kept: tuple) -> tuple[tuple, tuple]:
        (pull, stiffness), (mean, covariance, passed, scaled, score) = later, kept
        pull = passed.T @ pull + scaled * score
        stiffness = passed.T @ stiffness @ passed + scaled * scaled.T
        left = covariance - covariance @ stiffness @ covariance
        return (pull, stiffness), (mean + covariance @ pull, left)

    start = start._replace(mean=start.mean * jnp.zeros_like(steps.value[0]))
    kept = jax.lax.scan(forward, start, steps)[1]
    return jax.lax.scan(backward, (start.mean, 0 * identity), kept, reverse=True)[1]


def _prior_draws(
    system: System, steps: Steps, reading: Float[Array, "state component"], normal: Array
) -> Float[Array, "step component draw"]:
    """Each component is filtered in a lane of its own, with innovations that are drawn."""
    jitter = 1e-10 + 10 * jnp.finfo(reading.dtype).eps

    def take(state: State, each: tuple[Steps, Array]) -> tuple[State, Array]:
        step, drawn = each
        updated, (score, spread), gain = system.update(state, reading, step)
        updated = updated._replace(mean=state.mean + gain * drawn)
        return system.predict(updated, step), (drawn - score) * spread

    start = jax.tree.map(lambda x: jnp.repeat(x, reading.shape[1], axis=-1), system.start())
    exact = steps._replace(value=0 * steps.value, variance=jnp.full_like(steps.value, jitter))
    return jax.vmap(lambda each: jax.lax.scan(take, start, (exact, each))[1], 2, 2)(normal)

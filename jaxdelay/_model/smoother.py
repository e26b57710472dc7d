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
    """`slow_error` is the mean of what the images share in observed time, and then its draws."""

    mean: Float[Any, "step component"]
    covariance: Float[Any, "step component component"]
    draws: Float[Any, "step component draw"]
    slow_error: Float[Any, "step 1+draw"]


@jax.default_matmul_precision("highest")
def smooth(
    processes: Sequence[Process],
    steps: Steps,
    normal: Float[Array, "step number draw"],
    waves: Float[Array, "step wave"],
) -> Smoothed:
    """For one lane. The draws are made from the standard `normal` numbers.

    A draw from the prior becomes one from the posterior by adding the smoothed difference between
    the data and a noisy copy of itself.
    """
    (system, steps), every = System.of(processes, steps), components(processes)
    owned = (np.array(system.owners)[:, None] == every).all(axis=2)
    reading = system.through(owned)
    prior = normal[:, : len(every)]
    prior = _prior_draws(system, steps, reading, prior) if normal.size else prior
    prior_error = waves @ normal[np.arange(waves.shape[1]) % len(normal), len(every)]
    shown = jax.vmap(shows, (None, 0, 0))(every, steps.image, steps.band)
    copies = jnp.sum(shown * prior, axis=1) + prior_error + jnp.sqrt(steps.variance) * normal[:, -1]
    values = jnp.hstack([steps.value, steps.value - copies])
    means, covariances, scores = _both_passes(
        system, steps._replace(value=jnp.hstack([values, waves]))
    )
    means, of_waves = jnp.split(reading.T @ means, [values.shape[1]], axis=2)
    covariances, error = reading.T @ covariances @ reading, 0 * values
    if waves.size:
        scores, whitened = jnp.split(scores, [values.shape[1]], axis=1)
        uncertainty = jnp.linalg.inv(jnp.eye(waves.shape[1]) + whitened.T @ whitened)
        amplitudes = uncertainty @ (whitened.T @ scores)
        means -= of_waves @ amplitudes
        covariances += of_waves @ uncertainty @ of_waves.mT
        error = (waves @ amplitudes).at[:, 1:].add(prior_error)
    return Smoothed(means[..., 0], covariances, prior + means[..., 1:], error)


def _both_passes(system: System, steps: Steps) -> tuple[Array, Array, Array]:
    """The states' means for each column of values, their covariance, and the filter's scores."""
    start = system.start(steps.value[0])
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

    kept = jax.lax.scan(forward, start, steps)[1]
    return *jax.lax.scan(backward, (start.mean, 0 * identity), kept, reverse=True)[1], kept[-1]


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

    start = system.start(steps.value[0])
    start = jax.tree.map(lambda x: jnp.repeat(x, reading.shape[1], axis=-1), start)
    exact = steps._replace(value=0 * steps.value, variance=jnp.full_like(steps.value, jitter))
    return jax.vmap(lambda each: jax.lax.scan(take, start, (exact, each))[1], 2, 2)(normal)

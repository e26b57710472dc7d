"""The posterior of the source and of each image's signal, given all the data."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdelay._estimators.gp.dynamics import Dynamics
from jaxdelay._estimators.gp.estimator import PreparedGP
from jaxdelay._estimators.gp.kalman import Steps
from jaxdelay._estimators.gp.matrices import System, matrix_filter, product


class Smoothed(NamedTuple):
    """The data's points, flattened, then the grid's. Each signal is source plus microlensing.

    The data fix only differences of microlensing, so the source is the images' mean signal.
    """

    signal: Float[Array, "place image"]
    source: Float[Array, " place"]
    source_variance: Float[Array, " place"]


def calibration(prepared: PreparedGP) -> tuple[Array, Array]:
    """Each point's telescope offset and rescaled error bar."""
    data, parameters = prepared.seen.data, prepared.parameters
    offset, scale = (
        jnp.take_along_axis(table, data.telescope, axis=1)
        for table in (parameters.offset, parameters.error_scale)
    )
    return offset, scale * data.error


def smooth(prepared: PreparedGP, arrival: Float[Array, " image"], grid: Array) -> Smoothed:
    """At the data's points, and at `grid`, in the first image's time."""
    steps, rank = _steps(prepared, arrival, grid)
    data, response = prepared.seen.data, prepared.parameters.response
    mean, covariance = _posterior(System.of(Dynamics.of(prepared.parameters), steps))
    signals, observed = slice(2, 2 + data.images), data.mask.any(axis=1)
    weight = observed / observed.sum() / response
    variance = jnp.sum(covariance[:, signals, signals] * weight * weight[:, None], axis=(1, 2))
    signal = mean[rank, signals]
    return Smoothed(signal, jnp.sum(signal * weight, axis=1), jnp.maximum(variance[rank], 0))


def draw_values(
    prepared: PreparedGP,
    arrival: Float[Array, " image"],
    key: PRNGKeyArray,
    noise: Float[Array, "image point"],
) -> Float[Array, "image point"]:
    """One posterior draw of the signals, measured anew with `noise`, in error bars."""
    keys = jax.random.split(key, 3)
    steps, rank = _steps(prepared, arrival, jnp.zeros(0))
    system = System.of(Dynamics.of(prepared.parameters), steps)

    def observed(states: Array) -> Array:
        return jnp.sum(states * system.chosen, axis=1)

    # A prior draw becomes a posterior one by adding the smoothed misfit of its own noisy copy.
    prior = observed(_prior_states(keys[0], system))
    copy = prior + jnp.sqrt(steps.variance) * jax.random.normal(keys[1], prior.shape)
    signal = prior + observed(_posterior(system._replace(value=steps.value - copy))[0])

    offset, error = calibration(prepared)
    # Outliers were given about four times their squared size.
    outliers = jnp.sqrt(prepared.seen.outlier_variance / 4) * jax.random.normal(
        keys[2], error.shape
    )
    return signal[rank].reshape(error.shape) + offset + error * noise + outliers


def _steps(prepared: PreparedGP, arrival: Array, grid: Array) -> tuple[Steps, Int[Array, " place"]]:
    """The points and the grid in the source's order, and the step that each became."""
    data = prepared.seen.data
    offset, error = calibration(prepared)
    time = jnp.concatenate([(data.time - arrival[:, None]).ravel(), grid])
    order = jnp.argsort(time)

    def ordered(array: Array, on_grid: int) -> Array:
        flat = jnp.broadcast_to(array, data.time.shape).ravel()
        return jnp.concatenate([flat, jnp.full(grid.size, on_grid, flat.dtype)])[order]

    steps = Steps(
        jnp.diff(time[order], prepend=time.min()),
        ordered(jnp.arange(data.images)[:, None], 0),
        ordered(data.value - offset, 0),
        ordered(error**2 + prepared.seen.outlier_variance, 1),
        ordered(data.mask, 0),
    )
    return steps, jnp.argsort(order)


def _posterior(system: System) -> tuple[Array, Array]:
    """Each step's posterior mean and covariance, by the Bryson-Frazier recursion."""
    identity = jnp.eye(len(system.start), dtype=system.start.dtype)

    def retreat(later: tuple[Array, Array], inputs: tuple) -> tuple:
        move, chosen, real, here = inputs
        weighted = chosen * real / here.variance
        passed = identity - here.gain[:, None] * chosen
        pull = (weighted * here.innovation)[:, None] + product(passed.T, later[0])
        stiffness = chosen[:, None] * weighted + product(passed.T, product(later[1], passed))
        mean = here.mean + product(here.covariance, pull)[:, 0]
        gained = product(here.covariance, product(stiffness, here.covariance))
        earlier = product(move.T, pull), product(move.T, product(stiffness, move))
        return earlier, (mean, here.covariance - gained)

    end = 0 * identity[:, :1], 0 * identity
    inputs = system.move, system.chosen, system.real, matrix_filter(system)
    return jax.lax.scan(retreat, end, inputs, reverse=True)[1]


def _prior_states(key: PRNGKeyArray, system: System) -> Float[Array, "step state"]:
    # A step's noise is singular, so it has no Cholesky factor.
    variances, axes = jnp.linalg.eigh(system.noise.at[0].set(system.start))
    sizes = jnp.sqrt(jnp.maximum(variances, 0)) * jax.random.normal(key, variances.shape)

    def advance(state: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        state = jnp.sum(step[0] * state, axis=1) + step[1]
        return state, state

    kicks = jnp.sum(axes * sizes[:, None], axis=2)
    return jax.lax.scan(advance, jnp.zeros_like(kicks[0]), (system.move, kicks))[1]

"""Stationary random processes, sampled exactly at any times by a linear-time recursion."""

import abc
import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

Transition = tuple[Float[Array, "step state state"], Float[Array, "step state state"]]


class Process(eqx.Module):
    """A distribution of curves."""

    @abc.abstractmethod
    def sample(self, key: PRNGKeyArray, times: Float[ArrayLike, "*time"]) -> Float[Array, "*time"]:
        """One curve at `times`, in days, of any shape and order."""


class _Markov(Process):
    amplitude: Float[ArrayLike, ""]
    timescale: Float[ArrayLike, ""]

    @abc.abstractmethod
    def _transition(self, steps: Float[Array, " step"]) -> Transition:
        """How a state of unit covariance decays in `steps` time scales, and its kick's factor."""

    def sample(self, key: PRNGKeyArray, times: Float[ArrayLike, "*time"]) -> Float[Array, "*time"]:
        flat = jnp.ravel(jnp.asarray(times, float))
        order = jnp.argsort(flat)
        steps = jnp.diff(flat[order], prepend=flat.min()) / self.timescale
        decay, factor = self._transition(steps)
        normal = jax.random.normal(key, (flat.size + 1, decay.shape[-1]), steps.dtype)
        kicks = jnp.sum(factor * normal[1:, None, :], axis=-1)

        def advance(state: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            state = jnp.sum(step[0] * state, axis=-1) + step[1]
            return state, state[0]

        _, curve = jax.lax.scan(advance, normal[0], (decay, kicks))
        return jnp.zeros_like(curve).at[order].set(curve).reshape(jnp.shape(times)) * self.amplitude


class DampedRandomWalk(_Markov):
    """A rough curve, with covariance amplitude² exp(-lag / timescale).

    Attributes:
        amplitude: the standard deviation, in magnitudes.
        timescale: how long the curve remembers its past, in days.
    """

    def _transition(self, steps: Float[Array, " step"]) -> Transition:
        steps = steps[:, None, None]
        return jnp.exp(-steps), _root(-jnp.expm1(-2 * steps))


class Matern32(_Markov):
    """A smooth curve, with covariance amplitude² (1 + u) exp(-u) at u = √3 lag / timescale.

    Attributes:
        amplitude: the standard deviation, in magnitudes.
        timescale: how long the curve remembers its past, in days.
    """

    def _transition(self, steps: Float[Array, " step"]) -> Transition:
        u = math.sqrt(3) * steps
        decay = jnp.exp(-u) * jnp.array([[1 + u, u], [-u, 1 - u]])
        value_variance = _poisson_tail(2 * u)
        slope = _root(value_variance + 4 * u * jnp.exp(-2 * u))
        shared = 2 * u**2 * jnp.exp(-2 * u) / jnp.where(slope > 0, slope, 1)
        factor = jnp.array([[_root(value_variance - shared**2), shared], [0 * u, slope]])
        return jnp.moveaxis(decay, -1, 0), jnp.moveaxis(factor, -1, 0)


def _poisson_tail(x: Array) -> Array:
    """1 - (1 + x + x²/2) exp(-x), by its series where that would cancel."""
    small = jnp.minimum(x, 1)
    series = sum(small**power / float(math.factorial(power)) for power in range(3, 18))
    return jnp.where(x < 1, series * jnp.exp(-x), 1 - (1 + x + x**2 / 2) * jnp.exp(-x))


def _root(variance: Array) -> Array:
    # Repeated times have no variance, where the plain root has no gradient.
    return jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)

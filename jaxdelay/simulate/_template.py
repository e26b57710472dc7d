"""The paper's source: a Gaussian process conditioned on a template light curve.

The kernel exp(-(lag / scale)²) is that of a sum of Gaussian bumps with independent normal
weights. With three bumps per scale the two agree to 1e-9, so the posterior is a small Gaussian
over weights. It is factored once, and a sample is then exact at any times.
"""

import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxdelay._data.arrays import MIN_POINTS
from jaxdelay._errors import InputError
from jaxdelay.simulate._processes import Process

BUMPS_PER_SCALE = 3
# A bump this many places away weighs less than 1e-9.
REACH = 10
MAX_SCALES_PER_SPAN = 600
MAX_TEMPLATE_POINTS = 10_000
CANDIDATE_SCALES = 30


class TemplateSource(Process):
    """Curves compatible with a template, in its units. Far from it they follow the prior.

    Attributes:
        level: the prior's mean, which is the template's.
        amplitude: the prior's standard deviation, which is the template's.
        scale: the kernel's scale in days.
        start: the time of the first of the Gaussian bumps whose sum is the curve.
        weights: the posterior mean of the bumps' heights.
        factor: a square root of their covariance.
    """

    level: Float[ArrayLike, ""]
    amplitude: Float[ArrayLike, ""]
    scale: Float[ArrayLike, ""]
    start: Float[ArrayLike, ""]
    weights: Float[ArrayLike, " bump"]
    factor: Float[ArrayLike, "bump bump"]

    @classmethod
    def fit(
        cls, time: ArrayLike, value: ArrayLike, error: ArrayLike, scale: float | None = None
    ) -> Self:
        """Condition on a light curve, outside `jit`. Times are days from a nearby origin.

        Without a `scale`, the one with the least leave-one-out squared error is chosen.
        """
        time, value, error = _checked(time, value, error)
        span = np.ptp(time)
        shortest = span / MAX_SCALES_PER_SPAN
        if scale is not None and not shortest <= scale < math.inf:
            raise InputError(f"the scale is {scale:g} days; give at least {shortest:.3g}")
        scales = np.geomspace(shortest, span, CANDIDATE_SCALES) if scale is None else [scale]
        level, amplitude = value.mean(), value.std()
        fits = (_fit(time, (value - level) / amplitude, error / amplitude, s) for s in scales)
        best = min(fits, key=lambda fit: fit.left_out_error)
        leaves = (level, amplitude, best.scale, best.start, best.weights, best.factor)
        return cls(*map(np.asarray, leaves))

    def sample(self, key: PRNGKeyArray, times: Float[ArrayLike, "*time"]) -> Float[Array, "*time"]:
        inside_key, outside_key = jax.random.split(key)
        index, height, inside = self._bumps(times)
        normal = jax.random.normal(inside_key, jnp.shape(self.weights), height.dtype)
        weights = jnp.dot(self.factor, normal, precision="highest") + self.weights

        def prior_weight(bump: Array) -> Array:
            return jax.random.normal(jax.random.fold_in(outside_key, bump), dtype=height.dtype)

        weight = jnp.where(inside, weights[index], jnp.vectorize(prior_weight)(index))
        return jnp.sum(height * weight, axis=-1) * self.amplitude + self.level

    def moments(
        self, times: Float[ArrayLike, " time"]
    ) -> tuple[Float[Array, " time"], Float[Array, " time"]]:
        """The posterior's mean and standard deviation."""
        index, height, inside = self._bumps(times)
        rows = jnp.arange(len(index))[:, None]
        basis = jnp.zeros((len(index), jnp.size(self.weights)), height.dtype)
        basis = basis.at[rows, index].add(jnp.where(inside, height, 0), mode="drop")
        variance = jnp.sum((basis @ self.factor) ** 2, axis=1)
        variance += jnp.sum(jnp.where(inside, 0, height**2), axis=1)
        mean = basis @ self.weights * self.amplitude + self.level
        return mean, jnp.sqrt(variance) * self.amplitude

    def _bumps(self, times: ArrayLike) -> tuple[Array, Array, Array]:
        """The bumps near each time, their heights there, and whether the template informs them."""
        place = (jnp.asarray(times, float)[..., None] - self.start) * BUMPS_PER_SCALE / self.scale
        index = jnp.round(place).astype(jnp.int32) + jnp.arange(-REACH, REACH + 1, dtype=jnp.int32)
        return index, _height(place - index, jnp), (index >= 0) & (index < jnp.size(self.weights))


class _Fit(NamedTuple):
    left_out_error: float
    scale: float
    start: float
    weights: np.ndarray
    factor: np.ndarray


def _height(places_away: Any, xp: Any) -> Any:
    norm = math.sqrt(2 / (BUMPS_PER_SCALE * math.sqrt(math.pi)))
    return norm * xp.exp(-2 * (places_away / BUMPS_PER_SCALE) ** 2)


def _fit(time: np.ndarray, value: np.ndarray, error: np.ndarray, scale: float) -> _Fit:
    start = time.min() - REACH * scale / BUMPS_PER_SCALE
    place = (time - start) * BUMPS_PER_SCALE / scale
    away = place[:, None] - np.arange(math.ceil(place.max()) + REACH + 1)
    # Cutting the tails keeps slow subnormal numbers out of the products.
    basis = np.where(np.abs(away) < REACH + 1, _height(away, np), 0) / error[:, None]
    factor = np.linalg.inv(np.linalg.cholesky(basis.T @ basis + np.eye(basis.shape[1]))).T
    whitened = basis @ factor
    weights = factor @ (whitened.T @ (value / error))
    leverage = np.sum(whitened**2, axis=1)
    left_out = (value - error * (basis @ weights)) / (1 - leverage)
    return _Fit(np.mean(left_out**2), scale, start, weights, factor)


def _checked(*columns: ArrayLike) -> tuple[np.ndarray, ...]:
    time, value, error = (np.asarray(column, float) for column in columns)
    if not time.shape == value.shape == error.shape == (time.size,):
        raise InputError("give the template's time, value and error as arrays of one length")
    if not MIN_POINTS <= time.size <= MAX_TEMPLATE_POINTS:
        raise InputError(
            f"the template has {time.size} points; give {MIN_POINTS} to {MAX_TEMPLATE_POINTS}"
        )
    if not (np.isfinite([time, value, error]).all() and np.ptp(time) > 0 and np.ptp(value) > 0):
        raise InputError("the template is constant or not finite; check its columns")
    # Beyond this the posterior is too ill-conditioned to factor.
    if error.min() < 1e-5 * value.std():
        raise InputError("the template has errors under 1e-5 of its scatter; check that column")
    return time, value, error

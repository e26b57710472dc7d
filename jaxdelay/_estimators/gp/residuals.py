"""Each point's residual against all the others, and the outliers that it reveals."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdelay._estimators.gp.likelihood import Filtered, Observations

_OUTLIER_SIGMAS = 3.0


class Residuals(NamedTuple):
    """Arrays of shape (image, point).

    Attributes:
        outlier_variance: what to add to the variance of points that defy the others.
        sigma: the rescaled error bar.
        noise: the expected noise of each point, in error bars.
        score: the standardised innovation.
        noise_share: how much of the innovation's variance is noise.
    """

    outlier_variance: Float[Array, "image point"]
    sigma: Float[Array, "image point"]
    noise: Float[Array, "image point"]
    score: Float[Array, "image point"]
    noise_share: Float[Array, "image point"]


def residuals(seen: Observations, both_ways: Filtered) -> Residuals:
    """From a filter run forwards in its first lane, and backwards in its second."""
    shape, real = seen.data.time.shape, seen.data.mask
    innovation, variance, noise = (
        jnp.where(real, both_ways.by_point(quantity).T.reshape(2, *shape), if_padding)
        for quantity, if_padding in (
            (both_ways.innovation, 0),
            (both_ways.variance, 2),
            (both_ways.noise, 1),
        )
    )
    noise, own = noise[0], noise[0] + seen.outlier_variance
    precision = 1 / jnp.maximum(variance - own, 1e-4 * own)
    left_out = jnp.sum(precision * innovation, axis=0) / precision.sum(axis=0)
    spread = 1 / precision.sum(axis=0) + noise
    square = left_out**2 / spread
    excess = jnp.maximum(square - _OUTLIER_SIGMAS**2, 0)
    added = spread * jnp.minimum(excess**2 / 6, 4 * square)
    return Residuals(
        added,
        jnp.sqrt(noise),
        jnp.sqrt(noise) * left_out / (spread + added),
        innovation[0] / jnp.sqrt(variance[0]),
        jnp.where(real, noise / variance[0], 0),
    )

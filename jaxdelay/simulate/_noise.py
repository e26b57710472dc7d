"""Measurement noise, and the ways in which error bars misdescribe it."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxdelay.simulate._draws import pick


class Noise(eqx.Module):
    """Gaussian noise, with optional flaws that the error bars do not show.

    Attributes:
        sigma: the error bar in magnitudes: one number, one per image, or (image, epoch).
        correlation: of the noise of different images at one epoch, from 0 to 1.
        understated: the true scatter divided by the error bar.
        outlier_fraction: the chance that a point is an outlier.
        outlier_size: the standard deviation of an outlier's added error, in error bars.
    """

    sigma: Float[ArrayLike, "..."] = 0.01
    correlation: Float[ArrayLike, ""] = 0.0
    understated: Float[ArrayLike, ""] = 1.0
    outlier_fraction: Float[ArrayLike, ""] = 0.0
    outlier_size: Float[ArrayLike, ""] = 10.0

    def error_bars(self, level: Float[Array, "image epoch"]) -> Float[Array, "image epoch"]:
        """`sigma`, in the shape of `level`."""
        sigma = jnp.asarray(self.sigma, level.dtype)
        return jnp.broadcast_to(sigma[:, None] if sigma.ndim == 1 else sigma, level.shape)

    def sample(
        self, key: PRNGKeyArray, error: Float[Array, "image epoch"]
    ) -> Float[Array, "image epoch"]:
        """The noise to add to points with these error bars."""
        own_key, shared_key, choice_key, outlier_key = jax.random.split(key, 4)
        own = jax.random.normal(own_key, error.shape, error.dtype)
        shared = jax.random.normal(shared_key, error.shape[-1:], error.dtype)
        noise = jnp.sqrt(1 - self.correlation) * own + jnp.sqrt(self.correlation) * shared
        is_outlier = jax.random.bernoulli(choice_key, self.outlier_fraction, error.shape)
        outlier = self.outlier_size * jax.random.normal(outlier_key, error.shape, error.dtype)
        return error * (self.understated * noise + jnp.where(is_outlier, outlier, 0))


def relative_noise(
    key: PRNGKeyArray, value: Float[Array, "*point"], shares: Float[ArrayLike, "..."]
) -> tuple[Float[Array, "*point"], Float[Array, "*point"]]:
    """Noisy values and their error bars, which are a share of each value.

    Args:
        shares: one share for every point, or a list, such as a template's σ/y, from which
            each point draws its own.
    """
    share_key, noise_key = jax.random.split(key)
    share = pick(jax.random.uniform(share_key, value.shape), jnp.asarray(shares, float))
    error = share * jnp.abs(value)
    return value + error * jax.random.normal(noise_key, value.shape, error.dtype), error

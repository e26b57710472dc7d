"""What the filter's residuals say about outliers and about errors shared within an exposure."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdelay._estimators.gp.likelihood import Filtered, Observations

_OUTLIER_SIGMAS = 3.0
_SIGNIFICANT_SIGMAS = 2.5
_MAX_LOADING = 0.97


def outlier_variance(seen: Observations, both_ways: Filtered) -> Float[Array, "image point"]:
    """Variance to add to points that defy both a forward and a backward prediction."""
    own = both_ways.noise + seen.outlier_variance.ravel()[both_ways.point]
    precision = 1 / jnp.maximum(both_ways.variance - own, 1e-4 * own)
    weight, pull, noise = (
        both_ways.by_point(quantity).sum(axis=1)
        for quantity in (precision, precision * both_ways.innovation, both_ways.noise / 2)
    )
    real = seen.data.mask.ravel()
    weight = jnp.where(real, weight, 1)
    variance = 1 / weight + noise
    square = (pull / weight) ** 2 / variance
    excess = jnp.maximum(square - _OUTLIER_SIGMAS**2, 0)
    return (variance * jnp.minimum(excess**2 / 6, 4 * square)).reshape(seen.exposure.shape)


def shared_loadings(seen: Observations, filtered: Filtered) -> Float[Array, "lane image"]:
    """One factor fitted to the correlations that are significant; zeros if none is."""
    images, size = seen.exposure.shape
    noise_share = jnp.sqrt(filtered.noise / filtered.variance)
    score = jnp.clip(filtered.innovation / jnp.sqrt(filtered.variance), -4, 4)

    def pair_sums(quantity: Array) -> Float[Array, "lane image image"]:
        points = filtered.by_point(quantity).reshape(images, size, -1)
        table = jnp.zeros((images, images * size, points.shape[-1]), points.dtype)
        table = table.at[jnp.arange(images)[:, None], seen.exposure].add(points)
        sums = jnp.einsum("iel,jel->lij", table, table, precision="highest")
        return sums * (1 - jnp.eye(images, dtype=sums.dtype))

    products, weight = pair_sums(score * noise_share), pair_sums(noise_share**2)
    excess = jnp.abs(products) > _SIGNIFICANT_SIGMAS * jnp.sqrt(weight)
    correlation = jnp.clip(products / (weight + 1e-9), -1, 1)

    strength = jnp.max(jnp.abs(correlation) * excess, axis=2)
    leader = jnp.take_along_axis(correlation, strength.argmax(axis=1)[:, None, None], axis=1)
    loading = jnp.where(leader[:, 0] < 0, -1, 1) * jnp.sqrt(strength)
    for _ in range(4):
        others = loading[:, None, :]
        fitted = (products * others).sum(axis=2) / ((weight * others**2).sum(axis=2) + 1e-9)
        loading = jnp.clip((loading + fitted) / 2, -_MAX_LOADING, _MAX_LOADING)
    return loading

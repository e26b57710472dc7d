"""Conversions between magnitudes and fluxes, and between the levels of images."""

import math
from dataclasses import replace

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdelay._curves import DataSet

MAG_PER_LOG_FLUX = 2.5 / math.log(10)
_NEIGHBOURS = 4
# Below this relative error a flux is its own best reference.
_PRECISE = 0.01


def image_means(data: DataSet) -> Float[Array, "image 1"]:
    count = jnp.sum(data.mask, axis=1, keepdims=True)
    total = jnp.sum(jnp.where(data.mask, data.value, 0), axis=1, keepdims=True)
    return jnp.where(count > 0, total / jnp.maximum(count, 1), 1)


def levelled(data: DataSet) -> DataSet:
    """Images brought to one level: magnitudes about 0, fluxes about 1."""
    level = image_means(data)
    if data.level is not None:
        given = jnp.asarray(data.level)[:, None]
        if data.units == "mag":
            level = given + jnp.mean(level - given)
        else:
            level = given * jnp.mean(level / given)
    if data.units == "mag":
        return replace(data, value=data.value - level, level=None)
    error = data.error / level if data.has_errors else data.error
    return replace(data, value=data.value / level, error=error, level=None)


def as_fluxes(data: DataSet) -> DataSet:
    """The data set in fluxes of an arbitrary unit."""
    if data.units == "flux":
        return data
    flux = jnp.exp((jnp.mean(image_means(data)) - data.value) / MAG_PER_LOG_FLUX)
    return replace(
        data,
        value=flux,
        error=flux * data.error / MAG_PER_LOG_FLUX if data.has_errors else data.error,
        level=None if data.level is None else jnp.exp(-data.level / MAG_PER_LOG_FLUX),
        units="flux",
    )


def relative_magnitudes(data: DataSet) -> DataSet:
    """A packed data set in magnitudes about each image's mean.

    The logarithm of a noisy flux is biased, and undefined at or below zero. It is therefore
    expanded to first order about a local mean, which keeps the noise Gaussian.
    """
    data = levelled(replace(data, level=None))
    if data.units == "mag":
        return data
    size = data.value.shape[1]

    def window_sum(array: Array) -> Array:
        padded = jnp.pad(jnp.where(data.mask, array, 0), ((0, 0), (_NEIGHBOURS, _NEIGHBOURS)))
        return jnp.sum(jnp.stack([padded[:, i : i + size] for i in range(2 * _NEIGHBOURS + 1)]), 0)

    count = jnp.maximum(window_sum(jnp.ones_like(data.value)), 1)
    noise = jnp.where(data.mask, window_sum(data.error) / count, 1)
    local = jnp.maximum(window_sum(data.value) / count, noise)
    # A point that leaves its neighbours by far more than the noise has really changed.
    departure = data.value - local
    signal = (_PRECISE * local) ** 2 + (departure**2 / (25 * noise)) ** 2
    reference = jnp.maximum(local + departure * signal / (signal + noise**2), noise)
    return replace(
        data,
        value=-MAG_PER_LOG_FLUX * (jnp.log(reference) + data.value / reference - 1),
        error=MAG_PER_LOG_FLUX * data.error / reference,
        units="mag",
    )

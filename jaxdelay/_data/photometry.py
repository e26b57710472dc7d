"""Conversions between magnitudes and fluxes, and between the levels of images."""

import math
from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdelay._data.curves import DataSet

MAG_PER_LOG_FLUX = 2.5 / math.log(10)
_NEIGHBOURS = 4
# Below this relative error a flux is its own best reference.
_PRECISE = 0.01
_OTHER_ZERO_POINT = 1.5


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


def _on_one_zero_point(data: DataSet) -> DataSet:
    """Telescopes brought roughly together, if they differ by more than a quasar varies."""
    if data.telescopes == 1:
        return data
    taken = (data.telescope[..., None] == jnp.arange(data.telescopes)) & data.mask[..., None]
    counts = taken.sum(axis=1)
    means = jnp.sum(taken * data.value[..., None], axis=1) / jnp.maximum(counts, 1)
    if data.units == "flux":
        means = -MAG_PER_LOG_FLUX * jnp.log(jnp.where(means > 0, means / image_means(data), 1))
    else:
        means -= image_means(data)
    shift = jnp.sum(means * counts, axis=0) / jnp.maximum(counts.sum(axis=0), 1)
    shift = jax.lax.stop_gradient(jnp.where(jnp.ptp(shift) > _OTHER_ZERO_POINT, shift, 0))
    shift = shift[data.telescope]
    if data.units == "mag":
        return replace(data, value=data.value - shift)
    factor = jnp.exp(shift / MAG_PER_LOG_FLUX)
    return replace(data, value=data.value * factor, error=data.error * factor)


def relative_magnitudes(data: DataSet) -> DataSet:
    """A packed data set in magnitudes about each image's mean.

    The logarithm of a noisy flux is biased, and undefined at or below zero. It is therefore
    expanded to first order about a local mean, which keeps the noise Gaussian.
    Difference fluxes stay linear, on the scale of magnitudes.
    """
    if data.differences:
        data = levelled(replace(data, level=None))
        value, error = MAG_PER_LOG_FLUX * (1 - data.value), MAG_PER_LOG_FLUX * data.error
        return replace(data, value=value, error=error, units="mag", differences=False)
    data = levelled(_on_one_zero_point(replace(data, level=None)))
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

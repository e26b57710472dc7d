"""Conversions between magnitudes and fluxes, and between the levels of images.

NumPy data stay in NumPy, so that a fit compiles nothing for their length.
"""

import functools
import math
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxdelay._batching import namespace
from jaxdelay._data.curves import DataSet

MAG_PER_LOG_FLUX = 2.5 / math.log(10)
_NEIGHBOURS = 4
# Below this relative error a flux is its own best reference.
_PRECISE = 0.01
_OTHER_ZERO_POINT = 1.5


def image_means(data: DataSet) -> Float[Array, "image 1"]:
    xp = namespace(data)
    count = xp.sum(data.mask, axis=1, keepdims=True)
    total = xp.sum(xp.where(data.mask, data.value, 0), axis=1, keepdims=True)
    return xp.where(count > 0, total / xp.maximum(count, 1), 1)


def levelled(data: DataSet) -> DataSet:
    """Images brought to one level: magnitudes about 0, fluxes about 1."""
    xp = namespace(data)
    level = image_means(data)
    if data.level is not None:
        given = xp.asarray(data.level)[:, None]
        if data.units == "mag":
            level = given + xp.mean(level - given)
        else:
            level = given * xp.mean(level / given)
    if data.units == "mag":
        return replace(data, value=data.value - level, level=None)
    error = data.error / level if data.has_errors else data.error
    return replace(data, value=data.value / level, error=error, level=None)


def as_fluxes(data: DataSet) -> DataSet:
    """The data set in fluxes of an arbitrary unit."""
    xp = namespace(data)
    if data.units == "flux":
        return data
    flux = xp.exp((xp.mean(image_means(data)) - data.value) / MAG_PER_LOG_FLUX)
    return replace(
        data,
        value=flux,
        error=flux * data.error / MAG_PER_LOG_FLUX if data.has_errors else data.error,
        level=None if data.level is None else xp.exp(-data.level / MAG_PER_LOG_FLUX),
        units="flux",
    )


def _on_one_zero_point(data: DataSet) -> DataSet:
    """Telescopes brought roughly together, if they differ by more than a quasar varies."""
    xp = namespace(data)
    if data.telescopes == 1:
        return data
    taken = (data.telescope[..., None] == xp.arange(data.telescopes)) & data.mask[..., None]
    counts = taken.sum(axis=1)
    means = xp.sum(taken * data.value[..., None], axis=1) / xp.maximum(counts, 1)
    if data.units == "flux":
        means = -MAG_PER_LOG_FLUX * xp.log(xp.where(means > 0, means / image_means(data), 1))
    else:
        means -= image_means(data)
    shift = xp.sum(means * counts, axis=0) / xp.maximum(counts.sum(axis=0), 1)
    shift = xp.where(xp.ptp(shift) > _OTHER_ZERO_POINT, shift, 0)
    shift = shift if xp is np else jax.lax.stop_gradient(shift)
    shift = shift[data.telescope]
    if data.units == "mag":
        return replace(data, value=data.value - shift)
    factor = xp.exp(shift / MAG_PER_LOG_FLUX)
    return replace(data, value=data.value * factor, error=data.error * factor)


def relative_magnitudes(data: DataSet) -> DataSet:
    """A packed data set in magnitudes about each image's mean.

    The logarithm of a noisy flux is biased, and undefined at or below zero. It is therefore
    expanded to first order about a local mean, which keeps the noise Gaussian.
    Difference fluxes stay linear, on the scale of magnitudes.
    """
    xp = namespace(data)
    if data.differences:
        data = levelled(replace(data, level=None))
        value, error = MAG_PER_LOG_FLUX * (1 - data.value), MAG_PER_LOG_FLUX * data.error
        return replace(data, value=value, error=error, units="mag", differences=False)
    data = levelled(_on_one_zero_point(replace(data, level=None)))
    if data.units == "mag":
        return data
    size = data.value.shape[1]

    def window_sum(array: Array) -> Array:
        padded = xp.pad(xp.where(data.mask, array, 0), ((0, 0), (_NEIGHBOURS, _NEIGHBOURS)))
        return functools.reduce(
            xp.add, (padded[:, i : i + size] for i in range(2 * _NEIGHBOURS + 1))
        )

    count = xp.maximum(window_sum(xp.ones_like(data.value)), 1)
    noise = xp.where(data.mask, window_sum(data.error) / count, 1)
    local = xp.maximum(window_sum(data.value) / count, noise)
    # A point that leaves its neighbours by far more than the noise has really changed.
    departure = data.value - local
    signal = (_PRECISE * local) ** 2 + (departure**2 / (25 * noise)) ** 2
    reference = xp.maximum(local + departure * signal / (signal + noise**2), noise)
    return replace(
        data,
        value=-MAG_PER_LOG_FLUX * (xp.log(reference) + data.value / reference - 1),
        error=MAG_PER_LOG_FLUX * data.error / reference,
        units="mag",
    )

"""A fitted data set as shifted curves over their source, and what its residuals imply."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxdelay._estimators.base import Reconstruction
from jaxdelay._estimators.gp.differentiable.likelihood import Observations
from jaxdelay._estimators.gp.model import loadings, signal_terms
from jaxdelay._estimators.gp.parameters import GPParameters, noise_variance, signal_of
from jaxdelay._estimators.gp.smoother import Smoother

# The variance of a place that is not observed, in mag².
_UNOBSERVED = 1e12


def reconstruct(
    seen: Observations, parameters: GPParameters, arrival: np.ndarray, grid: np.ndarray
) -> Reconstruction:
    """The data fix only differences of microlensing, so the source is the images' mean signal."""
    data, response = seen.data, np.asarray(parameters.response)[:, None]

    def per_point(table: np.ndarray) -> np.ndarray:
        return np.take_along_axis(table, np.asarray(data.telescope), axis=1)

    def with_grid(array: Any, on_grid: np.ndarray | float) -> np.ndarray:
        return np.r_[np.broadcast_to(array, data.time.shape).ravel(), on_grid + 0 * grid]

    value = (data.value - per_point(np.asarray(parameters.offset))) / response
    noise = noise_variance(parameters, data.error, per_point)
    variance = np.where(data.mask, (noise + seen.outlier_variance) / response**2, _UNOBSERVED)
    shifted = data.time - arrival[:, None]
    time = with_grid(shifted, grid)
    order, terms = np.argsort(time), signal_terms(signal_of(parameters))
    each_image = loadings(np.arange(data.images), None, data.images, terms.rate.size).T
    shown = each_image[with_grid(np.arange(data.images)[:, None], 0).astype(int)[order]]
    mean_image = each_image[np.asarray(data.mask).any(axis=1)].mean(axis=0)

    smoother = Smoother(terms, time[order], shown, with_grid(variance, _UNOBSERVED)[order])
    values, rank = with_grid(value, 0)[order, None], np.argsort(order)
    own = smoother.means(values, shown)[rank, 0]
    source = smoother.means(values, np.broadcast_to(mean_image, shown.shape))[rank, 0]
    band = np.sqrt(smoother.variances(mean_image)[rank[value.size :]])
    own, at_points = (x[: value.size].reshape(value.shape) for x in (own, source))
    residual = value - own
    points = replace(data, time=shifted, value=at_points + residual, error=noise**0.5 / response)
    lensing = response * (own - at_points)
    return Reconstruction(points, residual, grid, source[value.size :], band, lensing)


def likelihood_slopes(
    seen: Observations, parameters: GPParameters, arrival: np.ndarray
) -> np.ndarray:
    """In each real point's magnitude, per error bar. Noise that the images share is left out."""
    view = reconstruct(seen, parameters, arrival, np.zeros(0))
    response = np.asarray(parameters.response)[:, None]
    variance = (view.data.error * response) ** 2 + seen.outlier_variance
    return np.asarray(-view.residual * response * seen.data.error / variance)[seen.data.mask]

"""The shifted curves and the fit through them, ready to draw."""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxdelay._data.curves import DataSet
from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import levelled, relative_magnitudes
from jaxdelay._estimators import GP, NWE, Estimator
from jaxdelay._estimators.gp.smoother import calibration, smooth
from jaxdelay._inference.methods import fitted_estimators
from jaxdelay._inference.result import Result, arrival_times
from jaxdelay._inference.verdict import in_seasons

_GRID_POINTS = 1500


class Reconstruction(NamedTuple):
    """One data set, in the first image's time. Arrays over points are (image, point).

    `data` holds the shifted points, at one level and without microlensing. `band` is one
    standard deviation of `fit`. What a method does not model is None.
    """

    data: DataSet
    residual: Any
    grid: Any
    fit: Any
    band: Any = None
    microlensing: Any = None


def reconstruct(lens: Lens, result: Result) -> list[Reconstruction]:
    arrival = arrival_times(result)
    reach = float(np.ptp(arrival)) + 1
    views = []
    for estimator, data in zip(fitted_estimators(lens, result), lens.datasets, strict=True):
        mask = np.asarray(data.mask)
        time = np.sort((np.asarray(data.time) - arrival[:, None])[mask])
        grid = np.linspace(time[0], time[-1], _GRID_POINTS)
        if isinstance(estimator, GP):
            views.append(jax.device_get(_gaussian_process(estimator, data, arrival, grid)))
            continue
        if hasattr(estimator, "microlensing"):
            sized = estimator.sized(data, reach)
            data, lensing = _without_microlensing(sized, data, arrival, np.array(reach))
        else:
            data, lensing = _levelled(data), None
        shifted = replace(data, time=data.time - arrival[:, None])
        merged = _merged(jax.device_get(shifted))
        regression = NWE(bandwidth=len(arrival)).sized(merged, 0.0)
        fit, residual = jax.device_get(_regression(regression, merged, shifted, grid))
        fit = np.where(in_seasons(grid, time), fit, np.nan)
        views.append(jax.device_get(Reconstruction(shifted, residual, grid, fit, None, lensing)))
    return views


@eqx.filter_jit
def _gaussian_process(estimator: GP, data: DataSet, arrival: Any, grid: Any) -> Reconstruction:
    prepared = estimator.prepare(data, 0.0)
    data, response = prepared.seen.data, prepared.parameters.response[:, None]
    signal, source, variance = smooth(prepared, arrival, grid)
    size = data.time.size
    own = jnp.einsum("iki->ik", signal[:size].reshape(*data.time.shape, -1))
    at_points = source[:size].reshape(own.shape)
    offset, error = calibration(prepared)
    residual = (data.value - offset - own) / response
    shifted = replace(
        data, time=data.time - arrival[:, None], value=at_points + residual, error=error / response
    )
    band, lensing = jnp.sqrt(variance[size:]), own - response * at_points
    return Reconstruction(shifted, residual, grid, source[size:], band, lensing)


@eqx.filter_jit
def _without_microlensing(
    estimator: Any, data: DataSet, arrival: Any, reach: Any
) -> tuple[DataSet, Array]:
    lensing = estimator.microlensing(estimator.prepare(data, reach), arrival[1:])
    data = relative_magnitudes(data.packed())
    return replace(data, value=data.value - lensing), lensing


@jax.jit
def _levelled(data: DataSet) -> DataSet:
    return levelled(data.packed())


def _merged(shifted: DataSet) -> DataSet:
    """All images' points as a single image."""
    order = np.lexsort((shifted.time.ravel(), ~shifted.mask.ravel()))
    return jax.tree.map(lambda array: array.ravel()[order][None], shifted)


@eqx.filter_jit
def _regression(
    estimator: Estimator, merged: DataSet, shifted: DataSet, grid: Any
) -> tuple[Array, Array]:
    prepared = estimator.prepare(merged, 0.0)
    # The estimator centres its data, which the shifted points are not exactly.
    offset = merged.value[0, 0] - prepared.data.value[0, 0]
    fit = prepared.predict(0, jnp.concatenate([grid, shifted.time.ravel()]))[0] + offset
    return fit[: grid.size], shifted.value - fit[grid.size :].reshape(shifted.value.shape)

"""Shifted curves over a kernel regression, for methods that draw no fit of their own."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxdelay._data.curves import DataSet
from jaxdelay._data.seasons import in_seasons
from jaxdelay._estimators.base import Estimator, Reconstruction
from jaxdelay._estimators.kernel.nwe import NWE


def regression_through(
    data: DataSet, arrival: np.ndarray, grid: np.ndarray, microlensing: Any = None
) -> Reconstruction:
    """For packed data whose images are at one level."""
    shifted = jax.device_get(replace(data, time=data.time - arrival[:, None]))
    merged = _merged(shifted)
    regression = NWE(bandwidth=len(arrival)).sized(merged, 0.0)
    fit, residual = jax.device_get(_regression(regression, merged, shifted, grid))
    fit = np.where(in_seasons(grid, np.asarray(merged.time[merged.mask])), fit, np.nan)
    return jax.device_get(Reconstruction(shifted, residual, grid, fit, None, microlensing))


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

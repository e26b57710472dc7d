"""The shifted curves and the fit through them, ready to draw."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from jaxdelay._data.curves import DataSet, on_host
from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import levelled
from jaxdelay._estimators import GP, Reconstruction, regression_through
from jaxdelay._inference.methods import fitted_estimators
from jaxdelay._inference.model_start import stored_sources
from jaxdelay._inference.result import Result, arrival_times
from jaxdelay._model.choices import KernelNotStored
from jaxdelay._model.curves import curves, image_sizes
from jaxdelay._model.model import FittedSource

_GRID_POINTS = 1500


def reconstruct(lens: Lens, result: Result) -> list[Reconstruction]:
    arrival, views, sources = arrival_times(result), [], {}
    if result.method == GP.name:
        with suppress(KernelNotStored):
            sources = {k: each for each in stored_sources(lens, result) for k in each.members}
    for k, estimator in enumerate(fitted_estimators(lens, result)):
        data = on_host(lens.datasets[k]).packed()
        time = (data.time - arrival[:, None])[data.mask]
        grid = np.linspace(time.min(), time.max(), _GRID_POINTS)
        if k in sources:
            views.append(_of_model(sources[k], sources[k].members.index(k), data, arrival, grid))
        else:
            own = estimator._reconstruction(data, arrival, grid)
            views.append(own or regression_through(levelled(data), arrival, grid))
    return views


def _of_model(
    fitted: FittedSource, band: int, data: DataSet, arrival: np.ndarray, grid: np.ndarray
) -> Reconstruction:
    (source, *_), found = curves(fitted.model, fitted.p, arrival, grid, band)
    at = fitted.model.points.table
    residual, error, _, microlensing, at_points = (at(x, band, data.time.shape) for x in found)
    response, unit = fitted.p["response"][0, :, None], 1.0
    if in_flux := fitted.model.source.in_flux:
        # A transient is drawn at the first image's magnification, with its peak at 1.
        sizes, unit = image_sizes(fitted.model, fitted.p)[0, band], source.mean.max()
        response = (sizes / sizes[0] * unit)[:, None]
        at_points, microlensing = at_points / unit, microlensing / response
    points = replace(
        data,
        time=data.time - arrival[:, None],
        value=at_points + residual / response,
        error=error / response + ~data.mask,
        units="flux" if in_flux else "mag",
        level=None,
        differences=False,
    )
    return Reconstruction(
        points, residual / response, grid, source.mean / unit, source.error / unit, microlensing
    )

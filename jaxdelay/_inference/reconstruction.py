"""The shifted curves and the fit through them, ready to draw."""

import numpy as np

from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import levelled
from jaxdelay._estimators import Reconstruction, regression_through
from jaxdelay._inference.methods import fitted_estimators
from jaxdelay._inference.result import Result, arrival_times

_GRID_POINTS = 1500


def reconstruct(lens: Lens, result: Result) -> list[Reconstruction]:
    arrival, views = arrival_times(result), []
    for estimator, data in zip(fitted_estimators(lens, result), lens.datasets, strict=True):
        time = (np.asarray(data.time) - arrival[:, None])[np.asarray(data.mask)]
        grid = np.linspace(time.min(), time.max(), _GRID_POINTS)
        own = estimator._reconstruction(data, arrival, grid)
        views.append(own or regression_through(levelled(data.packed()), arrival, grid))
    return views

"""Each observation's influence on gp's posterior mean, which needs no compiling.

The slope of a posterior mean in a point's value is the posterior covariance of the delay with the
slope of the log likelihood in that value. The latter is minus the point's weighted residual.
Noise that the images share is left out of it.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxdelay._data.curves import DataSet, on_host
from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import relative_magnitudes
from jaxdelay._estimators.delay_model import Arrival
from jaxdelay._inference.methods import fitted_estimators
from jaxdelay._inference.result import Result, arrival_times


def arrival_responses(lens: Lens, result: Result) -> list[Float[np.ndarray, "arrival image point"]]:
    """The days by which each arrival time moves if a point's magnitude rises by its error bar."""
    variances, axes = np.linalg.eigh(np.array(result.covariance))
    steps = np.pad((axes * variances.clip(0) ** 0.5).T, ((0, 0), (1, 0)))
    arrival, responses = arrival_times(result), []
    for estimator, data in zip(fitted_estimators(lens, result), lens.datasets, strict=True):
        changes = [
            _pulls(estimator, data, arrival - step) - _pulls(estimator, data, arrival + step)
            for step in steps
        ]
        responses.append(np.einsum("sa,sip->aip", steps, changes) / 2)
    return responses


def _pulls(estimator: Any, data: DataSet, arrival: Arrival) -> np.ndarray:
    view = estimator._reconstruction(data, arrival, np.zeros(0))
    response = np.asarray(estimator.parameters.response)[:, None]
    variance = (view.data.error * response) ** 2 + estimator.outlier_variance
    error = relative_magnitudes(on_host(data).packed()).error
    return np.where(view.data.mask, view.residual * response * error / variance, 0)

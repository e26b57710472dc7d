"""Each observation's influence on a posterior mean, which needs no compiling.

The slope of a posterior mean in a point's value is the posterior covariance of the delay with the
slope of the log likelihood in that value.
"""

import functools
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jaxdelay._data.lens import Lens
from jaxdelay._inference.delay import Delay
from jaxdelay._inference.gradients.influence import influence
from jaxdelay._inference.methods import fitted_estimators
from jaxdelay._inference.result import Result, arrival_times


def shown_influence(lens: Lens, result: Result) -> Callable[[Delay], list[np.ndarray]]:
    """For any pair, the influence on its posterior mean if that is known, or else `influence`."""
    responses = functools.cache(lambda: arrival_responses(lens, result))

    def of(pair: Delay) -> list[np.ndarray]:
        # A covariance does not describe a posterior with several modes.
        known = responses() if pair.reliable else None
        if known is None:
            return influence(lens, result, (pair.first, pair.second))
        first, second = map(lens.images.index, (pair.first, pair.second))
        return [each[second] - each[first] for each in known]

    return of


def arrival_responses(
    lens: Lens, result: Result
) -> list[Float[np.ndarray, "arrival image point"]] | None:
    """The days by which each arrival time moves if a point's value rises by its error bar."""
    if not result.covariance:
        return None
    variances, axes = np.linalg.eigh(np.array(result.covariance))
    steps = np.pad((axes * variances.clip(0) ** 0.5).T, ((0, 0), (1, 0)))
    arrival, responses = arrival_times(result), []
    for estimator, data in zip(fitted_estimators(lens, result), lens.datasets, strict=True):
        slopes = estimator._likelihood_slopes(data, np.vstack([arrival + steps, arrival - steps]))
        if slopes is None:
            return None
        responses.append(np.einsum("sa,sip->aip", steps, np.subtract(*np.split(slopes, 2))) / 2)
    return responses

"""Each observation's influence on a posterior mean, from the smoother.

The slope of a posterior mean in a point's value is the posterior covariance of the delay with the
slope of the log likelihood in that value.
"""

import functools
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jaxdelay._data.lens import Lens
from jaxdelay._estimators import GP
from jaxdelay._inference.delay import Delay
from jaxdelay._inference.gradients.influence import by_data_set, influence
from jaxdelay._inference.model_start import stored_sources
from jaxdelay._inference.result import Result, arrival_times
from jaxdelay._model.curves import curves
from jaxdelay._model.model import FittedSource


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
    if not result.covariance or result.method != GP.name:
        return None
    variances, axes = np.linalg.eigh(np.array(result.covariance))
    steps = np.pad((axes * variances.clip(0) ** 0.5).T, ((0, 0), (1, 0)))
    sources, arrival = stored_sources(lens, result), arrival_times(result)

    def slopes(fitted: FittedSource, arrival: np.ndarray) -> np.ndarray:
        """Of the log likelihood in each magnitude. Noise that the images share is left out."""
        found = curves(fitted.model, fitted.p, arrival, np.zeros(0))[1]
        points = fitted.model.points
        unit = points.level[points.band, 0] if fitted.model.source.in_flux else 1
        return -unit * found.value * found.weight / found.error**2

    changes = [
        steps.T @ [slopes(each, arrival + x) - slopes(each, arrival - x) for x in steps] / 2
        for each in sources
    ]
    tables = [by_data_set(lens, sources, image) for image in zip(*changes, strict=True)]
    return [np.array(each) for each in zip(*tables, strict=True)]

"""Quick looks for what a plain lens does not have, so that it pays for no fit of them."""

import math
from collections.abc import Sequence

import numpy as np

from jaxdelay._data.constants import YEAR
from jaxdelay._model.blocks import whitened
from jaxdelay._model.model import SourceModel
from jaxdelay._model.priors import LEAK_CHANCE, LEAK_LAW_ERROR, PRIORS, Values
from jaxdelay._model.regressors import Leak, leak_scale, yearly_shapes
from jaxdelay._model.solver import Arrival

# The sizes of a yearly error that are tried, in error bars.
_YEARLY_SIZES = np.array([0.5, 1, 2, 4, 8, 16, 32])
_QUIETER = 4.0
# In -2 log likelihood for each image: what makes a yearly error worth a fit.
_YEARLY_HINT = 1.0
_NEGLIGIBLE_CHANCE = 0.1


def yearly_size(model: SourceModel, p: Values, arrival: Arrival) -> float:
    """The likeliest size of a yearly error in unrelated images, or 0 if nothing hints at one."""
    shapes = yearly_shapes(model.points)
    plain, costs = costs_with(model, p, arrival, shapes, _YEARLY_SIZES)
    if "roughness" in p and np.ptp(model.points.time) > YEAR:
        _, quiet = costs_with(model, quieter(p), arrival, shapes, _YEARLY_SIZES)
        costs = np.fmin(costs, quiet)
    is_hinted = plain - costs.min() > _YEARLY_HINT * model.points.images
    return float(_YEARLY_SIZES[costs.argmin()]) if is_hinted else 0.0


def quieter(p: Values) -> Values:
    """A source that was fitted without a pattern has taken it up, and so hides most of its gain."""
    return p | {"roughness": p["roughness"] / _QUIETER}


def costs_with(
    model: SourceModel, p: Values, arrival: Arrival, shapes: np.ndarray, sizes: np.ndarray
) -> tuple[float, np.ndarray]:
    """The cost, and -2 log evidence if each image adds these shapes, at each of the sizes."""
    points, gains = model.points, np.zeros(sizes.size)
    found, shapes = whitened(model, p, arrival, shapes)
    variances = (PRIORS["coefficients"].each * sizes[:, None]) ** 2
    for image in range(points.images):
        own = points.image == image
        information, axes = np.linalg.eigh(shapes[:, own] @ shapes[:, own].T)
        pull, narrowing = axes.T @ shapes[:, own] @ found.score[own], 1 + variances * information
        gains += np.sum(variances * pull**2 / narrowing - np.log(narrowing), axis=1)
    return float(found.costs.sum()), found.costs.sum() - gains


def probable_leaks(
    pairs: Sequence[Leak], coefficients: np.ndarray, variances: np.ndarray
) -> tuple[Leak, ...]:
    """From each pair's posterior if it does leak, weighed against its not leaking at all."""
    odds, leaks = LEAK_CHANCE / (len(pairs) - LEAK_CHANCE), []
    for pair, mean, variance in zip(pairs, coefficients, variances, strict=True):
        # Savage and Dickey's ratio. Light does not leak backwards, which doubles one side's prior.
        against = PRIORS["coefficients"].each / variance**0.5 * np.exp(-(mean**2) / (2 * variance))
        positive = math.erfc(-mean / (2 * variance) ** 0.5)
        chance = odds * positive / (odds * positive + against)
        if chance > _NEGLIGIBLE_CHANCE:
            # The moments of the part of the posterior above 0.
            excess = (
                variance**0.5 * np.exp(-(mean**2) / (2 * variance)) * (2 / np.pi) ** 0.5 / positive
            )
            first, second = mean + excess, variance + mean * (mean + excess)
            error = (chance * second - (chance * first) ** 2 * (1 - LEAK_LAW_ERROR**2)) ** 0.5
            found = chance, leak_scale(pair) * chance * first, leak_scale(pair) * error
            leaks.append(Leak(pair.first, pair.second, *map(float, found)))
    return tuple(leaks)

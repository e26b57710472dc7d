"""The heavy tail of the noise, from each point's residual against all the others."""

from typing import Any, NamedTuple

import numpy as np

from jaxdelay._calls import Fit
from jaxdelay._estimators.delay_model import Arrival
from jaxdelay._estimators.gp.innovations import both_ways
from jaxdelay._estimators.gp.lanes import Innovations
from jaxdelay._estimators.gp.model import Hyperparameters, measurements
from jaxdelay._estimators.gp.points import Points

# The noise is Gaussian within this many standard deviations, and has a power-law tail beyond.
_CORE_SIGMAS = 2.5


class Residuals(NamedTuple):
    """Arrays over the points.

    Attributes:
        score: the departure from the prediction by earlier points, in standard deviations.
        left_out: the departure from the prediction by all other points.
        variance: that of `left_out`, if the point is no outlier.
        noise_share: the part of the variance behind `score` that is the point's own noise.
    """

    score: np.ndarray
    left_out: np.ndarray
    variance: np.ndarray
    noise_share: np.ndarray

    @property
    def outlier_variance(self) -> np.ndarray:
        """What to add to each point's variance, so that a far one hardly pulls on the fit."""
        square = self.left_out**2 / self.variance
        return self.variance * (square - _CORE_SIGMAS**2).clip(0) / 2


def residuals(p: Hyperparameters, points: Points, arrival: Arrival) -> Fit[Residuals]:
    seen = measurements(p, points)
    found = yield from both_ways(p, points, arrival)
    noise = (seen.variance * seen.gain**2)[0]
    return two_sided_residuals(found, noise, points.outlier_variance)


def two_sided_residuals(found: Innovations, noise: Any, added: Any) -> Residuals:
    """The filter has run forwards and backwards in time, and its two predictions are combined."""
    (score, spread), own = found, noise + added
    precision = 1 / (spread**2 - own).clip(1e-4 * own)
    left_out = (precision * score * spread).sum(axis=0) / precision.sum(axis=0)
    variance = 1 / precision.sum(axis=0) + noise
    return Residuals(score[0], left_out, variance, own / spread[0] ** 2)

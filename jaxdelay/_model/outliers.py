"""The heavy tail of the noise, from each point's residual against all the others."""

from typing import Any, NamedTuple

import numpy as np

from jaxdelay._model.filter import Innovations

# The noise is Gaussian within this many standard deviations, and has a power-law tail beyond.
_CORE_SIGMAS = 2.5


class LeftOut(NamedTuple):
    """Arrays over the points.

    Attributes:
        score: the departure from the prediction by earlier points, in standard deviations.
        residual: the departure from the prediction by all other points.
        variance: that of `residual`, if the point is no outlier.
        noise_share: the part of the variance behind `score` that is the point's own noise.
    """

    score: np.ndarray
    residual: np.ndarray
    variance: np.ndarray
    noise_share: np.ndarray

    @property
    def outlier_variance(self) -> np.ndarray:
        """What to add to each point's variance, so that a far one hardly pulls on the fit."""
        square = self.residual**2 / self.variance
        return self.variance * (square - _CORE_SIGMAS**2).clip(0) / 2


def left_out(found: Innovations, noise: Any, added: Any) -> LeftOut:
    """The filter has run forwards and backwards in time, and its two predictions are combined."""
    (score, spread), total = found, noise + added
    precision = 1 / (spread**2 - total).clip(1e-4 * total)
    residual = (precision * score * spread).sum(axis=0) / precision.sum(axis=0)
    variance = 1 / precision.sum(axis=0) + noise
    return LeftOut(score[0], residual, variance, total / spread[0] ** 2)

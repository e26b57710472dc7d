"""A prediction as a density over the arrival times.

They have Student's density about the predicted ones, times a free scale that is summed over.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxdelay._batching import namespace, product
from jaxdelay._data.prediction import SCALE_FREEDOM, SHAPE_FREEDOM, Prediction
from jaxdelay._search.weights import log_sum

# The scales, in units of their logarithm's scatter. Each is blurred over the gap to the next.
_STEPS = np.linspace(-3.3, 3.3, 23)
_SCORES, _GAPS = 1.2 * np.sinh(_STEPS), 1.2 * np.cosh(_STEPS) * (_STEPS[1] - _STEPS[0])
_WEIGHTS = _GAPS * (1 + _SCORES**2 / SCALE_FREEDOM) ** (-(SCALE_FREEDOM + 1) / 2)
_BLUR = 0.5
# The chance that a prediction holds at all. Labels and galaxies get mixed up.
_TRUST = 0.97
# Of the logarithm of the scale about the lens population's, where only ratios are known.
_FREE_SCATTER = 0.9


class Predicted(NamedTuple):
    """`precision` is that of the differences, and `share` is the chance that it holds."""

    arrival: Float[Any, " image"]
    precision: Float[Any, "image image"]
    log_norm: Any
    scatter: Any
    share: Any

    @classmethod
    def of(cls, prediction: Prediction, usual_range: float, errors: Any = 0.0) -> Self:
        """Ratios are scaled to the `usual_range` of days. `errors` add a covariance."""
        scale = usual_range if prediction.scatter is None else 1
        covariance = scale**2 * np.array(prediction.covariance) + errors
        scatter = np.array(prediction.scatter or _FREE_SCATTER)
        return cls._with(scale * np.array(prediction.arrival), covariance, scatter)

    @classmethod
    def _with(cls, arrival: np.ndarray, covariance: np.ndarray, scatter: Any) -> Self:
        later = np.eye(arrival.size)[1:] - np.eye(arrival.size)[0]
        covariance = later @ covariance @ later.T
        log_norm = math.lgamma((SHAPE_FREEDOM + len(later)) / 2) - math.lgamma(SHAPE_FREEDOM / 2)
        log_norm -= np.linalg.slogdet(np.pi * SHAPE_FREEDOM * covariance)[1] / 2
        precision = later.T @ np.linalg.solve(covariance, later)
        return cls(arrival, precision, np.array(log_norm), scatter, np.array(_TRUST))

    def of_pair(self, pair: Any) -> Self:
        """With the other images integrated out, in NumPy."""
        covariance = np.pad(np.linalg.inv(self.precision[1:, 1:]), (1, 0))
        return self._with(self.arrival[pair], covariance[pair][:, pair], self.scatter)

    @classmethod
    def none(cls, images: int) -> Self:
        """For a lens without a prediction, in a stack where others have one."""
        return cls(np.zeros(images), np.zeros((images, images)), *np.array([0.0, 1.0, 0.0]))

    def for_images(self, order: Any) -> Self:
        xp = namespace((self, order))
        precision = xp.asarray(self.precision)[order][:, order]
        return self._replace(arrival=xp.asarray(self.arrival)[order], precision=precision)

    def log_density(self, arrivals: Float[Any, "... image"]) -> Any:
        xp, delays = namespace((self, arrivals)), self.arrival.size - 1
        flat = arrivals.reshape(-1, self.arrival.size)
        flat = flat - flat[:, :1]
        pull = product(self.precision, self.arrival)
        own = (pull * self.arrival).sum()
        cross = product(flat, pull)[:, None]
        square = (product(flat, self.precision) * flat).sum(axis=1, keepdims=True)
        # The part of a miss that lies along the prediction is what the blur widens.
        along = cross / xp.maximum(own, 1e-9) ** 0.5
        across = (square - along**2).clip(0)
        log_scale = self.scatter * _SCORES.copy()
        blur = (_BLUR * self.scatter * _GAPS.copy()).clip(max=0.3)
        shrunk, widening = xp.exp(-log_scale), 1 + blur**2 * own
        misses = across * shrunk**2 + (along * shrunk - own**0.5) ** 2 / widening
        heights = np.log(_WEIGHTS / _WEIGHTS.sum()) - delays * log_scale - xp.log(widening) / 2
        each = heights - (SHAPE_FREEDOM + delays) / 2 * xp.log1p(misses / SHAPE_FREEDOM)
        return self.log_norm + log_sum(each).reshape(arrivals.shape[:-1])

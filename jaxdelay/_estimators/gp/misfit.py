"""How well the model, fitted at given delays, predicts each point."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdelay._calls import Fit, together
from jaxdelay._data.lens import Lens
from jaxdelay._estimators.delay_model import Arrival
from jaxdelay._estimators.gp.fitting import maximise
from jaxdelay._estimators.gp.innovations import across_delays
from jaxdelay._estimators.gp.lens_model import GPModel
from jaxdelay._estimators.gp.outliers import residuals
from jaxdelay._estimators.gp.source import Source, SourceFit

_RELEARNED = "slow_drift", "fast_drift", "memory", "image_error"


class Scores(NamedTuple):
    """Each holds an (image, point) array for each data set.

    Attributes:
        one_step: the error of prediction from the earlier points, in standard deviations.
        left_out: the same from all other points.
        error_scale: the fitted factor on the error bar.
    """

    one_step: Sequence[np.ndarray]
    left_out: Sequence[np.ndarray]
    error_scale: Sequence[np.ndarray]


class Misfit(NamedTuple):
    """The fitted model of a lens whose data sets are packed."""

    lens: Lens
    arrival: Arrival
    sources: list[tuple[Source, SourceFit]]

    def scores(self) -> Fit[Scores]:
        shapes = [data.time.shape for data in self.lens.datasets]
        tables = [np.zeros((len(Scores._fields), *shape)) for shape in shapes]
        for source, fit in self.sources:
            points, p = source.points, fit.hyperparameters
            found = yield from residuals(p, points, self.arrival)
            scale = p.error_scale[0, points.image, points.instrument]
            columns = np.array([found.score, found.left_out / found.variance**0.5, scale])
            for band, member in enumerate(source.members):
                own = points.band == band
                tables[member].reshape(len(columns), -1)[:, points.place[own]] = columns[:, own]
        return Scores(*zip(*tables, strict=True))

    def learned_from(self, masks: list[np.ndarray]) -> Fit["Misfit"]:
        """With the drifts and the noise of the marked points, so that no other excuses itself."""
        sources = []
        for source, fit in self.sources:
            coordinates, points = source.coordinates, source.points.take(_marked(source, masks))
            if len(points) > 1:
                free = np.r_[tuple(coordinates.places[name] for name in _RELEARNED)]
                best = yield from maximise(coordinates, points, self.arrival, fit.vector, free)
                fit = fit._replace(hyperparameters=coordinates.hyperparameters(best.vector))
            sources.append((source, fit))
        return self._replace(sources=sources)

    def costs_of_shifts(self, masks: list[np.ndarray], shifts: np.ndarray) -> Fit[np.ndarray]:
        """-2 log likelihood with each of these days added to the times of the marked points."""
        total = np.zeros(shifts.size)
        for source, fit in self.sources:
            points, moved = source.points, _marked(source, masks)
            costs = yield from together(
                across_delays(
                    fit.hyperparameters,
                    replace(points, time=points.time + shift * moved),
                    self.arrival[None],
                    0 * points.band,
                )
                for shift in shifts
            )
            total += np.ravel(costs)
        return total


def _marked(source: Source, masks: list[np.ndarray]) -> np.ndarray:
    points, marked = source.points, np.zeros(len(source.points), bool)
    for band, member in enumerate(source.members):
        own = points.band == band
        marked[own] = masks[member].flat[points.place[own]]
    return marked


def fit_at(lens: Lens, arrival: Arrival) -> Fit[Misfit]:
    model = GPModel(lens)
    fitted = yield from model.fit(arrival, (yield from model.fit_unrelated()))
    return Misfit(lens, arrival, list(zip(model.sources, fitted.hyperparameters, strict=True)))

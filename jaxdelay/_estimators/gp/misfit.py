"""How well the model, fitted at given delays, predicts each point."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdelay._calls import Fit, together
from jaxdelay._data.lens import Lens
from jaxdelay._estimators.delay_model import Arrival
from jaxdelay._estimators.gp.innovations import across_delays
from jaxdelay._estimators.gp.lens_model import GPModel
from jaxdelay._estimators.gp.outliers import residuals
from jaxdelay._estimators.gp.source import Source, SourceFit


class Misfit(NamedTuple):
    """The fitted model of a lens whose data sets are packed."""

    lens: Lens
    arrival: Arrival
    sources: list[tuple[Source, SourceFit]]

    def scores(self) -> Fit[tuple[list[np.ndarray], list[np.ndarray]]]:
        """Errors of prediction, from the earlier points and from all others.

        They are in standard deviations, as an (image, point) array for each data set.
        """
        one_step = [np.zeros(data.time.shape) for data in self.lens.datasets]
        left_out = [np.zeros(data.time.shape) for data in self.lens.datasets]
        for source, fit in self.sources:
            points = source.points
            found = yield from residuals(fit.hyperparameters, points, self.arrival)
            for band, member in enumerate(source.members):
                own = points.band == band
                one_step[member].flat[points.place[own]] = found.score[own]
                left_out[member].flat[points.place[own]] = (found.left_out / found.variance**0.5)[
                    own
                ]
        return one_step, left_out

    def costs_of_shifts(self, masks: list[np.ndarray], shifts: np.ndarray) -> Fit[np.ndarray]:
        """-2 log likelihood with each of these days added to the times of the marked points."""
        total = np.zeros(shifts.size)
        for source, fit in self.sources:
            points, moved = source.points, np.zeros(len(source.points), bool)
            for band, member in enumerate(source.members):
                own = points.band == band
                moved[own] = masks[member].flat[points.place[own]]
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


def fit_at(lens: Lens, arrival: Arrival) -> Fit[Misfit]:
    model = GPModel(lens)
    fitted = yield from model.fit(arrival, (yield from model.fit_unrelated()))
    return Misfit(lens, arrival, list(zip(model.sources, fitted.hyperparameters, strict=True)))

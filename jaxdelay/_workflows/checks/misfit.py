"""How well the model, fitted at given delays, predicts each point."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxdelay._calls import together
from jaxdelay._data.lens import Lens
from jaxdelay._model import solver
from jaxdelay._model.model import FittedSource, error_scale
from jaxdelay._model.solver import Arrival
from jaxdelay._search.scoring import maximise

_RELEARNED = "slow_drift", "fast_drift", "memory", "lensing", "image_error"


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
    sources: list[FittedSource]

    def scores(self) -> Scores:
        shapes = [data.time.shape for data in self.lens.datasets]
        tables = [np.zeros((len(Scores._fields), *shape)) for shape in shapes]
        for source in self.sources:
            points, p = source.model.points, source.p
            found = solver.against_the_rest(source.model, p, self.arrival)
            scale = error_scale(p)[0, points.image, points.instrument]
            scale *= np.hypot(1, p["excess"][0, points.instrument]) if "excess" in p else 1
            columns = np.array([found.score, found.residual / found.variance**0.5, scale])
            for band, member in enumerate(source.members):
                own = points.band == band
                tables[member].reshape(len(columns), -1)[:, points.place[own]] = columns[:, own]
        return Scores(*zip(*tables, strict=True))

    def learned_from(self, masks: list[np.ndarray]) -> "Misfit":
        """With the drifts and the noise of the marked points, so that no other excuses itself."""
        sources = []
        for source in self.sources:
            coordinates, points = (
                source.model.coordinates,
                source.model.points.take(_marked(source, masks)),
            )
            if len(points) > 1:
                free = coordinates.places(*_RELEARNED)
                start = coordinates.vector(source.p)
                best = maximise(source.model.on(points), self.arrival, start, free)
                source = source._replace(p=coordinates.values(best.vector))
            sources.append(source)
        return self._replace(sources=sources)

    def costs_of_shifts(self, masks: list[np.ndarray], shifts: np.ndarray) -> np.ndarray:
        """-2 log likelihood with each of these days added to the times of the marked points."""

        def cost(source: FittedSource, shift: float) -> float:
            points = source.model.points
            moved = replace(points, time=points.time + shift * _marked(source, masks))
            model = source.model.on(moved)
            return solver.costs(model, source.p, self.arrival[None]).item()

        return np.sum([together(partial(cost, source), shifts) for source in self.sources], axis=0)


def _marked(source: FittedSource, masks: list[np.ndarray]) -> np.ndarray:
    points, marked = source.model.points, np.zeros(len(source.model.points), bool)
    for band, member in enumerate(source.members):
        own = points.band == band
        marked[own] = masks[member].flat[points.place[own]]
    return marked

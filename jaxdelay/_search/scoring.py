"""Stage 1: hyperparameters by Fisher scoring, and the outliers, which are weighed once for all.

Each derivative is a difference between lanes of one pass of the filter.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdelay._batching import namespace, product
from jaxdelay._model import solver
from jaxdelay._model.filter import Innovations
from jaxdelay._model.model import SourceModel
from jaxdelay._model.outliers import LeftOut
from jaxdelay._model.priors import Coordinates, restricted
from jaxdelay._model.solver import Arrival
from jaxdelay._search import control, optimiser
from jaxdelay._search.likelihood import IMPOSSIBLE
from jaxdelay._search.optimiser import TOLERANCE, Slope

Vector = Float[Any, " coordinate"]
# Outliers are weighed again after fits to these tolerances.
ROUGH_TOLERANCES = (15.0, 1.5)
_SHARE_OF_LAG = 0.1


class Optimum(NamedTuple):
    """`objective` is -2 log posterior, and `information` its curvature in the free coordinates."""

    vector: Vector
    objective: Float[Any, ""]
    information: Float[Any, "free free"]

    def narrowing(self, coordinates: Coordinates, free: np.ndarray, integrated: Any = True) -> Any:
        """Laplace's term over the marked coordinates. With it, the objective is -2 log evidence."""
        xp = namespace(self)
        marked = (integrated & np.ones(self.vector.size, bool))[free]
        posterior, prior = self.information, coordinates.precision[free][:, free]
        after, before = (xp.linalg.slogdet(restricted(x, marked))[1] for x in (posterior, prior))
        return after - before


class Weighed(NamedTuple):
    """The model with its outliers weighed, its best fit, and each point against the rest.

    `path` holds the optimum of each fit on the way.
    """

    model: SourceModel
    best: Optimum
    left_out: LeftOut
    path: Float[Any, "fit coordinate"]


def weigh_outliers(
    model: SourceModel,
    arrival: Arrival,
    start: Vector,
    movable: Any = True,
    rough: tuple[float, ...] = ROUGH_TOLERANCES,
) -> Weighed:
    """Fit every hyperparameter, and in between let the far points count for less."""
    xp, every = namespace(model.points), np.arange(start.size)

    def step(state: tuple, item: tuple) -> tuple:
        (best, left_out, path), (number, tolerance) = state, item
        weighed = with_outliers(model, left_out.outlier_variance)
        best = maximise(weighed, arrival, best.vector, every, tolerance, movable)
        again = partial(_against_the_rest, weighed, arrival, best.vector)
        left_out = control.cond(number < len(rough), again, left_out)
        return best, left_out, control.put(path, number, best.vector)

    zeros, numbers = xp.zeros(len(model.points)), xp.arange(len(rough) + 1)
    none = LeftOut(zeros, zeros, zeros + 1, zeros)
    first = Optimum(start, 0.0, np.eye(start.size)), none, xp.zeros((numbers.size, start.size))
    best, left_out, path = control.fold(step, first, (numbers, xp.array([*rough, TOLERANCE])))
    return Weighed(with_outliers(model, left_out.outlier_variance), best, left_out, path)


def _against_the_rest(model: SourceModel, arrival: Arrival, vector: Vector) -> LeftOut:
    return solver.against_the_rest(model, model.coordinates.values(vector), arrival)


def with_outliers(model: SourceModel, variance: Float[Any, " point"]) -> SourceModel:
    return model.on(replace(model.points, outlier_variance=variance))


def maximise(
    model: SourceModel,
    arrival: Arrival,
    start: Vector,
    free: np.ndarray,
    tolerance: Any = TOLERANCE,
    movable: Any = True,
    to_beat: Any = np.inf,
) -> Optimum:
    """The most probable hyperparameters. Only the `free` coordinates marked `movable` change.

    A fit that stays behind the objective `to_beat` matters less, and ends sooner.
    """
    movable = (movable & np.ones(start.size, bool))[free]
    slope_at = partial(_slope_among, free, (model, arrival, start))
    logarithmic = model.coordinates.logarithmic[free]

    def enough(objective: Any) -> Any:
        return namespace(start).maximum(tolerance, _SHARE_OF_LAG * (objective - to_beat))

    best = optimiser.climb(slope_at, Slope.unknown(start[free]), logarithmic, enough, movable)
    best = optimiser.stepped_on(best, logarithmic, enough(best.objective), movable)
    return _optimum(start, free, best)


def followed(
    model: SourceModel, arrival: Arrival, vector: Vector, free: np.ndarray, movable: Any = True
) -> Optimum:
    """What `maximise` found at `vector`, with its derivatives in the data."""
    movable = (movable & np.ones(vector.size, bool))[free]
    given = model, arrival, vector
    best = optimiser.following(partial(_slope_among, free), given, vector[free], movable)
    return _optimum(vector, free, best)


def reweighed(
    model: SourceModel, arrival: Arrival, path: Float[Any, "fit coordinate"], movable: Any = True
) -> tuple[SourceModel, Vector]:
    """The model and the vector that `weigh_outliers` found, with their derivatives in the data."""

    def step(state: tuple, optimum: Vector) -> tuple:
        weighed = with_outliers(model, state[2])
        vector = followed(weighed, arrival, optimum, np.arange(optimum.size), movable).vector
        return vector, state[2], _against_the_rest(weighed, arrival, vector).outlier_variance

    zeros = 0 * model.points.time
    vector, added, _ = control.fold(step, (path[0], zeros, zeros), path)
    return with_outliers(model, added), vector


def slope(model: SourceModel, arrival: Arrival, vector: Vector, free: np.ndarray) -> Slope:
    coordinates, difference = model.coordinates, optimiser.difference(vector)
    nudges = difference * np.vstack([np.zeros(vector.size), np.eye(vector.size)[free]])
    found, real = solver.across_hyperparameters(model, coordinates.values(vector + nudges), arrival)
    score = found.score[0]
    # Both changes are whitened, so that the information is a plain sum of squares.
    ratio = found.spread[1:] / found.spread[0]
    of_mean, of_spread = found.score[1:] * ratio - score, ratio - 1
    gradient = (product(of_mean, score) + product(of_spread, 1 - score**2)) / difference
    information = (
        product(of_mean, of_mean.T) + 2 * product(of_spread, of_spread.T)
    ) / difference**2
    cost = (real * Innovations(score, found.spread[0]).costs).sum()
    return Slope(
        vector[free],
        cost + coordinates.cost(vector),
        gradient + product(coordinates.precision, vector - coordinates.centre)[free],
        information + coordinates.precision[free][:, free],
        namespace(vector).zeros(()),
    )


def _slope_among(free: np.ndarray, given: tuple, values: Float[Any, " free"]) -> Slope:
    model, arrival, vector = given
    return slope(model, arrival, control.put(vector, free, values), free)


def _optimum(start: Vector, free: np.ndarray, best: Slope) -> Optimum:
    vector = control.put(start, free, best.vector)
    return Optimum(vector, best.objective.clip(max=IMPOSSIBLE), best.information)

"""Hyperparameters by Fisher scoring, with each derivative taken in a lane of the filter."""

from typing import NamedTuple

import numpy as np

from jaxdelay._estimators.delay_model import Arrival
from jaxdelay._estimators.gp.scoring import LONGEST_STEP, scoring_sums
from jaxdelay._model.blocks import across_hyperparameters, in_source_order
from jaxdelay._model.filter import Innovations
from jaxdelay._model.model import SourceModel
from jaxdelay._model.priors import Coordinates

DIFFERENCE = 1e-3
# The fit ends once a step promises to lower the cost by less than this.
TOLERANCE = 0.15
_MOST_STEPS = 30


class Optimum(NamedTuple):
    """`cost` is -2 log likelihood, and `information` the curvature in the coordinates `free`."""

    vector: np.ndarray
    cost: float
    information: np.ndarray
    free: np.ndarray

    def penalty(self, coordinates: Coordinates, integrated: np.ndarray) -> float:
        """What makes the cost -2 log evidence, by Laplace's method over these coordinates."""
        if not np.isfinite(self.cost):
            return 0.0
        among_free = (self.free[:, None] == integrated).any(axis=1)
        narrowing = np.linalg.slogdet(self.information[among_free][:, among_free])[1]
        narrowing -= np.linalg.slogdet(coordinates.precision[integrated][:, integrated])[1]
        return float(coordinates.cost(self.vector) + narrowing)


class Slope(NamedTuple):
    """Half the gradient of `objective`, and Fisher's information, in the free coordinates."""

    vector: np.ndarray
    cost: float
    objective: float
    gradient: np.ndarray
    information: np.ndarray


def maximise(
    model: SourceModel,
    arrival: Arrival,
    start: np.ndarray,
    free: np.ndarray,
    tolerance: float = TOLERANCE,
) -> Optimum:
    """The most probable hyperparameters, of which only the coordinates `free` change."""
    model = in_source_order(model, model.coordinates.values(start), arrival)
    logarithmic = model.coordinates.logarithmic[free]
    best = slope(model, arrival, start, free)
    length = 1.0
    for _ in range(_MOST_STEPS):
        if not np.isfinite(best.objective):
            return Optimum(start, np.inf, best.information, free)
        step = _scoring_step(best, logarithmic)
        promise = -best.gradient @ step
        if min(length, 1) * promise < tolerance:
            break
        vector = best.vector.copy()
        vector[free] += length * step
        trial = slope(model, arrival, vector, free)
        if trial.objective < best.objective:
            # The information can misjudge the curvature. The two slopes along the step measure it.
            flattening = 1 + trial.gradient @ step / promise
            best, length = trial, np.clip(length / max(flattening, 0.1), 0.5, 1.5)
        else:
            length /= 3
    return Optimum(best.vector, best.cost, best.information, free)


def _scoring_step(at: Slope, logarithmic: np.ndarray) -> np.ndarray:
    """Coordinates that would move too far are held back, without slowing the others."""
    damping = np.zeros(logarithmic.size)
    for _ in range(4):
        step = -np.linalg.solve(at.information + np.diag(damping), at.gradient)
        excess = np.where(logarithmic, np.abs(step) / LONGEST_STEP, 0)
        if excess.max() <= 1:
            break
        stiffness = 1 / np.diag(np.linalg.inv(at.information + np.diag(damping)))
        damping += stiffness * np.maximum(1.1 * excess - 1, 0)
    return step / max(excess.max(), 1)


def slope(model: SourceModel, arrival: Arrival, vector: np.ndarray, free: np.ndarray) -> Slope:
    vectors = vector[None].repeat(1 + free.size, axis=0)
    vectors[1 + np.arange(free.size), free] += DIFFERENCE
    coordinates, p = model.coordinates, model.coordinates.values(vectors)
    if np.ptp(model.shifts(p, arrival[None]), axis=0).any():
        model = in_source_order(model, coordinates.values(vector), arrival)
    found = across_hyperparameters(model, p, arrival)
    # A step to where the filter breaks down gets an infinite objective.
    with np.errstate(all="ignore"):
        gradient, information = scoring_sums(found, DIFFERENCE)
        cost = float(Innovations(found.score[:1], found.spread[:1]).costs.sum())
    departure = vector - coordinates.centre
    restoring = coordinates.precision @ departure
    information += coordinates.precision[free][:, free]
    objective = cost + restoring @ departure if np.isfinite(information).all() else np.inf
    return Slope(vector, cost, objective, gradient + restoring[free], information)

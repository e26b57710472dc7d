"""Hyperparameters and shared noise fitted together, where either would distort the other."""

from typing import NamedTuple

import numpy as np

from jaxdelay._estimators.delay_model import Arrival
from jaxdelay._estimators.gp.scoring import LONGEST_STEP
from jaxdelay._estimators.gp.search import shared_noise
from jaxdelay._estimators.gp.search.fitting import DIFFERENCE, TOLERANCE, slope
from jaxdelay._model import runs
from jaxdelay._model.blocks import across_delays, in_source_order
from jaxdelay._model.model import SourceModel
from jaxdelay._model.priors import SharedNoise

# These trade against the shared noise, and so do the arrival times.
_FREE = "roughness", "smoothing_time", "fast_drift", "memory", "image_error", "coefficients"
_MOST_STEPS = 25
# First guesses of the information about an arrival time in days, and the slow errors' log size.
_ARRIVAL_INFORMATION = 10.0
SLOW_INFORMATION = 4.0


class JointFit(NamedTuple):
    """`objective` is -2 log posterior, and holds the filter's `cost` and the `correction`."""

    vector: np.ndarray
    arrival: Arrival
    noise: SharedNoise
    cost: float
    correction: float
    objective: float


class _Problem:
    """Its variables are the free coordinates, the later arrival times, and the shared noise."""

    def __init__(self, model: SourceModel, vector: np.ndarray) -> None:
        self.model, self.vector, self.free = model, vector, model.coordinates.places(*_FREE)
        self.delays = slice(self.free.size, self.free.size + model.points.images - 1)
        self.usual_slow = shared_noise.usual_slow(model, model.coordinates.values(vector))

    def unpacked(self, x: np.ndarray) -> tuple[np.ndarray, Arrival, SharedNoise]:
        vector = self.vector.copy()
        vector[self.free] = x[: self.free.size]
        noise = SharedNoise.at(x[self.delays.stop :], self.model.points.images)
        return vector, np.r_[0, x[self.delays]], noise

    def inputs(self, x: np.ndarray) -> tuple[runs.Runs, float]:
        """Those of the shared noise's correction, and -2 log of its prior."""
        vector, arrival, noise = self.unpacked(x)
        p = self.model.coordinates.values(vector)
        return runs.runs_of(self.model, p, arrival, noise), noise.cost(self.usual_slow)

    def correction(self, x: np.ndarray) -> tuple[float, float, np.ndarray]:
        """With the prior, and half the gradient of both. The cheap inputs are differenced."""
        here, prior = self.inputs(x)
        parts = shared_noise.over_runs(runs.correction_and_gradient, here)
        of_windows = np.vstack([slopes.windows for _, slopes in parts])[: len(here.windows)]
        of_coupling = sum(slopes.coupling for _, slopes in parts)
        linear = [
            np.vdot(of_windows, near.windows - here.windows)
            + np.vdot(of_coupling, near.coupling - here.coupling)
            + (near_prior - prior)
            for near, near_prior in map(self.inputs, x + DIFFERENCE * np.eye(x.size))
        ]
        return float(sum(cost for cost, _ in parts)), prior, np.array(linear) / (2 * DIFFERENCE)

    def evaluate(self, x: np.ndarray) -> tuple[JointFit, np.ndarray, np.ndarray]:
        """The fit, half its gradient, and the filter's information about the free coordinates."""
        vector, arrival, noise = self.unpacked(x)
        self.model = model = self.model.standing_in(noise)
        p = model.coordinates.values(vector)
        alone = slope(in_source_order(model, p, arrival), arrival, vector, self.free)
        failed = JointFit(vector, arrival, noise, np.inf, 0, np.inf), 0 * x, alone.information
        if not np.isfinite(alone.objective):
            return failed
        nudged = arrival + DIFFERENCE * np.diag(np.arange(arrival.size) > 0)
        costs = (across_delays(model, p, nudged, 0 * model.points.band))[:, 0]
        correction, prior, gradient = self.correction(x)
        if not np.isfinite([correction, *gradient, *costs]).all():
            return failed
        gradient[: self.free.size] += alone.gradient
        gradient[self.delays] += (costs[1:] - costs[0]) / (2 * DIFFERENCE)
        objective = alone.objective + correction + prior
        fit = JointFit(vector, arrival, noise, alone.cost, correction, objective)
        return fit, gradient, alone.information


def fit_jointly(
    model: SourceModel, arrival: Arrival, vector: np.ndarray, noise: SharedNoise | None
) -> tuple[JointFit, float]:
    """The best fit by BFGS, and by how much it lowered the objective."""
    problem, points = _Problem(model, vector), model.points
    noise = noise or SharedNoise(np.eye(arrival.size), problem.usual_slow)
    x = np.r_[vector[problem.free], arrival[1:] - arrival[0], noise.coordinates()]
    first, gradient, information = problem.evaluate(x)
    if not np.isfinite(first.objective):
        return first, 0.0
    # An exposure holds at most one unit of information about a correlation.
    guess = np.append(np.full(x.size - 1, (points.exposure.max() + 1) / 2), SLOW_INFORMATION)
    guess[problem.delays] = _ARRIVAL_INFORMATION
    curvature = np.diag(guess)
    curvature[: problem.free.size, : problem.free.size] = information
    best, length = first, 1.0
    for _ in range(_MOST_STEPS):
        step = -length * np.linalg.solve(curvature, gradient)
        if -gradient @ step < TOLERANCE / 3:
            break
        step /= max(np.abs(step).max() / LONGEST_STEP, 1)
        trial, new_gradient, _ = problem.evaluate(x + step)
        change, expected = new_gradient - gradient, curvature @ step
        if np.isfinite(trial.objective) and change @ step > 0:
            curvature += np.outer(change, change) / (change @ step)
            curvature -= np.outer(expected, expected) / (expected @ step)
        if trial.objective < best.objective:
            x, best, gradient, length = x + step, trial, new_gradient, 1.0
        else:
            length /= 2
    return best, first.objective - best.objective

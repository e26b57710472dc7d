"""Hyperparameters and shared noise fitted together, where either would distort the other."""

from typing import NamedTuple

import numpy as np

from jaxdelay._calls import Fit, together
from jaxdelay._estimators.delay_model import Arrival
from jaxdelay._estimators.gp import shared_noise
from jaxdelay._estimators.gp.fitting import DIFFERENCE, LONGEST_STEP, TOLERANCE, slope
from jaxdelay._estimators.gp.innovations import across_delays, in_source_order
from jaxdelay._estimators.gp.points import Points
from jaxdelay._estimators.gp.priors import Coordinates
from jaxdelay._estimators.gp.runs import SharedNoise

# These trade against the shared noise, and so do the arrival times.
_FREE = "roughness", "smoothing_time", "fast_drift", "memory", "image_error"
_MOST_STEPS = 25
# First guesses of the information about an arrival time in days, and the slow errors' log size.
_ARRIVAL_INFORMATION = 10.0
_SLOW_INFORMATION = 4.0


class JointFit(NamedTuple):
    """`objective` is -2 log posterior, and holds the filter's `cost` and the `correction`."""

    vector: np.ndarray
    noise: SharedNoise
    cost: float
    correction: float
    objective: float


class _Problem:
    """Its variables are the free coordinates, the later arrival times, and the shared noise."""

    def __init__(self, coordinates: Coordinates, points: Points, vector: np.ndarray) -> None:
        self.coordinates, self.points, self.vector = coordinates, points, vector
        self.free = np.r_[tuple(coordinates.places[name] for name in _FREE)]
        self.delays = slice(self.free.size, self.free.size + coordinates.images - 1)
        self.usual_slow = shared_noise.usual_slow(coordinates.hyperparameters(vector), points)

    def unpacked(self, x: np.ndarray) -> tuple[np.ndarray, Arrival, SharedNoise]:
        vector = self.vector.copy()
        vector[self.free] = x[: self.free.size]
        noise = _noise_of(x[self.delays.stop :], self.coordinates.images)
        return vector, np.r_[0, x[self.delays]], noise

    def addition(self, x: np.ndarray) -> Fit[tuple[float, float]]:
        """The shared noise's correction, and the penalty of its prior."""
        vector, arrival, noise = self.unpacked(x)
        p = self.coordinates.hyperparameters(vector)
        correction = yield from shared_noise.correction(p, self.points, arrival, noise)
        return correction, shared_noise.penalty(noise, self.usual_slow)

    def evaluate(self, x: np.ndarray) -> Fit[tuple[JointFit, np.ndarray, np.ndarray]]:
        """The fit, half its gradient, and the filter's information about the free coordinates."""
        vector, arrival, noise = self.unpacked(x)
        p = self.coordinates.hyperparameters(vector)
        ordered = in_source_order(p, self.points, arrival)
        alone = yield from slope(self.coordinates, ordered, arrival, vector, self.free)
        nudged = arrival + DIFFERENCE * np.diag(np.arange(arrival.size) > 0)
        costs = (yield from across_delays(p, self.points, nudged, self.points.band)).sum(axis=1)
        nearby = np.vstack([x, x + DIFFERENCE * np.eye(x.size)])
        added = np.array((yield from together(map(self.addition, nearby))))
        if not np.isfinite([*added.flat, *costs, alone.objective]).all():
            return JointFit(vector, noise, np.inf, 0, np.inf), 0 * x, alone.information
        gradient = (added[1:] - added[0]).sum(axis=1) / (2 * DIFFERENCE)
        gradient[: self.free.size] += alone.gradient
        gradient[self.delays] += (costs[1:] - costs[0]) / (2 * DIFFERENCE)
        fit = JointFit(vector, noise, alone.cost, added[0, 0], alone.objective + added[0].sum())
        return fit, gradient, alone.information


def fit_jointly(
    coordinates: Coordinates,
    points: Points,
    arrival: Arrival,
    vector: np.ndarray,
    noise: SharedNoise | None,
) -> Fit[tuple[JointFit, float]]:
    """The best fit by BFGS, and by how much it lowered the objective."""
    problem = _Problem(coordinates, points, vector)
    noise = noise or SharedNoise(np.eye(arrival.size), problem.usual_slow)
    x = np.r_[vector[problem.free], arrival[1:] - arrival[0], _variables_of(noise)]
    first, gradient, information = yield from problem.evaluate(x)
    if not np.isfinite(first.objective):
        return first, 0.0
    # An exposure holds at most one unit of information about a correlation.
    guess = np.append(np.full(x.size - 1, (points.exposure.max() + 1) / 2), _SLOW_INFORMATION)
    guess[problem.delays] = _ARRIVAL_INFORMATION
    curvature = np.diag(guess)
    curvature[: problem.free.size, : problem.free.size] = information
    best, length = first, 1.0
    for _ in range(_MOST_STEPS):
        step = -length * np.linalg.solve(curvature, gradient)
        if -gradient @ step < TOLERANCE / 3:
            break
        step /= max(np.abs(step).max() / LONGEST_STEP, 1)
        trial, new_gradient, _ = yield from problem.evaluate(x + step)
        change, expected = new_gradient - gradient, curvature @ step
        if np.isfinite(trial.objective) and change @ step > 0:
            curvature += np.outer(change, change) / (change @ step)
            curvature -= np.outer(expected, expected) / (expected @ step)
        if trial.objective < best.objective:
            x, best, gradient, length = x + step, trial, new_gradient, 1.0
        else:
            length /= 2
    return best, first.objective - best.objective


def _variables_of(noise: SharedNoise) -> np.ndarray:
    factor = np.linalg.cholesky(noise.correlation)
    ratios = (factor / np.diag(factor)[:, None])[np.tril_indices(len(factor), -1)]
    return np.r_[np.arcsinh(ratios), np.log(noise.slow)]


def _noise_of(x: np.ndarray, images: int) -> SharedNoise:
    """Any values give a valid correlation matrix."""
    factor = np.eye(images)
    factor[np.tril_indices(images, -1)] = np.sinh(x[:-1])
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    return SharedNoise(factor @ factor.T, float(np.exp(x[-1])))

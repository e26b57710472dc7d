"""Fitting the noise that the images share."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdelay._calls import compute, together
from jaxdelay._estimators.delay_model import Arrival
from jaxdelay._model import runs
from jaxdelay._model.model import SourceModel
from jaxdelay._model.points import Points
from jaxdelay._model.priors import (
    PRIOR_EXPOSURES,
    SLOW_SCATTER,
    SLOW_SHARE,
    SharedNoise,
    Values,
)

_RUNS_PER_CALL = 4
_LEAST_EIGENVALUE = 0.005
SIGNIFICANT_SIGMAS = 2.8
_TOLERANCE = 0.5
_MOST_STEPS = 8


def first_guess(model: SourceModel, p: Values, score: np.ndarray) -> SharedNoise | None:
    """From the one-step prediction errors of unrelated images. None if they share nothing."""
    table = _by_exposure(model.points, score.clip(-3, 3))
    products, counts = table @ table.T, shared_exposures(model.points)
    apart = ~np.eye(len(table), dtype=bool)
    if not (products**2 > SIGNIFICANT_SIGMAS**2 * counts)[apart].any():
        return None
    correlation = _valid(np.where(apart, products / (counts + PRIOR_EXPOSURES), 1))
    return SharedNoise(correlation, usual_slow(model, p))


def correction(model: SourceModel, p: Values, arrival: Arrival, noise: SharedNoise) -> float:
    """What the shared noise adds to the filter's cost."""
    parts = over_runs(runs.correction, runs.runs_of(model, p, arrival, noise))
    return float(np.nan_to_num(sum(parts), nan=np.inf, posinf=np.inf))


def fit_shared_noise(
    model: SourceModel, p: Values, arrival: Arrival, noise: SharedNoise
) -> tuple[SharedNoise, float, float]:
    """The most probable shared noise, its correction, and -2 log of its prior."""
    images, usual = len(noise.correlation), usual_slow(model, p)
    counts = shared_exposures(model.points) + PRIOR_EXPOSURES
    best = SharedNoise(np.eye(images), 0.0), 0.0, np.inf
    for _ in range(_MOST_STEPS):
        parts = over_runs(runs.correction_and_scores, runs.runs_of(model, p, arrival, noise))
        cost, gradient, trace, square = (np.sum(x, axis=0) for x in zip(*parts, strict=True))
        correlation, inverse = noise.correlation, np.linalg.inv(noise.correlation)
        excess = np.log(noise.slow / usual) / SLOW_SCATTER
        if not cost + float(noise.cost(usual)) < best[1] + best[2]:
            break
        best = noise, float(cost), float(noise.cost(usual))
        # A step of expectation-maximisation for the correlations, and of scoring for the size.
        gradient = gradient - PRIOR_EXPOSURES / 2 * (inverse - np.eye(images))
        change = -correlation @ gradient @ correlation / np.sqrt(np.outer(*[np.diag(counts)] * 2))
        changed = _valid(correlation + change)
        pull = square - trace - excess / SLOW_SCATTER
        growth = np.clip(pull / (max(square, trace, 0) + SLOW_SCATTER**-2), -1, 1)
        promise = pull * growth - np.sum(gradient * (changed - correlation)) / 2
        if promise < _TOLERANCE:
            break
        noise = SharedNoise(changed, noise.slow * float(np.exp(growth)))
    return best


def gain_by_chance(images: int) -> float:
    """Fitting correlations to independent noise seldom lowers the cost by more."""
    pairs = math.comb(images, 2)
    return pairs + 2 * math.sqrt(2 * pairs)


def usual_slow(model: SourceModel, p: Values) -> float:
    seen, image = model.calibrated(p), model.points.image
    variance = (seen.noise * seen.gain**2)[0]
    return SLOW_SHARE * float(min(np.median(variance[image == i]) for i in np.unique(image))) ** 0.5


def _by_exposure(points: Points, quantity: np.ndarray) -> np.ndarray:
    table = np.zeros((points.images, points.exposure.max() + 1))
    table[points.image, points.exposure] = quantity
    return table


def shared_exposures(points: Points) -> np.ndarray:
    seen = _by_exposure(points, np.ones(len(points)))
    return seen @ seen.T


def _valid(matrix: np.ndarray) -> np.ndarray:
    """A correlation matrix near this one."""
    values, axes = np.linalg.eigh(matrix)
    matrix = (axes * np.maximum(values, _LEAST_EIGENVALUE)) @ axes.T
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


def over_runs(function: Callable[[runs.Runs], Any], every: runs.Runs) -> list:
    """A few runs in each call, so that one compiled program serves every length."""

    def part(start: int) -> Any:
        windows = every.windows.take(start + np.arange(_RUNS_PER_CALL), axis=0, mode="clip")
        windows[len(every.windows) - start :, 0] = 0
        return compute(function, replace(every, windows=windows), double=True)

    return together(part, range(0, len(every.windows), _RUNS_PER_CALL))

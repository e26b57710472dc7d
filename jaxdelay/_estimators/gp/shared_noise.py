"""Fitting the noise that the images share."""

import math

import numpy as np

from jaxdelay._calls import Call, Fit, together
from jaxdelay._estimators.delay_model import Arrival
from jaxdelay._estimators.gp.model import Hyperparameters, measurements, signal_terms
from jaxdelay._estimators.gp.points import Points
from jaxdelay._estimators.gp.runs import Labels, SharedNoise, run_corrections, run_inputs

_RUNS_PER_CALL = 4
# The prior of the slow errors' size is log-normal, about this share of the best image's noise.
_SLOW_SHARE = 0.25
_SLOW_SCATTER = 0.8
# The prior on the correlations is worth this many exposures with none.
_PRIOR_EXPOSURES = 8.0
_LEAST_EIGENVALUE = 0.005
_SIGNIFICANT_SIGMAS = 2.8
_TOLERANCE = 0.5
_MOST_STEPS = 8


def first_guess(p: Hyperparameters, points: Points, score: np.ndarray) -> SharedNoise | None:
    """From the one-step prediction errors of unrelated images. None if they share nothing."""
    table = _by_exposure(points, score.clip(-3, 3), p.response.shape[1])
    products, counts = table @ table.T, _shared_exposures(points, len(table))
    apart = ~np.eye(len(table), dtype=bool)
    if not (products**2 > _SIGNIFICANT_SIGMAS**2 * counts)[apart].any():
        return None
    correlation = _valid(np.where(apart, products / (counts + _PRIOR_EXPOSURES), 1))
    return SharedNoise(correlation, usual_slow(p, points))


def correction(
    p: Hyperparameters, points: Points, arrival: Arrival, noise: SharedNoise
) -> Fit[float]:
    """What the shared noise adds to the filter's cost."""
    (cost,) = yield from _summed(p, points, arrival, noise, slopes=False)
    return float(np.nan_to_num(cost, nan=np.inf, posinf=np.inf))


def fit_shared_noise(
    p: Hyperparameters, points: Points, arrival: Arrival, noise: SharedNoise
) -> Fit[tuple[SharedNoise, float, float]]:
    """The most probable shared noise, its correction, and -2 log of its prior."""
    images, usual = len(noise.correlation), usual_slow(p, points)
    counts = _shared_exposures(points, images) + _PRIOR_EXPOSURES
    best = SharedNoise(np.eye(images), 0.0), 0.0, np.inf
    for _ in range(_MOST_STEPS):
        cost, gradient, trace, square = yield from _summed(p, points, arrival, noise, slopes=True)
        correlation, inverse = noise.correlation, np.linalg.inv(noise.correlation)
        excess = np.log(noise.slow / usual) / _SLOW_SCATTER
        if not cost + penalty(noise, usual) < best[1] + best[2]:
            break
        best = noise, float(cost), penalty(noise, usual)
        # A step of expectation-maximisation for the correlations, and of scoring for the size.
        gradient = gradient[:images, :images] - _PRIOR_EXPOSURES / 2 * (inverse - np.eye(images))
        change = -correlation @ gradient @ correlation / np.sqrt(np.outer(*[np.diag(counts)] * 2))
        changed = _valid(correlation + change)
        pull = square - trace - excess / _SLOW_SCATTER
        growth = np.clip(pull / (max(square, trace, 0) + _SLOW_SCATTER**-2), -1, 1)
        promise = pull * growth - np.sum(gradient * (changed - correlation)) / 2
        if promise < _TOLERANCE:
            break
        noise = SharedNoise(changed, noise.slow * float(np.exp(growth)))
    return best


def penalty(noise: SharedNoise, usual: float) -> float:
    """-2 log prior, where `usual` is the expected size of the slow errors."""
    excess = np.log(noise.slow / usual) / _SLOW_SCATTER
    return float(excess**2 - _PRIOR_EXPOSURES * np.linalg.slogdet(noise.correlation)[1] / 2)


def gain_by_chance(images: int) -> float:
    """Fitting correlations to independent noise seldom lowers the cost by more."""
    pairs = math.comb(images, 2)
    return pairs + 2 * math.sqrt(2 * pairs)


def usual_slow(p: Hyperparameters, points: Points) -> float:
    seen = measurements(p, points)
    variance = (seen.variance * seen.gain**2)[0]
    quietest = min(np.median(variance[points.image == image]) for image in np.unique(points.image))
    return _SLOW_SHARE * float(quietest) ** 0.5


def _by_exposure(points: Points, quantity: np.ndarray, images: int) -> np.ndarray:
    table = np.zeros((images, points.exposure.max() + 1))
    table[points.image, points.exposure] = quantity
    return table


def _shared_exposures(points: Points, images: int) -> np.ndarray:
    seen = _by_exposure(points, np.ones(len(points)), images)
    return seen @ seen.T


def _valid(matrix: np.ndarray) -> np.ndarray:
    """A correlation matrix near this one."""
    values, axes = np.linalg.eigh(matrix)
    matrix = (axes * np.maximum(values, _LEAST_EIGENVALUE)) @ axes.T
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


def _summed(
    p: Hyperparameters, points: Points, arrival: Arrival, noise: SharedNoise, slopes: bool
) -> Fit[list]:
    terms, seen = signal_terms(p.signal), measurements(p, points)
    real = np.ones(len(points))
    labels = Labels(real, points.time, points.image, points.instrument, points.exposure)
    table, *constants = run_inputs(terms, seen, labels, arrival, noise)
    table = np.pad(table, ((0, 0), (0, -table.shape[1] % _RUNS_PER_CALL), (0, 0)))

    def part(runs: np.ndarray) -> Fit[tuple]:
        return (yield Call(run_corrections, (runs.copy(), *constants, slopes), double=True))

    parts = yield from together(map(part, np.split(table, table.shape[1] // _RUNS_PER_CALL, 1)))
    return [sum(each) for each in zip(*parts, strict=True)]

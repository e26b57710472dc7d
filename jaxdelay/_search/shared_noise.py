"""Fitting the noise that the images share: alone, or jointly with what it trades against."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdelay._batching import median_where, namespace, product
from jaxdelay._model import solver
from jaxdelay._model.model import SourceModel
from jaxdelay._model.points import Points
from jaxdelay._model.priors import (
    PRIOR_EXPOSURES,
    SLOW_SCATTER,
    SLOW_SHARE,
    SharedNoise,
    Values,
    block_diagonal,
)
from jaxdelay._model.runs import Runs, runs_of
from jaxdelay._model.solver import Arrival
from jaxdelay._search import control, optimiser, scoring
from jaxdelay._search.optimiser import Slope
from jaxdelay._search.scoring import Vector

# The coordinates of `SharedNoise`.
Noise = Float[Any, " noise"]

_LEAST_EIGENVALUE = 0.005
_SIGNIFICANT_SIGMAS = 2.8
_TOLERANCE = 0.5
# These trade against the shared noise, and so do the arrival times.
_TRADED = "roughness", "smoothing_time", "fast_drift", "memory", "image_error", "coefficients"
# A first guess of the information about the slow errors' log size.
SLOW_INFORMATION = 4.0


class JointFit(NamedTuple):
    """`cost` is the filter's. The fit lowered -2 log posterior by `gain`.

    Of that, `gain_by_moving` came from the arrival times alone.
    """

    vector: Vector
    arrival: Arrival
    noise: Noise
    cost: Any
    correction: Any
    gain_by_moving: Any
    gain: Any


def first_guess(model: SourceModel, p: Values, score: Float[Any, " point"]) -> tuple[Any, Noise]:
    """Whether unrelated images' errors of prediction correlate, and the noise that they suggest."""
    xp = namespace(score)
    table = _by_exposure(model.points, score.clip(-3, 3))
    products = product(table, table.T)
    counts = shared_exposures(model.points)
    apart = ~np.eye(len(table), dtype=bool)
    shares = (apart & (products**2 > _SIGNIFICANT_SIGMAS**2 * counts)).any()
    correlation = _valid(xp.where(apart, shares * products / (counts + PRIOR_EXPOSURES), 1))
    # A slow error has quick changes too, which its waves leave to the shared noise.
    shares |= model.points.waves > 0
    return shares, SharedNoise(correlation, usual_slow(model, p)).coordinates()


def correction(model: SourceModel, p: Values, arrival: Arrival, noise: Noise) -> Any:
    """What the shared noise adds to the filter's cost."""
    return solver.correction(runs_of(model, p, arrival, SharedNoise.at(noise, arrival.size)))


def fit_alone(model: SourceModel, p: Values, arrival: Arrival, start: Noise) -> Slope:
    """The most probable shared noise. The objective is its correction and -2 log of its prior."""
    slope_at = partial(_slope, (model, p, arrival, usual_slow(model, p)))
    return optimiser.climb(slope_at, Slope.unknown(start), True, _TOLERANCE, secant=True)


def followed(model: SourceModel, p: Values, arrival: Arrival, noise: Noise) -> Slope:
    """What `fit_alone` found, with its derivatives in the data."""
    return optimiser.following(_slope, (model, p, arrival, usual_slow(model, p)), noise)


def _slope(given: tuple, noise: Noise) -> Slope:
    xp = namespace(noise)
    model, p, arrival, usual = given
    images, difference = arrival.size, optimiser.difference(noise)
    here = SharedNoise.at(noise, images)
    cost, pull, trace, square = solver.correction_and_scores(runs_of(model, p, arrival, here))
    nudged = noise + difference * np.eye(noise.size)[:-1]
    near = control.rows(lambda each: SharedNoise.at(each, images).correlation, nudged)
    changes = (near - here.correlation) / difference
    inverse = xp.linalg.inv(here.correlation)
    gradient = xp.sum(changes * (pull - PRIOR_EXPOSURES / 2 * inverse), axis=(1, 2)) / 2
    of_slow = trace - square + xp.log(here.slow / usual) / SLOW_SCATTER**2
    # As if each exposure showed its noise directly, which is an upper limit.
    exposures = model.points.real.sum() / images + PRIOR_EXPOSURES
    whitened = product(inverse, changes)
    information = exposures / 2 * xp.sum(whitened[:, None] * whitened.swapaxes(1, 2), axis=(2, 3))
    about_slow = xp.maximum(square, trace).clip(0) + SLOW_SCATTER**-2
    information = block_diagonal([information, about_slow.reshape(1, 1)])
    return Slope(noise, cost + here.cost(usual), xp.append(gradient, of_slow), information, cost)


def fit_jointly(
    model: SourceModel, arrival: Arrival, vector: Vector, noise: Noise, movable: Any
) -> JointFit:
    """The hyperparameters, the arrival times and the shared noise, where each distorts the rest."""
    xp, moving = namespace(vector), model.with_free_arrivals()
    free = moving.coordinates.places(*_TRADED, "arrival")
    start = xp.append(vector, arrival[1:])
    usual = usual_slow(model, model.coordinates.values(vector))
    slope_at = partial(_joint_slope, moving, start, free, usual)

    def climb(state: tuple, phase: tuple) -> tuple:
        number, tolerance, marked = phase
        best = optimiser.climb(slope_at, state[0], True, tolerance, marked, secant=True)
        return best, control.put(state[1], number, best.objective)

    # First nothing moves, then the arrival times alone, and then everything.
    is_arrival = np.r_[free >= vector.size, np.zeros(noise.size, bool)]
    every = xp.append(xp.append(movable, is_arrival[is_arrival])[free], np.ones(noise.size, bool))
    marks = xp.stack([every & False, is_arrival, every])
    phases = np.arange(3), np.array([1, 1, optimiser.TOLERANCE / 3]), marks
    first = Slope.unknown(xp.append(start[free], noise)), xp.zeros(3)
    best, objectives = control.fold(climb, first, phases)

    found = control.put(start, free, best.vector[: free.size])
    noise = best.vector[free.size :]
    priors = SharedNoise.at(noise, arrival.size).cost(usual) + moving.coordinates.cost(found)
    cost = best.objective - best.correction - priors
    moved = xp.append(0, found[vector.size :])
    gains = objectives[0] - objectives[1:]
    return JointFit(found[: vector.size], moved, noise, cost, best.correction, gains[0], gains[1])


def _joint_slope(
    model: SourceModel, start: Vector, free: np.ndarray, usual: Any, x: Float[Any, " variable"]
) -> Slope:
    """The variables are the `free` coordinates of a model with free arrivals, and the noise."""
    xp, images, difference = namespace(x), model.points.images, optimiser.difference(x)
    still, noise = xp.zeros(images), x[free.size :]
    model = model.standing_in(SharedNoise.at(noise, images))

    def inputs(x: Any) -> tuple[Runs, Any]:
        p = model.coordinates.values(control.put(start, free, x[: free.size]))
        shared = SharedNoise.at(x[free.size :], images)
        return runs_of(model, p, still, shared), shared.cost(usual)

    here, prior = inputs(x)
    cost, slopes = solver.correction_and_gradient(here)

    # The correction's gradient is exact in its inputs, which are cheap to difference.
    def change(nudged: Any) -> Any:
        near, near_prior = inputs(nudged)
        of_windows = xp.sum(slopes.windows * (near.windows - here.windows))
        of_coupling = xp.sum(slopes.coupling * (near.coupling - here.coupling))
        return of_windows + of_coupling + near_prior - prior

    gradient = control.each(change, x + difference * np.eye(x.size)) / (2 * difference)
    alone = scoring.slope(model, still, control.put(start, free, x[: free.size]), free)
    # An exposure holds at most one unit of information about a correlation.
    of_correlations = model.points.real.sum() / (2 * images) * np.ones(noise.size - 1)
    guess = xp.diag(xp.append(of_correlations, SLOW_INFORMATION))
    gradient += xp.append(alone.gradient, 0 * noise)
    information = block_diagonal([alone.information, guess])
    return Slope(x, alone.objective + cost + prior, gradient, information, cost)


def gain_by_chance(images: int) -> float:
    """Fitting correlations to independent noise seldom lowers the cost by more."""
    pairs = math.comb(images, 2)
    return pairs + 2 * math.sqrt(2 * pairs)


def usual_slow(model: SourceModel, p: Values) -> Any:
    """The size that the prior expects of the slow errors."""
    seen = model.calibrated(p)
    variance = median_where((seen.noise * seen.gain**2)[0], model.points.by_image, np.inf)
    return SLOW_SHARE * variance.min() ** 0.5


def shared_exposures(points: Points) -> Float[Any, "image image"]:
    seen = _by_exposure(points, np.ones(len(points)))
    return product(seen, seen.T)


def _by_exposure(points: Points, quantity: Any) -> Float[Any, "image exposure"]:
    xp, size = namespace(points), len(points)
    exposures = control.room(points.exposure.max() + 1, size)
    place = points.image, xp.where(points.real, points.exposure, exposures)
    return control.put(xp.zeros((points.images, exposures + 1)), place, quantity)[:, :-1]


def _valid(matrix: Any) -> Any:
    """A correlation matrix near this one."""
    xp = namespace(matrix)
    values, axes = xp.linalg.eigh(matrix)
    matrix = product(axes * xp.maximum(values, _LEAST_EIGENVALUE), axes.T)
    return matrix / xp.sqrt(xp.outer(xp.diag(matrix), xp.diag(matrix)))

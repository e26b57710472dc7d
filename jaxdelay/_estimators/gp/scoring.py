"""Fisher scoring inside compiled code, with each derivative taken in a lane of the filter."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxdelay._batching import product
from jaxdelay._model import traced
from jaxdelay._model.filter import Innovations
from jaxdelay._model.model import SourceModel
from jaxdelay._model.outliers import left_out

LONGEST_STEP = 1.5
# Large enough for float32.
_DIFFERENCE = 0.01
_MOST_STEPS = 12
# A fit ends once a step promises to lower the cost by less than this.
_TOLERANCE = 0.4
# Outliers are weighed after a fit to this tolerance.
_ROUGH_TOLERANCE = 10.0


class Optimum(NamedTuple):
    """The hyperparameters that suit the `arrival` times, where `cost` is -2 log evidence.

    `penalty` is the part of `cost` that pays for their freedom, by Laplace's method.
    """

    arrival: Float[Array, " image"]
    vector: Float[Array, " coordinate"]
    cost: Float[Array, ""]
    penalty: Float[Array, ""]


class _Slope(NamedTuple):
    """Half the gradient of `objective`, and Fisher's information, in the free coordinates."""

    vector: Array
    objective: Array
    gradient: Array
    information: Array
    found: Innovations


def fit_unrelated(model: SourceModel) -> tuple[SourceModel, Optimum, Float[Array, " point"]]:
    """The model with its outliers weighed, the fit that assumes no delay, and its scores."""
    coordinates, arrival = model.coordinates, traced.unrelated_arrival(model)
    every = np.arange(coordinates.centre.size)

    def weighed(added: Array) -> SourceModel:
        return model.on(replace(model.points, outlier_variance=added))

    def outlier_variance(at: _Slope, added: Array) -> Any:
        p = coordinates.values(at.vector)
        back = traced.innovations(weighed(added), p, arrival[None], backwards=True)
        seen = model.calibrated(p)
        noise = jnp.where(model.points.real, (seen.noise * seen.gain**2)[0], 0.5)
        both = jax.tree.map(lambda ahead, behind: jnp.vstack([ahead, behind]), at.found, back)
        return left_out(both, noise, added).outlier_variance

    # As a loop, the two fits are compiled once.
    def stage(state: tuple[Array, Array], rough: Array) -> tuple[tuple[Array, Array], _Slope]:
        vector, added = state
        tolerance = jnp.where(rough, _ROUGH_TOLERANCE, _TOLERANCE)
        best = _climb(weighed(added), arrival, vector, every, tolerance, True)
        added = jax.lax.cond(rough, outlier_variance, lambda _, same: same, best, added)
        return (best.vector, added), best

    start = model.first_guess(), jnp.asarray(model.points.outlier_variance)
    (_, added), stages = jax.lax.scan(stage, start, jnp.array([True, False]))
    best = jax.tree.map(lambda x: x[-1], stages)
    return weighed(added), _optimum(model, arrival, best, every), best.found.score


def refit(model: SourceModel, arrival: Array, start: Array, wanted: ArrayLike = True) -> Optimum:
    """The fit at these arrival times. One not `wanted` takes no step, and costs infinity."""
    free = model.coordinates.refitted
    return _optimum(model, arrival, _climb(model, arrival, start, free, _TOLERANCE, wanted), free)


def response(model: SourceModel, arrival: Array, vector: Array, weights: Array) -> Array:
    """A number that changes with the data as `weights` times the vector of `refit` does."""
    free, stop = model.coordinates.refitted, jax.lax.stop_gradient
    information = _slope(jax.tree.map(stop, model), arrival, vector, free).information
    direction = jnp.zeros(vector.size).at[free].set(jnp.linalg.solve(information, weights[free]))
    nudge = _DIFFERENCE / (jnp.linalg.norm(direction) + _DIFFERENCE**2)
    ends = model.coordinates.values(vector + nudge * jnp.stack([direction, -direction]))
    return jnp.diff(traced.costs(model, ends, arrival[None]))[0] / (4 * nudge)


def _optimum(model: SourceModel, arrival: Array, best: _Slope, free: np.ndarray) -> Optimum:
    coordinates = model.coordinates
    among_free = np.flatnonzero(np.isin(free, coordinates.refitted))

    def log_determinant(matrix: Array, rows: np.ndarray) -> Array:
        return 2 * jnp.log(jnp.diag(jnp.linalg.cholesky(matrix[np.ix_(rows, rows)]))).sum()

    narrowing = log_determinant(best.information, among_free)
    narrowing -= log_determinant(coordinates.precision, coordinates.refitted)
    cost = jnp.nan_to_num(best.objective + narrowing, nan=jnp.inf, posinf=jnp.inf)
    return Optimum(arrival, best.vector, cost, coordinates.cost(best.vector) + narrowing)


def _slope(model: SourceModel, arrival: Array, vector: Array, free: np.ndarray) -> _Slope:
    coordinates = model.coordinates
    nudges = _DIFFERENCE * np.vstack([np.zeros(vector.size), np.eye(vector.size)[free]])
    found = traced.innovations(model, coordinates.values(vector + nudges), arrival[None])
    gradient, information = scoring_sums(found, _DIFFERENCE)
    gradient += product(coordinates.precision, vector - coordinates.centre)[free]
    information += coordinates.precision[np.ix_(free, free)]
    found = Innovations(found.score[0], found.spread[0])
    cost = jnp.where(model.points.real, found.costs, 0).sum() + coordinates.cost(vector)
    return _Slope(vector, cost, gradient, information, found)


def _climb(
    model: SourceModel, arrival: Array, start: Array, free: np.ndarray, tolerance: Any, wanted: Any
) -> _Slope:
    def advance(state: tuple) -> tuple:
        best, step, length, count = state
        trial = _slope(model, arrival, best.vector.at[free].add(length * step), free)
        better = trial.objective < best.objective
        # The information can misjudge the curvature. The two slopes along the step measure it.
        flattening = 1 - jnp.sum(trial.gradient * step) / jnp.sum(best.gradient * step)
        suited = jnp.clip(length / jnp.maximum(jnp.nan_to_num(flattening, nan=1), 0.1), 0.5, 1.5)
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), trial, best)
        step = _scoring_step(best, model.coordinates.logarithmic[free])
        return best, step, jnp.where(better, suited, length / 3), count + 1

    def promising(state: tuple) -> Array:
        best, step, length, count = state
        promise = -jnp.sum(best.gradient * step) * jnp.minimum(length, 1)
        return wanted & (count < _MOST_STEPS) & ((count == 0) | (promise > tolerance))

    still, nothing = jnp.zeros(free.size), jnp.zeros(len(model.points))
    unknown = _Slope(
        start, jnp.array(jnp.inf), still, jnp.eye(free.size), Innovations(nothing, nothing)
    )
    return jax.lax.while_loop(promising, advance, (unknown, still, 1.0, 0))[0]


def _scoring_step(at: _Slope, logarithmic: np.ndarray) -> Array:
    """Coordinates that would move too far are held back, without slowing the others."""

    def damped(damping: Array, _: None) -> tuple[Array, Array]:
        inverse = jnp.linalg.inv(at.information + jnp.diag(damping))
        step = -product(inverse, at.gradient)
        excess = jnp.where(logarithmic, jnp.abs(step) / LONGEST_STEP, 0)
        damping += jnp.maximum(1.1 * excess - 1, 0) / jnp.diag(inverse)
        return damping, step / jnp.maximum(excess.max(), 1)

    return jax.lax.scan(damped, 0 * at.gradient, length=3)[1][-1]


def scoring_sums(found: Innovations, difference: float) -> tuple[Any, Any]:
    """Half the cost's gradient, and Fisher's information. Lane k differs from 0 in coordinate k."""
    score = found.score[0]
    # Both are whitened, so that the information is a plain sum of squares.
    ratio = found.spread[1:] / found.spread[0]
    of_mean, of_spread = found.score[1:] * ratio - score, ratio - 1
    gradient = product(of_mean, score) + product(of_spread, 1 - score**2)
    information = product(of_mean, of_mean.T) + 2 * product(of_spread, of_spread.T)
    return gradient / difference, information / difference**2

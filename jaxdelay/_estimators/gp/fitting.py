"""Hyperparameters by Fisher scoring, with each derivative taken in a lane of the filter."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxdelay._estimators.gp.likelihood import (
    Filtered,
    Observations,
    Trials,
    run_filter,
)
from jaxdelay._estimators.gp.parameters import GPParameters
from jaxdelay._estimators.gp.priors import FAST_MICROLENSING, Coordinates, Models, Source
from jaxdelay._estimators.gp.residuals import Residuals, residuals

# The fits of a double need 37 lanes.
_LANES = 40
_DIFFERENCE = 0.02
_LONGEST_STEP = 1.5
_TOLERANCE = 0.25
_MAX_ROUNDS = 24
# Outliers are sought in these rounds: after the scales settle, and before the last steps.
_OUTLIER_ROUNDS = (2, 3, 4, 5)


class Problems(NamedTuple):
    """Fits that run side by side. `start` is NaN for a first guess from the data."""

    models: Models
    start: Float[ArrayLike, "fit coordinate"]
    arrival: Float[ArrayLike, "fit image"]
    group: Int[ArrayLike, "fit image"]
    seek_outliers: Bool[ArrayLike, ""]

    @classmethod
    def unrelated(cls, coordinates: Coordinates) -> "Problems":
        """Each source model with unrelated images, which needs no delay."""
        count, images = len(Source), coordinates.images
        return cls(
            Models(np.arange(count), np.full(count, FAST_MICROLENSING)),
            np.full((count, len(coordinates.precision)), np.nan),
            np.zeros((count, images)),
            np.tile(np.arange(images), (count, 1)),
            np.array(True),
        )


class Fits(NamedTuple):
    """`cost` is -2 log likelihood, and `cost + penalty` Laplace's estimate of -2 log evidence."""

    vector: Float[Array, "fit coordinate"]
    parameters: GPParameters
    cost: Float[Array, " fit"]
    penalty: Float[Array, " fit"]


class _Best(NamedTuple):
    """Each fit's best point so far, along the last axis."""

    vector: Array
    objective: Array
    cost: Array
    penalty: Array
    step: Array
    # How much lower the objective should be after the step.
    promise: Array


class _State(NamedTuple):
    round: Array
    best: _Best
    shrink: Array
    found: Residuals
    # Whether the outliers have changed since `best` was evaluated.
    stale: Array


def fit(seen: Observations, problems: Problems) -> tuple[Fits, Residuals]:
    """The fits, and the residuals of the best."""
    problems = jax.tree.map(jnp.asarray, problems)
    coordinates = Coordinates.of(seen.data)
    guess = coordinates.first_guess(problems.models, seen.data)
    start = jnp.where(jnp.isnan(problems.start), guess, problems.start).T

    def improve(state: _State) -> _State:
        weighted, best = replace(seen, outlier_variance=state.found.outlier_variance), state.best
        vectors = best.vector + state.shrink * best.step
        trial, both_ways = _evaluate(weighted, problems, vectors, best.objective.argmin())
        better = (trial.objective < best.objective) | (state.stale & jnp.isfinite(trial.objective))
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), trial, best)
        seeking = problems.seek_outliers & jnp.isin(state.round, jnp.array(_OUTLIER_ROUNDS))
        found = residuals(weighted, both_ways)
        added = jnp.where(seeking, found.outlier_variance, weighted.outlier_variance)
        found = found._replace(outlier_variance=added)
        return _State(state.round + 1, best, jnp.where(better, 1, state.shrink / 3), found, seeking)

    def unfinished(state: _State) -> Array:
        best, least = state.best, jnp.where(problems.seek_outliers, _OUTLIER_ROUNDS[-1] + 2, 1)
        # A model far behind the others has no weight, however well it converges.
        contender = best.objective - 5 * best.promise < best.objective.min() + 20
        moving = (state.shrink * best.promise > _TOLERANCE) & contender
        return (state.round < least) | (moving.any() & (state.round < _MAX_ROUNDS))

    ones, unknown = jnp.ones_like(start[0]), jnp.full_like(start[0], jnp.inf)
    best = _Best(start, unknown, unknown, unknown, 0 * start, ones)
    found = Residuals(*[seen.outlier_variance] * len(Residuals._fields))
    state = _State(jnp.array(0), best, ones, found, jnp.array(False))
    _, best, _, found, _ = jax.lax.while_loop(unfinished, improve, state)
    parameters = coordinates.parameters(best.vector.T, problems.models.source)
    return Fits(best.vector.T, parameters, best.cost, best.penalty), found


def _evaluate(
    seen: Observations, problems: Problems, vectors: Float[Array, "coordinate fit"], leader: Array
) -> tuple[_Best, Filtered]:
    """Each fit's objective and next step, and the leading fit's filter run both ways in time."""
    coordinates = Coordinates.of(seen.data)
    size, fits = vectors.shape
    used = fits * (size + 1)
    lane = np.arange(-(-(used + 1) // _LANES) * _LANES)
    owner = jnp.where(lane < used, lane // (size + 1), leader)
    nudge = _DIFFERENCE * np.eye(size + 1)[lane % (size + 1), 1:] * (lane < used)[:, None]
    nudged = vectors.T[owner] + jnp.asarray(nudge, vectors.dtype)
    parameters = coordinates.parameters(nudged, problems.models.source[owner])
    trials = Trials(
        parameters, jnp.asarray(problems.arrival)[owner], jnp.asarray(problems.group)[owner]
    )
    chunks = jax.tree.map(lambda x: x.reshape(-1, _LANES, *x.shape[1:]), (trials, lane >= used))
    filtered = jax.lax.map(lambda chunk: run_filter(seen, *chunk), chunks)
    filtered = jax.tree.map(lambda x: x.swapaxes(0, 1).reshape(x.shape[1], -1), filtered)
    base = jax.tree.map(lambda x: x[:, : used : size + 1], filtered)

    def slopes(quantity: Array, scale: Array) -> Float[Array, "step fit coordinate"]:
        quantity = quantity[:, :used].reshape(-1, fits, size + 1)
        scale = jnp.where(base.real, scale, 0)[..., None] / _DIFFERENCE
        return (quantity[..., 1:] - quantity[..., :1]) * scale

    # Both are whitened, so that Fisher's information is a plain sum of squares.
    score = base.innovation / jnp.sqrt(base.variance)
    of_mean = slopes(filtered.innovation, jax.lax.rsqrt(base.variance))
    of_variance = slopes(filtered.variance, 0.5**0.5 / base.variance)
    pulls = of_mean * score[..., None] + of_variance * (0.5**0.5 * (1 - score**2))[..., None]
    precision = jnp.asarray(coordinates.precision, vectors.dtype)
    information = precision + sum(
        jnp.einsum("sfi,sfj->fij", x, x, precision="highest") for x in (of_mean, of_variance)
    )
    departure = vectors.T - coordinates.centre(problems.models)
    restoring = jnp.sum(precision * departure[:, None], axis=2)
    gradient = pulls.sum(axis=0) + restoring
    step, log_determinant = _solve(information, -gradient)
    cost, prior = base.costs.sum(axis=0), jnp.sum(restoring * departure, axis=1)
    best = _Best(
        vectors,
        cost + prior,
        cost,
        prior + log_determinant - float(np.linalg.slogdet(coordinates.precision)[1]),
        step.T / jnp.maximum(jnp.abs(step).max(axis=1) / _LONGEST_STEP, 1),
        -jnp.sum(gradient * step, axis=1),
    )
    return best, jax.tree.map(
        lambda x: jnp.stack([x[:, leader * (size + 1)], x[:, used]], 1), filtered
    )


def _solve(matrix: Float[Array, "fit n n"], right: Float[Array, "fit n"]) -> tuple[Array, Array]:
    """Solutions and log determinants of positive definite systems, by Gauss-Jordan elimination.

    Unlike a Cholesky factor, a floor on the pivots survives float32's rounding.
    """
    floor = 10 * jnp.finfo(matrix.dtype).eps * jnp.diagonal(matrix, axis1=1, axis2=2)

    def eliminate(table: Array, k: Array) -> tuple[Array, Array]:
        pivot = jnp.maximum(table[:, k, k], floor[:, k])
        row = table[:, k] / pivot[:, None]
        return (table - table[:, :, k, None] * row[:, None]).at[:, k].set(row), jnp.log(pivot)

    table = jnp.concatenate([matrix, right[..., None]], axis=2)
    table, logs = jax.lax.scan(eliminate, table, jnp.arange(right.shape[1]))
    return table[..., -1], logs.sum(axis=0)

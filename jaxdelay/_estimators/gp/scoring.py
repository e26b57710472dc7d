"""Fisher scoring inside compiled code, with each derivative taken in a lane of the filter."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdelay._batching import product
from jaxdelay._estimators.gp import traced
from jaxdelay._estimators.gp.filter import Innovations
from jaxdelay._estimators.gp.model import SourceModel
from jaxdelay._estimators.gp.outliers import left_out

LONGEST_STEP = 1.5
# Large enough for float32.
_DIFFERENCE = 0.02
_DAMPING = 0.8
_STEPS = 14
_FIRST_STEP_WITH_OUTLIERS = 3


def fit_unrelated(model: SourceModel) -> tuple[SourceModel, Float[Array, " coordinate"]]:
    """The hyperparameters that assume no delay, and the model with its outliers weighed."""
    coordinates, arrival = model.coordinates, traced.unrelated_arrival(model)[None]
    nudges = _DIFFERENCE * np.eye(coordinates.centre.size + 1)[:, 1:]

    def weighed(added: Array) -> SourceModel:
        return model.on(replace(model.points, outlier_variance=added))

    def improve(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        vector, added = state
        p, current = coordinates.values(vector), weighed(added)
        found = traced.innovations(current, coordinates.values(vector + nudges), arrival)
        gradient, information = scoring_sums(found, _DIFFERENCE)
        gradient += product(coordinates.precision, vector - coordinates.centre)
        change = -jnp.linalg.solve(information + coordinates.precision, gradient)
        change = jnp.nan_to_num(change / jnp.maximum(jnp.abs(change).max() / LONGEST_STEP, 1))
        back = traced.innovations(current, p, arrival, backwards=True)
        both = jax.tree.map(lambda ahead, behind: jnp.vstack([ahead[:1], behind]), found, back)
        seen = model.calibrated(p)
        noise = jnp.where(model.points.real, (seen.noise * seen.gain**2)[0], 0.5)
        more = left_out(both, noise, added).outlier_variance
        return vector + _DAMPING * change, jnp.where(step < _FIRST_STEP_WITH_OUTLIERS, added, more)

    start = model.first_guess(), jnp.asarray(model.points.outlier_variance)
    vector, added = jax.lax.fori_loop(0, _STEPS, improve, start)
    return weighed(added), vector


def scoring_sums(found: Innovations, difference: float) -> tuple[Any, Any]:
    """Half the cost's gradient, and Fisher's information. Lane k differs from 0 in coordinate k."""
    score = found.score[0]
    # Both are whitened, so that the information is a plain sum of squares.
    ratio = found.spread[1:] / found.spread[0]
    of_mean, of_spread = found.score[1:] * ratio - score, ratio - 1
    gradient = product(of_mean, score) + product(of_spread, 1 - score**2)
    information = product(of_mean, of_mean.T) + 2 * product(of_spread, of_spread.T)
    return gradient / difference, information / difference**2

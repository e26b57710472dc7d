"""The one optimiser, Fisher scoring, and how its optimum follows the data."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxdelay._batching import namespace, product
from jaxdelay._model.priors import restricted
from jaxdelay._search import control

# A fit ends once a step promises to lower the objective by less than this.
TOLERANCE = 0.15
_MOST_STEPS = 30
_LONGEST_STEP = 1.5
# Of a coordinate's standard deviation, for the true curvature by differences.
_NUDGE = 0.2
# Where a fit stopped short of its optimum, the true curvature may vanish.
_LEAST_CURVATURE = 0.25


class Slope(NamedTuple):
    """Half the gradient of `objective`, which is -2 log posterior, and Fisher's information.

    `correction` is the part of the objective that shared noise adds.
    """

    vector: Float[Any, " free"]
    objective: Float[Any, ""]
    gradient: Float[Any, " free"]
    information: Float[Any, "free free"]
    correction: Float[Any, ""]

    @classmethod
    def unknown(cls, vector: Float[Any, " free"]) -> Self:
        xp = namespace(vector)
        return cls(
            vector, xp.array(np.inf), xp.zeros(vector.size), xp.eye(vector.size), xp.zeros(())
        )


class _Climb(NamedTuple):
    best: Slope
    step: Any
    length: Any
    count: Any


def difference(vector: Any) -> float:
    """The step for derivatives by differences, which float32 needs larger."""
    return 1e-3 if vector.dtype == np.float64 else 1e-2


# The first step is of length 0, and what is computed from it is not used.
@np.errstate(all="ignore")
def climb(
    slope_at: Callable[[Any], Slope],
    start: Slope,
    logarithmic: Bool[np.ndarray, " free"] | bool,
    tolerance: Any = TOLERANCE,
    movable: Any = True,
    secant: bool = False,
) -> Slope:
    """The best slope found. Its objective is infinite if that at the start is no number.

    Args:
        start: a slope, which may be `unknown`.
        logarithmic: marks the coordinates in which a long step cannot be trusted.
        tolerance: a number, or a function of the objective.
        movable: marks those that may change.
        secant: for an information that is only a guess. The gradients then improve it, by BFGS.
    """
    xp, movable = namespace(start), movable & np.ones(start.vector.size, bool)

    def advance(state: _Climb) -> _Climb:
        best, step, length, count = state
        is_known = (count == 0) & (best.objective < np.inf)
        trial = control.cond(~is_known, partial(slope_at, best.vector + length * step), best)
        sound = xp.isfinite(trial.information).all() & xp.isfinite(trial.gradient).all()
        better = sound & (trial.objective < best.objective)
        # The information can misjudge the curvature. The two slopes along the step measure it.
        flattening = 1 - xp.sum(trial.gradient * step) / xp.sum(best.gradient * step)
        suited = xp.clip(length / xp.maximum(xp.nan_to_num(flattening, nan=1), 0.1), 0.5, 1.5)
        moved = control.select(better, trial, best)
        if secant:
            learned = xp.where(sound, _updated_curvature(best, trial), best.information)
            moved = moved._replace(information=xp.where(count > 0, learned, moved.information))
            suited = 1.0
        step = _scoring_step(moved, logarithmic, movable)
        return _Climb(moved, step, xp.where(better | is_known, suited, length / 3), count + 1)

    def promising(state: _Climb) -> Any:
        promise = -xp.sum(state.best.gradient * state.step) * xp.minimum(state.length, 1)
        enough = tolerance(state.best.objective) if callable(tolerance) else tolerance
        return (state.count == 0) | ((promise > enough) & (state.count <= _MOST_STEPS))

    first = _Climb(start, 0 * start.vector, 1.0, 0)
    return control.while_loop(promising, advance, first).best


def stepped_on(best: Slope, logarithmic: Any, tolerance: Any, movable: Any) -> Slope:
    """With one more step, which is small enough to take on trust.

    So the optimum follows every change of the data, even where a climb needed no step.
    """
    step = _scoring_step(best, logarithmic, movable)
    promise = -namespace(best).sum(best.gradient * step)
    moved = best._replace(vector=best.vector + step, objective=best.objective - promise)
    return control.select(promise <= tolerance, moved, best)


def _scoring_step(at: Slope, logarithmic: Any, movable: Any) -> Any:
    """Coordinates that would move too far are held back, without slowing the others."""
    xp, information = namespace(at), restricted(at.information, movable)

    def damped(state: tuple) -> tuple:
        _, damping, _, count = state
        inverse = xp.linalg.inv(information + xp.diag(damping))
        step = -product(inverse, movable * at.gradient)
        excess = logarithmic * xp.abs(step) / _LONGEST_STEP
        damping = damping + xp.maximum(1.1 * excess - 1, 0) / xp.diag(inverse)
        return step / xp.maximum(excess.max(), 1), damping, excess.max() > 1, count + 1

    start = 0 * at.gradient, 0 * at.gradient, True, 0
    return control.while_loop(lambda state: state[2] & (state[3] < 4), damped, start)[0]


def _updated_curvature(old: Slope, new: Slope) -> Any:
    xp = namespace(old)
    step = new.vector - old.vector
    change = new.gradient - old.gradient
    expected, curving = product(old.information, step), xp.sum(change * step)
    update = xp.outer(change, change) / curving
    update -= xp.outer(expected, expected) / xp.sum(expected * step)
    return old.information + xp.where(curving > 0, update, 0)


def following(
    slope_at: Callable[[Any, Any], Slope], given: Any, optimum: jax.Array, movable: Any = True
) -> Slope:
    """`slope_at(given, optimum)`, with the derivative that it has if the optimum follows `given`.

    The optimum moves so as to keep the gradient level, which is the implicit function theorem.
    """
    optimum, movable = control.held(optimum), movable & np.ones(optimum.size, bool)
    here = slope_at(given, optimum)
    fixed, information = control.held((given, restricted(here.information, movable)))
    # In these directions Fisher's information is the identity.
    axes = movable * jnp.linalg.inv(jnp.linalg.cholesky(information))
    nudges = _NUDGE * jnp.vstack([axes, -axes])
    near = jax.lax.map(lambda nudge: slope_at(fixed, optimum + nudge), nudges)
    rates = jax.tree.map(
        lambda x: jnp.nan_to_num(jnp.subtract(*jnp.split(x, 2))) / (2 * _NUDGE), near
    )
    curvature = product(rates.gradient, axes.T)
    sizes, directions = jnp.linalg.eigh((curvature + curvature.T) / 2)
    pull = product(product(axes, here.gradient - control.held(here.gradient)), directions)
    moves = -product(directions, pull / jnp.maximum(sizes, _LEAST_CURVATURE))
    # At an optimum the objective is level.
    rates = rates._replace(objective=0 * rates.objective)
    return jax.tree.map(lambda x, rate: x + jnp.tensordot(moves, rate, 1), here, rates)

"""The search for the leading mode, along lines on each of which a group of images moves."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float

from jaxdelay._estimators.gp.scoring import Optimum, refit
from jaxdelay._estimators.gp.search.lens import BEYOND_REFITTING
from jaxdelay._inference.compiled.trials import LANES, Trials
from jaxdelay._inference.posterior.surface import NEGLIGIBLE
from jaxdelay._model import traced
from jaxdelay._model.model import SourceModel
from jaxdelay._model.parts import STRONG_DRIFT

_MOST_PEAKS = 4
_MOST_SWEEPS = 2
# Delays that are fewer trials apart belong to one mode.
_MODE_TRIALS = 2.5


class Line(NamedTuple):
    """Costs at the trial delays of the first `moving` image. Image 0 never moves.

    Attributes:
        cost: the least under any hyperparameters that were tried, with their penalty.
        log_prior: of each trial's cell, normalised along the line.
        peak: the cost of the line's best fit, which lies between trials.
        detached: the cost if the moving images show another source than the rest.
    """

    moving: Bool[Array, " image"]
    cost: Float[Array, " trial"]
    log_prior: Float[Array, " trial"]
    peak: Float[Array, ""]
    detached: Float[Array, ""]


def find_leader(
    model: SourceModel, trials: Trials, unrelated: Optimum
) -> tuple[Optimum, Line, Bool[Array, ""]]:
    """The leading mode, the lines through it, and whether none of them moved it.

    The images are first attached one at a time. Then the lines are taken in turn.
    """
    images = model.points.images
    count = 2 * images - 3

    def visit(state: tuple) -> tuple:
        turn, steady, leader, lines = state
        attaching, moving = turn < images - 1, _groups(leader.arrival)[turn % count]
        best, line = _explore(model, trials, leader, moving, attaching)
        shift = jnp.abs(best.arrival - leader.arrival).max()
        moved = shift > _MODE_TRIALS * trials.width_at(best.arrival[moving.argmax()])
        line = line._replace(detached=jnp.minimum(line.detached, unrelated.cost))
        lines = jax.tree.map(lambda every, own: every.at[turn % count].set(own), lines, line)
        return turn + 1, jnp.where(attaching | moved, 1, steady + 1), best, lines

    def unfinished(state: tuple) -> Array:
        turn, steady = state[:2]
        return (steady < count) & (turn < images - 1 + _MOST_SWEEPS * count)

    table, numbers = jnp.zeros((count, trials.delay.size)), jnp.zeros(count)
    empty = Line(jnp.zeros((count, images), bool), table, table, numbers, numbers)
    _, steady, leader, lines = jax.lax.while_loop(unfinished, visit, (0, 0, unrelated, empty))
    return leader, lines, jnp.greater_equal(steady, count)


def _groups(arrival: Array) -> Bool[Array, "line image"]:
    """Each image alone, and each cut in the order of arrival."""
    images = arrival.size
    rank = jnp.argsort(jnp.argsort(arrival))
    singles = np.roll(np.eye(images, dtype=bool), -1, axis=0)
    groups = jnp.vstack([singles, rank < np.arange(2, images - 1)[:, None]])
    return groups ^ groups[:, :1]


class _Exploration(NamedTuple):
    """`fitted` marks the trials near which a fit was made."""

    turn: Any
    best: Optimum
    cost: Array
    fitted: Array
    detached: Array


def _explore(
    model: SourceModel, trials: Trials, start: Optimum, moving: Array, attaching: Array
) -> tuple[Optimum, Line]:
    """Scan the line, and give each promising peak its own hyperparameters, best first.

    Every turn is a fit and a scan, so that each is compiled once. Turn 0 scans under strong
    drifts, turn 1 under the start's, and the last fits the moving images as detached.
    """
    coordinates, here = model.coordinates, start.arrival[moving.argmax()]
    last_turn = 2 + _MOST_PEAKS

    def arrivals(delay: Array) -> Array:
        return jnp.where(moving, start.arrival - here + delay[..., None], start.arrival)

    def posterior(fit: Optimum) -> Array:
        return fit.cost + trials.prior_cost(fit.arrival, moving)

    def near(delay: Array) -> Array:
        return jnp.abs(trials.delay - delay) < _MODE_TRIALS * trials.width

    prior = jnp.where(trials.used, trials.prior_cost(arrivals(trials.delay), moving), jnp.inf)
    stronger = start.vector.at[coordinates.places("slow_drift", "fast_drift")].add(
        np.log(STRONG_DRIFT)
    )

    def unfitted_peaks(state: _Exploration) -> Array:
        along = state.cost + prior
        padded = jnp.pad(along, 1, constant_values=jnp.inf)
        is_peak = (along <= padded[:-2]) & (along < padded[2:]) & ~state.fitted
        return jnp.where(is_peak & (along < posterior(state.best) + NEGLIGIBLE), along, jnp.inf)

    def take_turn(state: _Exploration) -> _Exploration:
        strong, at_peak = state.turn == 0, (state.turn > 1) & (state.turn < last_turn)
        detaching, place = state.turn == last_turn, unfitted_peaks(state).argmin()
        delay = jnp.where(detaching, traced.unrelated_arrival(model)[1], _top(trials, state, place))
        fit = refit(model, arrivals(delay), state.best.vector, at_peak | detaching)
        leads = at_peak & (posterior(fit) < posterior(state.best))
        vector = jnp.where(strong, stronger, fit.vector)
        penalty = start.penalty + coordinates.cost(vector) - coordinates.cost(start.vector)
        # A new leader may make any rival competitive, but a rival speaks only for its own peak.
        rivals = jnp.where(jnp.abs(np.arange(prior.size) - place) > LANES // 3, state.cost, jnp.inf)
        whole = ~at_peak | (leads & (rivals.min() < fit.cost + BEYOND_REFITTING))
        blocks = jnp.where(whole, trials.blocks, fit.cost < state.best.cost + NEGLIGIBLE)
        first = jnp.where(whole, 0, jnp.clip(place - LANES // 2, 0, (trials.blocks - 1) * LANES))
        blocks = jnp.where(strong, (blocks + 1) // 2, jnp.where(detaching, 0, blocks))
        scan = _scan(model, vector, arrivals(trials.delay), first, 1 + strong, blocks)
        state = _Exploration(
            state.turn + 1,
            jax.tree.map(lambda new, old: jnp.where(leads, new, old), fit, state.best),
            jnp.fmin(state.cost, scan + jnp.where(at_peak, fit.penalty, penalty)),
            state.fitted | (at_peak & near(delay)),
            jnp.where(detaching, fit.cost, state.detached),
        )
        exhausted = (state.turn > 1) & (state.turn < last_turn)
        exhausted &= ~jnp.isfinite(unfitted_peaks(state).min())
        return state._replace(turn=jnp.where(exhausted, last_turn, state.turn))

    # An image that is being attached was detached in the fit from which it starts.
    nothing = jnp.full(prior.shape, jnp.inf)
    state = _Exploration(1 - attaching, start, nothing, near(here) & ~attaching, start.cost)
    state = jax.lax.while_loop(lambda s: s.turn < last_turn + ~attaching, take_turn, state)
    log_prior = jnp.log(trials.width) - prior / 2
    line = Line(
        moving, state.cost, log_prior - logsumexp(log_prior), state.best.cost, state.detached
    )
    return state.best, line


def _top(trials: Trials, state: _Exploration, place: Array) -> Array:
    """Of the parabola through a peak and its neighbours."""
    before, at, after = state.cost[jnp.maximum(place + np.arange(-1, 2), 0)]
    offset = jnp.nan_to_num((before - after) / (2 * (before - 2 * at + after)))
    return trials.delay[place] + trials.width[place] * jnp.clip(offset, -0.45, 0.45)


def _scan(
    model: SourceModel, vector: Array, arrivals: Array, first: Array, stride: Array, blocks: Array
) -> Float[Array, " trial"]:
    """Some blocks of trials, a `stride` of 1 or 2 apart. Those not reached cost infinity."""
    p = model.coordinates.values(vector)

    def add(block: Array, cost: Array) -> Array:
        places = first + stride * (block * LANES + np.arange(LANES))
        return cost.at[places].set(traced.costs(model, p, arrivals[places]))

    cost = jax.lax.fori_loop(0, blocks, add, jnp.full(len(arrivals), jnp.inf))
    between = (jnp.roll(cost, 1) + jnp.roll(cost, -1)) / 2
    return jnp.where(jnp.isinf(cost), between, cost)

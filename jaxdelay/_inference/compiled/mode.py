"""The posterior within the leading mode, by importance sampling from a Gaussian that adapts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import ndtri

from jaxdelay._batching import map_in_chunks, product
from jaxdelay._estimators.gp.scoring import Optimum, refit
from jaxdelay._estimators.gp.search.lens import DRIFT_ALLOWANCE
from jaxdelay._inference.compiled.trials import LANES, Trials
from jaxdelay._inference.posterior.proposals import low_discrepancy
from jaxdelay._inference.posterior.stretches import beyond_chance, understatement
from jaxdelay._model import traced
from jaxdelay._model.model import SourceModel

_MOST_ROUNDS = 6
# A proposal has settled if its mean moves by less than this many deviations, and its width by less
# than this logarithm.
_SETTLED_SHIFT = 0.7
_SETTLED_WIDTH = 0.3
# The hyperparameters are fitted again if a draw beats their own delays by this much.
_WORTH_REFITTING = 3.0
_INTERVAL_SIGMAS = 3.0


class Mode(NamedTuple):
    """Weighted draws of the delays behind image 0, under the hyperparameters `vector`.

    The weights hold the cost divided by the `allowance`. `covariance` is widened to `temperature`.
    """

    vector: Float[Array, " coordinate"]
    draws: Float[Array, "draw delay"]
    weights: Float[Array, " draw"]
    mean: Float[Array, " delay"]
    covariance: Float[Array, "delay delay"]
    allowance: Float[Array, ""]
    temperature: Float[Array, ""]


class _Round(NamedTuple):
    """The proposal for the next round has this `mean`, and `factor` times its transpose."""

    number: int
    fit: Optimum
    mean: Array
    factor: Array
    draws: Array
    cost: Array
    settled: Array


def sample_mode(model: SourceModel, trials: Trials, leader: Optimum, width: Array) -> Mode:
    """`width` is a first guess of each delay's error. Within the mode the prior is flat."""
    delays = model.points.images - 1
    standard, log_volume = _standard_draws(delays)

    def sample(state: _Round) -> _Round:
        fit, draws = state.fit, state.mean + product(standard, state.factor.T)
        p, arrivals = model.coordinates.values(fit.vector), jnp.pad(draws, ((0, 0), (1, 0)))
        cost = map_in_chunks(lambda block: traced.costs(model, p, block), arrivals, LANES)
        inside = ((draws >= trials.low) & (draws <= trials.high)).all(axis=1)
        cost = jnp.where(inside & jnp.isfinite(cost), cost + fit.penalty, jnp.inf)
        weights = jax.nn.softmax(log_volume - cost / (1 + DRIFT_ALLOWANCE))
        shift, scatter = _moments(standard, weights)
        # A few heavy draws say little about the width, so the proposal keeps some of its own.
        scatter += np.eye(delays) * jnp.sum(weights**2) ** 2 / 4
        change = jnp.linalg.cholesky(scatter)
        better = refit(
            model, arrivals[cost.argmin()], fit.vector, cost.min() < fit.cost - _WORTH_REFITTING
        )
        refitted = better.cost < jnp.minimum(fit.cost, cost.min() - 1)
        settled = (jnp.abs(shift) < _SETTLED_SHIFT).all() & ~refitted
        settled &= (jnp.abs(jnp.log(jnp.diag(change))) < _SETTLED_WIDTH).all()
        fit = fit._replace(cost=jnp.minimum(fit.cost, cost.min()))
        fit = jax.tree.map(lambda new, old: jnp.where(refitted, new, old), better, fit)
        mean, factor = state.mean + product(state.factor, shift), product(state.factor, change)
        return _Round(state.number + 1, fit, mean, factor, draws, cost, settled)

    empty = jnp.zeros(standard.shape), jnp.zeros(len(standard)), jnp.array(False)
    start = _Round(0, leader, leader.arrival[1:], jnp.diag(width), *empty)
    last = jax.lax.while_loop(lambda s: (s.number < _MOST_ROUNDS) & ~s.settled, sample, start)
    allowance, temperature = _allowances(model, last)
    weights = jax.nn.softmax(log_volume - last.cost / (2 * allowance))
    mean, covariance = _moments(last.draws, weights)
    covariance *= temperature / allowance
    return Mode(last.fit.vector, last.draws, weights, mean, covariance, allowance, temperature)


def _standard_draws(delays: int) -> tuple[np.ndarray, np.ndarray]:
    """Even draws, wider than a standard normal, and the log of the volume that each stands for."""
    count = LANES * delays * max(delays // 2, 1)
    uniform = low_discrepancy(np.arange(count // 2), delays)
    if delays == 1:
        uniform = (np.arange(count // 2)[:, None] + 0.5) / count
    normal = ndtri(np.vstack([uniform, 1 - uniform]))
    return (1 + 1 / delays) * normal, np.sum(normal**2, axis=1) / 2


def _moments(draws: Array | np.ndarray, weights: Array) -> tuple[Array, Array]:
    mean = product(weights, draws)
    return mean, product((draws - mean).T * weights, draws - mean)


def _allowances(model: SourceModel, at: _Round) -> tuple[Array, Array]:
    """The factor on the variance for stronger drifts, and with stretches that disagree too."""
    delays, points = at.mean.size, model.points
    steps = _INTERVAL_SIGMAS * jnp.stack([-at.factor.T, at.factor.T], axis=1).reshape(-1, delays)
    arrivals = jnp.pad(at.mean + jnp.pad(steps, ((1, 0), (0, 0))), ((0, 0), (1, 0)))
    p = model.coordinates.values(at.fit.vector)
    strength = np.repeat([1, DRIFT_ALLOWANCE], len(arrivals))[:, None]
    found = traced.innovations(model, p | {"strength": strength}, jnp.tile(arrivals, (2, 1)))
    costs = found.costs.reshape(2, len(arrivals), -1)
    rises = costs[:, 1:] - costs[:, :1]
    rise, weaker_rise = rises.sum(axis=(1, 2))
    allowance = jnp.where(weaker_rise > 0, jnp.clip(rise / weaker_rise, 1, DRIFT_ALLOWANCE), 1)
    order = jnp.argsort(jnp.where(points.real, model.emitted(p, arrivals[:1])[0], jnp.inf))
    factor = understatement(rises[0][:, order].reshape(delays, 2, -1), points.real.sum())
    return allowance, jnp.maximum(allowance, beyond_chance(factor))

"""Weighted draws of all the arrival times together, by adaptive multiple importance sampling.

The first draws follow the lines through each mode. While too few of them carry the weight, more
come from densities fitted to the draws so far. Every draw is weighed against the mixture of all
the densities used, so that a poor one wastes time but biases nothing.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxdelay._estimators.delay_model import Arrivals
from jaxdelay._inference.posterior.line import IMPOSSIBLE
from jaxdelay._inference.posterior.prior import DelayPrior
from jaxdelay._inference.posterior.proposals import Axes, Proposal, Shifts, adapted, along_lines

# Draws come in batches of this many, and slow ones in batches half as large.
_BATCH = 288
_MOST_BATCHES = 12
# Sampling ends once the effective draws are this share of a batch, or more beyond a quad.
_ENOUGH = 0.4
# Interpolated corrections serve if their errors scatter the log weights by less than this.
_TOLERATED_SCATTER = 0.5


class Draws(NamedTuple):
    """Under a flat prior, the weight of each row of `arrivals` is exp(`log_weights`)."""

    arrivals: Arrivals
    log_weights: np.ndarray

    def weights(self, prior: DelayPrior) -> np.ndarray:
        """Under the prior, with a sum of 1."""
        return normalised(self.log_weights - prior.cost(self.arrivals) / 2)


def normalised(log_weights: np.ndarray) -> np.ndarray:
    log_weights = np.maximum(log_weights, -IMPOSSIBLE * 10)
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: np.ndarray) -> float:
    """How many equally weighted draws would serve as well."""
    return float(weights.sum() ** 2 / (weights @ weights))


def equal_draws(arrivals: Arrivals, weights: np.ndarray, count: int) -> Arrivals:
    """By systematic resampling."""
    places = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
    return arrivals[np.minimum(places, len(arrivals) - 1)]


def draw(frames: Sequence[Axes]) -> Draws:
    """The first frame passes through the leading mode. A double's one line is summed exactly."""
    line, *others = frames[0].lines
    surface = line.surface
    if not others:
        edges, middles, costs = line.fine()
        log_widths = np.log(np.maximum(np.diff(edges), 1e-12))
        return Draws(line.arrivals(middles), log_widths - costs / (2 * surface.temperature))

    exactly = _sample(frames, partial(_exact_costs, frames), _BATCH // 2)
    if surface.corrections_dominate:
        return exactly
    draws = _sample(frames, partial(_interpolated_costs, frames), _BATCH)
    if not surface.needs_corrections:
        return draws
    checked = equal_draws(draws.arrivals, draws.weights(surface.prior), 3 * line.anchor.size)
    errors = _exact_costs(frames, checked)
    errors -= _interpolated_costs(frames, checked)
    log_ratios = -errors / (2 * surface.temperature)
    if log_ratios.std() > _TOLERATED_SCATTER:
        return exactly
    trend = _trend(frames[0].shifts(checked), log_ratios, frames[0].shifts(draws.arrivals))
    return Draws(draws.arrivals, draws.log_weights + trend)


def _trend(known: Shifts, values: np.ndarray, wanted: Shifts) -> np.ndarray:
    """A plane through the values by ridge regression, which levels off beyond the known shifts."""
    centre, spread = known.mean(axis=0), known.std(axis=0) + 1e-9
    scores = (known - centre) / spread
    slopes = np.linalg.solve(scores.T @ scores + np.eye(centre.size), scores.T @ values)
    return np.clip((wanted - centre) / spread, -2.5, 2.5) @ slopes


def _sample(
    frames: Sequence[Axes], costs_of: Callable[[Arrivals], np.ndarray], batch: int
) -> Draws:
    surface = frames[0].lines[0].surface
    # Tails and rivals need more draws than one peak does.
    is_simple = len(frames) == 1 and not any(line.reaches_far for line in frames[0].lines)
    planned = [(along_lines(frames[0]), batch if is_simple else 2 * batch)]
    planned += [(along_lines(axes), batch // 2) for axes in frames[1:]]
    used: list[tuple[Proposal, int]] = []
    arrivals, costs = np.empty((0, surface.prior.images)), np.empty(0)
    # However narrow the bounds are, they allow the leading mode.
    proposed = [frames[0].anchor[None]]
    for _ in range(_MOST_BATCHES):
        for proposal, count in planned:
            proposed.append(proposal.draw(count, skipped=sum(each for _, each in used)))
            used.append((proposal, count))
        new, proposed = np.vstack(proposed), []
        new = new[np.isfinite(surface.prior.cost(new, bounded=False))]
        if not len(new):
            break
        arrivals, costs = np.vstack([arrivals, new]), np.r_[costs, (costs_of(new))]

        density = sum(count * proposal.density(arrivals) for proposal, count in used)
        log_likelihood = -costs / (2 * surface.temperature)
        draws = Draws(arrivals, log_likelihood - np.log(np.maximum(density, 1e-300)))
        weights = draws.weights(surface.prior)
        if effective_size(weights) >= _ENOUGH * batch * max(surface.prior.images / 4, 1):
            break

        homes = _home_frames(frames, arrivals)
        home = homes[weights.argmax()]
        overall, local = adapted(frames[home], arrivals[homes == home], weights[homes == home])
        # A fit to draws that miss the tails misses them too, and no weight would show it.
        wide = overall._replace(factor=2 * overall.factor)
        planned = [(overall, batch // 2), (wide, batch // 4), (local, batch // 4)]
    return draws


def _home_frames(frames: Sequence[Axes], arrivals: Arrivals) -> np.ndarray:
    """For each draw, the frame whose lines are likeliest to give it."""
    return np.argmax([along_lines(axes).density(arrivals) for axes in frames], axis=0)


def _interpolated_costs(frames: Sequence[Axes], arrivals: Arrivals) -> np.ndarray:
    """With the model's slow correction taken from the lines."""
    scored = frames[0].lines[0].surface.costs(arrivals)
    corrections = np.array([axes.corrections(arrivals) for axes in frames])
    corrections = corrections[_home_frames(frames, arrivals), np.arange(len(arrivals))]
    return np.minimum(scored.costs.sum(axis=0) + corrections, IMPOSSIBLE)


def _exact_costs(frames: Sequence[Axes], arrivals: Arrivals) -> np.ndarray:
    """With the model's slow correction computed at every draw."""
    surface = frames[0].lines[0].surface
    costs, fits = surface.costs(arrivals)
    corrections = surface.corrections(arrivals, fits)
    return np.minimum(costs.sum(axis=0) + corrections, IMPOSSIBLE)

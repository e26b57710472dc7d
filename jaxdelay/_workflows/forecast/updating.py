"""What a future's points make of the delays: the width of their peak, and today's rivals."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxdelay._inference.delay import Delay
from jaxdelay._model.solver import Arrival, Arrivals
from jaxdelay._search import rules
from jaxdelay._search.likelihood import UNRELATED_LAG, Pair
from jaxdelay._search.marginals import MODE_DAYS, MODE_SIGMAS

# -2 log likelihood of each trial, tempered as `estimate` does to allow for what the model misses.
Costs = Callable[[Arrivals], np.ndarray]

# A parabola is fitted this many errors to each side of a peak.
_REACH = 2.5
_MOST_STEPS = 5
_WIDEST_DAYS = 40.0
# As in a result, an unsettled delay's error leaves out the tail beyond this share.
_BULK = 0.9


class Peak(NamedTuple):
    """`spread` is a square root of the covariance of the arrival times."""

    arrival: Arrival
    spread: np.ndarray

    def sigma(self, pair: Pair) -> float:
        return float(np.linalg.norm(self.spread[pair[1]] - self.spread[pair[0]]))


def find_peak(costs: Costs, arrival: Arrival, spread: np.ndarray) -> Peak:
    """Fit parabolas until one spans its own width. The cost is too rough for derivatives."""
    offsets, size = _offsets(len(spread)), len(spread)
    squares = np.einsum("ti,tj->tij", offsets, offsets).reshape(len(offsets), -1)
    terms = np.column_stack([offsets, squares, np.ones(len(offsets))])
    spread = np.pad(spread, ((1, 0), (0, 0)))
    for _ in range(_MOST_STEPS):
        fitted = np.linalg.lstsq(terms, (costs(arrival + offsets @ spread.T)))[0]
        curvature, axes = np.linalg.eigh(fitted[size:-1].reshape(size, size))
        curvature = curvature.clip(1 / 12, 100)
        shift = (-fitted[:size] @ axes / curvature / 2).clip(-_REACH, _REACH)
        arrival = arrival + spread @ axes @ shift
        directions, widths, _ = np.linalg.svd(spread @ axes / curvature**0.5, full_matrices=False)
        spread = directions * widths.clip(None, _WIDEST_DAYS)
        if np.abs(np.log(curvature)).max() < 0.7 and np.abs(shift).max() < 1.5:
            break
    return Peak(arrival, spread)


@functools.cache
def _offsets(size: int) -> np.ndarray:
    """Points in a ball, each with its mirror image."""
    count = 6 * size * (size + 1)
    directions = np.random.default_rng(0).standard_normal((count, size))
    radii = _REACH * ((np.arange(count) + 0.5) / count) ** (1 / size)
    half = directions * (radii / np.linalg.norm(directions, axis=1))[:, None]
    return np.vstack([half, -half])


def update(now: Delay, pair: Pair, peak: Peak, before: Costs, after: Costs) -> tuple[bool, float]:
    """Whether the future settles a pair, and its error if not.

    Today's posterior is multiplied by the likelihood of the new points, given the old.
    """
    assert now.posterior is not None
    # A stored result may have an empty bin that was rounded to just below zero.
    edges, density = np.array(now.posterior.edges), np.maximum(now.posterior.density, 0)
    centre, sigma = peak.arrival[pair[1]] - peak.arrival[pair[0]], peak.sigma(pair)

    def cumulative(density: np.ndarray) -> np.ndarray:
        return np.r_[0, np.cumsum(density * np.diff(edges))]

    # A weak rival can keep a delay unsettled, so it gets more than its share of the trials.
    spacing, below = cumulative(density**0.5), cumulative(density)
    places = np.interp(np.linspace(0, spacing[-1], 32)[1:-1], spacing, edges)
    delays = np.sort(np.r_[places, centre + sigma * np.linspace(-5, 5, 17)])
    weights = np.diff(np.interp((delays[1:] + delays[:-1]) / 2, edges, below), prepend=0)
    # Whatever lies beyond today's span is as good as unrelated.
    weights = np.r_[weights, below[-1] - weights.sum(), 1 - below[-1]].clip(1e-12)
    arrivals = np.outer(np.r_[delays, UNRELATED_LAG], np.arange(len(peak.arrival)) == pair[1])
    gain = ((before(arrivals)) - (after(arrivals))) / 2
    log_weights = np.log(weights) + gain - gain[-1]
    log_factor = np.logaddexp.reduce(log_weights)
    weights = np.exp(log_weights - log_factor)

    distance = np.abs(np.r_[delays, edges[-1]] - centre)
    in_mode = weights @ (distance <= max(MODE_SIGMAS * sigma, MODE_DAYS))
    distant = weights @ (distance > rules.distant_from(np.array(sigma)))
    settled = rules.is_settled(in_mode, distant) & rules.has_evidence(
        (now.evidence or 0) + log_factor
    )
    reach = max(np.quantile(distance, _BULK, weights=weights, method="inverted_cdf"), 3 * sigma)
    return bool(settled), max(sigma, float(weights @ distance.clip(None, reach) ** 2) ** 0.5)

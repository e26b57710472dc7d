"""The factor on the delays' variance for what the model misses, from probes beside the peak."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxdelay._batching import namespace
from jaxdelay._search import control
from jaxdelay._search.likelihood import Fitted, Likelihood
from jaxdelay._search.slices import Lines

# Scores are summed over a sliding stretch with this share of the points, and at least this many.
_SLIDING_SHARE = 1 / 16
_LEAST_POINTS = 20
_MOST_LEVERAGE = 0.6
# Under a true model, about one lens in twenty seems to understate its variance by more.
_BY_CHANCE = 1.5


def allowance(likelihood: Likelihood, leader: Fitted, lines: Lines) -> Any:
    """The temperature, which divides every cost.

    It is how the peak widens under stronger microlensing, and how far the leaks' errors move it.
    It is more if stretches of the source disagree about the delays.
    """
    xp, (ends, found, _) = namespace(lines.anchor), lines.interval_ends()
    time, image, real = control.concatenate(*likelihood.observed)
    arrivals = xp.vstack([leader.arrival[None], *lines.arrivals(ends)])
    leaks = likelihood.leaks

    def rises(change: tuple) -> Float[Any, "line side point"]:
        costs = xp.nan_to_num(likelihood.point_costs(leader, arrivals, *change), posinf=0)
        return found[:, :, None] * (costs[1:] - costs[0]).reshape(*found.shape, -1)

    strengths = xp.array([1, likelihood.strength, *np.ones(leaks.size)])
    tilts = xp.eye(2 + leaks.size, leaks.size, -2)
    wanted = xp.append(np.array([True, likelihood.strength > 1]), leaks)
    level = xp.zeros((*found.shape, time.size))
    every = control.each(rises, (strengths, tilts), wanted, level)

    at_ends = every.sum(axis=3).reshape(len(every), -1)
    rise, weaker = at_ends[0].sum(), at_ends[1].sum()
    is_peak = (rise > 0) & (weaker > 0)
    widening = xp.clip(rise / xp.where(is_peak, weaker, 1), 1, likelihood.strength)
    # A parabola that is moved by k standard deviations changes by 2 k √rise.
    moved = leaks[:, None] * (at_ends[2:] - at_ends[0]) ** 2 / (4 * xp.maximum(at_ends[0], 1))
    temperature = xp.where(is_peak, widening + moved.sum(axis=0).max(), 1)
    temperature *= likelihood.least_allowance * likelihood.further_allowance(leader)
    order = xp.argsort(xp.where(real, time - leader.arrival[image], np.inf))
    # The other lines are sums of the tight ones, and would count their stretches again.
    both_ends = found.all(axis=1) & lines.tight
    factor = understatement(both_ends[:, None, None] * every[0][..., order], real.sum())
    return xp.maximum(temperature, beyond_chance(factor))


def understatement(rises: Float[Any, "line side point"], count: Any = None) -> Any:
    """The sandwich estimate of the delays' variance, over that from the curvature of the cost.

    `rises` are the costs on each side of a peak, less those at its top, of points in the source's
    order. Their sum over the sides is a point's information, and their difference is its score.
    Zeros may follow the first `count`, and a line of zeros is left out.
    """
    xp, size = namespace(rises), rises.shape[2]
    if not rises.size:
        return 1.0
    information, score = rises.sum(axis=1), rises[:, 1] - rises[:, 0]
    totals = information.sum(axis=1, keepdims=True)
    peaked = (totals >= 0).all() & (totals > 0).any()
    total = totals.sum()
    totals = xp.where(totals > 0, totals, 1)
    # The two sides never rise quite equally.
    score = score - information * score.sum(axis=1, keepdims=True) / totals
    # Cost passes between neighbours as a shift reorders them. Sharp edges would count that.
    width = xp.maximum(xp.round(_SLIDING_SHARE * (size if count is None else count)), _LEAST_POINTS)
    place = np.arange(max(round(_SLIDING_SHARE * size), _LEAST_POINTS)) / (width - 1)
    taper = xp.sin(np.pi * xp.minimum(place, 1)) ** 2
    information, score = (
        control.rows(lambda row: xp.convolve(row, taper), x) for x in (information, score)
    )
    # The peak has moved to suit a stretch that holds much of the information, and hides its score.
    leverage = xp.clip(information / totals, 0, _MOST_LEVERAGE)
    variance = xp.sum((score / (1 - leverage)) ** 2) / xp.sum(taper**2)
    return xp.where(peaked, variance / (8 * xp.where(peaked, total, 1)), 1.0)[()]


def beyond_chance(factor: Any) -> Any:
    """1 for an understatement that a true model often shows, and the factor itself if large."""
    xp = namespace(factor)
    return xp.clip(1 + 3 * (factor - _BY_CHANCE), 1, xp.maximum(factor, 1))

"""The factor on the delays' variance for what the model misses, from probes beside the peak."""

from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

from jaxdelay._batching import namespace, product
from jaxdelay._search import control
from jaxdelay._search.likelihood import Fitted, Likelihood
from jaxdelay._search.prior import DelayPrior
from jaxdelay._search.slices import Lines

# Scores are summed over a sliding stretch with this share of the points, and at least this many.
_SLIDING_SHARE = 1 / 16
_LEAST_POINTS = 20
_MOST_LEVERAGE = 0.6
# Under a true model, about one lens in twenty seems to understate its variance by more.
_BY_CHANCE = 1.5
# A rival lies this many days and errors away.
_RIVAL_DAYS = 10.0
_RIVAL_SIGMAS = 8.0
_STRETCHES = 8
_SUSPECT_STRETCHES = 3


class _Probes(NamedTuple):
    """On each line: the two ends of the peak's interval, then the best rival on each side."""

    arrivals: Float[Any, "line 4 image"]
    found: Bool[Any, "line 4"]

    @classmethod
    def along(cls, likelihood: Likelihood, prior: DelayPrior, lines: Lines) -> Self:
        xp = namespace(lines.anchor)
        ends, found, _ = lines.interval_ends()
        shift = lines.shift
        cost = lines.posterior_costs(prior, likelihood.least_allowance)
        distance = xp.maximum(_RIVAL_DAYS, _RIVAL_SIGMAS * lines.sigmas(prior))[:, None]
        sides = xp.stack([shift < -distance, shift > distance], axis=1)
        sides &= (lines.filled & (xp.abs(shift) < lines.reach(prior)))[:, None]
        best = xp.where(sides, cost.clip(max=1e30)[:, None], np.inf).argmin(axis=2)
        rivals = xp.take_along_axis(shift, best, axis=1)
        return cls(lines.arrivals(xp.hstack([ends, rivals])), xp.hstack([found, sides.any(axis=2)]))


class Allowance(NamedTuple):
    """`temperature` divides every cost.

    `rests_on_few` marks the lines on which a rival would win, but for a few stretches of time.
    """

    temperature: Any
    rests_on_few: Bool[Any, " line"]


def allowance(likelihood: Likelihood, prior: DelayPrior, leader: Fitted, lines: Lines) -> Allowance:
    """How the peak widens under stronger microlensing, and how far the leaks' errors move it.

    It is more if stretches of the source disagree about the delays.
    """
    probes = _Probes.along(likelihood, prior, lines)
    xp = namespace(probes)
    time, image, real = control.concatenate(*likelihood.observed)
    arrivals = xp.vstack([leader.arrival[None], *probes.arrivals])
    leaks = likelihood.leaks

    def rises(change: tuple) -> Float[Any, "line 4 point"]:
        costs = xp.nan_to_num(likelihood.point_costs(leader, arrivals, *change), posinf=0)
        return probes.found[:, :, None] * (costs[1:] - costs[0]).reshape(*probes.found.shape, -1)

    strengths = xp.array([1, likelihood.strength, *np.ones(leaks.size)])
    tilts = xp.eye(2 + leaks.size, leaks.size, -2)
    wanted = xp.append(np.array([True, likelihood.strength > 1]), leaks)
    level = xp.zeros((*probes.found.shape, time.size))
    every = control.each(rises, (strengths, tilts), wanted, level)

    at_ends = every[:, :, :2].sum(axis=3).reshape(len(every), -1)
    rise, weaker = at_ends[0].sum(), at_ends[1].sum()
    is_peak = (rise > 0) & (weaker > 0)
    widening = xp.clip(rise / xp.where(is_peak, weaker, 1), 1, likelihood.strength)
    # A parabola that is moved by k standard deviations changes by 2 k √rise.
    moved = leaks[:, None] * (at_ends[2:] - at_ends[0]) ** 2 / (4 * xp.maximum(at_ends[0], 1))
    temperature = xp.where(is_peak, widening + moved.sum(axis=0).max(), 1)
    temperature *= likelihood.least_allowance * likelihood.further_allowance(leader)
    if likelihood.has_stretches:
        order = xp.argsort(xp.where(real, time - leader.arrival[image], np.inf))
        # The other lines are sums of the tight ones, and would count their stretches again.
        both_ends = probes.found[:, :2].all(axis=1) & lines.tight
        factor = understatement(both_ends[:, None, None] * every[0, :, :2][..., order], real.sum())
        temperature = xp.maximum(temperature, beyond_chance(factor))
    return Allowance(temperature, _rests_on_few(time, real, every[0, :, 2:]))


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


def _rests_on_few(time: Any, real: Any, losses: Float[Any, "line side point"]) -> Any:
    """The stretches hold equally many points, and their errors are far more independent."""
    xp = namespace(time)
    ordered = xp.sort(xp.where(real, time, np.inf))
    stretch = xp.searchsorted(ordered[np.arange(1, _STRETCHES) * real.sum() // _STRETCHES], time)
    by_stretch = product(losses, 1.0 * (stretch[:, None] == np.arange(_STRETCHES)))
    return (xp.sort(by_stretch, axis=2)[..., :-_SUSPECT_STRETCHES].sum(axis=2) < 0).any(axis=1)

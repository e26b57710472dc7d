"""Costs summed over stretches of time, whose errors are far more independent than the points'."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxdelay._batching import namespace

STRETCHES = 8
# Scores are summed over a sliding stretch with this share of the points, and at least this many.
_SLIDING_SHARE = 1 / 16
_LEAST_POINTS = 20
_MOST_LEVERAGE = 0.6
# Under a true model, about one lens in twenty seems to understate its variance by more.
_BY_CHANCE = 1.5


def by_stretch(
    time: Float[np.ndarray, " point"], costs: Float[np.ndarray, "trial point"]
) -> Float[np.ndarray, "trial stretch"]:
    """The stretches hold equally many points."""
    stretch = np.searchsorted(np.quantile(time, np.arange(1, STRETCHES) / STRETCHES), time)
    return costs @ (stretch[:, None] == np.arange(STRETCHES))


def understatement(rises: Float[Any, "line side point"], count: Any = None) -> Any:
    """The sandwich estimate of the delays' variance, over that from the curvature of the cost.

    `rises` are the costs on each side of a peak, less those at its top, of points in the source's
    order. Their sum over the sides is a point's information, and their difference is its score.
    They are NumPy's or JAX's, and zeros may follow the first `count`.
    """
    xp, size = namespace(rises), rises.shape[2]
    if not rises.size:
        return 1.0
    information, score = rises.sum(axis=1), rises[:, 1] - rises[:, 0]
    totals = information.sum(axis=1, keepdims=True)
    peaked = (totals > 0).all()
    totals = xp.where(peaked, totals, 1)
    # The two sides never rise quite equally.
    score = score - information * score.sum(axis=1, keepdims=True) / totals
    # Cost passes between neighbours as a shift reorders them. Sharp edges would count that.
    width = xp.maximum(xp.round(_SLIDING_SHARE * (size if count is None else count)), _LEAST_POINTS)
    place = np.arange(max(round(_SLIDING_SHARE * size), _LEAST_POINTS)) / (width - 1)
    taper = xp.sin(np.pi * xp.minimum(place, 1)) ** 2
    information, score = (
        xp.stack([xp.convolve(row, taper) for row in table]) for table in (information, score)
    )
    # The peak has moved to suit a stretch that holds much of the information, and hides its score.
    leverage = xp.clip(information / totals, 0, _MOST_LEVERAGE)
    variance = xp.sum((score / (1 - leverage)) ** 2) / xp.sum(taper**2)
    return xp.where(peaked, variance / (8 * totals.sum()), 1.0)[()]


def beyond_chance(factor: Any) -> Any:
    """1 for an understatement that a true model often shows, and the factor itself if large."""
    xp = namespace(factor)
    return xp.clip(1 + 3 * (factor - _BY_CHANCE), 1, xp.maximum(factor, 1))

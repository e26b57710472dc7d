"""Costs summed over stretches of time, whose errors are far more independent than the points'."""

import numpy as np
from jaxtyping import Float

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


def understatement(rises: Float[np.ndarray, "line side point"]) -> float:
    """The sandwich estimate of the delays' variance, over that from the curvature of the cost.

    `rises` are the costs on each side of a peak, less those at its top, of points in the source's
    order. Their sum over the sides is a point's information, and their difference is its score.
    """
    information, score = rises.sum(axis=1), rises[:, 1] - rises[:, 0]
    totals = information.sum(axis=1, keepdims=True)
    if not (totals.size and (totals > 0).all()):
        return 1.0
    # The two sides never rise quite equally.
    score = score - information * score.sum(axis=1, keepdims=True) / totals
    # Cost passes between neighbours as a shift reorders them. Sharp edges would count that.
    taper = np.hanning(max(round(_SLIDING_SHARE * rises.shape[2]), _LEAST_POINTS))
    information, score = (
        np.array([np.convolve(row, taper) for row in table]) for table in (information, score)
    )
    # The peak has moved to suit a stretch that holds much of the information, and hides its score.
    leverage = np.clip(information / totals, 0, _MOST_LEVERAGE)
    variance = np.sum((score / (1 - leverage)) ** 2) / (taper @ taper)
    return float(variance / (8 * totals.sum()))


def beyond_chance(factor: float) -> float:
    """1 for an understatement that a true model often shows, and the factor itself if large."""
    return float(np.clip(1 + 3 * (factor - _BY_CHANCE), 1, max(factor, 1)))

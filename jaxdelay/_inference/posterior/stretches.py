"""Costs summed over stretches of time, whose errors are far more independent than the points'."""

import numpy as np
from jaxtyping import Float

STRETCHES = 8


def by_stretch(
    time: Float[np.ndarray, " point"], costs: Float[np.ndarray, "trial point"]
) -> Float[np.ndarray, "trial stretch"]:
    """The stretches hold equally many points."""
    stretch = np.searchsorted(np.quantile(time, np.arange(1, STRETCHES) / STRETCHES), time)
    return costs @ (stretch[:, None] == np.arange(STRETCHES))


def understatement(rises: Float[np.ndarray, "flank stretch"]) -> float:
    """The sandwich estimate of a delay's variance, over that from the curvature of the cost.

    `rises` are the costs on the flanks of a peak, less those at its top. Under a true model, the
    variance of a rise is four times its mean.
    """
    total = rises.sum()
    return float(STRETCHES * rises.var(axis=1, ddof=1).sum() / (4 * total)) if total > 0 else 1.0

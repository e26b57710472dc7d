"""The best of a scan's trial delays, when several may cost the same."""

import numpy as np
from jaxtyping import Float

# Costs that agree in this share of their digits differ only by rounding.
_TRUSTED_DIGITS = 0.75


def best_trial(trials: Float[np.ndarray, " trial"], costs: Float[np.ndarray, " trial"]) -> float:
    """The delay of least cost, or NaN if the costs prefer none. Swapping the images mirrors it.

    Sparse data give neighbouring trials the same pairs of points, and so the same cost. The
    middle of such a tie is the estimate, as either end would bias it. A tie that runs into an
    end of the scan has no known middle, so that end is given, and is reported as at the edge.
    """
    known = np.flatnonzero(np.isfinite(costs))
    if known.size < 2:
        return float(trials[known[0]]) if known.size else np.nan
    rounding = np.finfo(costs.dtype).eps ** _TRUSTED_DIGITS * np.median(np.abs(costs[known]))
    tied = known[costs[known] <= costs[known].min() + rounding]
    if tied.size == known.size:
        return np.nan
    runs = np.split(tied, np.flatnonzero(np.diff(tied) > 1) + 1)

    def middle(run: np.ndarray) -> float:
        ends = np.intersect1d(run, known[[0, -1]])
        return round(float(trials[ends if ends.size else run[[0, -1]]].mean()), 10)

    # Of separate ties, the widest wins, and then the shortest delay.
    return middle(min(runs, key=lambda run: (-run.size, abs(middle(run)))))

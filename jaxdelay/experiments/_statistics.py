"""The paper's statistics of a sample of estimated delays."""

import math

import numpy as np
from jaxtyping import Float

COLUMNS = ("n", "mean", "std", "mae", "ci_range", "ci_low", "ci_high", "at_edge")


def statistics(
    delays: Float[np.ndarray, " set"], truth: float, trials: Float[np.ndarray, " trial"]
) -> dict[str, float]:
    """Over the estimates that exist. What too few of them cannot give is NaN."""
    delays = delays[np.isfinite(delays)]
    count = delays.size
    std = float(delays.std(ddof=1)) if count > 1 else math.nan
    on_edge = np.abs(delays[:, None] - trials[[0, -1]]) < (trials[1] - trials[0]) / 2
    return _row(count, _mean(delays), std, _mean(np.abs(delays - truth)), int(on_edge.sum()))


def blind_guess(count: int, truth: float, trials: Float[np.ndarray, " trial"]) -> dict[str, float]:
    """What `count` picks of a trial at random are expected to score."""
    error = _mean(np.abs(trials - truth))
    return _row(count, _mean(trials), float(trials.std()), error, round(2 * count / trials.size))


def _row(count: int, mean: float, std: float, mae: float, at_edge: int) -> dict[str, float]:
    half = 1.96 * std / math.sqrt(max(count, 1))
    values = (count, mean, std, mae, half, mean - half, mean + half, at_edge)
    return dict(zip(COLUMNS, values, strict=True))


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if values.size else math.nan

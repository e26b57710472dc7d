"""The statistics of a sample of estimated delays: the paper's, and those of their error bars."""

import math

import numpy as np
from jaxtyping import Bool, Float

COLUMNS = ("n", "mean", "std", "mae", "ci_range", "ci_low", "ci_high", "at_edge")

Sample = Float[np.ndarray, " delay"]


def statistics(
    delays: Sample, truth: float | Sample, trials: Float[np.ndarray, " trial"] | None
) -> dict[str, float]:
    """Over the estimates that exist. What too few of them cannot give is NaN.

    If the true delays differ, `std` is that of the errors, and there is no mean.
    """
    found, one_truth = np.isfinite(delays), np.ptp(truth) == 0
    delays, errors = delays[found], (delays - truth)[found]
    std = float((delays if one_truth else errors).std(ddof=1)) if delays.size > 1 else math.nan
    at_edge = 0
    if trials is not None:
        at_edge = np.sum(np.abs(delays[:, None] - trials[[0, -1]]) < (trials[1] - trials[0]) / 2)
    mean = _mean(delays) if one_truth else math.nan
    return _row(delays.size, mean, std, _mean(np.abs(errors)), int(at_edge))


def calibration(
    delays: Sample, truth: Sample, sigma: Sample, reliable: Bool[np.ndarray, " delay"] | None
) -> dict[str, float]:
    """The bias, the reliable share, and how large and how true the reliable errors are.

    `reliable` is None for a method that gives no verdict.
    """
    errors = delays - truth
    chosen = np.zeros(delays.size, bool) if reliable is None else reliable
    sigma, length = sigma[chosen], np.abs(truth[chosen])
    pulls = np.abs(errors[chosen]) / sigma
    return {
        "bias": _mean(errors[np.isfinite(errors)]),
        "reliable": math.nan if reliable is None else _mean(reliable),
        "median_sigma": _median(sigma),
        "precision": _median(sigma[length > 0] / length[length > 0]),
        "chi2": _mean(pulls**2),
        "coverage_68": _mean(pulls <= 1),
        "coverage_95": _mean(pulls <= 1.96),
    }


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


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if values.size else math.nan

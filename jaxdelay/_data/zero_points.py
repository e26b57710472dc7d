"""Steps of the zero point, which all images take at once and so mimic a delay of zero."""

from typing import Any

import numpy as np

from jaxdelay._data.constants import SAME_EXPOSURE
from jaxdelay._data.curves import DataSet

# The level on each side of a step is the median of this many points.
_SIDE = 3
_SIGMAS = 5.0
_SIGMAS_IN_AN_IMAGE = 2.5
_MOST_STEPS = 12
_SIGMA_PER_MEDIAN_DEVIATION = 1.4826


def common_steps(data: DataSet) -> list[tuple[int, float]]:
    """The telescope and time of each step, for NumPy data in magnitudes."""
    return [
        (telescope, time)
        for telescope in range(data.telescopes)
        for time in _steps(data, data.mask & (data.telescope == telescope))
    ]


def _steps(data: DataSet, taken: Any) -> list[float]:
    curves: list[tuple[Any, Any, Any]] = [
        (data.time[image, mask], data.value[image, mask], data.error[image, mask])
        for image, mask in enumerate(taken)
        if mask.sum() > 4 * _SIDE
    ]
    if len(curves) < 2:
        return []
    epochs = np.unique(np.concatenate([time for time, _, _ in curves]))
    between = ((epochs[1:] + epochs[:-1]) / 2)[np.diff(epochs) > SAME_EXPOSURE]
    jump, direct, scatter = np.stack([_jumps(*curve, between) for curve in curves], axis=1)
    weight = scatter**-2.0
    total = np.maximum(weight.sum(axis=0), 1e-300)
    common = (weight * jump).sum(axis=0) / total
    sigmas = np.abs(common) * total**0.5
    alike = np.abs(jump - common) < np.abs(common) / 3 + 2 * scatter
    seen = jump * np.sign(common) > _SIGMAS_IN_AN_IMAGE * scatter
    abruptness = (weight * direct).sum(axis=0) / total * np.sign(common)
    found = (sigmas > _SIGMAS) & alike.all(axis=0) & (seen.sum(axis=0) >= 2)
    found &= abruptness > np.abs(common) / 2
    # Medians place a step only roughly, so the most abrupt of neighbouring places is taken.
    places: list[int] = []
    for place in sorted(np.flatnonzero(found).tolist(), key=lambda place: -abruptness[place]):
        if not any(abs(place - k) < _SIDE and common[place] * common[k] > 0 for k in places):
            places.append(place)
    return sorted(between[places[:_MOST_STEPS]].tolist())


def _jumps(time: np.ndarray, value: np.ndarray, error: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The change of level, the change between neighbours, and what chance would give."""
    windows = np.lib.stride_tricks.sliding_window_view
    level, middle = (np.median(windows(x, _SIDE), axis=1) for x in (value, time))
    jump, interval = level[_SIDE:] - level[:-_SIDE], middle[_SIDE:] - middle[:-_SIDE]
    usual = max(_SIGMA_PER_MEDIAN_DEVIATION * np.median(np.abs(jump)), 0.5 * np.median(error))
    # The source has longer to change across a gap.
    scatter = usual * np.maximum(interval / max(np.median(interval), SAME_EXPOSURE), 1) ** 0.75
    table = np.stack([jump, np.diff(value)[_SIDE - 1 : 1 - _SIDE], scatter])
    unknown = np.array([[0], [0], [np.inf]])
    place = np.clip(np.searchsorted(time, at) - _SIDE + 1, 0, jump.size + 1)
    return np.hstack([unknown, table, unknown])[:, place]

"""Draws summed up by their median and central intervals."""

from typing import NamedTuple, Self

import numpy as np

_SHARES = [50, 15.865, 84.135, 2.5, 97.5]


class Interval(NamedTuple):
    median: float
    interval68: tuple[float, float]
    interval95: tuple[float, float]

    @classmethod
    def of(cls, draws: np.ndarray) -> Self:
        middle, *ends = np.percentile(draws, _SHARES).tolist()
        return cls(middle, (ends[0], ends[1]), (ends[2], ends[3]))

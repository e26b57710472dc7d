"""Where the observing seasons of two images meet."""

from collections.abc import Sequence

import numpy as np

from jaxdelay._data.constants import YEAR
from jaxdelay._data.curves import DataSet

# A gap longer than both is between seasons.
SEASON_GAP_DAYS = 30.0
SEASON_GAP_CADENCES = 4.0


def holds(data: DataSet, images: Sequence[int]) -> bool:
    """Whether the data set observed all these images."""
    return bool(np.asarray(data.mask)[list(images)].any(axis=1).all())


def observed_times(data: DataSet, image: int) -> np.ndarray:
    return np.asarray(data.time)[image, np.asarray(data.mask)[image]]


def seasons(time: np.ndarray) -> np.ndarray:
    """The first and last of these ascending times in each season, as (season, 2)."""
    gaps = np.diff(time)
    cadence = np.median(gaps[gaps >= min(0.25, gaps.max())]) if gaps.size else 0
    breaks = np.flatnonzero(gaps > max(SEASON_GAP_DAYS, SEASON_GAP_CADENCES * cadence))
    return np.stack([time[np.r_[0, breaks + 1]], time[np.r_[breaks, -1]]], axis=1)


def yearly_seasons(time: np.ndarray) -> np.ndarray:
    """`seasons`, with those of one year joined: a month of bad weather starts no new one."""
    runs, phases = seasons(time), np.sort(time % YEAR)
    gaps = np.diff(phases, append=phases[0] + YEAR)
    new_year = phases[gaps.argmax()] + gaps.max() / 2
    breaks = np.flatnonzero(np.diff((runs.mean(axis=1) - new_year) // YEAR))
    return np.stack([runs[np.r_[0, breaks + 1], 0], runs[np.r_[breaks, -1], 1]], axis=1)


def in_seasons(time: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Marks the times that lie within a season of `other`."""
    first, last = seasons(other).T
    return np.searchsorted(first, time, "right") > np.searchsorted(last, time)


def overlap(datasets: Sequence[DataSet], pair: Sequence[int], delays: np.ndarray) -> np.ndarray:
    """For each delay, the share of both images' points that fall in the other's seasons."""
    covered, points = np.zeros(np.shape(delays)), 0
    for data in datasets:
        if holds(data, pair):
            first, second = (observed_times(data, image) for image in pair)
            for time, other, sign in ((first, second, -1), (second, first, 1)):
                ends = seasons(other)[..., None] + sign * np.ravel(delays)
                inside = np.searchsorted(time, ends[:, 1], "right")
                covered += (
                    (inside - np.searchsorted(time, ends[:, 0])).sum(0).reshape(covered.shape)
                )
                points += time.size
    return covered / max(points, 1)

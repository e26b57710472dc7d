"""Which nights matter most to a delay."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdelay._data.lens import Lens
from jaxdelay._plots.dates import observed_times, timelines


class Night(NamedTuple):
    """`days` is how far this night's noise alone moves the delay.

    The other fields but `share` are those of its strongest point.
    """

    dataset: int
    time: float
    image: int
    days: float
    share: float


def strongest_nights(
    lens: Lens, influences: Sequence[np.ndarray], datasets: Sequence[int] | None = None
) -> list[Night]:
    """Every night over these data sets, or over all, strongest first.

    Its `share` is of the variance that noise gives the delay.
    """
    total = sum(float(np.sum(each**2)) for each in influences) or 1.0
    lines, nights = timelines(lens), []
    datasets = range(len(lines)) if datasets is None else datasets
    for line in {lines[index] for index in datasets}:
        points = [_points(lens, k, influences[k]) for k in datasets if lines[k] == line]
        dataset, time, image, variance = map(np.concatenate, zip(*points, strict=True))
        # Nights part half a day from the usual hour of observing, wherever the telescope is.
        usual = np.angle(np.exp(2j * np.pi * time).sum()) / (2 * np.pi)
        night = np.unique(np.round(time - usual), return_inverse=True)[1]
        order = np.argsort(-variance)
        strongest = order[np.unique(night[order], return_index=True)[1]]
        for point, summed in zip(strongest, np.bincount(night, variance).tolist(), strict=True):
            of_point = int(dataset[point]), float(time[point]), int(image[point])
            nights.append(Night(*of_point, summed**0.5, summed / total))
    return sorted(nights, key=lambda night: -night.days)


def _points(lens: Lens, index: int, pulls: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each point's data set, time, image and variance."""
    mask = np.asarray(lens.datasets[index].mask)
    image = np.nonzero(mask)[0]
    return np.full(image.size, index), observed_times(lens, index), image, pulls[mask] ** 2

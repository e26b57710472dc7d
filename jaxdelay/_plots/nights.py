"""Which nights matter most to a delay."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdelay._data.lens import Lens
from jaxdelay._plots.dates import Calendar


class Night(NamedTuple):
    """`days` is how far this night's noise alone moves the delay; `image` does most of that."""

    dataset: int
    time: float
    image: int
    days: float
    share: float


def strongest_nights(lens: Lens, influences: Sequence[np.ndarray]) -> list[Night]:
    """Every night, strongest first. Its `share` is of the variance that noise gives the delay."""
    total = sum(float(np.sum(each**2)) for each in influences) or 1.0
    nights = []
    for index, (data, pulls) in enumerate(zip(lens.datasets, influences, strict=True)):
        mask = np.asarray(data.mask)
        time = np.asarray(data.time, float)[mask] + Calendar.of(lens.origins[index]).zero
        image, variance = np.nonzero(mask)[0], pulls[mask] ** 2
        # Nights part half a day from the usual hour of observing, wherever the telescope is.
        usual = np.angle(np.exp(2j * np.pi * time).sum()) / (2 * np.pi)
        night = np.unique(np.round(time - usual), return_inverse=True)[1]
        order = np.argsort(-variance)
        strongest = order[np.unique(night[order], return_index=True)[1]]
        for point, summed in zip(strongest, np.bincount(night, variance).tolist(), strict=True):
            night_time, night_image = float(time[point]), int(image[point])
            nights.append(Night(index, night_time, night_image, summed**0.5, summed / total))
    return sorted(nights, key=lambda night: -night.days)

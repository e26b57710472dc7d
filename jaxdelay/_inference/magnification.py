"""How much brighter than the first each image of a supernova is."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from jaxdelay._inference.delay import Delay
from jaxdelay._search.choose.chosen import LogRatios
from jaxdelay._search.likelihood import Pair


@dataclass(frozen=True)
class Magnification:
    """The magnification of image `second` over that of `first`, with its standard error.

    The error covers that of the delay, and microlensing that changes. Microlensing that stays the
    same throughout is part of the ratio.

    Attributes:
        dust_removed: whether `ratio` is without dust, which takes bands of known wavelengths.
        observed: the ratio of the fluxes, dust included, as a geometric mean over the bands.
        reliable: as for the delay of the same two images.
    """

    first: str
    second: str
    ratio: float
    sigma: float
    dust_removed: bool
    observed: float
    observed_sigma: float
    reliable: bool


def magnifications_of(
    found: LogRatios, temperature: float, rows: np.ndarray, delays: Mapping[Pair, Delay]
) -> tuple[Magnification, ...]:
    """`rows` gives the place in `found` of each of the user's images."""
    low, middle, high = np.quantile(found.value[..., rows], [0.16, 0.5, 0.84], axis=0)
    ratio = np.exp(middle)
    sigma = ratio * np.sqrt(temperature * found.variance[:, rows] + (high - low) ** 2 / 4)
    each = []
    for image in range(1, len(rows)):
        pair, (own, seen), errors = (
            delays[0, image],
            ratio[:, image].tolist(),
            sigma[:, image].tolist(),
        )
        numbers = own, errors[0], found.dust_removed, seen, errors[1]
        each.append(Magnification(pair.first, pair.second, *numbers, pair.reliable))
    return tuple(each)

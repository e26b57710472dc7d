"""Arrival times as a lens model predicts them, before any light curve is fitted."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxdelay._data.arrays import as_rows
from jaxdelay._data.image_names import blend_parts
from jaxdelay._data.intervals import Interval
from jaxdelay._data.knowledge import MAX_DELAY
from jaxdelay._data.quantities import as_days
from jaxdelay._errors import InputError

# Student's degrees of freedom, for the arrival times at a given scale and for the log of the scale.
SHAPE_FREEDOM, SCALE_FREEDOM = 2.0, 2.5
# With this share of a Gaussian's variance, the first has the same central 68%.
_STUDENT_SHARE = 0.57
# A blend's delay follows its brighter part once they are more days apart.
BLEND_DAYS = 20.0
# No lens model is exact: each arrival time is off by this share of their range.
MODEL_ERROR = 0.011
# Of the log of a user's own scale, if that is trusted.
_TRUSTED_SCATTER = 0.07
_DRAWS = 20_000


class PredictedDelay(NamedTuple):
    """The median days by which the second image lags the first, and the chance that it lags."""

    delay: float
    interval68: tuple[float, float]
    interval95: tuple[float, float]
    chance: float


@dataclass(frozen=True)
class Prediction:
    """What `predict` gives, or your own model through `from_draws` or `from_moments`.

    Attributes:
        images: those that have an arrival time. It is empty if only the `separation` could be used.
        arrival: their days about their mean, with the `covariance`, at the middle scale.
        scatter: of the logarithm of the scale, or None if only the ratios are known.
        fluxes: the images' magnifications, if they are known.
        positions: of the images and galaxies, in arcseconds east and north.
        separation: the greatest distance between two images, in arcseconds.
        notes: what had to be assumed.
    """

    images: tuple[str, ...]
    arrival: tuple[float, ...]
    covariance: tuple[tuple[float, ...], ...] = field(repr=False)
    scatter: float | None = None
    fluxes: tuple[float, ...] = field(default=(), repr=False)
    positions: dict[str, tuple[float, float]] = field(default_factory=dict, repr=False)
    separation: float | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def from_draws(cls, arrivals: Mapping[str, ArrayLike], *, absolute: bool = False) -> Self:
        """From each image's draws of its arrival time, in days from any zero.

        Only their ratios are used, so that your H0 does not come back to you, unless `absolute`.
        """
        try:
            draws = np.column_stack([_days(each) for each in arrivals.values()])
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError("give each image equally many draws of its arrival time") from error
        if draws.shape[1] < 2 or not draws.size or not (np.abs(draws) < 1e8).all():
            raise InputError("give finite arrival times in days, for two or more images")
        draws = draws - draws.mean(axis=1, keepdims=True)
        if not 0 < np.ptp(draws, axis=1).min() <= np.ptp(draws) < MAX_DELAY:
            raise InputError(f"each draw's arrival times must differ, by under {MAX_DELAY:g} days")
        draws = draws if absolute else draws / np.ptp(draws, axis=1, keepdims=True)
        return cls._of(list(map(str, arrivals)), draws, _TRUSTED_SCATTER if absolute else None)

    @classmethod
    def from_moments(
        cls,
        images: Sequence[str],
        mean: ArrayLike,
        covariance: ArrayLike,
        *,
        absolute: bool = False,
    ) -> Self:
        """As `from_draws`, for every image's arrival time or the later ones' behind the first."""
        mean, covariance = np.atleast_1d(_days(mean)), np.atleast_2d(np.asarray(covariance, float))
        if mean.shape not in ((len(images),), (len(images) - 1,)):
            raise InputError(f"give a mean for each of the {len(images)} images, or all but one")
        try:
            normal = np.random.default_rng(0).multivariate_normal
            draws = normal(mean, covariance, _DRAWS, check_valid="raise")
        except ValueError as error:
            raise InputError(f"give a valid covariance of {mean.size} by {mean.size}") from error
        draws = np.pad(draws, ((0, 0), (len(images) - mean.size, 0)))
        return cls.from_draws(dict(zip(images, draws.T, strict=True)), absolute=absolute)

    @classmethod
    def _of(
        cls,
        images: Sequence[str],
        draws: Float[np.ndarray, "draw image"],
        scatter: float | None,
        error: float = MODEL_ERROR,
    ) -> Self:
        own = (error * np.ptp(draws, axis=1).mean()) ** 2 * np.eye(len(images))
        covariance = _STUDENT_SHARE * np.cov(draws.T, bias=True) + own
        return cls(tuple(images), tuple(draws.mean(axis=0).tolist()), as_rows(covariance), scatter)

    @property
    def order(self) -> tuple[str, ...]:
        """The images as they are expected to arrive."""
        return tuple(self.images[k] for k in np.argsort(self.arrival))

    def pair(self, first: str, second: str) -> PredictedDelay:
        """For two images or blends. If only ratios are known, it counts in their whole range."""
        both, generator = self._for_curves([first, second]), np.random.default_rng(0)
        (one, cross), (_, other) = both.covariance
        shape = (one + other - 2 * cross) ** 0.5 * generator.standard_t(SHAPE_FREEDOM, _DRAWS)
        scale = np.exp((self.scatter or 0) * generator.standard_t(SCALE_FREEDOM, _DRAWS))
        draws = scale * (both.arrival[1] - both.arrival[0] + shape)
        return PredictedDelay(*Interval.of(draws), float(np.mean(draws > 0)))

    def _parts(self, curve: str) -> list[int]:
        """The images that a curve shows: its namesake, A and B for AB, or A1 and A2 for A."""
        for wanted in ([curve], blend_parts(curve)):
            for suffix in ("", r"\d"):
                found = [self._named(re.escape(name) + suffix) for name in wanted]
                if found and all(found):
                    return [place for places in found for place in places]
        given = "positions" if self.positions else "predicted arrival times"
        raise InputError(
            f"image {curve} is not among the {given}, which are of {', '.join(self.images)}; "
            "give each image the label of its light curve"
        )

    def _for_curves(self, curves: Sequence[str]) -> Self:
        """With a blend at the mean of its parts by their fluxes, or at the brighter one."""
        arrival, weights = np.array(self.arrival), np.zeros((len(curves), len(self.images)))
        fluxes = np.array(self.fluxes or np.ones(arrival.size))
        for row, parts in zip(weights, map(self._parts, curves), strict=True):
            if self.scatter is not None and self.fluxes and np.ptp(arrival[parts]) > BLEND_DAYS:
                parts = [max(parts, key=fluxes.__getitem__)]
            row[parts] = fluxes[parts] / fluxes[parts].sum()
        covariance = weights @ np.array(self.covariance) @ weights.T
        moments = {
            "arrival": tuple((weights @ arrival).tolist()),
            "covariance": as_rows(covariance),
        }
        return replace(self, images=tuple(curves), fluxes=(), **moments)  # type: ignore[arg-type]

    def _check_curves(self, curves: Sequence[str]) -> None:
        shown = [part for curve in curves for part in self._parts(curve)] if self.images else []
        if len(set(shown)) < len(shown):
            raise InputError(f"the curves {', '.join(curves)} show some image twice; drop one")

    def _named(self, pattern: str) -> list[int]:
        return [k for k, name in enumerate(self.images) if re.fullmatch(pattern, name, re.I)]


def _days(values: Any) -> np.ndarray:
    return np.asarray(as_days(values)[0] if hasattr(values, "unit") else values, float)
